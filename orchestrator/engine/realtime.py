"""A run in real time. The driver sends orders two slots ahead and judges what was transmitted; it steps nobody."""

import logging
import math
import time
from collections.abc import Callable, Iterator

from ...agents.allocation.market.solver import solve_market
from ...agents.base import Settings
from ...agents.satellite import Transmission
from ...proto.messages import Ranges
from ...sims.errors import MAX_SLOTS
from ...sims.network.delivery import CONTROLLER
from ...sims.progress import stage
from ...sims.slot import plans_of
from ...sims.world import Sky
from .briefing import Assignment, Briefer
from .faults import Fault
from .judging import Judge, Log
from .outcome import Outcome
from .pacer import Orders, Phase
from .runtime import FreeRuntime, Returns

log = logging.getLogger("fairbeam")

_AHEAD = 2


def _sleep(seconds: float) -> bool:
    time.sleep(seconds)
    return True


class RealTime:
    def __init__(self, sky: Sky, settings: Settings, runtime: FreeRuntime, end: int | None) -> None:
        """`end` is the first slot that will not be run, if that is known."""
        self._sky, self._settings, self._runtime = sky, settings, runtime
        self._end, self._briefer = end or MAX_SLOTS, Briefer(sky, settings, end)
        self.judge = Judge(sky, settings.policy.name, self._briefer)
        self._assignments: dict[int, Assignment] = {}
        self._revisions: dict[int, int] = {}
        self._zero = math.inf
        """When slot 0 starts, by `time.monotonic()`."""
        self._first = 0

    def now_s(self) -> float:
        return time.monotonic() - self._zero

    def prepare(self, first: int) -> None:
        """Get the hosts and the judge ready for a run that opens with the planning of a slot."""
        settings, world, self._first = self._settings, self._sky.world, first
        self._runtime.begin(settings, Ranges(self._end, len(world.all_cells), settings.rules), world.scenario.cluster)
        self._assignments = {slot: self._briefer.brief(slot) for slot in range(first, min(first + _AHEAD, self._end))}
        with stage("loading the judge's kernels"):
            self._rehearse(self._assignments[first])
        self._runtime.prepare([roster for own in self._assignments.values() for roster in (own.roster, own.coming)])

    def start(self) -> None:
        """The orders get a moment's start on the clock."""
        self._zero = time.monotonic() + self._settings.grace_s + 0.2 - self._settings.planning_s(self._first)
        for assignment in list(self._assignments.values()):
            self._order(assignment)

    def outcomes(self, wait: Callable[[float], bool] = _sleep) -> Iterator[Outcome]:
        """`wait` passes the time between slots, and may return early. If it returns false the run ends."""
        faults = [Fault.interruption(self._settings.planning_s(self._first))] if self._first else []
        for slot in range(self._first, self._end):
            while (left_s := slot * self._settings.slot_s - self.now_s()) > 0:
                if not wait(left_s):
                    return
            yield self._close(slot, faults if slot == self._first else [])

    def open_slot(self) -> int:
        """The first slot whose orders can still be changed in good time."""
        return math.floor((self.now_s() + self._settings.grace_s) / self._settings.slot_s) + 2

    def revise(self, slot: int) -> None:
        """The scenario has changed from a slot on, which must be `open_slot()` or later."""
        for later in [later for later in self._assignments if later >= slot]:
            self._order(self._briefer.brief(later))

    def _rehearse(self, assignment: Assignment) -> None:
        """Judge a made-up slot, so that the first real one does not wait for compiled code."""
        judge, briefing = Judge(self._sky, "", self._briefer), assignment.briefing
        problem = self._sky.truth(briefing.slot, briefing.links).problem
        plans = plans_of(problem.links, solve_market(problem).frames)
        verdict = judge.judge(briefing, {name: Transmission(plan, "") for name, plan in plans.items()})
        judge.record(verdict, Log()).reception.estimated_fraction()

    def _order(self, assignment: Assignment) -> None:
        slot, faults = assignment.briefing.slot, assignment.faults
        opens_s = max(assignment.start_s - self._settings.slot_s, self._settings.planning_s(self._first))
        times_s = [opens_s, *(time_s for time_s in faults.changes_s if opens_s < time_s < assignment.start_s)]
        phases = [Phase(time_s, assignment.network_at(time_s), faults.down(time_s)) for time_s in times_s]
        self._assignments[slot], self._revisions[slot] = assignment, self._sky.timeline.revision(slot)
        zero = time.time() - self.now_s()

        def orders_for(own: list[int]) -> Orders:
            seen = [phase._replace(network=phase.network.seen_from(own)) for phase in phases]
            return Orders(
                slot, own, assignment.roster, assignment.briefing.cut_to(own), seen, self._revisions[slot], zero
            )

        self._runtime.order(slot, assignment.roster, assignment.coming, orders_for)

    def _close(self, slot: int, faults: list[Fault]) -> Outcome:
        assignment = self._assignments.pop(slot)
        if self.now_s() - assignment.start_s > self._settings.slot_s:
            log.warning(
                "The driver is over a slot behind the clock, so agents lack orders. Raise slot_s, or use larger cells."
            )
        returns = self._runtime.collect(slot, self._settings.grace_s)
        transmitted, slot_log = self._read(assignment, returns, self._revisions.pop(slot))
        slot_log.faults += faults
        verdict = self.judge.judge(assignment.briefing, transmitted)
        self._runtime.observe(slot, verdict.served(assignment.roster - {CONTROLLER}))
        if (upcoming := self._assignments.get(slot + 1)) and self._runtime.unhoused(slot + 1, upcoming.roster):
            self._order(upcoming)
        if slot + _AHEAD < self._end:
            self._order(self._briefer.brief(slot + _AHEAD))
        return self.judge.record(verdict, slot_log)

    def _read(self, assignment: Assignment, returns: Returns, revision: int) -> tuple[dict[int, Transmission], Log]:
        """A host that went by outdated orders counts as silent."""
        transmitted, slot_log, silent = {}, Log(), assignment.roster - returns.crashed
        for report in (report for report in returns.reports if report.revisions <= {revision}):
            transmitted |= report.transmissions
            slot_log.sent += report.sent
            slot_log.solve_s += report.solve_s
            slot_log.notes |= report.notes
            silent -= report.present
        slot_log.faults += [Fault.of_process("crash", assignment.start_s, name) for name in sorted(returns.crashed)]
        slot_log.faults += [Fault.of_process("silence", assignment.start_s, name) for name in sorted(silent)]
        return transmitted, slot_log
