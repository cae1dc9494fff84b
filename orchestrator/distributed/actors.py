"""The Ray runtime: hosts are actors, spread over the nodes, and replaced when they die."""

import contextlib
import logging
import secrets
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import GetTimeoutError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ...agents.base import Policy, Settings
from ...proto.codec import Ranges
from ...sims.errors import InputError, RunError, quote
from ...sims.network.delivery import CONTROLLER
from ...sims.progress import stage
from ...sims.scenario.keys import Cluster
from ..engine.host import Call, Host, Returned, call
from .cluster import live_nodes
from .transport import Membership

log = logging.getLogger("fairbeam")

_ACTOR_BYTES = 100 * 2**20
_MEMORY_SHARE = 0.4
_ACTORS_FOR_EACH_CORE = 40
"""Beyond this the actors' starts and calls cost far more than their work, however much memory there is."""


def ship_by_value(policy: Policy) -> None:
    """Have a user's policy travel as code, so that workers need no copy of its file."""
    module = sys.modules.get(getattr(policy.plugin, "__module__", ""))
    if policy.plugin is not None and module is not None:
        if "site-packages" not in str(getattr(module, "__file__", "")):
            cloudpickle.register_pickle_by_value(module)
        try:
            cloudpickle.dumps(policy.plugin)  # pyright: ignore[reportPrivateImportUsage]
        except Exception as error:
            raise InputError(
                f"policy {policy.name}: it cannot be sent to Ray ({error}). Open files and locks inside the "
                "function, or use --runtime local."
            ) from None


def _actor_class() -> Any:
    class Agents:  # defined here so that it travels by value, and an actor imports nothing of the driver's
        def __init__(self) -> None:
            from fairbeam.orchestrator.distributed.transport import Station  # pyright: ignore[reportMissingImports]

            self.station = Station(ray.util.get_node_ip_address())

        def begin(self, membership: Membership) -> str:
            return self.station.begin(membership)

        def settle(self, agents: Collection[int], directory: Mapping[int, str]) -> None:
            self.station.settle(agents, directory)

        def run(self, call: Call[Returned]) -> Returned:
            return self.station.run(call)

    options: Any = {"num_cpus": 0, "enable_task_events": False}  # Ray would keep a record of every call
    return ray.remote(**options)(Agents)


@dataclass(eq=False)
class Actor:
    handle: Any
    node: str | None
    for_controller: bool
    address: str = ""


class RayRuntime:
    def __init__(self) -> None:
        self._class = _actor_class()
        self.homes: dict[int, Actor] = {}
        """Each agent's actor, those that are starting ahead of their pass included."""
        self._housed: set[int] = set()
        self._spare: list[Actor] = []
        self._starting: dict[Actor, Any] = {}
        self._lost: set[int] = set()
        self._peak = 0

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster) -> None:
        ship_by_value(settings.policy)
        if settings.on_board and settings.on_board.places_beams and settings.on_board.talks:
            with stage("compiling the satellites' kernels"):  # here once, and not in every actor at the same time
                settings.on_board.talks.prepare(settings)
        self._cluster, self._shared_actors = cluster, None
        self._membership = Membership(settings, ranges, secrets.token_urlsafe(32), min(cluster.timeout_s / 8, 20))
        self._spare += dict.fromkeys(self.homes.values())
        self.homes, self._housed, self._starting, self._lost = {}, set(), {}, set()
        resources = ray.cluster_resources()
        self._cores = max(int(resources.get("CPU", 1)), 1)
        fitting = int(resources.get("memory", 0) * _MEMORY_SHARE / _ACTOR_BYTES)
        self._most_actors = cluster.max_actors or max(min(fitting, _ACTORS_FOR_EACH_CORE * self._cores), 1)
        if settings.has_ground and cluster.controller_resource and cluster.controller_resource not in resources:
            raise InputError(
                f"cluster.controller_resource: no node has the resource {quote(cluster.controller_resource)}. "
                "Give it to a node with `ray start --resources`, and join with --address."
            )

    def close(self) -> None:
        self._kill([*self.homes.values(), *self._spare])

    def place(self, agents: Collection[int], coming: Collection[int]) -> None:
        wanted = {*agents, *coming}
        before, self._housed = set(self.homes.values()), set(agents)
        self.homes = {name: actor for name, actor in self.homes.items() if name in wanted}
        self._spare += before - set(self.homes.values())
        satellites = len(wanted - {CONTROLLER})
        if self._shared_actors is None and satellites > self._most_actors:
            # Once satellites must share, few actors are best: the batches are larger.
            self._shared_actors = self._cluster.max_actors or min(self._most_actors, 2 * self._cores)
            actors = max(self._shared_actors, len(set(self.homes.values())) - (CONTROLLER in self.homes))
            log.warning(
                f"{satellites:,} satellites are more than the {self._most_actors} actors allowed here, so they share "
                f"{actors} actors and their messages travel in batches. cluster.max_actors changes this."
            )
        load = Counter(actor for actor in self.homes.values() if not actor.for_controller)
        for name in sorted(wanted - self.homes.keys(), key=lambda name: (name not in agents, name)):
            if name == CONTROLLER:
                self.homes[name] = self._new_actor(for_controller=True)
                continue
            if self._shared_actors is None or len(load) < self._shared_actors:
                self.homes[name] = self._new_actor(for_controller=False)
            else:
                self.homes[name] = min(load, key=load.__getitem__)
            load[self.homes[name]] += 1
        # Starting a process costs more than a slot's work, so an actor whose pass is over waits for a rising
        # satellite. The busiest slot so far sets how many may be alive.
        self._peak = max(self._peak, len(load))
        surplus = [actor for actor in self._spare if not actor.for_controller][self._peak - len(load) :]
        self._kill(surplus)
        self._spare = [actor for actor in self._spare if actor not in surplus]
        self._settle()

    def each(self, agents: Iterable[int], call_for: Callable[[list[int]], Call[Returned]]) -> list[Returned]:
        groups = self._groups(name for name in agents if name not in self._lost)
        calls = {actor: actor.handle.run.remote(call_for(own)) for actor, own in groups.items()}
        results = self._gather(calls)
        if len(results) < len(calls):
            self._settle()
        return list(results.values())

    def check(self, unreachable: Collection[int]) -> None:
        self.each(unreachable, lambda own: call(Host.stop, ()))  # it does nothing, but a dead host is found out
        for name in set(unreachable) - self._lost:
            raise RunError(
                f"agent {name} is alive, but other agents get no answer from {self.homes[name].address}. Let the nodes "
                "reach each other on all TCP ports, or raise cluster.timeout_s."
            )

    def take_lost(self) -> set[int]:
        lost, self._lost = self._lost, set()
        return lost

    def _groups(self, agents: Iterable[int]) -> dict[Actor, list[int]]:
        groups = defaultdict(list)
        for name in sorted(agents):
            groups[self.homes[name]].append(name)
        return groups

    def _settle(self) -> None:
        """Wait for the housed agents' actors, and tell each where all the agents live."""
        for _ in range(5):
            groups = self._groups(self._housed)
            starting = {actor: self._starting.pop(actor) for actor in groups if actor in self._starting}
            with stage(f"waiting for Ray to start actors: {len(starting)}"):
                for actor, address in self._gather(starting, housed=False).items():
                    actor.address = address
            if all(actor.address for actor in groups):
                directory = {name: self.homes[name].address for name in self._housed}
                calls = {actor: actor.handle.settle.remote(own, directory) for actor, own in groups.items()}
                if len(self._gather(calls)) == len(calls):
                    return
        raise RunError("Ray's actors keep dying or do not start. Check the nodes' memory, or raise cluster.timeout_s.")

    def _gather(self, calls: Mapping[Actor, Any], housed: bool = True) -> dict[Actor, Any]:
        """The results that come in time. Every other actor is replaced, and its agents count as lost."""
        results = {}
        deadline = time.monotonic() + (self._cluster.timeout_s if housed else max(self._cluster.timeout_s, 120))
        with contextlib.suppress(RayError):
            return dict(zip(calls, ray.get(list(calls.values()), timeout=deadline - time.monotonic()), strict=True))
        for actor, pending in calls.items():
            try:
                results[actor] = ray.get(pending, timeout=max(deadline - time.monotonic(), 0.01))
            except RayTaskError as error:
                raise error.cause if isinstance(error.cause, InputError | RunError) else error from None
            except (GetTimeoutError, RayError):
                self._replace(actor, housed)
        return results

    def _replace(self, dead: Actor, housed: bool) -> None:
        self._kill([dead])
        agents = [name for name, actor in self.homes.items() if actor is dead]
        self.homes |= dict.fromkeys(agents, self._new_actor(dead.for_controller))
        self._lost.update(self._housed.intersection(agents) if housed else ())

    def _new_actor(self, for_controller: bool) -> Actor:
        actor = next((spare for spare in self._spare if spare.for_controller == for_controller), None)
        if actor is not None:
            self._spare.remove(actor)
        else:
            nodes, label = live_nodes(), self._cluster.controller_resource if for_controller else None
            pinned = [node for node in nodes if label in node["Resources"]]
            if label and not pinned:
                log.warning(f"No node with the resource {quote(label)} is left, so the controller restarts elsewhere.")
            # Ray does not spread actors that ask for no CPU, and ignores soft affinity for them.
            # A head that offers no CPU is left alone.
            nodes = pinned or [node for node in nodes if node["Resources"].get("CPU")] or nodes
            load = Counter(actor.node for actor in set(self.homes.values()))
            node = min(nodes, key=lambda node: load[node["NodeID"]] / node["Resources"].get("CPU", 1))["NodeID"]
            handle = self._class.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False)).remote()
            actor = Actor(handle, node, for_controller)
        actor.address = ""
        self._starting[actor] = actor.handle.begin.remote(self._membership)
        return actor

    def _kill(self, actors: Iterable[Actor]) -> None:
        for actor in set(actors):
            self._starting.pop(actor, None)
            with contextlib.suppress(RayError):
                ray.kill(actor.handle)
