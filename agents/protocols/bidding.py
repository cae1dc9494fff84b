"""One slot's talks among rivals under `onboard-market`: rounds of prices, final prices, and who takes each cell.

A satellite counts a rival only at that rival's true final price and dither, and otherwise not at all. So it can
underrate a rival but never overrate one, and a cell's rightful winner always sees itself win. A lost message can give a
cell two satellites, but not none, as long as the rivals agree on its users. Satellites that are then out of balance
go on to the turns of `regrouping.py`.
"""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...proto.messages import COLUMNS, FINAL_ROUND, Body, Message, body_of
from ...sims.arrays import Bools, Floats, locate
from ...sims.slot import NO_PLAN
from ..allocation.market.footprint import Footprint
from ..allocation.market.rebalance import FEW_CELLS, rebalance
from ..allocation.sharing import capped_whole_frames, whole_frames
from ..base import Step
from . import dither
from .groups import Group, group_of
from .matching import CROWD, Matching, Opening
from .regrouping import Choice, Pace, Regrouping

_WARM_START, _COLD_START = (0.05, 0.0015), (1.0, 0.006)
"""The softmax's temperature in the first and the last round, with and without the last slot's prices."""
_PRICE_COLUMNS = itemgetter(*COLUMNS["prices"])
_STILL, _FINE, _COOLED = 0.1, 0.002, 0.4
"""A satellite sits out a round if prices have moved by less than `_STILL` temperatures or than `_FINE`, in their
logarithm, and the temperature has not fallen to `_COOLED` of what it was."""
_CALM = 1.0
"""While its price is within this many temperatures of its best response, or `_FINE`, it acts in every other round."""
_WIDE_SPREAD = 0.04
"""The spread of offers (`Footprint.spread`) down to which `_WARM_START` holds."""
_TURNS = 3
_IMBALANCE = 4e-4
"""A satellite joins a group if its cells' demand misses its budget by enough to cost each user this.
It always does after a cold start, with dither, or with a footprint of `FEW_CELLS`."""
_WARY = 30
"""Times `_IMBALANCE`, where messages are being lost, since a cell that moves may then end with two satellites."""


class _Known(NamedTuple):
    """What follows from the holdings and claims that have come so far."""

    news: tuple[int, ...]
    footprint: Footprint
    heard: Bools
    all_heard: bool
    spread: float


class _Response(NamedTuple):
    """What a satellite last set its price by."""

    news: tuple[int, ...]
    levels: Floats
    """The logarithms of the prices."""
    temperature: float


def _warm_start(spread: float) -> tuple[float, float]:
    """Where the offers lie closer together, a lower temperature smooths the choice as much."""
    first, last = _WARM_START
    return max(first * min(spread / _WIDE_SPREAD, 1) ** 2, 10 * last), last


class Bidding(Matching):
    source = "onboard-market"

    def __init__(self, opening: Opening) -> None:
        super().__init__(opening)
        name, last_prices = opening.name, opening.last_prices
        self._ids = np.array(sorted({name, *self._rivals}))
        self._own = int(np.searchsorted(self._ids, name))
        self._price = np.array([last_prices.get(other, np.nan) for other in self._ids.tolist()])
        self._round = np.full(len(self._ids), -1, np.int32)
        self._dither = np.zeros(len(self._ids), np.float32)
        self._warm = bool(last_prices)
        self._known: _Known | None = None
        self._last: _Response | None = None
        self._closest: list[int] = []
        self._rivalry = np.zeros(len(self._ids))
        self._final_tick = self._ranked_tick = 0
        self._regrouping = Regrouping(name, opening.view)
        self._shared: Bools | None = None
        """[view.cells] Those among which its plan shares its frames, if the market made it."""

    @property
    def _busy(self) -> bool:
        return self.plan is None or self._regrouping.is_busy or self._has_other_cells()

    def prices(self) -> dict[int, float]:
        known = self._round >= 0
        return dict(zip(self._ids[known].tolist(), self._price[known].tolist(), strict=True))

    def _read(self, mail: Sequence[Message]) -> None:
        super()._read(mail)
        self._regrouping.read(mail)
        if self.plan is not None:
            return
        plain, dithered = ([m.body for m in mail if m.kind == kind] for kind in ("prices", "offers"))
        if bodies := plain + dithered:
            ids, price, rounds = map(np.concatenate, zip(*map(_PRICE_COLUMNS, bodies), strict=True))
            at = self._ids[:-1].searchsorted(ids)
            (newer,) = ((self._ids.take(at) == ids) & (rounds > self._round.take(at)) & (at != self._own)).nonzero()
            newer = newer.take(rounds.take(newer).argsort(kind="stable"))  # so that the newest is written last
            at, scales = at.take(newer), 0.0
            if dithered:
                scales = np.concatenate([np.zeros(len(ids)), *(body["scatter"] for body in dithered)])
                scales = scales[-len(ids) :].take(newer)
            self._round[at], self._price[at], self._dither[at] = rounds.take(newer), price.take(newer), scales

    def _tell(self, receivers: Sequence[int], which: Bools, step: Step) -> None:
        columns = {"satellite": self._ids, "price": self._price, "round": self._round, "scatter": self._dither}
        kind = "offers" if np.count_nonzero(self._dither[which]) else "prices"
        body = body_of(kind, **{name: column[which] for name, column in columns.items()})
        step.send(kind, self._view.slot, receivers, body)

    def _answer(self, askers: list[int], step: Step) -> None:
        super()._answer(askers, step)
        self._regrouping.answer(askers, step)
        if self.committed and askers:
            self._tell(askers, self._round == FINAL_ROUND, step)

    def _act(self, step: Step) -> None:
        if self.plan is None:
            self._bid(step)
        if self._regrouping.is_busy:
            self._regroup(step)
        if self._shared is not None and not np.array_equal(self._shared, self._regrouping.ownership.own):
            self._share_frames(step)

    def _bid(self, step: Step) -> None:
        # Prices stop early enough for the last one to arrive, however slow the network has been.
        final_tick = min(self._settings.rounds, self._last_tick - self._transit_ticks())
        if not len(self._view.cells):
            self.plan = NO_PLAN
        elif self.committed or self._tick >= self._last_tick > 0:
            self._settle(step)
        elif self._tick > 0 or final_tick <= 0:
            self._ask_early(step)
            progress = min(1.0, (self._tick - 1) / max(final_tick - 1, 1)) if final_tick > 0 else 0.0
            unrest = self._update(progress)
            may_rest = self._transit_ticks() == 1 and self._tick + 2 <= final_tick and not self._unheard()
            # With more rivals than all the rounds can reach, the last of the balance is left to the groups.
            crowded = len(self._rivals) > self._settings.neighbours * self._settings.rounds
            calm = self._warm and (unrest is None or unrest < 1)
            self._stride = 2 if may_rest and (crowded or calm) else 1
            if unrest is None:
                return
            self._round[self._own] = self._tick
            if self._tick >= final_tick:
                self.committed, self._final_tick, self._round[self._own] = True, self._tick, FINAL_ROUND
                self._tell(sorted(self._rivals), self._ids == self._name, step)
            else:
                self._tell(self._listeners(), self._round >= 0, step)

    def _news(self) -> tuple[int, ...]:
        """It changes whenever the footprint's market does."""
        return len(self._holdings), len(self._claims)

    def _knowledge(self) -> _Known:
        if self._known is None or self._known.news != self._news():
            footprint = Footprint(self._problem(()), self._ids, self._own)
            heard = np.array([other in self._holdings for other in self._ids.tolist()])
            if math.isnan(self._price[self._own]):
                self._price[self._own] = footprint.first_guess()
            spread = footprint.spread(self._best_known_prices())
            self._known = _Known(self._news(), footprint, heard, bool(heard.all()), spread)
        return self._known

    def _best_known_prices(self) -> Floats:
        return np.where(np.isnan(self._price), self._price[self._own], self._price)

    def _market(self) -> Footprint:
        market = self._knowledge().footprint
        # Until a rival's is final, ours is a better guess than old news.
        market.dither(np.where(self._round == FINAL_ROUND, self._dither, self._dither[self._own]))
        return market

    def _present(self, known: _Known) -> Bools:
        """The rivals that seem to be bidding. Until their holdings are overdue, all are."""
        heard = (self._round >= 0) | known.heard
        return heard | (np.count_nonzero(heard) == 1 or self._tick <= 3 * self._transit_ticks() + 1)

    def _temperature(self, spread: float, scale: float, progress: float) -> float:
        first, last = dither.temperatures(scale) or (_warm_start(spread) if self._warm else _COLD_START)
        # Over a slow network there are fewer exchanges, and cooling all the way would freeze their errors in.
        return first * (last / first) ** (progress / self._transit_ticks() ** 0.35)

    def _update(self, progress: float) -> float | None:
        """Move this satellite's price. Returns how far off it was, where 1 is calm, or None if nothing has changed."""
        known = self._knowledge()
        self._dither[self._own] = scale = dither.scale_for(known.spread, self._transit_ticks(), self._settings.rounds)
        prices = self._best_known_prices()
        if not known.all_heard:
            prices = np.where(self._present(known), prices, np.inf)
        temperature = self._temperature(known.spread, scale, progress)
        levels = np.log(np.minimum(prices, 1e20))
        if progress < 1 and self._has_settled(known, levels, temperature):
            return None
        self._last = _Response(known.news, levels, temperature)
        rank = not self._closest or self._tick >= self._ranked_tick // 5 * 5 + 5
        best, rivalry = self._market().respond(prices, temperature, rank)
        if rivalry is not None:
            self._rivalry, self._ranked_tick = rivalry / max(rivalry.sum(), 1e-30), self._tick
            ranked = np.argsort(-rivalry, kind="stable")
            self._closest = self._ids[ranked[ranked != self._own]].tolist()
        # Rivals mend the same imbalance at the same time, so the older the news of them, the shorter the step.
        age = float(np.dot(self._rivalry, self._tick - np.maximum(self._round, 0)))
        error = best / self._price[self._own]
        self._price[self._own] *= error ** min(0.9, 2 / max(age, 1))
        return abs(math.log(error)) / max(_CALM * temperature, _FINE)

    def _has_settled(self, known: _Known, levels: Floats, temperature: float) -> bool:
        """Whether all that the last response was made to, its own price included, is still nearly the same."""
        last = self._last
        if last is None or last.news != known.news or temperature < _COOLED * last.temperature:
            return False
        moved = np.abs(levels - last.levels)
        return self._transit_ticks() == 1 and moved[self._own] + self._rivalry @ moved < max(
            _STILL * temperature, _FINE
        )

    def _listeners(self) -> list[int]:
        """The closest rivals, and one of the others in turn, so that no group is left to itself."""
        steady = self._settings.neighbours - 1
        others = self._closest[steady:]
        return self._closest[:steady] + ([others[(self._tick - 1) % len(others)]] if others else [])

    def _cut_off(self) -> bool:
        heard = (self._round == FINAL_ROUND).sum() > 1 or self._rivals & self._claims.keys()
        return not heard and len(self._rivals) >= CROWD

    def _settle(self, step: Step) -> None:
        final = self._round == FINAL_ROUND
        unsettled = set(self._ids[~final].tolist()) - {self._name, *self._claims}
        missing = sorted({*unsettled, *self._unheard()})
        if missing and self._tick < self._last_tick:
            if self._final_tick + self._transit_ticks() < self._tick < self._last_tick - 1:
                step.send("ask", self._view.slot, missing)
        elif not self.committed or self._cut_off():
            self.source = Matching.source
            self._match((), step)
        else:
            self._take_cells(self._market(), np.where(final, self._price, math.inf), step)

    def _take_cells(self, market: Footprint, prices: Floats, step: Step) -> None:
        won = market.wins(prices)
        self._regrouping.ownership.take(locate(self._view.cells, market.cells[won]), 0)
        eager = bool(self._dither[self._own]) or (len(won) <= FEW_CELLS and not self._has_missed_mail)
        least = _IMBALANCE * _WARY if self._has_missed_mail else _IMBALANCE if self._warm else 0.0
        if eager or market.is_off_balance(prices[self._own], won, least):
            self._regrouping.turns_left, self._regrouping.is_persistent = _TURNS, eager
        self._share_frames(step)

    def _share_frames(self, step: Step) -> None:
        market, rules = self._knowledge().footprint, self._settings.rules
        self._shared = self._regrouping.ownership.own
        mine = self._shared[locate(self._view.cells, market.cells)]
        if rules.capped:
            enough = market.problem.enough[market.own_links[mine]]
            frames = capped_whole_frames(market.users[mine], rules.budget, enough)
        else:
            frames = whole_frames(market.users[mine], rules.budget, rules.most)
        self._decide(market.cells[mine], frames, step)

    def _has_other_cells(self) -> bool:
        changed = self._shared is not None and not np.array_equal(self._shared, self._regrouping.ownership.own)
        return changed and self._tick < self._last_tick

    def _regroup(self, step: Step) -> None:
        rounds = self._settings.rounds
        pace = Pace(self._tick - rounds, self._transit_ticks(), 0, self._last_tick - rounds)
        self._regrouping.act(pace, lambda: self._knowledge().footprint.problem, self._solve, step)

    def _solve(self, loads: dict[int, Body]) -> tuple[Group, Choice]:
        group = group_of(self._knowledge().footprint.problem, loads)
        return group, Choice(rebalance(*group))
