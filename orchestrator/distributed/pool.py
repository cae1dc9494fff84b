"""Ray's actors: starting them, spread over the nodes, and how many there may be."""

import contextlib
import logging
import os
import secrets
import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ...agents.base import Policy, Settings
from ...proto.messages import Ranges
from ...sims.errors import InputError, RunError, quote
from ...sims.progress import stage
from ...sims.scenario.keys import Cluster
from .cluster import live_nodes
from .transport import AGENTS_NAME, Identity, Membership
from .wire import Wire

log = logging.getLogger("fairbeam")

_ACTOR_BYTES = 100 * 2**20
_MEMORY_SHARE = 0.4
_ACTORS_FOR_EACH_CORE = 40
"""Beyond this the actors' starts and calls cost far more than their work, however much memory there is."""
NO_ACTORS = "Ray's actors keep dying or do not start. Check the nodes' memory, or raise cluster.timeout_s."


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


def cause_of(error: RayTaskError) -> BaseException:
    """What to raise for an error within an actor."""
    return error.cause if isinstance(error.cause, InputError | RunError) else error


def _actor_class() -> Any:
    class Agents:  # defined here so that it travels by value, and an actor imports nothing of the driver's
        def __init__(self, identity: Identity | None, wire_path: str | None) -> None:
            from fairbeam.orchestrator.distributed.station import Station  # pyright: ignore[reportMissingImports]

            self.station = Station(ray.util.get_node_ip_address(), identity, wire_path)

        def do(self, method: str, *arguments: Any) -> Any:
            return getattr(self.station, method)(*arguments)

    options: Any = {"num_cpus": 0, "enable_task_events": False}  # Ray would keep a record of every call
    return ray.remote(**options)(Agents)


@dataclass(eq=False)
class Actor:
    handle: Any
    node: str | None
    for_controller: bool
    wire: Wire | None
    address: str = ""
    """Empty until it has taken up the run."""
    pid: int = 0
    heard: Counter[str] = field(default_factory=Counter)
    """On the virtual clock, the batches that each other actor has sent it."""

    def ask(self, method: Any, *arguments: Any) -> Any:
        """Start a method of its `Station`, and return Ray's reference to the result."""
        return self.handle.do.remote(method.__name__, *arguments)


class Pool:
    def __init__(self, secure: bool, sockets: str | None = None) -> None:
        """With `secure`, the actors talk over mutual TLS. With a folder for `sockets`, each has a `Wire`."""
        self._class, self.identity, self.sockets = _actor_class(), None, sockets
        self.actors: list[Actor] = []
        if secure:
            from .certificates import make_identity

            self.identity = make_identity([AGENTS_NAME])

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster) -> None:
        """Get ready for a new run, in which the same actors can serve."""
        ship_by_value(settings.policy)
        if settings.on_board and settings.on_board.places_beams and settings.on_board.protocol:
            with stage("compiling the satellites' kernels"):  # here once, and not in every actor at the same time
                settings.on_board.protocol.prepare(settings)
        self.cluster, self._shared = cluster, None
        self.membership = Membership(settings, ranges, secrets.token_urlsafe(32), min(cluster.timeout_s / 8, 20))
        resources = ray.cluster_resources()
        self._cores = max(int(resources.get("CPU", 1)), 1)
        fitting = int(resources.get("memory", 0) * _MEMORY_SHARE / _ACTOR_BYTES)
        self._most = cluster.max_actors or max(min(fitting, _ACTORS_FOR_EACH_CORE * self._cores), 1)
        if settings.has_ground and cluster.controller_resource and cluster.controller_resource not in resources:
            raise InputError(
                f"cluster.controller_resource: no node has the resource {quote(cluster.controller_resource)}. "
                "Give it to a node with `ray start --resources`, and join with --address."
            )

    def actors_for(self, satellites: int, in_use: int) -> int:
        """How many actors so many satellites get. Once they must share, few are best: the batches are larger."""
        if self._shared is None and satellites > self._most:
            self._shared = self.cluster.max_actors or min(self._most, 2 * self._cores)
            log.warning(
                f"{satellites:,} satellites are more than the {self._most} actors allowed here, so they share "
                f"{max(self._shared, in_use)} actors and their messages travel in batches. "
                "cluster.max_actors changes this."
            )
        return satellites if self._shared is None else self._shared

    def start(self, for_controller: bool) -> Actor:
        nodes, label = live_nodes(), self.cluster.controller_resource if for_controller else None
        pinned = [node for node in nodes if label in node["Resources"]]
        if label and not pinned:
            log.warning(f"No node with the resource {quote(label)} is left, so the controller restarts elsewhere.")
        # Ray does not spread actors that ask for no CPU, and ignores soft affinity for them.
        # A head that offers no CPU is left alone.
        nodes = pinned or [node for node in nodes if node["Resources"].get("CPU")] or nodes
        load = Counter(actor.node for actor in self.actors)
        node = min(nodes, key=lambda node: load[node["NodeID"]] / node["Resources"].get("CPU", 1))["NodeID"]
        placed = self._class.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False))
        wire = Wire(os.path.join(self.sockets, secrets.token_hex(8))) if self.sockets else None
        self.actors.append(Actor(placed.remote(self.identity, wire and wire.path), node, for_controller, wire))
        return self.actors[-1]

    def kill(self, actors: Iterable[Actor]) -> None:
        for actor in set(actors):
            self.actors.remove(actor)
            if actor.wire is not None:
                actor.wire.close()
            with contextlib.suppress(RayError):
                ray.kill(actor.handle)

    def close(self) -> None:
        self.kill(self.actors)
