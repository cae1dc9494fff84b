"""The ground controller: it gathers reports, plans to its horizon, and resends until each plan is acknowledged."""

import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ..proto.messages import Body, Message, body_of
from ..sims.arrays import Ints
from ..sims.slot import NO_PLAN, Plan, Problem, Rules
from ..sims.snapshots import storable
from .allocation.bound import bit_prices_by_id
from .allocation.look_ahead.state import WindowState
from .answers import plans_in
from .base import SOON_S, TOY, Forecast, Hints, Note, Settings, Step, toy_like
from .policies import warm_up
from .transit import Transit

if TYPE_CHECKING:
    from .allocation.look_ahead.window import Window


@storable
@dataclass(frozen=True)
class _Planned:
    digest: bytes
    plans: dict[int, Plan]


@storable
@dataclass
class ControllerState:
    """All that it has learnt or decided. The forecast is not part of it: each slot has its own."""

    transit: Transit
    users: Ints
    """[cells] As last reported, or else the baseline. Empty before the first forecast."""
    measured_in: Ints
    """[cells] The slot of that report, or -1."""
    held: dict[int, Ints] = field(default_factory=dict)
    """The cells of each satellite that has reported for the coming slot."""
    owed_since_s: dict[int, float] = field(default_factory=dict)
    """For each satellite, when it should have sent the first report that has not come."""
    planned: dict[int, _Planned] = field(default_factory=dict)
    """By slot."""
    prices: dict[int, float] = field(default_factory=dict)
    window: WindowState = field(default_factory=WindowState)
    sent_slot: int = -1
    unacknowledged: dict[int, tuple[str, Body]] = field(default_factory=dict)
    """By satellite, the kind and body of the message to send again."""
    ask_s: float = math.inf
    resend_s: float = math.inf


class Controller:
    def __init__(self, settings: Settings) -> None:
        assert settings.policy.solve is not None
        self._settings, self._solve = settings, settings.policy.solve
        self._forecast = Forecast(-1, (), NO_PLAN.cells, NO_PLAN.cells)
        warm_up(settings.policy, Hints(settings.reweighting), toy_like(settings.rules, settings.has_backhaul))
        self.restore(ControllerState(Transit(2 * settings.slot_s), np.zeros(0, np.int64), np.zeros(0, np.int64)))

    def snapshot(self) -> ControllerState:
        """The record itself, so it must be stored before the next step."""
        return self._state

    def restore(self, state: ControllerState) -> None:
        self._state = state
        self._window = _warm_window(self._settings.rules, state.window) if self._settings.look_ahead_slots else None

    def brief(self, forecast: Forecast) -> None:
        """Turn to the next slot."""
        if not len(self._state.users):
            self._state.users, self._state.measured_in = forecast.users.copy(), np.full(len(forecast.users), -1)
        self._forecast, self._state.held = forecast, {}
        self._state.planned = {
            slot: planned for slot, planned in self._state.planned.items() if slot >= forecast.slot - 1
        }
        begin_s = self._settings.planning_s(forecast.slot)
        self._state.owed_since_s = {
            name: self._state.owed_since_s.get(name, begin_s) for name in forecast.satellites.tolist()
        }
        self._state.ask_s = begin_s + self._patience_s()

    def step(self, now_s: float, mail: Sequence[Message]) -> Step:
        settings, slot = self._settings, self._forecast.slot
        step = Step(poll_s=settings.poll_s)
        self._read(now_s, mail)
        if self._state.sent_slot < slot:
            # Half of the lead time is for the reports' way down, and half for the plans' way up.
            cutoff_s = settings.planning_s(slot) + max(settings.lead_s - settings.controller_s, 0) / 2
            missing = [name for name in self._state.owed_since_s if name not in self._state.held]
            if now_s < settings.planning_s(slot) - SOON_S:
                step.wake_s = settings.planning_s(slot)
            elif not missing or now_s >= cutoff_s - SOON_S:
                self._plan(now_s, step)
            else:
                if now_s >= self._state.ask_s - SOON_S:
                    step.send("ask", slot, missing)
                    self._state.ask_s = now_s + self._patience_s()
                step.wake_s = min(self._state.ask_s, cutoff_s)
        self._resend(now_s, step)
        return step

    def _patience_s(self) -> float:
        return max(self._settings.lead_s / 25, 2 * self._state.transit.longest_s + 2 * self._settings.poll_s)

    def _read(self, now_s: float, mail: Sequence[Message]) -> None:
        self._state.transit.record(now_s, [message.arrives_s - message.sent_s for message in mail])
        for message in mail:
            if message.kind == "ack" and message.slot == self._state.sent_slot:
                self._state.unacknowledged.pop(message.sender, None)
            elif message.kind == "report":
                cells = message.body["cell"]
                newer = self._state.measured_in[cells] <= message.slot
                self._state.users[cells[newer]], self._state.measured_in[cells[newer]] = (
                    message.body["users"][newer],
                    message.slot,
                )
                if message.slot == self._forecast.slot:
                    self._state.held[message.sender] = cells
                if message.sender in self._state.owed_since_s:
                    next_s = self._settings.planning_s(message.slot + 1)
                    self._state.owed_since_s[message.sender] = max(self._state.owed_since_s[message.sender], next_s)

    def _failed(self, now_s: float) -> set[int]:
        """The satellites that have been silent for longer than the network explains."""
        overdue_s = now_s - self._state.transit.longest_s - self._settings.lead_s / 4
        silent = {name for name, since_s in self._state.owed_since_s.items() if since_s < overdue_s}
        # If all are silent, it is the ground that is cut off.
        return silent if len(silent) < len(self._state.owed_since_s) else set()

    def _holders(self, slot: int) -> Ints:
        """[cells] Who serves each cell in the slot before: by the reports, or else by our own plan."""
        holder = np.full(len(self._state.users), -1)
        planned = self._state.planned[slot - 1].plans if slot - 1 in self._state.planned else {}
        reported = self._state.held if slot == self._forecast.slot else {}
        for name, plan in planned.items():
            if name not in reported:
                holder[plan.cells] = name
        for name, cells in reported.items():
            holder[cells] = name
        return holder

    def _plan(self, now_s: float, step: Step) -> None:
        settings, first, failed = self._settings, self._forecast.slot, self._failed(now_s)
        slots = range(first, first + len(self._forecast.links))
        forecast, left_out = self._forecast, failed
        known = itertools.zip_longest(slots, forecast.links, forecast.airspaces, forecast.passes, forecast.backhauls)
        for slot, links, airspace, passes, backhaul in known:
            if slot in self._state.planned and not self._may_change(slot, now_s, step.solves):
                continue
            users = np.maximum(self._state.users[links.cells], 1).astype(float)  # a frame is needed to see users return
            problem = Problem(links, users, links.held_by(self._holders(slot)[links.cells]), settings.rules, airspace)
            lost = failed | set(np.intersect1d(links.satellites, backhaul.cut_off).tolist() if backhaul else ())
            problem = replace(problem, passes=passes, backhaul=backhaul).without(lost)
            digest = problem.digest()
            if slot in self._state.planned and self._state.planned[slot].digest == digest:
                continue
            began = time.perf_counter()
            if self._window is not None:
                if not step.solves or lost != left_out:  # one window serves the whole horizon
                    left_out = lost
                    self._window.move(slot, [*forecast.links[slot - first :], *forecast.beyond], lost)
                    credit = problem.previous * settings.rules.change_cost
                    self._window.clear(np.maximum(self._state.users, 1).astype(float), credit, _bit_prices(problem))
                problem = replace(problem, foresight=self._window.foresight(slot))
            answer = self._solve(problem, Hints(settings.reweighting, self._state.prices, (settings.seed, slot)))
            step.solve_s += time.perf_counter() - began
            step.solves += 1
            if self._window is None:  # with foresight, its prices are not those of the slot's own problem
                step.notes[slot] = Note(digest, answer.prices, answer.bound, answer.conflicts, answer.bit_prices)
            self._state.prices = answer.prices
            self._state.planned[slot] = _Planned(digest, plans_in(answer, problem))
        self._state.sent_slot, self._state.unacknowledged = first, {}
        for name in np.unique(np.concatenate([links.satellites for links in self._forecast.links])).tolist():
            plans = [self._state.planned[slot].plans.get(name, NO_PLAN) for slot in slots]
            self._state.unacknowledged[name] = _letter(name, dict(zip(slots, plans, strict=True)), settings.rules)
        self._state.resend_s = now_s

    def _may_change(self, slot: int, now_s: float, solves: int) -> bool:
        """A plan that would come too late stays, since the next slot must follow from what will really be sent."""
        settings, computing_s = self._settings, 0.0
        if settings.policy.places_beams:
            # Placing a whole horizon again could outlast a slot. Half a slot is spent, the new last plan included.
            if (solves + 2) * settings.controller_s > settings.slot_s / 2:
                return False
            computing_s = settings.slot_s / 2 // max(settings.controller_s, SOON_S) * settings.controller_s
        return now_s + computing_s + self._state.transit.shortest_s <= slot * settings.slot_s

    def _resend(self, now_s: float, step: Step) -> None:
        settings = self._settings
        if now_s > (self._state.sent_slot + settings.horizon_slots - 1) * settings.slot_s:
            self._state.unacknowledged = {}  # the plan's last slot has begun
        if self._state.unacknowledged and now_s >= self._state.resend_s - SOON_S:
            for name, (kind, body) in self._state.unacknowledged.items():
                step.send(kind, self._state.sent_slot, [name], body)
            self._state.resend_s = now_s + step.solves * settings.controller_s + self._patience_s()
        if self._state.unacknowledged:
            step.wake_s = min(step.wake_s, self._state.resend_s)


def _bit_prices(problem: Problem) -> dict[int, float]:
    """Those of the slot alone, by satellite, which the window takes to last."""
    from .allocation.backhaul.solver import solve_within_backhaul

    return bit_prices_by_id(problem, solve_within_backhaul(problem).bit_prices) if problem.backhaul else {}


def _warm_window(rules: Rules, state: WindowState) -> "Window":
    """Loading its compiled code is not counted as a slot's computing."""
    from .allocation.look_ahead.window import Window  # Numba stays out of the satellites

    toy = Window(rules)
    toy.move(0, [TOY.links] * 2, ())
    toy.clear(TOY.users, np.zeros(len(TOY.links)))
    toy.foresight(0)
    return Window(rules, state)


def _letter(satellite: int, plans: dict[int, Plan], rules: Rules) -> tuple[str, Body]:
    """The kind and body of the message that takes a satellite its plans, which are given by slot."""
    if all(plan.beams is None for plan in plans.values()):
        kind, parts = "plan", [{"cell": plan.cells, "frames": plan.frames} for plan in plans.values()]
    else:
        from ..sims.radio.pfair import beams_of

        kind, parts = "beams", [vars(beams_of(satellite, plan, rules)) for plan in plans.values()]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return kind, body_of(kind, slot=np.repeat(list(plans), [len(part["cell"]) for part in parts]), **columns)
