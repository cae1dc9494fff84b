"""Which of Ray's nodes can be reached. Ray itself takes a minute to tell, and its calls hang meanwhile."""

import logging
from collections.abc import Mapping
from typing import Any

import ray

from ..engine.runtime import RuntimeLost
from .cluster import live_nodes
from .probes import Probe
from .transport import host_and_port

log = logging.getLogger("fairbeam")

_HEAD_PATIENCE_S = 10
"""For a head that does not answer. One that refuses is dead at once."""


class Nodes:
    def __init__(self) -> None:
        context = ray.get_runtime_context()
        self._head = Probe(str(context.gcs_address))
        self._own, self._known = context.get_node_id(), {node["NodeID"]: node for node in live_nodes()}
        self._probes: dict[str, Probe] = {}
        self._names: dict[str, str] = {}
        self._given_up: set[str] = set()
        self.watch(self._own)

    @property
    def have_been_several(self) -> bool:
        return len(self._known.keys() | self._probes.keys()) > 1

    def watch(self, node: str) -> None:
        if node not in self._probes:
            known = self._known[node]
            self._probes[node] = Probe(host_and_port(known["NodeManagerAddress"], known["NodeManagerPort"]))
            self._names[node] = f"{known['NodeManagerHostname']} ({known['NodeManagerAddress']})"

    def failing_s(self, node: str) -> float:
        """For how long a watched node has not answered."""
        return self._probes[node].failing_s if node in self._probes else 0.0

    def loss(self, afresh: bool = False) -> str | None:
        """What of Ray is gone, of the parts without which the driver can do nothing."""
        for probe in (self._head, self._probes[self._own]) if afresh else ():
            probe.knock()
        if self._head.refused or self._head.failing_s > _HEAD_PATIENCE_S:
            return f"its head (the GCS) at {self._head.address} no longer answers"
        return "its raylet on this machine has died" if self._probes[self._own].refused else None

    def check(self, afresh: bool = False) -> None:
        if loss := self.loss(afresh):
            raise RuntimeLost(f"Ray is lost: {loss}. Check that machine's memory and Ray's logs.")

    def usable(self) -> list[Mapping[str, Any]]:
        """Those that Ray takes to be alive, and that answer."""
        self.check(afresh=True)
        if not self._head.failing_s:
            self._known = {node["NodeID"]: node for node in live_nodes()}
        for node in self._probes.keys() - self._known.keys() - {self._own}:
            self._probes[node].close()
        for node in [node for node in self._given_up & self._known.keys() if not self.failing_s(node)]:
            self._given_up.remove(node)
            log.info(f"Ray node {self._names[node]} answers again, and takes new actors.")
        return [node for name, node in self._known.items() if not self.failing_s(name)]

    def give_up(self, node: str, agents: int) -> None:
        self._given_up.add(node)
        log.warning(f"Ray node {self._names[node]} does not answer. Its agents move to the other nodes: {agents:,}.")

    def close(self) -> None:
        for probe in (self._head, *self._probes.values()):
            probe.close()
