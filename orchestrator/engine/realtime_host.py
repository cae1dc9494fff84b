"""Real time within one host: each agent wakes by its own timer and its own mail, and nobody steps it.

The agents plan a slot from the start of the slot before. The driver sends the orders for that ahead of time, and
fetches a report when the slot has begun.
"""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...agents.base import Served, Settings
from ...agents.running import NOTHING
from ...proto.messages import Message
from ...sims.network.delivery import CONTROLLER
from .host import Activity, Briefing, Host
from .lifecycle import Epoch

_KEPT_REPORTS = 4


@dataclass(frozen=True)
class Orders:
    """All that a host needs to have its agents plan one slot. Later orders for the same slot replace them."""

    agents: list[int]
    roster: set[int]
    briefing: Briefing
    epochs: list[Epoch]
    revision: int
    """It differs between orders that follow from different scenarios."""
    zero: float
    """When slot 0 starts, by `time.time()`."""


@dataclass
class Report(Activity):
    """What a host's agents did on the way to one slot, and what they then transmitted."""

    present: set[int] = field(default_factory=set)
    """The agents that followed their orders up to the slot's start."""
    revisions: set[int] = field(default_factory=set)
    """Of the orders that they acted on."""
    made: float = 0.0
    """By the host's `time.time()`."""


class RealTimeHost:
    def __init__(
        self,
        settings: Settings,
        send: Callable[[list[Message]], None],
        for_controller: bool,
        dial: Callable[[Collection[int]], None] = lambda agents: None,
    ) -> None:
        """`send` takes messages for other hosts, and `dial` the agents that may get some. Neither may wait."""
        self._settings, self._send, self._dial, self._host = settings, send, dial, Host(settings)
        if settings.has_controller or not for_controller:
            self._host.new_agent(CONTROLLER if for_controller else 0)  # it loads its code now, before any clock runs
        self._news = threading.Condition()
        self._orders: dict[int, Orders] = {}
        self._reports: dict[int, Report] = defaultdict(Report)
        self._thinking: set[int] = set()
        self._finished: dict[int, int] = {}
        """For each agent, the last slot whose start it has seen."""
        self._watching_s: dict[int, float] = {}
        """Until then a satellite waits to see which cells it has got."""
        self._mail_s: dict[int, float] = {}
        self._zero = math.inf
        self._threads, self._closed = 0, False
        self._error: Exception | None = None

    def order(self, orders: Orders) -> None:
        with self._news:
            self._zero = time.monotonic() - (time.time() - orders.zero)
            last = self._slot_at(self._now_s()) - 2  # mail can be under way for an agent that has just left
            known = self._orders | {orders.briefing.slot: orders}
            self._orders = {slot: own for slot, own in known.items() if slot >= last}
            housed = {name for own in self._orders.values() for name in own.agents} | self._host.seats.keys()
            self._host.house(housed)
            self._mail_s = {name: time_s for name, time_s in self._mail_s.items() if name in housed}
            while self._threads < min(len(orders.agents), 2):  # so that one slow agent does not hold the others up
                self._threads += 1
                threading.Thread(target=self._work, daemon=True).start()
            self._news.notify_all()
        self._dial({name for paths in orders.epochs[0].network.delays_s.values() for name in paths})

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
            for name, seat in self._host.seats.items():
                if name in served and seat.slot + (not self._owes(name)) == slot + 1:
                    self._host.observe({name: served[name]})
                    self._watching_s.pop(name, None)
            self._news.notify_all()

    def report(self, slot: int) -> Report:
        """It waits for the slot's start, and for a part of the grace for satellites that are still computing."""
        start_s = slot * self._settings.slot_s
        with self._news:
            while self._error is None and slot in self._orders:
                now_s = self._now_s()
                self._follow(now_s)
                owing = any(seat.slot == slot and self._owes(name) for name, seat in self._host.seats.items())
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
                report.present |= set(orders.agents) - (orders.epochs[-1].running.keys() - {CONTROLLER})
            return report

    def close(self) -> None:
        with self._news:
            self._closed = True
            self._news.notify_all()

    def _now_s(self) -> float:
        return time.monotonic() - self._zero

    def _slot_at(self, time_s: float) -> int:
        return math.floor(time_s / self._settings.slot_s) + 1

    def _owes(self, name: int) -> bool:
        """Whether it has yet to see the start of the slot that it is planning."""
        return self._finished.get(name) != self._host.seats[name].slot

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
            openings_s = [own.epochs[0].from_s for own in self._orders.values()]
            return min([deadline_s, *(time_s for time_s in openings_s if time_s > now_s)]), None
        next_s, next_name = min([deadline_s, *(e.from_s for e in orders.epochs if e.from_s > now_s)]), None
        for name, seat in self._host.seats.items():
            due_s = seat.timing.due_s(self._mail_s.get(name, math.inf), deadline_s)
            due_s = max(due_s, self._watching_s.get(name, due_s))
            if due_s < next_s and name not in self._thinking:
                next_s, next_name = due_s, name
        return next_s, next_name

    def _follow(self, now_s: float) -> Orders | None:
        """Bring every agent that is not computing up to the present: transmit, stop, start and brief."""
        slot = self._slot_at(now_s)
        for name, seat in self._host.seats.items():
            if seat.slot < slot and self._owes(name) and name not in self._thinking:
                self._finish(name, seat.slot, now_s)
            if seat.slot < slot - 1 and name not in self._thinking:  # it sat a slot out, and so has no cells to hold
                self._host.observe({name: NOTHING})
        orders = self._orders.get(slot)
        if orders is None or now_s < orders.epochs[0].from_s:
            return None
        epoch = next(epoch for epoch in reversed(orders.epochs) if epoch.from_s <= now_s)
        self._host.follow(epoch, orders.briefing, now_s, self._thinking)
        for name, seat in self._host.seats.items():  # its event was ended after the step began
            if seat.timing.busy_s > now_s and name not in epoch.network.slow and name not in self._thinking:
                seat.timing = replace(seat.timing, busy_s=now_s, decided_s=min(seat.timing.decided_s, now_s))
        return orders

    def _finish(self, name: int, slot: int, now_s: float) -> None:
        """The slot that an agent was planning has begun."""
        start_s, grace_s, self._finished[name] = slot * self._settings.slot_s, self._settings.grace_s, slot
        if name != CONTROLLER:
            transmitted = self._host.transmit([name])
            self._host.observe({name: NOTHING})
            self._watching_s[name] = start_s + 2 * grace_s
            if now_s <= start_s + grace_s:
                self._reports[slot].transmissions |= transmitted
                self._reports[slot].present.add(name)
        for old in [earlier for earlier in self._reports if earlier < slot - _KEPT_REPORTS]:
            del self._reports[old]
        self._news.notify_all()

    def _step(self, name: int, now_s: float) -> None:
        mail, self._mail_s[name] = self._host.collect(name, now_s)
        self._thinking.add(name)
        self._news.release()
        try:
            step = self._host.think(name, now_s, mail)
        finally:
            self._news.acquire()
        # The messages leave when the computing ends, over the network as it is then, which may be in a later slot.
        now_s = self._now_s()
        orders = self._follow(now_s)
        self._thinking.remove(name)
        if orders is None or name not in orders.agents:
            return
        step.sends = [send._replace(receivers=to) for send in step.sends if (to := _among(send.receivers, orders))]
        report = self._reports[orders.briefing.slot]
        messages = self._host.post(name, step, max(self._host.seats[name].timing.busy_s, now_s), report)
        if step.sends:
            report.revisions.add(orders.revision)
            self.receive([message for message in messages if message.receiver in orders.agents])
            self._news.release()
            try:
                self._send([message for message in messages if message.receiver not in orders.agents])
            finally:
                self._news.acquire()


def _among(receivers: Sequence[int], orders: Orders) -> list[int]:
    return [name for name in receivers if name in orders.roster]
