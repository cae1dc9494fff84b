"""Whether a process's host can be reached, told by opening connections to one of its ports."""

import socket
import threading
import time

POLL_S = 1.0
"""How often a process that waits for others asks whether they are still there."""
PATIENCE_S = 3.0
"""For how long a node may be out of the driver's reach."""
_ACTORS_PATIENCE_S = PATIENCE_S + 2 * POLL_S
"""Longer than the driver's, so that no actor stops waiting for one that stays in the run."""
_EVERY_S, _TIMEOUT_S = 0.5, 1.0


class Probe:
    """It keeps opening a connection to a port. A host's kernel answers that however busy it is."""

    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        self.address, self._target, self._closed = address, (host.strip("[]"), int(port)), threading.Event()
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
            socket.create_connection(self._target, _TIMEOUT_S).close()
            self._failing_since, self.refused = None, False
        except OSError as error:
            self._failing_since, self.refused = self._failing_since or began, isinstance(error, ConnectionRefusedError)

    def _repeat(self) -> None:
        while not self._closed.wait(_EVERY_S):
            self.knock()

    def close(self) -> None:
        self._closed.set()


class Lookout:
    """For an actor that waits for others. It probes each from the first time that it is asked about it."""

    def __init__(self) -> None:
        self._probes: dict[str, Probe] = {}

    def is_gone(self, address: str) -> bool:
        if address not in self._probes:
            self._probes[address] = Probe(address)
        return self._probes[address].failing_s > _ACTORS_PATIENCE_S

    def close(self) -> None:
        for probe in self._probes.values():
            probe.close()
