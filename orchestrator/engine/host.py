"""A process's agents with their mailboxes. The local runtime has one host, and on Ray each actor is one."""

import math
import threading
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, TypeVar

import numpy as np

from ...agents.base import SOON_S, Forecast, Note, Served, Settings, Step, View
from ...agents.controller import Controller
from ...agents.satellite import Satellite, Transmission
from ...proto.messages import Message, size_of
from ...sims.arrays import Ints, locate
from ...sims.network.delivery import CONTROLLER, NetworkState
from ...sims.radio.airspace import Airspace
from ...sims.slot import NO_PLAN, Links

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class Sent(NamedTuple):
    """One message to one receiver, as the run's log has it."""

    kind: str
    sender: int
    receiver: int
    sent_s: float
    arrived_s: float | None
    bytes: int

    @property
    def lost(self) -> bool:
        return self.arrived_s is None


class AgentState(NamedTuple):
    """Where a step has left an agent. `wake_s`, `poll_s` and `decided` are as in `Step`."""

    wake_s: float
    poll_s: float
    done_s: float
    """When the step's computing ends."""
    decided: bool


@dataclass(slots=True)
class _Stamp:
    """What tells an agent's messages apart."""

    incarnation: int
    serial: int = 0


@dataclass(frozen=True)
class Briefing:
    """The ephemerides for one slot, from which a host cuts each of its satellites' views."""

    slot: int
    links: Links
    users: Ints
    """[links.cells] The baseline."""
    peers: Mapping[int, Ints]
    """Empty unless satellites may decide on board."""
    forecast: Forecast | None
    airspace: Airspace | None
    """None unless satellites may place beams."""

    def cut_to(self, agents: Collection[int]) -> "Briefing":
        """The least that a host of these agents needs."""
        links = self.links
        own = [links.by_satellite[name] for name in agents if name in links.by_satellite]
        if len(own) < len(links.satellites):
            keep = np.zeros(len(links), bool)
            keep[np.concatenate([NO_PLAN.cells, *own])] = True
            links = links.of_cells(np.unique(links.cell[keep])) if self.peers else links.where(keep)
        users = self.users[locate(self.links.cells, links.cells)]
        peers = {name: self.peers[name] for name in agents if name in self.peers}
        forecast = self.forecast if CONTROLLER in agents else None
        return Briefing(self.slot, links, users, peers, forecast, self._airspace_of(links))

    def _airspace_of(self, links: Links | None) -> Airspace | None:
        return None if self.airspace is None or links is None else self.airspace.cut_to(links.satellites, links.cells)

    def view(self, name: int) -> View:
        links = self.links
        positions = links.cell[links.by_satellite.get(name, NO_PLAN.cells)]
        rivals = links.of_cells(positions) if name in self.peers else None
        peers = self.peers.get(name, NO_PLAN.cells)
        return View(self.slot, links.cells[positions], self.users[positions], rivals, peers, self._airspace_of(rivals))


@dataclass
class Activity:
    """What the clock must know about one step of a host's agents."""

    states: dict[int, AgentState] = field(default_factory=dict)
    next_mail_s: dict[int, float] = field(default_factory=dict)
    """The earliest unread arrival that this host knows of, by receiver."""
    sent: list[Sent] = field(default_factory=list)
    solve_s: float = 0.0
    notes: dict[int, Note] = field(default_factory=dict)
    unreachable: set[int] = field(default_factory=set)
    """Receivers whose real server did not answer."""


class Host:
    def __init__(self, settings: Settings, forward: Callable[[list[Message]], set[int]] | None = None) -> None:
        """`forward` delivers to agents that live elsewhere, and returns those that it could not reach."""
        self._settings, self._forward = settings, forward
        self._agents: dict[int, Satellite | Controller] = {}
        self._stamps: dict[int, _Stamp] = {}
        self._mailboxes: dict[int, list[Message]] = {}
        self._lock = threading.Lock()
        self._network: NetworkState | None = None

    def house(self, agents: Collection[int]) -> None:
        """Keep a mailbox for exactly these agents, whether they are up or not."""
        self.stop([name for name in self._agents if name not in agents])
        with self._lock:
            self._mailboxes = {name: self._mailboxes.get(name, []) for name in agents}

    def start(self, incarnations: Mapping[int, int]) -> None:
        """Start agents with no memory."""
        for name, incarnation in incarnations.items():
            self._agents[name] = Controller(self._settings) if name == CONTROLLER else Satellite(name, self._settings)
            self._stamps[name] = _Stamp(incarnation)

    def stop(self, agents: Collection[int]) -> None:
        for name in agents:
            self._agents.pop(name, None)
            self._stamps.pop(name, None)

    def brief(self, agents: Collection[int], briefing: Briefing) -> None:
        for name in agents:
            agent = self._agents[name]
            if isinstance(agent, Satellite):
                agent.brief(briefing.view(name))
            elif briefing.forecast is not None:
                agent.brief(briefing.forecast)

    def connect(self, network: NetworkState) -> None:
        self._network = network

    def observe(self, served: Mapping[int, Served]) -> None:
        for name, agent in self._satellites(served).items():
            agent.observe(served[name])

    def transmit(self, agents: Collection[int], late: Collection[int]) -> dict[int, Transmission]:
        return {name: agent.transmit(name not in late) for name, agent in self._satellites(agents).items()}

    def _satellites(self, names: Collection[int]) -> dict[int, Satellite]:
        return {name: agent for name in names if isinstance(agent := self._agents.get(name), Satellite)}

    def receive(self, messages: Sequence[Message]) -> bool:
        """Put messages in their mailboxes: all, or none if a receiver does not live here."""
        with self._lock:
            if not all(message.receiver in self._mailboxes for message in messages):
                return False
            for message in messages:
                self._mailboxes[message.receiver].append(message)
        return True

    def step(self, agents: Sequence[int], now_s: float) -> Activity:
        activity, settings, outgoing = Activity(), self._settings, []
        for name in agents:
            mail, activity.next_mail_s[name] = self._collect(name, now_s)
            began = time.perf_counter()
            step = self._agents[name].step(now_s, mail)
            declared_s = step.solves * settings.controller_s if name == CONTROLLER else settings.satellite_s
            declared_s += step.placed * settings.satellite_beams_s
            done_s = now_s + (time.perf_counter() - began if settings.measured else declared_s)
            activity.states[name] = AgentState(step.wake_s, step.poll_s, done_s, step.decided)
            activity.solve_s += step.solve_s
            activity.notes |= step.notes
            outgoing += self._post(name, step, done_s, activity.sent)
        self._deliver(outgoing, activity)
        return activity

    def _collect(self, name: int, now_s: float) -> tuple[list[Message], float]:
        """The mail that has arrived, in an order that real packets cannot change, and when the next will."""
        with self._lock:
            mailbox = self._mailboxes[name]
            mail = [message for message in mailbox if message.arrives_s <= now_s + SOON_S]
            mailbox[:] = [message for message in mailbox if message.arrives_s > now_s + SOON_S]
            next_s = min((message.arrives_s for message in mailbox), default=math.inf)
        mail.sort(key=lambda message: (message.arrives_s, message.sender, message.incarnation, message.serial))
        return mail, next_s

    def _post(self, sender: int, step: Step, sent_s: float, log: list[Sent]) -> list[Message]:
        assert self._network is not None
        stamp, messages = self._stamps[sender], []
        incarnation = stamp.incarnation
        for kind, slot, receivers, body in step.sends:
            size = size_of(kind, body)
            for receiver in receivers:
                serial = stamp.serial = stamp.serial + 1
                arrivals_s = self._network.arrivals_s(sender, receiver, incarnation << 40 | serial, size, sent_s)
                log.append(Sent(kind, sender, receiver, sent_s, arrivals_s[0] if arrivals_s else None, size))
                for arrives_s in arrivals_s:
                    messages.append(Message(kind, slot, sender, receiver, incarnation, serial, sent_s, arrives_s, body))
        return messages

    def _deliver(self, messages: list[Message], activity: Activity) -> None:
        self.receive([message for message in messages if message.receiver in self._mailboxes])
        if self._forward is not None:
            activity.unreachable = self._forward([m for m in messages if m.receiver not in self._mailboxes])
        if activity.unreachable:
            activity.sent = [
                sent._replace(arrived_s=None) if sent.receiver in activity.unreachable else sent
                for sent in activity.sent
            ]
        for message in messages:
            if message.arrives_s < activity.next_mail_s.get(message.receiver, math.inf):
                activity.next_mail_s[message.receiver] = message.arrives_s


@dataclass(frozen=True)
class Call(Generic[Returned]):
    """A method of `Host` with its arguments, which can travel to another process. Make one with `call`."""

    method: Callable[..., Returned]
    arguments: tuple[Any, ...]
    options: dict[str, Any]

    def on(self, host: Host) -> Returned:
        return self.method(host, *self.arguments, **self.options)


def call(
    method: Callable[Concatenate[Host, Arguments], Returned], *arguments: Arguments.args, **options: Arguments.kwargs
) -> Call[Returned]:
    return Call(method, arguments, options)
