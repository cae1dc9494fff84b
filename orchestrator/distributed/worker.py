"""What each Ray actor is: a host behind a gRPC exchange."""

import contextlib
import os
import pickle
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from ...agents.base import Settings
from ...agents.controller import Controller
from ..engine.host import Host
from ..engine.realtime_host import RealTimeHost
from .transport import Exchange, Identity, Membership

Request = tuple[Mapping[str, int], Mapping[int, str | None] | None, list[tuple[Any, tuple[Any, ...]]]]
"""The batches that other actors have sent it in all, by their address, which it must not overtake; a new directory, if
there is one; and methods of its host, with their arguments."""


def _take_turns(patiently: bool) -> None:
    """On Linux, a patient thread that is woken lets the running one finish, and then finds more to do at once."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            for thread in os.listdir("/proc/self/task"):
                os.sched_setscheduler(int(thread), os.SCHED_BATCH if patiently else os.SCHED_OTHER, os.sched_param(0))


class Worker:
    def __init__(self, ip: str) -> None:
        self._ip = ip
        self._host: Host | RealTimeHost | None = None

    def begin(
        self, membership: Membership, identity: Identity | None, for_controller: bool, realtime: bool
    ) -> tuple[str, int]:
        """Take up a run, forgetting any before it. Returns the server's address and the process's id."""
        if self._host is None:
            self._exchange = Exchange(self._ip, identity)
        else:
            self._host.close()
        settings, exchange = membership.settings, self._exchange
        _take_turns(patiently=not realtime)
        if realtime:
            self._host = RealTimeHost(settings, exchange.send, for_controller, exchange.dial)
        else:
            self._host = Host(settings, exchange.send_and_wait)
        exchange.begin(membership, self._host.receive)
        return exchange.address, os.getpid()

    def warm_up(self, runs: Sequence[Settings]) -> None:
        for settings in runs:
            Controller(settings)

    def run(self, request: bytes) -> bytes:
        """From a `Request` to its last call's result and how many batches went to each address.

        Both are pickled plainly, which takes a fraction of the time that Ray's own way does.
        """
        expected, directory, calls = pickle.loads(request)
        self._exchange.catch_up(expected)
        if directory is not None:
            self._exchange.direct(directory)
        results = [None, *(method(self._host, *arguments) for method, arguments in calls)]
        return pickle.dumps((results[-1], dict(self._exchange.take_told())))
