"""Ray's actors: how many there may be, starting them spread over the nodes, and which agent lives in which."""

import contextlib
import gc
import logging
import secrets
import sys
import time
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ...agents.base import Settings
from ...proto.messages import Ranges
from ...sims.errors import InputError, RunError, quote
from ...sims.network.delivery import CONTROLLER
from ...sims.progress import stage
from ...sims.scenario.keys import Cluster
from .nodes import Nodes
from .probes import PATIENCE_S, POLL_S
from .transport import AGENTS_NAME, Membership
from .worker import Worker

log = logging.getLogger("fairbeam")

_ACTOR_BYTES = 100 * 2**20
_MEMORY_SHARE = 0.4
_ACTORS_FOR_EACH_CORE = 40
"""Beyond this the actors' starts and calls cost far more than their work, however much memory there is."""
_NO_ACTORS = "Ray's actors keep dying or do not start. Check the nodes' memory, or raise cluster.timeout_s."


def ship_by_value(settings: Settings) -> None:
    """Have users' policies travel as code, so that workers need no copy of their files."""
    for policy in settings.plugins:
        for part in (policy.plugin, policy.ground_agent):
            module = sys.modules.get(getattr(part, "__module__", ""))
            is_ours = module is None or module.__name__.startswith("fairbeam.") or module.__name__ == "functools"
            if module and not is_ours and "site-packages" not in str(getattr(module, "__file__", "")):
                cloudpickle.register_pickle_by_value(module)
        try:
            cloudpickle.dumps(policy)  # pyright: ignore[reportPrivateImportUsage]
        except Exception as error:
            raise InputError(
                f"policy {policy.name}: it cannot be sent to Ray ({error}). Open files and locks inside the "
                "function, or use --runtime local."
            ) from None


def cause_of(error: RayTaskError) -> BaseException:
    """What to raise for an error within an actor."""
    return error.cause if isinstance(error.cause, InputError | RunError) else error


def _actor_class() -> Any:
    class Agents:  # defined here so that it travels by value, and an actor imports nothing of the driver's
        def __init__(self) -> None:
            """Imports are most of an actor's start. The collector finds nothing in them, and Ray would load pydantic
            at the first argument or result, only to teach itself how to pickle its models."""
            gc.disable()
            hidden = sys.modules.setdefault("pydantic", None) is None  # pyright: ignore[reportArgumentType]
            ray.util.deregister_serializer(type(self))  # any use of the serializers sets them up
            if hidden:
                del sys.modules["pydantic"]
            from fairbeam.orchestrator.distributed.worker import Worker  # pyright: ignore[reportMissingImports]

            self.worker = Worker(ray.util.get_node_ip_address())
            gc.freeze()
            gc.enable()

        def do(self, method: str, *arguments: Any) -> Any:
            return getattr(self.worker, method)(*arguments)

    options: Any = {"num_cpus": 0, "enable_task_events": False}  # Ray would keep a record of every call
    return ray.remote(**options)(Agents)


@dataclass(eq=False)
class Actor:
    """What the driver knows of one, in one run."""

    handle: Any
    node: str
    for_controller: bool
    starting: Any = None
    """Ray's reference to its answer, until it has taken up the run."""
    address: str = ""
    pid: int = 0
    silent_since_s: float | None = None
    heard: Counter[str] = field(default_factory=Counter)
    """On the virtual clock, the batches that each other actor has sent it."""
    # The parts of its next `Request`, and the directory that it has.
    expected: dict[str, int] = field(default_factory=dict)
    pending: list[tuple[Any, tuple[Any, ...]]] = field(default_factory=list)
    directory: Mapping[int, str | None] = field(default_factory=dict)

    def ask(self, method: Any, *arguments: Any) -> Any:
        """Start a method of its `Worker`, and return Ray's reference to the result."""
        return self.handle.do.remote(method.__name__, *arguments)


class Pool:
    def __init__(self, secure: bool, later: Sequence[Settings] = ()) -> None:
        """With `secure`, the actors talk over mutual TLS. The controller of `later` runs loads its code meanwhile."""
        self._class, self.identity = _actor_class(), None
        self._later = [settings for settings in later if settings.has_ground and settings.policy.plugin is None]
        self.actors: list[Actor] = []
        self.nodes = Nodes()
        if secure:
            from .certificates import make_identity

            self.identity = make_identity([AGENTS_NAME])

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster, realtime: bool) -> None:
        """Get ready for a new run, in which the same actors can serve."""
        ship_by_value(settings)
        if settings.on_board and settings.on_board.places_beams and settings.on_board.prepare:
            with stage("compiling the satellites' kernels"):  # here once, and not in every actor at the same time
                settings.on_board.prepare(settings)
        self.cluster, self._realtime, self._shared, self._wanted = cluster, realtime, None, 0
        self.homes: dict[int, Actor] = {}
        self._at: dict[str, Actor] = {}
        self.membership = Membership(settings, ranges, secrets.token_urlsafe(32), min(cluster.timeout_s / 8, 20))
        resources = ray.cluster_resources()
        self._cores = max(int(resources.get("CPU", 1)), 1)
        fitting = int(resources.get("memory", 0) * _MEMORY_SHARE / _ACTOR_BYTES)
        self._most = cluster.max_actors or max(min(fitting, _ACTORS_FOR_EACH_CORE * self._cores), 1)
        if settings.has_controller and cluster.controller_resource and cluster.controller_resource not in resources:
            raise InputError(
                f"cluster.controller_resource: no node has the resource {quote(cluster.controller_resource)}. "
                "Give it to a node with `ray start --resources`, and join with --address."
            )
        self.actors = [self._enlisted(actor.handle, actor.node, actor.for_controller) for actor in self.actors]
        if self._later and not settings.has_controller and not realtime and not cluster.controller_resource:
            self._start(for_controller=True)
            self.actors[-1].ask(Worker.warm_up, self._later)
        self._later = []

    @property
    def ready(self) -> list[Actor]:
        return [actor for actor in self.actors if actor.address]

    def place(self, roster: set[int], coming: set[int], staying: Collection[int], wait: bool) -> dict[int, Actor]:
        """An agent stays where it is. A rising satellite takes the emptiest actor, and so shares only if it must.

        Starting a process costs more than a slot's work, so that is mostly one whose own satellite has set.
        """
        self._admit(0, 0)
        satellites = len(roster - {CONTROLLER})
        self._provide(max(satellites, len(coming - {CONTROLLER})), CONTROLLER in roster)
        if self._realtime and not self._shared and self.nodes.have_been_several:
            self._spread_out()
        if wait:
            self._await(len(self.actors) if self._realtime else self._shared or satellites, CONTROLLER in roster)
        homes = {name: actor for name, actor in self.homes.items() if name in roster or name in staying}
        load, ready = Counter(homes[name] for name in roster & homes.keys()), self.ready
        for name in sorted(roster - homes.keys()):
            fitting = [a for a in ready if a.for_controller == (name == CONTROLLER) and a.silent_since_s is None]
            fitting = [actor for actor in fitting if not self.nodes.failing_s(actor.node)] or fitting
            in_use = [actor for actor in fitting if load[actor]]
            if fitting:
                is_full = self._shared is not None and len(in_use) >= self._shared
                homes[name] = min(in_use if is_full else fitting, key=load.__getitem__)
                load[homes[name]] += 1
        self.homes = homes
        return homes

    def count_batches(self, sender: Actor, told: Mapping[str, int]) -> None:
        for address in told.keys() & self._at.keys():
            receiver = self._at[address]
            receiver.heard[sender.address] += told[address]
            receiver.expected[sender.address] = receiver.heard[sender.address]

    def _provide(self, satellites: int, controller: bool) -> None:
        """Start the actors that the busiest slot so far needs, and in real time one to spare."""
        have = Counter(actor.for_controller for actor in self.actors)
        spare = self._realtime and not self.cluster.max_actors
        self._wanted = max(self._wanted, self._sharing(satellites) or satellites + spare)
        for for_controller in [True] * (controller and not have[True]) + [False] * (self._wanted - have[False]):
            self._start(for_controller)

    def _spread_out(self) -> None:
        """Swap one idle actor for one on an emptier node, such as one that has come back. Rising satellites follow."""
        if len(self.ready) < len(self.actors) or len(nodes := _working(self.nodes.usable())) < 2:
            return
        busy, cores = set(self.homes.values()), {node["NodeID"]: node["Resources"].get("CPU", 1) for node in nodes}
        idle = [actor for actor in self.actors if not (actor.for_controller or actor in busy) and actor.node in cores]
        if not idle:
            return
        load = Counter(actor.node for actor in self.actors)
        fullest = max(idle, key=lambda actor: load[actor.node] / cores[actor.node])
        if sum(not actor.for_controller for actor in self.actors) > self._wanted:
            self.kill(fullest)
        elif (load[fullest.node] - 1) / cores[fullest.node] >= min((load[n] + 1) / cores[n] for n in cores):
            self._start(for_controller=False)

    def _await(self, satellites: int, controller: bool) -> None:
        """Until there are ready actors for so many satellites, and for the controller. Those that die are replaced."""
        deadline_s, deaths = time.monotonic() + max(self.cluster.timeout_s, 120), 0

        def lacking() -> int:
            have = Counter(actor.for_controller for actor in self.ready)
            return max(min(satellites, self._wanted) - have[False], 0) + max(controller - have[True], 0)

        with stage(f"waiting for Ray to start actors: {lacking()}"):
            while lacking():
                if time.monotonic() > deadline_s or deaths > 5 * len(self.actors):
                    raise RunError(_NO_ACTORS)
                deaths += self._admit(lacking(), POLL_S)
                self.nodes.check()
                for actor in [actor for actor in self.actors if not actor.address]:
                    if self.nodes.failing_s(actor.node) > PATIENCE_S:
                        self.kill(actor)
                self._provide(0, controller)

    def _admit(self, count: int, wait_s: float) -> int:
        """Wait for so many answers of starting actors, and take in all that have come. Returns how many died."""
        starting, deaths = {actor.starting: actor for actor in self.actors if not actor.address}, 0
        if count:
            ray.wait(list(starting), num_returns=count, timeout=max(wait_s, 0))
        for answer in ray.wait(list(starting), num_returns=len(starting), timeout=0)[0] if starting else ():
            actor = starting[answer]
            try:
                actor.address, actor.pid = ray.get(answer)
                self._at[actor.address] = actor
            except RayTaskError as error:
                raise cause_of(error) from None
            except RayError:
                deaths += 1
                self.kill(actor)
        return deaths

    def _sharing(self, satellites: int) -> int | None:
        """How many actors the satellites share, once they have had to. Few are best then: the batches are larger."""
        if self._shared is None and satellites > self._most:
            self._shared = self.cluster.max_actors or min(self._most, 2 * self._cores)
            log.warning(
                f"{satellites:,} satellites are more than the {self._most} actors allowed here, so they share "
                f"{max(self._shared, len(set(self.homes.values())))} actors and their messages travel in batches. "
                "cluster.max_actors changes this."
            )
        return self._shared

    def _start(self, for_controller: bool) -> None:
        nodes, label = self.nodes.usable(), self.cluster.controller_resource if for_controller else None
        pinned = [node for node in nodes if label in node["Resources"]]
        if label and not pinned:
            log.warning(f"No node with the resource {quote(label)} is left, so the controller restarts elsewhere.")
        # Ray does not spread actors that ask for no CPU, and ignores soft affinity for them.
        nodes = pinned or _working(nodes)
        load = Counter(actor.node for actor in self.actors)
        node = min(nodes, key=lambda node: load[node["NodeID"]] / node["Resources"].get("CPU", 1))["NodeID"]
        self.nodes.watch(node)
        placed = self._class.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False))
        self.actors.append(self._enlisted(placed.remote(), node, for_controller))

    def _enlisted(self, handle: Any, node: str, for_controller: bool) -> Actor:
        actor = Actor(handle, node, for_controller)
        actor.starting = actor.ask(Worker.begin, self.membership, self.identity, for_controller, self._realtime)
        return actor

    def kill(self, dead: Actor) -> set[int]:
        """Returns the agents that it had."""
        self.actors.remove(dead)
        self._at.pop(dead.address, None)
        if not self.nodes.loss():
            with contextlib.suppress(RayError):
                ray.kill(dead.handle)
        for actor in self.actors:  # what it had not yet sent off will never come
            actor.expected.pop(dead.address, None)
        lost = {name for name, actor in self.homes.items() if actor is dead}
        self.homes = {name: actor for name, actor in self.homes.items() if name not in lost}
        return lost

    def out_of_reach(self, patience_s: float) -> set[str]:
        """The actors' nodes that have not answered for so long."""
        return {actor.node for actor in self.actors if self.nodes.failing_s(actor.node) > patience_s}

    def abandon(self, node: str) -> set[int]:
        """Give up all actors of a node, and return their agents. Ray ends them when it reaches the node again."""
        lost = {name for actor in list(self.actors) if actor.node == node for name in self.kill(actor)}
        self.nodes.give_up(node, len(lost))
        return lost

    def close(self) -> None:
        self.nodes.loss(afresh=True)
        for actor in list(self.actors):
            self.kill(actor)
        self.nodes.close()


def _working(nodes: list[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """A head that offers no CPU is left alone."""
    return [node for node in nodes if node["Resources"].get("CPU")] or nodes
