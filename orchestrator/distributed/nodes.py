"""Which of Ray's nodes can be reached. Ray itself takes a minute to tell, and its calls hang meanwhile."""

import logging
import socket
import threading
import time
from collections.abc import Mapping
from typing import Any

import ray

from ..engine.runtime import RuntimeLost
from .cluster import live_nodes

log = logging.getLogger("fairbeam")

_EVERY_S, _TIMEOUT_S = 0.5, 1.0
_HEAD_PATIENCE_S = 10
"""For a head that does not answer. One that refuses is dead at once."""


class _Probe:
    """It keeps opening a connection to one of Ray's own ports. A host's kernel answers that however busy it is."""

    def __init__(self, host: str, port: int) -> None:
        self._address, self._closed = (host, port), threading.Event()
        self._failing_since: float | None = None
        self.refused = False
        threading.Thread(target=self._repeat, daemon=True).start()

    @property
    def failing_s(self) -> float:
        since = self._failing_since
        return 0.0 if since is None else time.monotonic() - since

    def knock(self) -> None:
        began = time.monotonic()
        try:
            socket.create_connection(self._address, _TIMEOUT_S).close()
            self._failing_since, self.refused = None, False
        except OSError as error:
            self._failing_since, self.refused = self._failing_since or began, isinstance(error, ConnectionRefusedError)

    def _repeat(self) -> None:
        while not self._closed.wait(_EVERY_S):
            self.knock()

    def close(self) -> None:
        self._closed.set()


class Nodes:
    def __init__(self) -> None:
        context = ray.get_runtime_context()
        host, _, port = str(context.gcs_address).rpartition(":")
        self._head, self._head_address = _Probe(host.strip("[]"), int(port)), context.gcs_address
        self._own, self._known = context.get_node_id(), {node["NodeID"]: node for node in live_nodes()}
        self._probes: dict[str, _Probe] = {}
        self._names: dict[str, str] = {}
        self._given_up: set[str] = set()
        self.watch(self._own)

    @property
    def have_been_several(self) -> bool:
        return len(self._known.keys() | self._probes.keys()) > 1

    def watch(self, node: str) -> None:
        if node not in self._probes:
            known = self._known[node]
            self._probes[node] = _Probe(known["NodeManagerAddress"], known["NodeManagerPort"])
            self._names[node] = f"{known['NodeManagerHostname']} ({known['NodeManagerAddress']})"

    def failing_s(self, node: str) -> float:
        """For how long a watched node has not answered."""
        return self._probes[node].failing_s if node in self._probes else 0.0

    def loss(self, afresh: bool = False) -> str | None:
        """What of Ray is gone, of the parts without which the driver can do nothing."""
        for probe in (self._head, self._probes[self._own]) if afresh else ():
            probe.knock()
        if self._head.refused or self._head.failing_s > _HEAD_PATIENCE_S:
            return f"its head (the GCS) at {self._head_address} no longer answers"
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
