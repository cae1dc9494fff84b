"""What the clock needs from a runtime, and the runtime that keeps every agent in this process."""

from collections.abc import Callable, Collection, Iterable
from typing import Protocol

from ...agents.base import Settings
from ...proto.codec import Ranges
from ...sims.scenario.keys import Cluster
from .host import Call, Host, Returned


class Runtime(Protocol):
    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster) -> None:
        """Forget the last run, and get ready for a new one."""

    def place(self, agents: Collection[int], coming: Collection[int]) -> None:
        """House exactly `agents`, and prepare for those of the next slot."""

    def each(self, agents: Iterable[int], call_for: Callable[[list[int]], Call[Returned]]) -> list[Returned]:
        """Give every host of `agents` the call for its own ones. A dead host gives no result."""
        ...

    def check(self, unreachable: Collection[int]) -> None:
        """Find out why the servers of some agents did not answer."""

    def take_lost(self) -> set[int]:
        """The agents whose process has died since the last call. They have a new, empty host."""
        ...


class LocalRuntime:
    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster) -> None:
        self._host = Host(settings)

    def place(self, agents: Collection[int], coming: Collection[int]) -> None:
        self._host.house(agents)

    def each(self, agents: Iterable[int], call_for: Callable[[list[int]], Call[Returned]]) -> list[Returned]:
        group = sorted(agents)
        return [call_for(group).on(self._host)] if group else []

    def check(self, unreachable: Collection[int]) -> None:
        """Nothing in one process is out of reach."""

    def take_lost(self) -> set[int]:
        return set()
