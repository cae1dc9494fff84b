"""A process's agents with their mailboxes. Both clocks run agents through it, and on Ray each actor has one."""

import math
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from ...agents.base import SOON_S, Forecast, Note, Served, Settings, Step, View
from ...agents.controller import Controller
from ...agents.running import GroundAgent
from ...agents.satellite import Satellite, Transmission
from ...proto.messages import Message, size_of
from ...sims.arrays import Ints, locate
from ...sims.network.backhaul import Backhaul
from ...sims.network.delivery import CONTROLLER, NetworkState
from ...sims.radio.airspace import Airspace
from ...sims.sky.passes import Passes
from ...sims.slot import NO_PLAN, Links
from .lifecycle import Epoch
from .timing import Timing
from .traffic import Sending

_ARRIVAL = attrgetter("arrives_s")
_IN_ORDER = attrgetter("arrives_s", "sender", "incarnation", "serial")


@dataclass(slots=True)
class Seat:
    """A running agent."""

    agent: Any
    """A `Satellite`, the `Controller` or a `GroundAgent`."""
    incarnation: int
    serial: int = 0
    """Of its last message."""
    slot: int = -1
    """The one that it was last briefed for."""
    timing: Timing = field(default_factory=Timing)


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
    passes: Passes | None
    backhaul: Backhaul | None
    """None unless it has limits and satellites may decide on board."""

    @cached_property
    def _fed(self) -> Links:
        """Satellites leave out those that routing says are cut off from traffic."""
        return self.links.fed_by(self.backhaul)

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
        sky = self._airspace_of(links), self._passes_of(links), self.backhaul
        return Briefing(self.slot, links, users, self._footprints_of(links), peers, forecast, *sky)

    def _passes_of(self, links: Links | None) -> Passes | None:
        return None if self.passes is None or links is None else self.passes.cut_to(links.satellites, links.cells)

    def _airspace_of(self, links: Links | None) -> Airspace | None:
        return None if self.airspace is None or links is None else self.airspace.cut_to(links.satellites, links.cells)

    def view(self, name: int) -> View:
        links = self._fed
        positions = links.cell[links.by_satellite.get(name, NO_PLAN.cells)]
        rivals = links.of_cells(positions) if name in self.peers else None
        peers = self.peers.get(name, NO_PLAN.cells)
        known = self._airspace_of(rivals), None if rivals is None else self._footprints_of(rivals)
        cells = links.cells[positions]
        users = self.users[positions if links is self.links else locate(self.links.cells, cells)]
        return View(self.slot, cells, users, rivals, peers, *known, self._passes_of(rivals), self.backhaul)

    def _footprints_of(self, links: Links) -> Ints:
        return self.footprints[locate(self.links.satellites, links.satellites)]


@dataclass
class Activity:
    """What a clock must know about some steps of a host's agents."""

    sent: list[Sending] = field(default_factory=list)
    solve_s: float = 0.0
    notes: dict[int, Note] = field(default_factory=dict)
    errors: list[tuple[int, float, str]] = field(default_factory=list)
    """Of users' agents in a service: whose, when, and what it did."""
    transmissions: dict[int, Transmission] = field(default_factory=dict)
    """On the virtual clock: what the satellites that only wait for mail would transmit. It spares asking them."""
    timings: dict[int, Timing] = field(default_factory=dict)
    next_mail_s: dict[int, float] = field(default_factory=dict)
    """The earliest unread arrival that this host knows of, by receiver."""
    unreachable: set[int] = field(default_factory=set)
    """Receivers whose real server did not answer."""


class Host:
    def __init__(self, settings: Settings, forward: Callable[[list[Message]], set[int]] | None = None) -> None:
        """`forward` delivers to agents that live elsewhere, and returns those that it could not reach."""
        self._settings, self._forward = settings, forward
        self.seats: dict[int, Seat] = {}
        self._mailboxes: dict[int, list[Message]] = {}
        self._housed_slot: int | None = None
        self._lock = threading.Lock()
        self._network: NetworkState | None = None

    def close(self) -> None:
        self.seats = {}

    def house(self, agents: Collection[int], slot: int | None = None) -> None:
        """Keep a mailbox for exactly these agents, whether they are up or not. Mail does not outlast an idle slot."""
        idle = slot is not None and self._housed_slot is not None and slot > self._housed_slot + 1
        with self._lock:
            self._mailboxes = {name: [] if idle else self._mailboxes.get(name, []) for name in agents}
        self._housed_slot = slot

    def follow(self, epoch: Epoch, briefing: Briefing | None, now_s: float, busy: Collection[int] = ()) -> None:
        """Stop and start agents, and turn all to the briefing's slot. Those that are `busy` are left alone."""
        self._network = epoch.network
        self.seats = {n: s for n, s in self.seats.items() if n in busy or epoch.running.get(n) == s.incarnation}
        for name in epoch.running.keys() - self.seats.keys():
            self.seats[name] = Seat(self.new_agent(name), epoch.running[name])
        for name, seat in self.seats.items():
            if briefing is None or seat.slot >= briefing.slot or name in busy:
                continue
            seat.slot, seat.timing = briefing.slot, seat.timing.turned(now_s)
            if isinstance(seat.agent, Satellite):
                seat.agent.brief(briefing.view(name))
            elif briefing.forecast is not None:
                seat.agent.brief(briefing.forecast)

    def new_agent(self, name: int) -> Satellite | Controller | GroundAgent:
        if name != CONTROLLER:
            return Satellite(name, self._settings)
        return Controller(self._settings) if self._settings.has_ground else GroundAgent(self._settings)

    def snapshot(self, agents: Collection[int]) -> dict[int, tuple[Any, ...]]:
        """Each agent's unread mail, then its memory and the rest of its seat if it is up."""
        seats = {n: (s.agent.snapshot(), s.incarnation, s.serial, s.slot, s.timing) for n, s in self.seats.items()}
        return {name: (self._mailboxes[name], *seats.get(name, ())) for name in agents}

    def restore(self, snapshots: Mapping[int, tuple[Any, ...]]) -> None:
        for name, (mail, *seat) in snapshots.items():
            self._mailboxes[name] = mail
            if seat:
                self.seats[name] = Seat(self.new_agent(name), *seat[1:])
                self.seats[name].agent.restore(seat[0])

    def observe(self, served: Mapping[int, Served]) -> None:
        for name, agent in self._satellites(served).items():
            agent.observe(served[name])

    def transmit(self, agents: Collection[int]) -> dict[int, Transmission]:
        return {name: agent.transmit(self._is_in_time(name)) for name, agent in self._satellites(agents).items()}

    def _is_in_time(self, name: int) -> bool:
        return self.seats[name].timing.decided_s <= self.seats[name].slot * self._settings.slot_s + SOON_S

    def _satellites(self, names: Collection[int]) -> dict[int, Satellite]:
        agents = ((name, self.seats[name].agent) for name in names if name in self.seats)
        return {name: agent for name, agent in agents if isinstance(agent, Satellite)}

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
            step, seat = self.think(name, now_s, mail), self.seats[name]
            activity.timings[name] = seat.timing
            outgoing += self.post(name, step, seat.timing.busy_s, activity)
            if step.wake_s == math.inf and isinstance(seat.agent, Satellite):
                activity.transmissions[name] = seat.agent.transmission(self._is_in_time(name))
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

    def think(self, name: int, now_s: float, mail: Sequence[Message]) -> Step:
        """An agent's step. Its seat's timing then says when the computing ends."""
        assert self._network is not None
        settings, seat, began = self._settings, self.seats[name], time.perf_counter()
        step = seat.agent.step(now_s, mail)
        declared_s = step.solves * settings.controller_s if name == CONTROLLER else settings.satellite_s
        declared_s += step.placed * settings.satellite_beams_s
        computing_s = time.perf_counter() - began if settings.measured else declared_s
        done_s = self._network.slowed_s(name, now_s + computing_s)
        seat.timing = Timing(step.wake_s, step.poll_s, done_s, done_s if step.decided else seat.timing.decided_s)
        return step

    def post(self, sender: int, step: Step, sent_s: float, activity: Activity) -> list[Message]:
        assert self._network is not None
        seat, incarnation, messages = self.seats[sender], self.seats[sender].incarnation, []
        activity.solve_s += step.solve_s
        activity.notes |= step.notes
        if step.error:
            activity.errors.append((sender, sent_s, step.error))
        for kind, slot, receivers, body, custom in step.sends:
            size, serials = size_of(kind, body, custom), range(seat.serial + 1, seat.serial + 1 + len(receivers))
            seat.serial += len(receivers)
            arrived_s, again_s = self._network.fates(sender, receivers, incarnation << 40 | serials[0], size, sent_s)
            activity.sent.append(Sending(kind, sender, list(receivers), sent_s, arrived_s, size))
            repeats = [(receivers[n], serials[n], time_s) for n, time_s in again_s.items()]
            messages += [
                Message(kind, slot, sender, receiver, incarnation, serial, sent_s, arrives_s, body, custom)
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
