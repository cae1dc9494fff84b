"""The market of `prices.py` as one satellite sees it: its own cells, its rivals' prices, and its own to set."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ....sims.arrays import Bools, Floats, Ints, locate
from ....sims.slot import Problem, usable
from ..draws import dithered, draws_of
from ..offer import real_offer, wanted_frames

_DRIFT = 0.15
"""A cell is set aside if prices must move at least this far, in their logarithm, for this satellite to win it."""
_CUT = 5
"""A link this many temperatures below its cell's best has under a hundredth of its share."""
_ROUNDING = 1e-4
_SAMPLED = 600
"""The cells from which `spread` is taken."""
_HERD = np.linspace(0.25, 1.75, 4)
"""Demands, in budgets, between which `spread` measures."""


class _Table(NamedTuple):
    """The links of some cells. Arrays are [most links of a cell, cells] or flat, in single precision."""

    seller: Ints
    """Places in the array of prices."""
    log_worth: Floats
    """Next to minus infinity where there is no link."""
    users: Floats
    """[cells]"""
    cost: Floats | None
    most: Floats | None
    """Where demand is capped: the frames that are of any use."""

    def pick(self, how: Callable[[Any], Any], cells: Ints | slice) -> "_Table":
        """Some links of some cells. `how` takes them from each array."""
        cost, most = None if self.cost is None else how(self.cost), None if self.most is None else how(self.most)
        return _Table(how(self.seller), how(self.log_worth), self.users[cells], cost, most)


class Footprint:
    """In its tables a cell's links are in order of satellite."""

    def __init__(self, problem: Problem, satellites: Ints, own: int) -> None:
        """`satellites` are the ids that arrays of prices follow, and `own` is this satellite's place among them."""
        self.problem, links = problem, problem.links
        self.cells, self.users = links.cells, problem.users
        self._own = own
        self._budget = int(problem.budgets[links.satellites == satellites[own]].sum())
        self._first, self._degree = links.start[:-1], np.diff(links.start)
        worth, most = problem.worth, None
        if problem.rules.capped:  # a last frame that is of only some use is spread over them all, to keep demand smooth
            most = usable(problem.enough).astype(np.float32)
            worth = worth * problem.enough / most
        seller = links.satellite.astype(np.intp)  # or each look-up would convert them
        if not np.array_equal(satellites, links.satellites):
            seller = locate(satellites, links.satellites).take(seller)
        cost = None if problem.frame_cost is None else problem.frame_cost.astype(np.float32)
        self._all = _Table(seller, np.log(worth, dtype=np.float32), self.users.astype(np.float32), cost, most)
        self._plain_log_worth = self._all.log_worth
        self._dither = np.zeros(len(satellites), np.float32)
        self.own_links = np.flatnonzero(seller == own)
        """[cells]"""
        self._own_row = self.own_links - self._first
        self._own_links = self._in_rows(self._own_row)
        held = np.flatnonzero(problem.previous)
        holding = np.searchsorted(self._first, held, side="right") - 1
        self._leader_row = np.zeros(len(self.cells), np.int64)
        """[cells] A link that lately made the best offer. Whoever cannot match it need not look at the others."""
        self._leader_row[holding] = held - self._first[holding]
        self._most = np.float32(problem.rules.most)
        # Below the lowest price no cell can tell it from zero; above the highest none wants a second frame.
        self._lowest = math.log(1e-3 * self.users.min(initial=1) / problem.rules.most)
        self._highest = math.log(50 * self.users.max(initial=1))
        self._chosen_at, self._chosen_for = np.full(len(satellites), np.nan), 0.0
        self._room = np.zeros(len(satellites))
        """How much dearer each rival can get before a cell that it leads, and that is set aside, is within reach."""
        self._rivals, self._contested = self._all, self._own_links
        """In the cells that this satellite might win: the others' links, and its own."""

    @cached_property
    def _draws(self) -> Floats:
        return draws_of(self.problem.links)

    def dither(self, scales: Floats) -> None:
        """Add to the logarithm of each link's worth its draw (`draws.py`), times its satellite's scale ([satellites]).

        The cells' hard choices then follow a softmax's shares, so a small error in a price moves few of them.
        """
        if (scales != self._dither).any():
            self._dither, self._chosen_for = scales.astype(np.float32), math.inf
            shifts = dithered(self._dither.take(self._all.seller), self._draws, self.problem.links.slots_left)
            self._all = self._all._replace(log_worth=self._plain_log_worth + shifts)
            self._own_links = self._in_rows(self._own_row)

    def _picked(self, places: Ints, cells: Ints | slice) -> _Table:
        return self._all.pick(lambda column: column.take(places, mode="clip"), cells)

    def _in_rows(self, row: Ints) -> _Table:
        """One link of each cell, so the arrays are [cells]."""
        return self._picked(self._first + row, slice(None))

    def _of_cells(self, cells: Ints) -> _Table:
        last = self._degree[cells] - 1
        rows = np.arange(last.max(initial=0) + 1)[:, None]
        links = self._picked(self._first[cells] + rows, cells)  # beyond its last link, a cell gets the next cells'
        np.copyto(links.log_worth, np.float32(-1e30), where=rows > last)
        return links

    def _offers(self, price: Floats | np.float32, links: _Table) -> tuple[Floats, Floats, Floats]:
        """The frames that each link's cell would want with no limits, those that it buys, and its gain."""
        wanted = links.users / price if links.cost is None else wanted_frames(links.users, price, links.cost)
        return wanted, *real_offer(wanted, None, self._most if links.most is None else links.most, None)

    def _values(self, prices: Floats, links: _Table) -> Floats:
        """What each link leaves a user with. An infinite price is a rival that is not there."""
        values = self._offers(np.minimum(prices, 1e20).astype(np.float32).take(links.seller), links)[2]
        values += links.log_worth
        return values

    def first_guess(self) -> float:
        """The price that would clear this satellite's frames if each cell bought evenly from all its links."""
        low, high = self._lowest, self._highest
        for _ in range(12):
            middle = (low + high) / 2
            if (self._offers(np.float32(math.exp(middle)), self._own_links)[1] / self._degree).sum() > self._budget:
                low = middle
            else:
                high = middle
        return math.exp(high)

    def spread(self, prices: Floats) -> float:
        """How close the offers lie: the least change in this satellite's own that would move a budget's worth of
        demand, at the rate of the steepest half budget. It is 0 where whole districts are tied.

        It is asked before there is any dither.
        """
        if not len(self.cells):
            return math.inf
        cells = np.arange(0, len(self.cells), 1 + len(self.cells) // _SAMPLED)
        values, own = self._values(prices, self._of_cells(cells)), (self._own_row[cells], np.arange(len(cells)))
        behind, values[own] = -values[own], -1e30
        behind = (behind + values.max(axis=0)).clip(-1e3, 1e3)
        order = np.argsort(behind, kind="stable")
        frames = self._offers(np.float32(prices[self._own]), self._own_links)[1][cells[order]] * (
            len(self.cells) / len(cells)
        )
        demand = np.cumsum(frames) - frames / 2
        marks = np.interp(_HERD * min(self._budget, demand[-1] / 2), demand, behind[order], -1e3, 1e3)
        steps = np.diff(marks)[np.abs(marks[1:]) < 1e3]  # neither a cell with no rival nor a lone one is tied
        return float(steps.min(initial=np.inf) / (_HERD[1] - _HERD[0]))

    def _behind(self, prices: Floats) -> tuple[Floats, Ints]:
        """[cells] By how much this satellite's offer is worse than the leader's, and who that is."""
        leaders = self._in_rows(self._leader_row)
        return self._values(prices, leaders) - self._values(prices, self._own_links), leaders.seller

    def wins(self, prices: Floats) -> Bools:
        """[cells] Where this satellite makes the best offer. Rivals with the same prices reach the same verdict."""
        cells = np.flatnonzero(self._behind(prices)[0] <= _ROUNDING)
        won = np.zeros(len(self.cells), bool)
        won[cells] = self._values(prices, self._of_cells(cells)).argmax(axis=0) == self._own_row[cells]
        return won

    def is_off_balance(self, price: float, won: Bools, loss: float) -> bool:
        """Whether the frames that the cells that it won would buy miss its budget by enough to cost each user `loss`.

        A miss by a share e costs about e^2 / 2.
        """
        demand = float(self._offers(np.float32(price), self._own_links)[1][won].sum())
        return (demand / max(self._budget, 1) - 1) ** 2 / 2 > loss

    def _choose_contest(self, prices: Floats, temperature: float) -> Floats | None:
        """Choose the contest again, if prices have moved or the temperature has fallen too far for the last.

        If it does, it returns the `_values` of the rivals' links.
        """
        level = np.log(np.minimum(prices, 1e20) + 100 * math.exp(self._lowest))
        moved = level - self._chosen_at
        if (moved - self._room).max() < moved[self._own] and temperature > 0.3 * self._chosen_for:
            return None
        self._chosen_at, self._chosen_for = level, temperature
        margin = _DRIFT + _CUT * temperature
        behind, leader = self._behind(prices)
        cells = np.flatnonzero(behind <= margin)
        links = self._of_cells(cells)
        values = self._values(prices, links)
        behind[cells] = values.max(axis=0) - values[self._own_row[cells], np.arange(len(cells))]
        near, far = np.flatnonzero(behind[cells] <= margin), np.flatnonzero(behind[cells] > margin)
        if len(far):
            self._leader_row[cells[far]] = rows = values.take(far, axis=1).argmax(axis=0)
            leader[cells[far]] = links.seller[rows, far]
            cells, links = cells[near], links.pick(lambda table: table.take(near, axis=1), near)
            values = values.take(near, axis=1)
        behind[cells] = np.inf
        self._room = np.full(len(prices), np.inf, np.float32)
        np.minimum.at(self._room, leader, behind - np.float32(_CUT * temperature))
        own = self._own_row[cells], np.arange(len(cells))
        links.log_worth[own] = values[own] = -1e30
        self._rivals, self._contested = links, self._own_links.pick(lambda column: column[cells], cells)
        return values

    def respond(self, prices: Floats, temperature: float, rank: bool) -> tuple[float, Floats | None]:
        """The price at which this satellite's frames would clear if its rivals kept theirs.

        With `rank`, also how strongly each rival competes with it.
        """
        if not len(self.cells):
            return math.exp(self._lowest), np.zeros(len(prices))
        price, wavering, weights, total = self._compete(prices, temperature, self._choose_contest(prices, temperature))
        # A deep cut would win cells that were set aside, and without them it comes out far too deep.
        if price < prices[self._own] * math.exp(-_DRIFT) and len(self._contested.seller) < len(self.cells):
            cut = prices.copy()
            cut[self._own] = price
            if (values := self._choose_contest(cut, temperature)) is not None:
                price, wavering, weights, total = self._compete(prices, temperature, values)
        if not rank:
            return price, None
        rivalry = np.bincount(self._rivals.seller.ravel(), (weights * (wavering / total)).ravel(), len(prices))
        return price, rivalry.astype(float, copy=False)

    def _compete(
        self, prices: Floats, temperature: float, values: Floats | None
    ) -> tuple[float, Floats, Floats, Floats]:
        """What `_clear` gives within the contest, then the softmax's weight of each rival link, and each cell's sum."""
        weights = self._values(prices, self._rivals) if values is None else values
        best = weights.max(axis=0)
        weights -= best
        weights *= np.float32(1 / temperature)
        total = np.exp(weights.clip(np.float32(-20), np.float32(0), out=weights), out=weights).sum(axis=0)
        lead = self._contested.log_worth - best - np.float32(temperature) * np.log(total)
        return *self._clear(prices[self._own], lead, temperature), weights, total

    def _clear(self, guess: float, lead: Floats, temperature: float) -> tuple[float, Floats]:
        """The price at which the contest's cells buy the budget, and how readily each would take its frames elsewhere.

        lead: [cells] The logarithm of this satellite's worth, less what the rivals together leave a user with.
        """
        log_price = math.log(guess)
        low, high = -math.inf, math.inf
        wavering, own = lead, self._contested
        for _ in range(12):  # Newton's method, kept within what is known
            price = np.float32(math.exp(log_price))
            wanted, frames, gain = self._offers(price, own)
            share = 0.5 + 0.5 * np.tanh((lead + gain) / np.float32(2 * temperature))
            bought = share * frames
            excess = float(bought.sum()) - self._budget
            if own.cost is not None:  # the price is then only a part of what a frame costs
                bought *= price / (price + own.cost)
            wavering = bought * (1 - share) * (frames / wanted)
            slope = float(bought[frames == wanted].sum() + wavering.sum() / temperature)
            if excess > 0:
                low = log_price
            else:
                high = log_price
            last = log_price
            log_price += excess / (slope + 0.7 * abs(excess) + 1e-9)
            if not low <= log_price <= high:
                log_price = (low + high) / 2
            log_price = min(max(log_price, self._lowest), self._highest)
            if abs(log_price - last) < temperature:
                break
        return math.exp(log_price), wavering
