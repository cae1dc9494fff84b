"""Real time within one host: each agent wakes by its own timer and its own mail, and nobody steps it.

The agents plan a slot from the start of the slot before. The driver sends the orders for that ahead of time, and
fetches a report when the slot has begun.
"""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...agents.base import SOON_S, Note, Served, Settings
from ...agents.satellite import Transmission
from ...proto.messages import Message
from ...sims.network.delivery import CONTROLLER, NetworkState
from ...sims.slot import NO_PLAN
from .host import Briefing, Host
from .timing import Timing
from .traffic import Sending

_NOTHING = Served(NO_PLAN.cells, NO_PLAN.frames, NO_PLAN.cells)
_KEPT_REPORTS = 4


class Phase(NamedTuple):
    """The world from some time on, until a fault starts or ends."""

    from_s: float
    network: NetworkState
    down: set[int]


@dataclass(frozen=True)
class Orders:
    """All that a host needs to have its agents plan one slot. Later orders for the same slot replace them."""

    slot: int
    agents: list[int]
    roster: set[int]
    briefing: Briefing
    phases: list[Phase]
    revision: int
    """It differs between orders that follow from different scenarios."""
    zero: float
    """When slot 0 starts, by `time.time()`."""


@dataclass
class Report:
    """What a host's agents did on the way to one slot."""

    present: set[int] = field(default_factory=set)
    """The agents that followed their orders up to the slot's start."""
    revisions: set[int] = field(default_factory=set)
    """Of the orders that they acted on."""
    transmissions: dict[int, Transmission] = field(default_factory=dict)
    sent: list[Sending] = field(default_factory=list)
    solve_s: float = 0.0
    notes: dict[int, Note] = field(default_factory=dict)
    made: float = 0.0
    """By the host's `time.time()`."""


@dataclass(slots=True)
class _Seat:
    slot: int
    """The one that the agent was last briefed for."""
    timing: Timing
    thinking: bool = False
    finished: bool = False
    """That slot has begun, and the agent has transmitted."""
    watching_s: float = -math.inf
    """Until then a satellite waits to see which cells it has got."""


class Pacer:
    def __init__(self, settings: Settings, send: Callable[[int, list[Message]], None], for_controller: bool) -> None:
        """`send` takes messages for other hosts, with the slot that is being planned, and must not wait."""
        self._settings, self._send, self._host = settings, send, Host(settings)
        first = CONTROLLER if for_controller else 0
        if settings.has_ground or not for_controller:
            self._host.start({first: 0})  # it loads its code now, before any clock runs
            self._host.stop([first])
        self._news = threading.Condition()
        self._orders: dict[int, Orders] = {}
        self._reports: dict[int, Report] = defaultdict(Report)
        self._seats: dict[int, _Seat] = {}
        self._mail_s: dict[int, float] = {}
        self._zero = math.inf
        self._threads, self._closed = 0, False
        self._error: Exception | None = None

    def order(self, orders: Orders) -> None:
        with self._news:
            self._zero = time.monotonic() - (time.time() - orders.zero)
            last = self._slot_at(self._now_s()) - 2  # mail can be under way for an agent that has just left
            self._orders = {slot: own for slot, own in (self._orders | {orders.slot: orders}).items() if slot >= last}
            housed = {name for own in self._orders.values() for name in own.agents} | self._seats.keys()
            self._host.house(housed)
            self._mail_s = {name: time_s for name, time_s in self._mail_s.items() if name in housed}
            while self._threads < min(len(orders.agents), 2):  # so that one slow agent does not hold the others up
                self._threads += 1
                threading.Thread(target=self._work, daemon=True).start()
            self._news.notify_all()

    def receive(self, messages: Sequence[Message]) -> bool:
        with self._news:
            if not self._host.receive(messages):
                return False
            for message in messages:
                arrives_s = max(message.arrives_s, self._now_s())
                if arrives_s < self._mail_s.get(message.receiver, math.inf):
                    self._mail_s[message.receiver] = arrives_s
                    self._news.notify_all()
        return True

    def observe(self, slot: int, served: Mapping[int, Served]) -> None:
        with self._news:
            for name, seat in self._seats.items():
                if name in served and seat.slot + seat.finished == slot + 1:
                    self._host.observe({name: served[name]})
                    seat.watching_s = -math.inf
            self._news.notify_all()

    def report(self, slot: int) -> Report:
        """It waits for the slot's start, and for a part of the grace for satellites that are still computing."""
        start_s = slot * self._settings.slot_s
        with self._news:
            while self._error is None and slot in self._orders:
                now_s = self._now_s()
                self._follow(now_s)
                owing = any(seat.slot == slot and not seat.finished for seat in self._seats.values())
                until_s = start_s + self._settings.grace_s / 2 * owing
                if now_s >= until_s:
                    break
                self._news.wait(until_s - now_s)
            if self._error is not None:
                raise self._error
            report = self._reports.pop(slot, Report())
            report.made = time.time()
            if slot in self._orders:  # a controller that is still solving, and an agent that is down, owe nothing
                orders = self._orders[slot]
                report.present |= {CONTROLLER, *orders.phases[-1].down}.intersection(orders.agents)
            return report

    def close(self) -> None:
        with self._news:
            self._closed = True
            self._news.notify_all()

    def _now_s(self) -> float:
        return time.monotonic() - self._zero

    def _slot_at(self, time_s: float) -> int:
        return math.floor(time_s / self._settings.slot_s) + 1

    def _work(self) -> None:
        with self._news:
            try:
                while not self._closed:
                    now_s = self._now_s()
                    due_s, name = self._next(now_s)
                    if name is not None and due_s <= now_s:
                        self._step(name, now_s)
                    else:
                        self._news.wait(due_s - now_s)
            except Exception as error:  # such as a user's policy's; the driver gets it with the next report
                self._error = error

    def _next(self, now_s: float) -> tuple[float, int | None]:
        """The next time at which something is due, and the agent, if it is a step."""
        orders, deadline_s = self._follow(now_s), self._slot_at(now_s) * self._settings.slot_s
        if orders is None:  # a run's first orders open within a slot
            openings_s = [own.phases[0].from_s for own in self._orders.values()]
            return min([deadline_s, *(time_s for time_s in openings_s if time_s > now_s)]), None
        next_s, next_name = min([deadline_s, *(p.from_s for p in orders.phases if p.from_s > now_s)]), None
        for name, seat in self._seats.items():
            due_s = max(seat.timing.due_s(self._mail_s.get(name, math.inf), deadline_s), seat.watching_s)
            if due_s < next_s and not seat.thinking:
                next_s, next_name = due_s, name
        return next_s, next_name

    def _follow(self, now_s: float) -> Orders | None:
        """Bring every agent that is not computing up to the present: transmit, stop, start and brief."""
        slot = self._slot_at(now_s)
        idle = [name for name, seat in self._seats.items() if not seat.thinking]
        for name in idle:
            if self._seats[name].slot < slot and not self._seats[name].finished:
                self._finish(name, now_s)
        orders = self._orders.get(slot)
        if orders is None or now_s < orders.phases[0].from_s:
            return None
        number = sum(phase.from_s <= now_s for phase in orders.phases) - 1
        self._host.connect(orders.phases[number].network)
        working = set(orders.agents) - orders.phases[number].down
        for name in set(idle) - working:
            self._host.stop([name])
            del self._seats[name]
        for name in working:
            if name not in self._seats:
                self._host.start({name: 1000 * slot + min(number, 999)})  # later than any earlier start, on any host
                self._seats[name] = _Seat(-1, Timing(now_s))
            seat = self._seats[name]
            if seat.slot < slot and not seat.thinking:
                self._host.brief([name], orders.briefing)
                seat.slot, seat.finished, seat.timing = slot, False, Timing(now_s, busy_s=seat.timing.busy_s)
        return orders

    def _finish(self, name: int, now_s: float) -> None:
        """The slot that an agent was planning has begun."""
        seat, settings = self._seats[name], self._settings
        start_s, seat.finished = seat.slot * settings.slot_s, True
        if name != CONTROLLER:
            transmitted = self._host.transmit([name], [name] * (seat.timing.decided_s > start_s + SOON_S))
            self._host.observe({name: _NOTHING})
            seat.watching_s = start_s + 2 * settings.grace_s
            if now_s <= start_s + settings.grace_s:
                self._reports[seat.slot].transmissions |= transmitted
                self._reports[seat.slot].present.add(name)
        for old in [slot for slot in self._reports if slot < seat.slot - _KEPT_REPORTS]:
            del self._reports[old]
        self._news.notify_all()

    def _step(self, name: int, now_s: float) -> None:
        seat = self._seats[name]
        mail, self._mail_s[name] = self._host.collect(name, now_s)
        seat.thinking = True
        self._news.release()
        try:
            step, done_s = self._host.think(name, now_s, mail)
        finally:
            self._news.acquire()
        # The messages leave when the computing ends, over the network as it is then, which may be in a later slot.
        now_s = self._now_s()
        orders = self._follow(now_s)
        seat.thinking = False
        seat.timing.after(step.wake_s, step.poll_s, done_s, step.decided)
        if orders is None or name not in orders.agents:
            return
        step.sends = [send._replace(receivers=to) for send in step.sends if (to := _among(send.receivers, orders))]
        report = self._reports[orders.slot]
        report.solve_s += step.solve_s
        report.notes |= step.notes
        if step.sends:
            report.revisions.add(orders.revision)
            messages = self._host.post(name, step, max(done_s, now_s), report.sent)
            self.receive([message for message in messages if message.receiver in orders.agents])
            self._news.release()
            try:
                self._send(orders.slot, [message for message in messages if message.receiver not in orders.agents])
            finally:
                self._news.acquire()


def _among(receivers: Sequence[int], orders: Orders) -> list[int]:
    return [name for name in receivers if name in orders.roster]
