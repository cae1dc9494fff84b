"""The protocol of `onboard`: exchange assignments, and then take the cells on which this satellite is worth most."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from ...proto.messages import Message
from ...sims.arrays import Ints
from ...sims.slot import NO_PLAN, Plan, Problem
from ..agent import Context
from ..allocation.paper.onboard import match, share_links
from ..base import Settings
from .exchange import AssignmentExchange, askers_in
from .protocol import OnboardProtocol
from .ticks import TickSchedule


class Phase(Enum):
    EXCHANGE_ASSIGNMENTS = auto()
    DECIDED = auto()


class Matching(OnboardProtocol):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._ticks = TickSchedule(context)
        self._exchange = AssignmentExchange(context, self._ticks)
        self._phase = Phase.EXCHANGE_ASSIGNMENTS

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        load_solver(settings)

    def step(self, mail: Sequence[Message]) -> None:
        now_s = self.context.now_s
        self._exchange.read(mail)
        if self._ticks.takes_part(now_s):
            self._exchange.announce(now_s)
            self._exchange.tell(askers_in(mail))
        self._ticks.run(now_s, self._act, self._is_busy)

    def _is_busy(self) -> bool:
        return self._phase is not Phase.DECIDED

    def _act(self) -> None:
        exchange = self._exchange
        if not len(self.context.view.cells):
            self.decision.plan = NO_PLAN
        elif exchange.unheard() and self._ticks.now < self._ticks.last:
            exchange.ask_early()
            return
        else:
            self.context.transmit(matched_plan(self.context, exchange.problem(exchange.taken_for_failed())))
        self._phase = Phase.DECIDED


def load_solver(settings: Settings) -> None:
    """That of `matched_plan`."""
    if settings.onboard_solver == "clarabel":
        from ..allocation.paper import conic  # noqa: F401


def matched_plan(context: Context, problem: Problem) -> Plan:
    """This satellite's part of the paper's matching. Other protocols fall back on it."""
    matched = match(problem)
    mine = problem.links.satellites[problem.links.satellite[matched]] == context.id
    return plan_for(problem.links.cells[mine], share_links(problem, matched[mine], context.settings.onboard_solver))


def plan_for(cells: Ints, frames: Ints) -> Plan:
    """Cells with no frames are left out."""
    return Plan(cells[frames > 0].astype(np.int32), frames[frames > 0].astype(np.int32))
