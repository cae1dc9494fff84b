"""Rounds in which rivals find the prices that clear their market, each setting its own.

In a round, a satellite finds the price b at which the cells' demand for its frames, under a softmax of temperature T,
meets its budget. It moves its price p to

    p (b / p) ^ min(0.9, 2 / age)

where `age` is that of its news of its rivals, in ticks. It tells its closest rivals all the prices that it knows.
T falls geometrically over the rounds, and the last round's price is final and goes to all rivals.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...proto.messages import COLUMNS, FINAL_ROUND, Message, body_of
from ...sims.arrays import Bools, Floats, Ints
from ..agent import Context
from ..allocation.market.footprint import Footprint
from . import dither
from .exchange import AssignmentExchange
from .ticks import TickSchedule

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


class _Known(NamedTuple):
    """What follows from the assignments and claims that have come so far."""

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


@dataclass
class PriceState:
    """Arrays are [satellites]: this one and its rivals, by ascending id."""

    price: Floats
    """NaN if there is no guess."""
    round: Ints
    """That in which the price was set, or `FINAL_ROUND`; -1 if it is the last slot's."""
    dither: Floats
    """The scale of the noise on the satellite's offers."""
    rivalry: Floats
    """Its share of the competition for this satellite's cells."""
    closest: list[int] = field(default_factory=list)
    """The rivals' ids by falling rivalry, as of `ranked_tick`."""
    ranked_tick: int = 0
    known: _Known | None = None
    last: _Response | None = None


def _warm_start(spread: float) -> tuple[float, float]:
    """Where the offers lie closer together, a lower temperature smooths the choice as much."""
    first, last = _WARM_START
    return max(first * min(spread / _WIDE_SPREAD, 1) ** 2, 10 * last), last


class PriceRounds:
    def __init__(self, context: Context, ticks: TickSchedule, exchange: AssignmentExchange) -> None:
        self._context, self._name, self._settings = context, context.id, context.settings
        self._ticks, self._exchange = ticks, exchange
        self._ids = np.array(sorted({context.id, *exchange.rivals}))
        self._own = int(np.searchsorted(self._ids, context.id))
        self.is_warm = bool(context.last_prices)
        """Whether it starts from the last slot's prices."""
        self._state = PriceState(
            price=np.array([context.last_prices.get(other, np.nan) for other in self._ids.tolist()]),
            round=np.full(len(self._ids), -1, np.int32),
            dither=np.zeros(len(self._ids), np.float32),
            rivalry=np.zeros(len(self._ids)),
        )

    @property
    def final_tick(self) -> int:
        """Prices stop early enough for the last one to arrive, however slow the network has been."""
        return min(self._settings.rounds, self._ticks.last - self._ticks.crossing)

    @property
    def own_price(self) -> float:
        return self._state.price[self._own]

    @property
    def is_dithered(self) -> bool:
        return bool(self._state.dither[self._own])

    def prices(self) -> dict[int, float]:
        known = self._state.round >= 0
        return dict(zip(self._ids[known].tolist(), self._state.price[known].tolist(), strict=True))

    def final_prices(self) -> Floats:
        """[satellites] Infinite where none has come, so that such a rival wins no cell."""
        return np.where(self._state.round == FINAL_ROUND, self._state.price, math.inf)

    def unsettled(self) -> set[int]:
        """The rivals whose final price has not come."""
        return set(self._ids[self._state.round != FINAL_ROUND].tolist()) - {self._name}

    def footprint(self) -> Footprint:
        return self._knowledge().footprint

    def market(self) -> Footprint:
        """The footprint, with each satellite's dither."""
        market = self.footprint()
        # Until a rival's is final, ours is a better guess than old news.
        market.dither(np.where(self._state.round == FINAL_ROUND, self._state.dither, self._state.dither[self._own]))
        return market

    def read(self, mail: Sequence[Message]) -> None:
        plain, dithered = ([m.body for m in mail if m.kind == kind] for kind in ("prices", "offers"))
        if bodies := plain + dithered:
            ids, price, rounds = map(np.concatenate, zip(*map(_PRICE_COLUMNS, bodies), strict=True))
            at = self._ids[:-1].searchsorted(ids)
            (newer,) = (
                (self._ids.take(at) == ids) & (rounds > self._state.round.take(at)) & (at != self._own)
            ).nonzero()
            newer = newer.take(rounds.take(newer).argsort(kind="stable"))  # so that the newest is written last
            at, scales = at.take(newer), 0.0
            if dithered:
                scales = np.concatenate([np.zeros(len(ids)), *(body["scatter"] for body in dithered)])
                scales = scales[-len(ids) :].take(newer)
            self._state.round[at], self._state.price[at], self._state.dither[at] = (
                rounds.take(newer),
                price.take(newer),
                scales,
            )

    def repeat_final(self, askers: Sequence[int]) -> None:
        self._tell(askers, self._state.round == FINAL_ROUND)

    def play(self) -> bool:
        """One round. Returns whether it has sent its final price."""
        ticks, final_tick, rivals = self._ticks, self.final_tick, self._exchange.rivals
        progress = min(1.0, (ticks.now - 1) / max(final_tick - 1, 1)) if final_tick > 0 else 0.0
        unrest = self._update(progress)
        may_rest = ticks.crossing == 1 and ticks.now + 2 <= final_tick and not self._exchange.unheard()
        # With more rivals than all the rounds can reach, the last of the balance is left to the groups.
        crowded = len(rivals) > self._settings.neighbours * self._settings.rounds
        calm = self.is_warm and (unrest is None or unrest < 1)
        ticks.stride = 2 if may_rest and (crowded or calm) else 1
        if unrest is None:
            return False
        if ticks.now < final_tick:
            self._state.round[self._own] = ticks.now
            self._tell(self._listeners(), self._state.round >= 0)
            return False
        self._state.round[self._own] = FINAL_ROUND
        self._tell(sorted(rivals), self._ids == self._name)
        return True

    def _tell(self, receivers: Sequence[int], which: Bools) -> None:
        columns = {
            "satellite": self._ids,
            "price": self._state.price,
            "round": self._state.round,
            "scatter": self._state.dither,
        }
        kind = "offers" if np.count_nonzero(self._state.dither[which]) else "prices"
        body = body_of(kind, **{name: column[which] for name, column in columns.items()})
        self._context.send(receivers, kind, **body)

    def _news(self) -> tuple[int, ...]:
        """It changes whenever the footprint's market does."""
        return len(self._exchange.state.assignments), len(self._exchange.state.claims)

    def _knowledge(self) -> _Known:
        if self._state.known is None or self._state.known.news != self._news():
            footprint = Footprint(self._exchange.problem(), self._ids, self._own)
            heard = np.array([other in self._exchange.state.assignments for other in self._ids.tolist()])
            if math.isnan(self._state.price[self._own]):
                self._state.price[self._own] = footprint.first_guess()
            spread = footprint.spread(self._best_known_prices())
            self._state.known = _Known(self._news(), footprint, heard, bool(heard.all()), spread)
        return self._state.known

    def _best_known_prices(self) -> Floats:
        return np.where(np.isnan(self._state.price), self._state.price[self._own], self._state.price)

    def _present(self, known: _Known) -> Bools:
        """The rivals that seem to be bidding. Until their assignments are overdue, all are."""
        heard = (self._state.round >= 0) | known.heard
        return heard | (np.count_nonzero(heard) == 1 or self._ticks.now <= 3 * self._ticks.crossing + 1)

    def _temperature(self, spread: float, scale: float, progress: float) -> float:
        first, last = dither.temperatures(scale) or (_warm_start(spread) if self.is_warm else _COLD_START)
        # Over a slow network there are fewer exchanges, and cooling all the way would freeze their errors in.
        return first * (last / first) ** (progress / self._ticks.crossing**0.35)

    def _update(self, progress: float) -> float | None:
        """Move this satellite's price. Returns how far off it was, where 1 is calm, or None if nothing has changed."""
        known = self._knowledge()
        self._state.dither[self._own] = scale = dither.scale_for(
            known.spread, self._ticks.crossing, self._settings.rounds
        )
        prices = self._best_known_prices()
        if not known.all_heard:
            prices = np.where(self._present(known), prices, np.inf)
        temperature = self._temperature(known.spread, scale, progress)
        levels = np.log(np.minimum(prices, 1e20))
        if progress < 1 and self._has_settled(known, levels, temperature):
            return None
        self._state.last = _Response(known.news, levels, temperature)
        rank = not self._state.closest or self._ticks.now >= self._state.ranked_tick // 5 * 5 + 5
        best, rivalry = self.market().respond(prices, temperature, rank)
        if rivalry is not None:
            self._state.rivalry, self._state.ranked_tick = rivalry / max(rivalry.sum(), 1e-30), self._ticks.now
            ranked = np.argsort(-rivalry, kind="stable")
            self._state.closest = self._ids[ranked[ranked != self._own]].tolist()
        # Rivals mend the same imbalance at the same time, so the older the news of them, the shorter the step.
        age = float(np.dot(self._state.rivalry, self._ticks.now - np.maximum(self._state.round, 0)))
        error = best / self._state.price[self._own]
        self._state.price[self._own] *= error ** min(0.9, 2 / max(age, 1))
        return abs(math.log(error)) / max(_CALM * temperature, _FINE)

    def _has_settled(self, known: _Known, levels: Floats, temperature: float) -> bool:
        """Whether all that the last response was made to, its own price included, is still nearly the same."""
        last = self._state.last
        if last is None or last.news != known.news or temperature < _COOLED * last.temperature:
            return False
        moved = np.abs(levels - last.levels)
        return self._ticks.crossing == 1 and moved[self._own] + self._state.rivalry @ moved < max(
            _STILL * temperature, _FINE
        )

    def _listeners(self) -> list[int]:
        """The closest rivals, and one of the others in turn, so that no group is left to itself."""
        steady = self._settings.neighbours - 1
        others = self._state.closest[steady:]
        return self._state.closest[:steady] + ([others[(self._ticks.now - 1) % len(others)]] if others else [])
