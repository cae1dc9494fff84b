"""One slot's talks among rivals under `onboard`: tell what you hold, ask for what is missing, then match cells."""

import math
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...proto.messages import Body, Message
from ...sims.arrays import Ints, locate
from ...sims.slot import NO_PLAN, Plan, Problem
from ..allocation.paper.onboard import match, share_links
from ..base import SOON_S, Settings, Step, Transit, View

SETTLING_TICKS = 10
"""The planning time is cut into a tick for each round of prices, and this many more."""
CROWD = 3
"""A satellite that hears from none of this many rivals takes itself to be cut off, not them to have failed."""
_EARLY_ASKS = 4


@dataclass(frozen=True)
class Opening:
    """What a satellite brings to one slot's talks."""

    name: int
    settings: Settings
    view: View
    holding: Body
    transit: Transit
    begin_s: float
    last_prices: Mapping[int, float]


class Matching:
    source = "onboard"
    """The policy by whose rule the plan is made."""
    committed = False
    """Whether rivals rely on this satellite to see the talks through."""

    def __init__(self, opening: Opening) -> None:
        name, settings, view, begin_s = opening.name, opening.settings, opening.view, opening.begin_s
        self._name, self._settings, self._view = name, settings, view
        self._transit, self._begin_s = opening.transit, begin_s
        self._ticks = settings.rounds + SETTLING_TICKS
        self.tick_s = (view.slot * settings.slot_s - begin_s) / self._ticks
        # The last tick that leaves time to compute.
        computing_s = max(settings.satellite_s + settings.satellite_beams_s, settings.reserve_s)
        self._last_tick = self._ticks - max(1, math.ceil(computing_s / self.tick_s))
        self._tick = -1
        self._stride = 1
        """It acts next at the first tick that is a multiple of this before the deadline."""
        self._peers: list[int] = view.peers.tolist()
        self._rivals = set() if view.links is None else set(view.links.satellites.tolist()) - {name}
        self._holdings, self._awaited = {name: opening.holding}, set(self._peers)
        self._claims: dict[int, Ints] = {}
        self._asks, self._has_missed_mail = 0, False
        self.plan: Plan | None = None
        self.earlier_plan: Plan | None = None
        """What is transmitted if the step that improved on it ends too late."""

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Load now what would otherwise be loaded in the middle of a slot."""
        if settings.onboard_solver == "clarabel":
            from ..allocation.paper import conic  # noqa: F401

    @property
    def _busy(self) -> bool:
        return self.plan is None

    def prices(self) -> dict[int, float]:
        return {}

    def step(self, now_s: float, mail: Sequence[Message], step: Step) -> None:
        self._read(mail)
        tick = math.floor((now_s - self._begin_s + SOON_S) / self.tick_s)
        if self._tick < 0 and tick > self._settings.rounds + 1:
            return  # restarted too late to be heard; rivals have shared out its cells
        if self._tick < 0 <= tick:
            step.send("holding", self._view.slot, self._peers, self._holdings[self._name])
        self._answer(sorted({message.sender for message in mail if message.kind == "ask"}), step)
        if self._busy and tick >= self._next_tick():
            self._tick = tick
            began = time.thread_time()  # wall time would count the waits of many satellites for a few cores
            self._act(step)
            step.solve_s += time.thread_time() - began
        if self._busy:
            step.wake_s = min(step.wake_s, self._begin_s + self._next_tick() * self.tick_s)

    def _next_tick(self) -> int:
        return self._tick + 1 + (self._ticks - self._tick - 1) % self._stride

    @property
    def poll_s(self) -> float:
        """Mail waits for the next tick at which it acts."""
        return self._stride * self.tick_s

    def _read(self, mail: Sequence[Message]) -> None:
        for message in mail:
            if message.kind == "holding":
                self._holdings[message.sender] = message.body
                self._awaited.discard(message.sender)
            elif message.kind == "claim":
                self._claims[message.sender] = message.body["cell"]

    def _answer(self, askers: list[int], step: Step) -> None:
        step.send("holding", self._view.slot, askers, self._holdings[self._name])

    def _act(self, step: Step) -> None:
        silent = self._unheard()
        if not len(self._view.cells):
            self.plan = NO_PLAN
        elif not silent or self._tick >= self._last_tick:
            self._match(self._taken_for_failed(silent), step)
        else:
            self._ask_early(step)

    def _taken_for_failed(self, silent: list[int]) -> list[int]:
        """When most are silent, the network is the likelier cause, and the ephemerides are still right."""
        return silent if 2 * len(silent) <= len(self._peers) + 1 else []

    def _unheard(self) -> list[int]:
        return sorted(self._awaited)

    def _transit_ticks(self) -> int:
        return math.floor(self._transit.longest_s / self.tick_s) + 1

    def _ask_early(self, step: Step) -> None:
        """Ask a few times for the holdings that are overdue, leaving time for each answer."""
        if self._asks < _EARLY_ASKS and self._tick >= (2 * self._asks + 1) * self._transit_ticks() + 1:
            self._asks += 1
            self._has_missed_mail |= bool(self._unheard())
            step.send("ask", self._view.slot, self._unheard())

    def _problem(self, absent: Collection[int]) -> Problem:
        claimed = np.concatenate([NO_PLAN.cells, *self._claims.values()])
        return self._whole_problem().without({*absent, *self._claims}, claimed)

    def _whole_problem(self) -> Problem:
        """The footprint as this satellite knows it. A rival whose holding is missing can only be underrated.

        A cell that nobody has reported counts at its baseline, never at an older measurement: rivals must agree.
        """
        view, holdings = self._view, self._holdings
        assert view.links is not None
        cells = [body["cell"] for body in holdings.values()]
        at = locate(view.cells, np.concatenate(cells))
        holder, users, seen = np.full(len(view.cells), -1), view.users.astype(float), at >= 0
        holder[at[seen]] = np.repeat(list(holdings), list(map(len, cells)))[seen]
        users[at[seen]] = np.maximum(np.concatenate([body["users"] for body in holdings.values()])[seen], 1)
        return Problem(view.links, users, view.links.held_by(holder), self._settings.rules, view.airspace)

    def _match(self, absent: Collection[int], step: Step) -> None:
        problem = self._problem(absent)
        matched = match(problem)
        mine = problem.links.satellites[problem.links.satellite[matched]] == self._name
        frames = share_links(problem, matched[mine], self._settings.onboard_solver)
        self._decide(problem.links.cells[mine], frames, step)

    def _decide(self, cells: Ints, frames: Ints, step: Step) -> None:
        self._replace_plan(Plan(cells[frames > 0].astype(np.int32), frames[frames > 0].astype(np.int32)), step)

    def _replace_plan(self, plan: Plan, step: Step) -> None:
        if not step.decided:
            self.earlier_plan = self.plan
        self.plan, step.decided = plan, True
