"""The protocol of `onboard-market`: rounds of prices, final prices, and who takes each cell.

A satellite counts a rival only at that rival's true final price and dither, and otherwise not at all. So it can
underrate a rival but never overrate one, and a cell's rightful winner always sees itself win. A lost message can give a
cell two satellites, but not none, as long as the rivals agree on its users. Satellites that are then out of balance
go on to the turns of `regrouping.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ...proto.messages import Body, Message
from ...sims.arrays import Bools, locate
from ...sims.slot import NO_PLAN
from ..agent import Context
from ..allocation.backhaul.sharing import OwnCells
from ..allocation.market.rebalance import FEW_CELLS, rebalance
from ..allocation.sharing import capped_whole_frames, whole_frames
from ..base import Settings
from .backhaul_sharing import BackhaulSharing
from .exchange import CROWD, AssignmentExchange, askers_in
from .groups import Group, group_of
from .matching import load_solver, matched_plan, plan_for
from .price_rounds import PriceRounds
from .protocol import OnboardProtocol
from .regrouping import Choice, Pace, Regrouping
from .ticks import TickSchedule

_TURNS = 3
_IMBALANCE = 4e-4
"""A satellite joins a group if its cells' demand misses its budget by enough to cost each user this.
It always does after a cold start, with dither, or with a footprint of `FEW_CELLS`."""
_WARY = 30
"""Times `_IMBALANCE`, where messages are being lost, since a cell that moves may then end with two satellites."""


class Phase(Enum):
    EXCHANGE_ASSIGNMENTS = auto()
    UPDATE_PRICES = auto()
    AWAIT_FINAL_PRICES = auto()
    DECIDED = auto()
    """It has a plan, which groups may still improve."""


@dataclass
class BiddingState:
    phase: Phase = Phase.EXCHANGE_ASSIGNMENTS
    final_tick: int = 0
    """When it sent its final price."""
    shared: Bools | None = None
    """[view.cells] Those among which its plan shares its frames, if the market made it."""


class Bidding(OnboardProtocol):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._ticks = TickSchedule(context)
        self._exchange = AssignmentExchange(context, self._ticks)
        self._rounds = PriceRounds(context, self._ticks, self._exchange)
        self._regrouping = Regrouping(context)
        self._backhaul = BackhaulSharing(context, self._ticks, self._exchange)
        self._state = BiddingState()

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        load_solver(settings)
        BackhaulSharing.prepare(settings)

    def prices(self) -> dict[int, float]:
        return self._rounds.prices()

    def step(self, mail: Sequence[Message]) -> None:
        now_s = self.context.now_s
        self._read(mail)
        if self._ticks.takes_part(now_s):
            self._exchange.announce(now_s)
            self._answer(askers_in(mail))
        self._ticks.run(now_s, self._act, self._is_busy)

    def _is_busy(self) -> bool:
        may_share_again = self._has_other_cells() and self._ticks.now < self._ticks.last
        is_open = self._state.phase is not Phase.DECIDED or self._regrouping.is_busy
        return is_open or may_share_again or self._backhaul.awaits_last_word

    def _read(self, mail: Sequence[Message]) -> None:
        self._exchange.read(mail)
        self._regrouping.read(mail)
        self._backhaul.read(mail)
        if self._state.phase is not Phase.DECIDED:
            self._rounds.read(mail)

    def _answer(self, askers: list[int]) -> None:
        self._exchange.tell(askers)
        self._regrouping.answer(askers)
        if self.decision.committed and askers:
            self._rounds.repeat_final(askers)

    def _act(self) -> None:
        self._backhaul.open()
        if self._state.phase is not Phase.DECIDED:
            self._bid()
        if self._regrouping.is_busy:
            self._regroup()
        if self._has_other_cells() or (self._backhaul.awaits_last_word and self._ticks.now >= self._ticks.last):
            self._share_frames()
        self._backhaul.pass_on(to_all=self._ticks.now + self._ticks.crossing >= self._ticks.last)

    def _bid(self) -> None:
        state, ticks = self._state, self._ticks
        may_start = (ticks.now > 0 and self._backhaul.has_budgets) or self._rounds.final_tick <= 0
        if state.phase is Phase.EXCHANGE_ASSIGNMENTS and may_start:
            state.phase = Phase.UPDATE_PRICES
        if not len(self.context.view.cells):
            self.decision.plan, state.phase = NO_PLAN, Phase.DECIDED
        elif state.phase is Phase.AWAIT_FINAL_PRICES or ticks.now >= ticks.last > 0:
            self._settle()
        elif state.phase is Phase.UPDATE_PRICES:
            self._exchange.ask_early()
            if self._rounds.play():
                self.decision.committed, state.phase, state.final_tick = True, Phase.AWAIT_FINAL_PRICES, ticks.now

    def _is_cut_off(self) -> bool:
        rivals = self._exchange.rivals
        heard = rivals - self._rounds.unsettled() or rivals & self._exchange.state.claims.keys()
        return not heard and len(rivals) >= CROWD

    def _settle(self) -> None:
        ticks, exchange = self._ticks, self._exchange
        missing = sorted({*(self._rounds.unsettled() - exchange.state.claims.keys()), *exchange.unheard()})
        if missing and ticks.now < ticks.last:
            if self._state.final_tick + ticks.crossing < ticks.now < ticks.last - 1:
                self.context.send(missing, "ask")
            return
        if self.decision.committed and not self._is_cut_off():
            self._take_cells()
        else:
            self.decision.fell_back = True
            self.context.transmit(matched_plan(self.context, exchange.problem()))
        self._state.phase = Phase.DECIDED

    def _take_cells(self) -> None:
        rounds, has_missed_mail = self._rounds, self._exchange.state.has_missed_mail
        market = rounds.market()
        won = market.wins(rounds.final_prices())
        self._regrouping.ownership.take(locate(self.context.view.cells, market.cells[won]), 0)
        eager = rounds.is_dithered or (len(won) <= FEW_CELLS and not has_missed_mail)
        least = _IMBALANCE * _WARY if has_missed_mail else _IMBALANCE if rounds.is_warm else 0.0
        if eager or market.is_off_balance(rounds.own_price, won, least):
            self._regrouping.want_turns(_TURNS, is_persistent=eager)
        self._share_frames()

    def _share_frames(self) -> None:
        market, rules = self._rounds.footprint(), self.context.settings.rules
        self._state.shared = self._regrouping.ownership.own
        mine = self._state.shared[locate(self.context.view.cells, market.cells)]
        if self._backhaul.is_counted:
            own = OwnCells.on(market.problem, self.context.id, market.own_links[mine])
            self._backhaul.offer(own.load())
            frames = own.frames_within(self._backhaul.allowance_bps(is_final=self._ticks.now >= self._ticks.last))
        elif rules.capped:
            enough = market.problem.enough[market.own_links[mine]]
            frames = capped_whole_frames(market.users[mine], rules.budget, enough)
        else:
            frames = whole_frames(market.users[mine], rules.budget, rules.most)
        self.context.transmit(plan_for(market.cells[mine], frames))

    def _has_other_cells(self) -> bool:
        """Whether groups have moved cells since it shared its frames."""
        return self._state.shared is not None and not np.array_equal(self._state.shared, self._regrouping.ownership.own)

    def _regroup(self) -> None:
        rounds = self.context.settings.rounds
        pace = Pace(self._ticks.now - rounds, self._ticks.crossing, 0, self._ticks.last - rounds)
        self._regrouping.act(pace, lambda: self._rounds.footprint().problem, self._solve)

    def _solve(self, loads: dict[int, Body]) -> tuple[Group, Choice]:
        group = problem, link = group_of(self._rounds.footprint().problem, loads)
        return group, Choice(rebalance(self._exchange.budgeted(problem), link))
