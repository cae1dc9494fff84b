"""A slot's last two steps: judge what was transmitted, and record the slot with the proof of its bound."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...agents.allocation.backhaul.solver import solve_within_backhaul
from ...agents.allocation.bound import bit_prices_by_id
from ...agents.allocation.look_ahead.state import WindowState
from ...agents.allocation.look_ahead.window import Window
from ...agents.base import Note, Served
from ...agents.satellite import CRASHED, Transmission
from ...sims.arrays import Ints, locate, offsets
from ...sims.judge import judge
from ...sims.metrics import Reception
from ...sims.network.backhaul import BitPrices
from ...sims.slot import NO_PLAN, Problem
from ...sims.snapshots import storable
from ...sims.world import Sky
from .briefing import Briefer
from .faults import Fault, scenario_faults
from .host import Activity, Briefing
from .outcome import Outcome
from .run_bound import RunBound
from .traffic import Sending, Traffic


@dataclass
class Log:
    """What the agents did on the way to one slot."""

    sent: list[Sending] = field(default_factory=list)
    solve_s: float = 0.0
    notes: dict[int, Note] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    """Those that really happened, and are not in the scenario."""
    complaints: list[str] = field(default_factory=list)

    def add(self, activity: Activity) -> None:
        self.sent += activity.sent
        self.solve_s += activity.solve_s
        self.notes |= activity.notes
        for agent, time_s, complaint in activity.errors:
            self.faults.append(Fault.of_process("error", time_s, agent))
            self.complaints.append(complaint)


@dataclass(frozen=True)
class Verdict:
    slot: int
    transmissions: dict[int, Transmission]
    """By working satellite."""
    reception: Reception

    def served(self, satellites: Collection[int]) -> dict[int, Served]:
        """What each satellite sees of its own cells. `satellites` must include all that served."""
        schedule, names = self.reception.whole, sorted(satellites)
        order = np.argsort(schedule.satellite, kind="stable")
        start = offsets(np.bincount(locate(np.array(names, np.int64), schedule.satellite), minlength=len(names)))
        served = {}
        for position, name in enumerate(names):
            own = order[start[position] : start[position + 1]]
            served[name] = Served(
                schedule.cell[own], schedule.frames[own], self.reception.truth.users[schedule.cell[own]]
            )
        return served


@storable
@dataclass
class JudgeState:
    holder: Ints
    """[all cells] Each one's satellite in the last slot, or -1."""
    run_bound: RunBound = field(default_factory=RunBound)
    window: WindowState = field(default_factory=WindowState)
    prices: dict[int, float] = field(default_factory=dict)
    """Those of the last slot's bound."""
    notes: dict[int, Note] = field(default_factory=dict)
    """The controller's, for slots still to come."""


class Judge:
    """It remembers who holds each cell, so it must be given the slots in order."""

    def __init__(self, sky: Sky, policy: str, briefer: Briefer) -> None:
        self._sky, self._policy, self._briefer = sky, policy, briefer
        self.restore(JudgeState(np.full(len(sky.world.all_cells), -1)))

    def snapshot(self) -> JudgeState:
        """The record itself, so it must be stored before the next slot."""
        return self.state

    def restore(self, state: JudgeState) -> None:
        self.state = state
        self._window = Window(self._sky.world.scenario.rules, state.window)

    def judge(self, briefing: Briefing, transmitted: Mapping[int, Transmission]) -> Verdict:
        slot, silence = briefing.slot, Transmission(NO_PLAN, CRASHED)
        truth = self._sky.truth(slot, briefing.links, self.state.holder)
        transmissions = {name: transmitted.get(name, silence) for name in truth.links.satellites.tolist()}
        reception = judge(truth, {name: transmission.plan for name, transmission in transmissions.items()})
        self.state.holder = reception.whole.holders(len(self.state.holder))
        return Verdict(slot, transmissions, reception)

    def record(self, verdict: Verdict, log: Log) -> Outcome:
        self.state.notes |= log.notes  # the controller may have solved this slot several slots ago
        note = self.state.notes.get(verdict.slot)
        self.state.notes = {slot: own for slot, own in self.state.notes.items() if slot > verdict.slot}
        problem = verdict.reception.truth.problem
        self.state.prices, bit_prices, bound = _certificate(problem, note, self.state.prices)
        prices = {name: self.state.prices.get(name, 0.0) for name in verdict.transmissions}
        run_prices = self._run_prices(verdict, bit_prices_by_id(problem, bit_prices))
        return Outcome(
            slot=verdict.slot,
            slot_s=self._sky.world.scenario.slot_s,
            policy=self._policy,
            transmissions=verdict.transmissions,
            reception=verdict.reception,
            prices=prices,
            bit_prices=bit_prices,
            bound=bound,
            run_prices=run_prices,
            so_far=self.state.run_bound.add(verdict.reception, run_prices or prices, bit_prices),
            sent=Traffic(log.sent),
            faults=scenario_faults(self._sky.timeline.at(verdict.slot), verdict.slot) + log.faults,
            conflicts=note.conflicts if note else [],
            solve_s=log.solve_s,
        )

    def _run_prices(self, verdict: Verdict, bit_prices: dict[int, float]) -> dict[int, float]:
        """Prices that look ahead, which make the run's bound tight. They owe nothing to the policy."""
        scenario, truth, slot = self._sky.world.scenario, verdict.reception.truth, verdict.slot
        if not scenario.look_ahead_slots or truth.interference or not self.state.run_bound.holds:
            return {}
        ahead = self._briefer.links_from(slot, 1 + scenario.look_ahead_slots)
        cut_off = np.setdiff1d(ahead[0].satellites, truth.links.satellites).tolist()
        self._window.move(slot, ahead, {*self._sky.faults(slot).down(slot * scenario.slot_s), *cut_off})
        self._window.clear(np.maximum(truth.users, 1).astype(float), self.state.run_bound.credit(truth), bit_prices)
        return self._window.prices(slot)


def _certificate(
    problem: Problem, note: Note | None, warm: dict[int, float]
) -> tuple[dict[int, float], BitPrices | None, float | None]:
    """Prices and their bound for the true problem: the controller's own, if that is the problem that it solved."""
    if note is not None and note.prices and note.digest == problem.digest():
        return note.prices, note.bit_prices, note.bound
    solution = solve_within_backhaul(problem, warm)
    prices = dict(zip(problem.links.satellites.tolist(), solution.prices.tolist(), strict=True))
    return prices, solution.bit_prices, solution.bound
