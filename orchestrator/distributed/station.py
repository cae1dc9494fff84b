"""What each Ray actor is: a host behind a gRPC exchange, stepped by the driver or running on its own timers."""

import contextlib
import gc
import os
import pickle
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...agents.base import Served
from ...proto.messages import Message
from ..engine.host import Call, Host
from ..engine.pacer import Orders, Pacer, Report
from .transport import Exchange, Identity, Membership
from .wire import attend

_REMEMBERED_SLOTS = 4


@dataclass
class Errands:
    """What an actor is to do at its next call, in this order."""

    expected: dict[str, int] = field(default_factory=dict)
    """The batches that other actors have sent it in all, by their address. A call must not overtake them."""
    homes: tuple[list[int], dict[int, str]] | None = None
    """For `Station.settle`."""
    calls: list[Call[Any]] = field(default_factory=list)

    def packed(self) -> bytes:
        return pickle.dumps((self.expected, self.homes, self.calls), pickle.HIGHEST_PROTOCOL)


def _take_turns(patiently: bool) -> None:
    """On Linux, a patient thread that is woken lets the running one finish, and then finds more to do at once."""
    if hasattr(os, "SCHED_BATCH"):
        with contextlib.suppress(OSError):
            for thread in os.listdir("/proc/self/task"):
                os.sched_setscheduler(int(thread), os.SCHED_BATCH if patiently else os.SCHED_OTHER, os.sched_param(0))


class Station:
    def __init__(self, ip: str, identity: Identity | None = None, wire_path: str | None = None) -> None:
        self._exchange = Exchange(ip, identity)
        self._pacer: Pacer | None = None
        self._directories: dict[int, Mapping[int, str]] = {}
        if wire_path is not None:
            attend(wire_path, self.run)
        gc.freeze()  # the collector need not go through the libraries again and again

    def close(self) -> None:
        self._stop_pacer()
        self._exchange.close()

    # On the virtual clock.

    def begin(self, membership: Membership) -> str:
        """Take up a run, forgetting any before it. Returns the server's address."""
        self._stop_pacer()
        _take_turns(True)
        self._host = Host(membership.settings, self._exchange.send_and_wait)
        self._exchange.begin(membership, self._host.receive)
        return self._exchange.address

    def settle(self, agents: Collection[int], directory: Mapping[int, str]) -> None:
        """House some agents, and learn where all the others live."""
        self._host.house(agents)
        self._exchange.direct(directory)

    def run(self, errands: bytes) -> bytes:
        """From `Errands` to the last call's result and how many batches went to each address.

        Both are pickled plainly, which takes a fraction of the time that Ray's own way does.
        """
        expected, homes, calls = pickle.loads(errands)
        self._exchange.catch_up(expected)
        if homes is not None:
            self.settle(*homes)
        results = [None, *(call.on(self._host) for call in calls)]
        return pickle.dumps((results[-1], dict(self._exchange.take_told())))

    # In real time.

    def begin_free(self, membership: Membership, for_controller: bool) -> tuple[str, int]:
        """Returns the server's address and the process's id."""
        self._stop_pacer()
        _take_turns(False)
        self._pacer, self._directories = Pacer(membership.settings, self._send, for_controller), {}
        self._exchange.begin(membership, self._pacer.receive)
        return self._exchange.address, os.getpid()

    def order(self, orders: Orders, directory: Mapping[int, str]) -> None:
        assert self._pacer is not None
        known = self._directories | {orders.slot: directory}
        self._directories = {slot: known[slot] for slot in sorted(known)[-_REMEMBERED_SLOTS:]}
        self._exchange.direct({name: at for own in self._directories.values() for name, at in own.items()})
        self._pacer.order(orders)
        reached = {name for paths in orders.phases[0].network.delays_s.values() for name in paths}
        self._exchange.dial(directory[name] for name in reached & directory.keys())

    def report(self, slot: int) -> Report:
        assert self._pacer is not None
        return self._pacer.report(slot)

    def observe(self, slot: int, served: Mapping[int, Served]) -> None:
        assert self._pacer is not None
        self._pacer.observe(slot, served)

    def _send(self, slot: int, messages: list[Message]) -> None:
        self._exchange.send(messages, self._directories.get(slot, {}))

    def _stop_pacer(self) -> None:
        if self._pacer is not None:
            self._pacer.close()
        self._pacer = None
