"""What both clocks need from a runtime, and the one that keeps every agent in this process."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar

from ...agents.base import Settings
from ...proto.messages import Message, Ranges
from ...sims.errors import RunError
from ...sims.network.delivery import CONTROLLER
from ...sims.scenario.keys import Cluster
from .host import Host
from .realtime_host import RealTimeHost

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class RuntimeLost(RunError):
    """No agent can be reached or started any more."""


@dataclass(frozen=True)
class Call(Generic[Returned]):
    """A host's method with its arguments, which can travel to another process. Make one with `call`."""

    method: Callable[..., Returned]
    arguments: tuple[Any, ...]


def call(
    method: Callable[Concatenate[Any, Arguments], Returned], *arguments: Arguments.args, **_: Arguments.kwargs
) -> Call[Returned]:
    return Call(method, arguments)


CallFor = Callable[[list[int]], Call[Returned]]
"""The call for a host, given those of the agents that it has."""


class Runtime(Protocol):
    """Its hosts are `Host`s, or in real time `RealTimeHost`s."""

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster, realtime: bool = False) -> None:
        """Forget the last run, and get ready for a new one."""

    def place(self, roster: set[int], coming: set[int], staying: Collection[int] = (), wait: bool = True) -> bool:
        """Give each agent of a roster a host, and prepare for the next. Others keep theirs only if `staying`.

        Returns whether all have one, as they do if it may `wait` for processes to start.
        """
        ...

    def ask(self, agents: Iterable[int], call_for: CallFor[Returned], wait_s: float | None = None) -> list[Returned]:
        """The results that come within `wait_s`, or else within the time after which a host counts as dead."""
        ...

    def tell(self, agents: Iterable[int], call_for: CallFor[Any]) -> None:
        """A call whose result is not needed. On the virtual clock it may be kept back, to travel with the next."""

    def check(self, unreachable: Collection[int]) -> None:
        """Find out why the servers of some agents did not answer. It fails, too, if the runtime itself is lost."""

    def take_lost(self) -> set[int]:
        """The agents whose process has died since the last call. They have no host until they are placed again."""
        ...

    def processes(self) -> dict[int, tuple[str, int]]:
        """The address and the process id of each agent that has a process apart from the driver's."""
        ...


class LocalRuntime:
    """All agents share one host. In real time the controller has its own, so that it holds no satellite up."""

    def __init__(self) -> None:
        self._hosts: list[Any] = []

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster, realtime: bool = False) -> None:
        self.close()
        grounds = [False, True][: 1 + settings.has_controller]
        self._hosts = [RealTimeHost(settings, self._send, own) for own in grounds] if realtime else [Host(settings)]

    def close(self) -> None:
        for host in self._hosts:
            host.close()

    def _host_of(self, name: int) -> Any:
        return self._hosts[-1 if name == CONTROLLER else 0]

    def _send(self, messages: list[Message]) -> None:
        for message in messages:
            self._host_of(message.receiver).receive([message])

    def place(self, roster: set[int], coming: set[int], staying: Collection[int] = (), wait: bool = True) -> bool:
        return True

    def ask(self, agents: Iterable[int], call_for: CallFor[Returned], wait_s: float | None = None) -> list[Returned]:
        names = sorted(agents)
        groups = ((host, [name for name in names if self._host_of(name) is host]) for host in self._hosts)
        return [(asked := call_for(own)).method(host, *asked.arguments) for host, own in groups if own]

    def tell(self, agents: Iterable[int], call_for: CallFor[Any]) -> None:
        self.ask(agents, call_for)

    def check(self, unreachable: Collection[int]) -> None:
        """Nothing in one process is out of reach."""

    def take_lost(self) -> set[int]:
        return set()

    def processes(self) -> dict[int, tuple[str, int]]:
        return {}
