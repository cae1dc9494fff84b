"""A run in real time. The driver sends orders two slots ahead and judges what was transmitted; it steps nobody."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ...agents.allocation.backhaul.solver import solve_within_backhaul
from ...agents.base import Settings
from ...agents.satellite import Transmission
from ...proto.messages import Ranges
from ...sims.errors import MAX_SLOTS
from ...sims.network.delivery import CONTROLLER
from ...sims.progress import stage
from ...sims.slot import plans_of
from ...sims.world import Sky
from .alarms import Alarms
from .briefing import Assignment, Briefer
from .faults import Fault
from .judging import Judge, Log
from .lifecycle import Epoch, Lives
from .outcome import Outcome
from .realtime_host import Orders, RealTimeHost, Report
from .runtime import Runtime, call

log = logging.getLogger("fairbeam")

_AHEAD = 2
_SKEW_S = 0.1
_WATCH_S = 1.0
"""How often the driver makes sure, between slots, that its runtime is still there."""


class _Ordered(NamedTuple):
    assignment: Assignment
    revision: int
    lives: Lives
    """At the slot's start."""
    housed: bool
    """Whether every agent had a host."""


def _sleep(seconds: float) -> bool:
    time.sleep(seconds)
    return True


class RealTime:
    def __init__(self, sky: Sky, settings: Settings, runtime: Runtime, end: int | None) -> None:
        """`end` is the first slot that will not be run, if that is known."""
        self._sky, self._settings, self._runtime = sky, settings, runtime
        self._end, self._briefer = end or MAX_SLOTS, Briefer(sky, settings, end)
        self.judge = Judge(sky, settings.policy.name, self._briefer)
        self.alarms = Alarms(settings)
        self._ordered: dict[int, _Ordered] = {}
        """The slots that are still to be judged, and the last that was."""
        self._zero = math.inf
        """When slot 0 starts, by `time.monotonic()`."""
        self._first = 0
        self._is_behind = self._is_skewed = False

    def now_s(self) -> float:
        return time.monotonic() - self._zero

    def prepare(self, first: int) -> None:
        """Get the hosts and the judge ready for a run that opens with the planning of a slot."""
        settings, world, self._first = self._settings, self._sky.world, first
        ranges = Ranges(self._end, len(world.all_cells), settings.rules, bool(settings.plugins))
        self._runtime.begin(settings, ranges, world.scenario.cluster, realtime=True)
        self._opening = [self._briefer.brief(slot) for slot in range(first, min(first + _AHEAD, self._end))]
        with stage("loading the judge's kernels"):
            self._rehearse(self._opening[0])
        for assignment in self._opening:
            self._runtime.place(assignment.roster, assignment.coming, self._opening[0].roster)

    def start(self) -> None:
        """The orders get a moment's start on the clock."""
        self._zero = time.monotonic() + self._settings.grace_s + 0.2 - self._settings.planning_s(self._first)
        while self._opening:
            self._order(self._opening.pop(0))

    def outcomes(self, wait: Callable[[float], bool] = _sleep) -> Iterator[Outcome]:
        """`wait` passes the time between slots, and may return early. If it returns false the run ends."""
        faults = [Fault.interruption(self._settings.planning_s(self._first))] if self._first else []
        for slot in range(self._first, self._end):
            self._runtime.check(())  # even if the driver is behind, and does not wait
            while (left_s := slot * self._settings.slot_s - self.now_s()) > 0:
                if not wait(min(left_s, _WATCH_S)):
                    return
                self._runtime.check(())
            yield self._close(slot, faults if slot == self._first else [])

    def processes(self, slot: int) -> dict[int, tuple[str, int]]:
        """`Runtime.processes`, for the agents of a slot that is ordered."""
        roster = self._ordered[slot].assignment.roster if slot in self._ordered else ()
        return {name: process for name, process in self._runtime.processes().items() if name in roster}

    def open_slot(self) -> int:
        """The first slot whose orders can still be changed in good time."""
        return math.floor((self.now_s() + self._settings.grace_s) / self._settings.slot_s) + 2

    def revise(self, slot: int) -> None:
        """The scenario has changed from a slot on, which must be `open_slot()` or later."""
        for later in [later for later in self._ordered if later >= slot]:
            self._order(self._briefer.brief(later))

    def _rehearse(self, assignment: Assignment) -> None:
        """Judge a made-up slot, so that the first real one does not wait for compiled code."""
        judge, briefing = Judge(self._sky, "", self._briefer), assignment.briefing
        problem = self._sky.truth(briefing.slot, briefing.links).problem
        plans = plans_of(problem.links, solve_within_backhaul(problem).frames)
        verdict = judge.judge(briefing, {name: Transmission(plan, "") for name, plan in plans.items()})
        judge.record(verdict, Log()).reception.estimated_fraction()

    def _order(self, assignment: Assignment, revision: int | None = None) -> None:
        """Orders that are only sent again keep their `revision`."""
        slot, roster, faults = assignment.briefing.slot, assignment.roster, assignment.faults
        opens_s = max(assignment.start_s - self._settings.slot_s, self._settings.planning_s(self._first))
        lives, epochs = self._ordered[slot - 1].lives if slot > self._first else Lives(), []
        for time_s in [opens_s, *(time_s for time_s in faults.changes_s if opens_s < time_s < assignment.start_s)]:
            lives = lives.with_only(roster - faults.down(time_s))
            epochs.append(Epoch(time_s, assignment.network_at(time_s), lives.running))
        staying = {name for ordered in self._ordered.values() for name in ordered.assignment.roster}
        housed = self._runtime.place(roster, assignment.coming, staying, wait=False)
        revision, zero = self._sky.timeline.revision(slot) if revision is None else revision, time.time() - self.now_s()
        self._ordered[slot] = _Ordered(assignment, revision, lives, housed)

        def orders_for(own: list[int]) -> Orders:
            seen = [epoch.seen_from(own) for epoch in epochs]
            return Orders(own, roster, assignment.briefing.cut_to(own), seen, revision, zero)

        self._runtime.tell(roster, lambda own: call(RealTimeHost.order, orders_for(own)))

    def _close(self, slot: int, faults: list[Fault]) -> Outcome:
        self._ordered.pop(slot - 1, None)
        ordered, asked = self._ordered[slot], time.time()
        assignment, roster = ordered.assignment, ordered.assignment.roster
        was_behind, self._is_behind = self._is_behind, self.now_s() - assignment.start_s > self._settings.slot_s
        if self._is_behind and not was_behind:
            log.warning(
                "The driver is over a slot behind the clock, so agents lack orders. Raise slot_s, or use larger cells."
            )
        reports = self._runtime.ask(roster, lambda own: call(RealTimeHost.report, slot), self._settings.grace_s)
        was_skewed = self._is_skewed
        self._is_skewed = not all(asked - _SKEW_S < report.made < time.time() + _SKEW_S for report in reports)
        if self._is_skewed and not was_skewed:
            log.warning("The nodes' clocks differ, so their agents keep different deadlines. Run NTP on every node.")
        lost = self._runtime.take_lost()
        transmitted, slot_log = _read(ordered, reports, lost & roster)
        slot_log.faults += faults
        if complaints := slot_log.complaints:
            log.warning(f"{complaints[0]}. Agents that failed in this slot: {len(complaints)}. They start afresh.")
        verdict = self.judge.judge(assignment.briefing, transmitted)
        served = verdict.served(roster - {CONTROLLER})
        self._runtime.tell(served, lambda own: call(RealTimeHost.observe, slot, {name: served[name] for name in own}))
        self._ordered[slot] = ordered._replace(lives=ordered.lives.without(lost))
        if (upcoming := self._ordered.get(slot + 1)) and (lost or not upcoming.housed):
            self._order(upcoming.assignment, upcoming.revision)
        if slot + _AHEAD < self._end:
            self._order(self._briefer.brief(slot + _AHEAD))
        outcome = self.judge.record(verdict, slot_log)
        self.alarms.watch(outcome, roster, self._sky.timeline.at(slot))
        return outcome


def _read(ordered: _Ordered, reports: list[Report], crashed: set[int]) -> tuple[dict[int, Transmission], Log]:
    """A host that went by outdated orders counts as silent."""
    transmitted, slot_log, silent = {}, Log(), ordered.assignment.roster - crashed
    for report in (report for report in reports if report.revisions <= {ordered.revision}):
        transmitted |= report.transmissions
        slot_log.add(report)
        silent -= report.present
    for cause, agents in (("crash", crashed), ("silence", silent)):
        slot_log.faults += [Fault.of_process(cause, ordered.assignment.start_s, name) for name in sorted(agents)]
    return transmitted, slot_log
