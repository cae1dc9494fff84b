"""A slot's last two steps: judge what was transmitted, and record the slot with the proof of its bound."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...agents.allocation.look_ahead.window import Window
from ...agents.allocation.market.solver import solve_market
from ...agents.base import Note, Served
from ...agents.satellite import CRASHED, Transmission
from ...sims.arrays import locate, offsets
from ...sims.judge import judge
from ...sims.metrics import Reception
from ...sims.slot import NO_PLAN, Problem
from ...sims.snapshots import Remembering
from ...sims.world import Sky
from .briefing import Briefer
from .host import Briefing
from .outcome import Fault, Outcome, scenario_faults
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


class Judge(Remembering):
    """It remembers who holds each cell, so it must be given the slots in order."""

    REMEMBERED = ("holder", "run_bound", "_window", "_prices", "_notes")

    def __init__(self, sky: Sky, policy: str, briefer: Briefer) -> None:
        self._sky, self._policy, self._briefer = sky, policy, briefer
        self.run_bound, self._window = RunBound(), Window(sky.world.scenario.rules)
        self.holder = np.full(len(sky.world.all_cells), -1)
        self._prices: dict[int, float] = {}
        self._notes: dict[int, Note] = {}

    def judge(self, briefing: Briefing, transmitted: Mapping[int, Transmission]) -> Verdict:
        slot, silence = briefing.slot, Transmission(NO_PLAN, CRASHED)
        truth = self._sky.truth(slot, briefing.links, self.holder)
        transmissions = {name: transmitted.get(name, silence) for name in truth.links.satellites.tolist()}
        reception = judge(truth, {name: transmission.plan for name, transmission in transmissions.items()})
        self.holder = reception.whole.holders(len(self.holder))
        return Verdict(slot, transmissions, reception)

    def record(self, verdict: Verdict, log: Log) -> Outcome:
        self._notes |= log.notes  # the controller may have solved this slot several slots ago
        note = self._notes.get(verdict.slot)
        self._notes = {slot: own for slot, own in self._notes.items() if slot > verdict.slot}
        self._prices, bound = _certificate(verdict.reception.truth.problem, note, self._prices)
        prices = {name: self._prices.get(name, 0.0) for name in verdict.transmissions}
        run_prices = self._run_prices(verdict)
        return Outcome(
            slot=verdict.slot,
            slot_s=self._sky.world.scenario.slot_s,
            policy=self._policy,
            transmissions=verdict.transmissions,
            reception=verdict.reception,
            prices=prices,
            bound=bound,
            run_prices=run_prices,
            so_far=self.run_bound.add(verdict.reception, run_prices or prices),
            sent=Traffic(log.sent),
            faults=scenario_faults(self._sky.timeline.at(verdict.slot), verdict.slot) + log.faults,
            conflicts=note.conflicts if note else [],
            solve_s=log.solve_s,
        )

    def _run_prices(self, verdict: Verdict) -> dict[int, float]:
        """Prices that look ahead, which make the run's bound tight. They owe nothing to the policy."""
        scenario, truth, slot = self._sky.world.scenario, verdict.reception.truth, verdict.slot
        if not scenario.look_ahead_slots or truth.interference or not self.run_bound.holds:
            return {}
        ahead = self._briefer.links_from(slot, 1 + scenario.look_ahead_slots)
        self._window.move(slot, ahead, self._sky.faults(slot).down(slot * scenario.slot_s))
        self._window.clear(np.maximum(truth.users, 1).astype(float), self.run_bound.credit(truth))
        return self._window.prices(slot)


def _certificate(problem: Problem, note: Note | None, warm: dict[int, float]) -> tuple[dict[int, float], float | None]:
    """Prices and their bound for the true problem: the controller's own, if that is the problem that it solved."""
    if note is not None and note.prices and note.digest == problem.digest():
        return note.prices, note.bound
    solution = solve_market(problem, warm)
    return dict(zip(problem.links.satellites.tolist(), solution.prices.tolist(), strict=True)), solution.bound
