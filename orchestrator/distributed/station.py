"""What each Ray actor is: a host behind a gRPC exchange, stepped by the driver or running on its own timers."""

import gc
import os
from collections import Counter
from collections.abc import Collection, Mapping

from ...agents.base import Served
from ...proto.messages import Message
from ..engine.host import Call, Host, Returned
from ..engine.pacer import Orders, Pacer, Report
from .transport import Exchange, Identity, Membership

_REMEMBERED_SLOTS = 4


class Station:
    def __init__(self, ip: str, identity: Identity | None = None) -> None:
        self._exchange = Exchange(ip, identity)
        self._pacer: Pacer | None = None
        self._directories: dict[int, Mapping[int, str]] = {}
        gc.freeze()  # the collector need not go through the libraries again and again

    def close(self) -> None:
        self._stop_pacer()
        self._exchange.close()

    # On the virtual clock. `expected` is what other actors have sent, which a call must not overtake.

    def begin(self, membership: Membership) -> str:
        """Take up a run, forgetting any before it. Returns the server's address."""
        self._stop_pacer()
        self._host = Host(membership.settings, self._exchange.send_and_wait)
        self._exchange.begin(membership, self._host.receive)
        return self._exchange.address

    def settle(self, agents: Collection[int], directory: Mapping[int, str], expected: Mapping[str, int]) -> None:
        """House some agents, and learn where all the others live."""
        self._exchange.catch_up(expected)
        self._host.house(agents)
        self._exchange.direct(directory)

    def run(self, call: Call[Returned], expected: Mapping[str, int]) -> tuple[Returned, Counter[str]]:
        """The call's result, and how many batches it sent to each address."""
        self._exchange.catch_up(expected)
        return call.on(self._host), self._exchange.take_told()

    # In real time.

    def begin_free(self, membership: Membership, for_controller: bool) -> tuple[str, int]:
        """Returns the server's address and the process's id."""
        self._stop_pacer()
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
