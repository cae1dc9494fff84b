"""A process's agents with their mailboxes. The local runtime has one host, and on Ray each actor is one."""

import math
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter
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
from ...sims.snapshots import Snapshot, storable
from .traffic import Sending

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_ARRIVAL = attrgetter("arrives_s")
_IN_ORDER = attrgetter("arrives_s", "sender", "incarnation", "serial")


class AgentState(NamedTuple):
    """Where a step has left an agent. `wake_s`, `poll_s` and `decided` are as in `Step`."""

    wake_s: float
    poll_s: float
    done_s: float
    """When the step's computing ends."""
    decided: bool


@storable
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
    footprints: Ints
    """[links.satellites] How many cells each one covers, also where `links` are only some."""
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
        return Briefing(self.slot, links, users, self._footprints_of(links), peers, forecast, self._airspace_of(links))

    def _airspace_of(self, links: Links | None) -> Airspace | None:
        return None if self.airspace is None or links is None else self.airspace.cut_to(links.satellites, links.cells)

    def view(self, name: int) -> View:
        links = self.links
        positions = links.cell[links.by_satellite.get(name, NO_PLAN.cells)]
        rivals = links.of_cells(positions) if name in self.peers else None
        peers = self.peers.get(name, NO_PLAN.cells)
        known = self._airspace_of(rivals), None if rivals is None else self._footprints_of(rivals)
        return View(self.slot, links.cells[positions], self.users[positions], rivals, peers, *known)

    def _footprints_of(self, links: Links) -> Ints:
        return self.footprints[locate(self.links.satellites, links.satellites)]


@dataclass
class Activity:
    """What the clock must know about one step of a host's agents."""

    states: dict[int, AgentState] = field(default_factory=dict)
    next_mail_s: dict[int, float] = field(default_factory=dict)
    """The earliest unread arrival that this host knows of, by receiver."""
    sent: list[Sending] = field(default_factory=list)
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

    def snapshot(self, agents: Collection[int]) -> dict[int, Snapshot]:
        """Each agent's unread mail, and its memory if it is up."""
        snapshots: dict[int, Snapshot] = {name: {"mail": self._mailboxes[name]} for name in agents}
        for name in snapshots.keys() & self._agents:
            snapshots[name] |= {"stamp": self._stamps[name], "agent": self._agents[name].snapshot()}
        return snapshots

    def restore(self, snapshots: Mapping[int, Snapshot]) -> None:
        for name, snapshot in snapshots.items():
            self._mailboxes[name] = snapshot["mail"]
            if "agent" in snapshot:
                self.start({name: 0})
                self._stamps[name] = snapshot["stamp"]
                self._agents[name].restore(snapshot["agent"])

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
        activity, outgoing = Activity(), []
        for name in agents:
            mail, activity.next_mail_s[name] = self.collect(name, now_s)
            step, done_s = self.think(name, now_s, mail)
            activity.states[name] = AgentState(step.wake_s, step.poll_s, done_s, step.decided)
            activity.solve_s += step.solve_s
            activity.notes |= step.notes
            outgoing += self.post(name, step, done_s, activity.sent)
        self._deliver(outgoing, activity)
        return activity

    def collect(self, name: int, now_s: float) -> tuple[list[Message], float]:
        """The mail that has arrived, in an order that real packets cannot change, and when the next will."""
        with self._lock:
            mailbox = self._mailboxes[name]
            tied = len(set(map(_ARRIVAL, mailbox))) < len(mailbox)
            mailbox.sort(key=_IN_ORDER if tied else _ARRIVAL)
            arrived = bisect_right(mailbox, now_s + SOON_S, key=_ARRIVAL)
            mail, mailbox[:arrived] = mailbox[:arrived], []
            return mail, mailbox[0].arrives_s if mailbox else math.inf

    def think(self, name: int, now_s: float, mail: Sequence[Message]) -> tuple[Step, float]:
        """An agent's step, and when its computing ends."""
        assert self._network is not None
        settings, began = self._settings, time.perf_counter()
        step = self._agents[name].step(now_s, mail)
        declared_s = step.solves * settings.controller_s if name == CONTROLLER else settings.satellite_s
        declared_s += step.placed * settings.satellite_beams_s
        computing_s = time.perf_counter() - began if settings.measured else declared_s
        return step, now_s + computing_s + self._network.slow_s.get(name, 0.0)

    def post(self, sender: int, step: Step, sent_s: float, log: list[Sending]) -> list[Message]:
        assert self._network is not None
        stamp, messages = self._stamps[sender], []
        incarnation = stamp.incarnation
        for kind, slot, receivers, body in step.sends:
            size, serials = size_of(kind, body), range(stamp.serial + 1, stamp.serial + 1 + len(receivers))
            stamp.serial += len(receivers)
            arrived_s, again_s = self._network.fates(sender, receivers, incarnation << 40 | serials[0], size, sent_s)
            log.append(Sending(kind, sender, list(receivers), sent_s, arrived_s, size))
            repeats = [(receivers[n], serials[n], time_s) for n, time_s in again_s.items()]
            messages += [
                Message(kind, slot, sender, receiver, incarnation, serial, sent_s, arrives_s, body)
                for receiver, serial, arrives_s in chain(zip(receivers, serials, arrived_s, strict=True), repeats)
                if arrives_s < math.inf
            ]
        return messages

    def _deliver(self, messages: list[Message], activity: Activity) -> None:
        elsewhere, next_mail_s = [], activity.next_mail_s
        with self._lock:
            for message in messages:
                self._mailboxes.get(message.receiver, elsewhere).append(message)
                if message.arrives_s < next_mail_s.get(message.receiver, math.inf):
                    next_mail_s[message.receiver] = message.arrives_s
        if self._forward is not None and elsewhere:
            activity.unreachable = self._forward(elsewhere)
        if activity.unreachable:
            activity.sent = [sending.lost_for(activity.unreachable) for sending in activity.sent]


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
