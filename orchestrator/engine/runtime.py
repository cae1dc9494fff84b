"""What each clock needs from a runtime, and the runtimes that keep every agent in this process."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from ...agents.base import Served, Settings
from ...proto.messages import Message, Ranges
from ...sims.network.delivery import CONTROLLER
from ...sims.scenario.keys import Cluster
from .host import Call, Host, Returned
from .pacer import Orders, Pacer, Report


class Runtime(Protocol):
    """For the virtual clock."""

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster) -> None:
        """Forget the last run, and get ready for a new one."""

    def place(self, agents: Collection[int], coming: Collection[int]) -> None:
        """House exactly `agents`, and prepare for those of the next slot."""

    def each(self, agents: Iterable[int], call_for: Callable[[list[int]], Call[Returned]]) -> list[Returned]:
        """Give every host of `agents` the call for its own ones. A dead host gives no result."""
        ...

    def tell(self, agents: Iterable[int], call_for: Callable[[list[int]], Call[None]]) -> None:
        """The same for a call with no result, which may be kept back to travel with the host's next."""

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

    def tell(self, agents: Iterable[int], call_for: Callable[[list[int]], Call[None]]) -> None:
        self.each(agents, call_for)

    def check(self, unreachable: Collection[int]) -> None:
        """Nothing in one process is out of reach."""

    def take_lost(self) -> set[int]:
        return set()


@dataclass
class Returns:
    reports: list[Report] = field(default_factory=list)
    crashed: set[int] = field(default_factory=set)
    """The agents whose process was found dead."""


@runtime_checkable
class FreeRuntime(Protocol):
    """For real time. Only `prepare` and `collect` wait."""

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster) -> None:
        """Forget the last run, and get ready for a new one."""

    def prepare(self, rosters: Collection[set[int]]) -> None:
        """Have hosts ready for any of the first slots."""

    def order(self, slot: int, roster: set[int], coming: set[int], orders_for: Callable[[list[int]], Orders]) -> None:
        """Give every host the orders for its own agents, and prepare for those of the next slot."""

    def unhoused(self, slot: int, roster: set[int]) -> bool:
        """Whether some agent that has orders for a slot has no living host."""
        ...

    def processes(self, slot: int) -> dict[int, tuple[str, int]]:
        """The address and the process id of each agent that has a process apart from the driver's."""
        ...

    def collect(self, slot: int, wait_s: float) -> Returns:
        """The reports that come in time."""
        ...

    def observe(self, slot: int, served: Mapping[int, Served]) -> None:
        """Show the satellites their cells."""


class FreeLocalRuntime:
    """The satellites share one host, and the controller has another."""

    def __init__(self) -> None:
        self._pacers: dict[bool, Pacer] = {}

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster) -> None:
        self.close()
        self._pacers = {ground: Pacer(settings, self._send, ground) for ground in {False, settings.has_ground}}

    def close(self) -> None:
        for pacer in self._pacers.values():
            pacer.close()

    def _send(self, slot: int, messages: list[Message]) -> None:
        for message in messages:
            self._pacers[message.receiver == CONTROLLER].receive([message])

    def prepare(self, rosters: Collection[set[int]]) -> None:
        """They are ready."""

    def order(self, slot: int, roster: set[int], coming: set[int], orders_for: Callable[[list[int]], Orders]) -> None:
        for ground, pacer in self._pacers.items():
            pacer.order(orders_for(sorted(name for name in roster if (name == CONTROLLER) == ground)))

    def unhoused(self, slot: int, roster: set[int]) -> bool:
        return False

    def processes(self, slot: int) -> dict[int, tuple[str, int]]:
        return {}

    def collect(self, slot: int, wait_s: float) -> Returns:
        return Returns([pacer.report(slot) for pacer in self._pacers.values()])

    def observe(self, slot: int, served: Mapping[int, Served]) -> None:
        self._pacers[False].observe(slot, served)
