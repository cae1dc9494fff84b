"""The market of `prices.py` as one satellite sees it: its own cells, its rivals' prices, and its own to set."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...sims.arrays import Bools, Floats, Ints, locate
from ...sims.slot import Problem, usable
from .lots import gumbels

_DRIFT = 0.1
"""A cell is set aside if prices must move at least this far, in their logarithm, for this satellite to win it."""
_CUT = 5
"""A link this many temperatures below its cell's best has under a hundredth of its share."""
_ROUNDING = 1e-4
_THRIFT = 0.05
"""A cell that any satellite can satisfy is tied between them all. This power of the rate breaks the tie, or all such
cells would flock to the cheapest."""


class _Table(NamedTuple):
    """The links of some cells. Arrays are [most links of a cell, cells] or flat, in single precision."""

    seller: Ints
    """Places in the array of prices."""
    log_worth: Floats
    """Next to minus infinity where there is no link."""
    log_users: Floats
    """[cells]"""
    tax: Floats | None
    log_cap: Floats | None
    """Of the frames, where demand is capped."""

    def pick(self, how: Callable[[Any], Any], cells: Ints | slice) -> "_Table":
        """Some links of some cells. `how` takes them from each array."""
        tax, log_cap = (None if table is None else how(table) for table in (self.tax, self.log_cap))
        return _Table(how(self.seller), how(self.log_worth), self.log_users[cells], tax, log_cap)


class Footprint:
    """In its tables a cell's links are in order of satellite."""

    def __init__(
        self, problem: Problem, satellites: Ints, own: int, rate_bps: Floats | None = None, tax: Floats | None = None
    ) -> None:
        """`satellites` are the ids that arrays of prices follow, and `own` is this satellite's place among them.

        `rate_bps` ([links]) replaces the links' own, and `tax` ([links]) adds to the price of a frame.
        """
        self.problem, links = problem, problem.links
        self.cells, self.users = links.cells, problem.users
        self._rules, self._satellites, self._own = problem.rules, satellites, own
        self._first, self._degree = links.start[:-1], np.diff(links.start)
        worth = problem.worth if rate_bps is None else problem.worth / links.rate_bps * rate_bps
        log_cap = None
        if problem.rules.capped:
            rate_bps = links.rate_bps if rate_bps is None else rate_bps
            enough = problem.enough_at(rate_bps)
            log_cap = np.log(usable(enough)).astype(np.float32)
            worth = worth * enough / usable(enough) * rate_bps**_THRIFT
        seller = links.satellite
        if not np.array_equal(satellites, links.satellites):
            seller = locate(satellites, links.satellites).take(seller)
        self._all = _Table(
            seller,
            np.log(worth, dtype=np.float32),
            np.log(problem.users).astype(np.float32),
            None if tax is None else tax.astype(np.float32),
            log_cap,
        )
        self._scatter = np.zeros(len(satellites), np.float32)
        self._own_row = np.flatnonzero(seller == own) - self._first
        self._own_links = self._in_rows(self._own_row)
        held = np.flatnonzero(problem.previous)
        holding = np.searchsorted(self._first, held, side="right") - 1
        self._leader_row = np.zeros(len(self.cells), np.int64)
        """[cells] A link that lately made the best offer. Whoever cannot match it need not look at the others."""
        self._leader_row[holding] = held - self._first[holding]
        self._log_frames = np.float32(math.log(problem.rules.most))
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
        return gumbels(self._satellites.take(self._all.seller), np.repeat(self.cells, self._degree))

    def scatter(self, scales: Floats) -> None:
        """Add to the logarithm of each link's worth a Gumbel draw, times its satellite's scale ([satellites]).

        The cells' hard choices then follow a softmax's shares, so a small error in a price moves few of them.
        """
        if (scales != self._scatter).any():
            self._scatter, self._chosen_for = scales.astype(np.float32), math.inf
            self._own_links = self._in_rows(self._own_row)

    def _picked(self, places: Ints, cells: Ints | slice) -> _Table:
        links = self._all.pick(lambda column: column.take(places, mode="clip"), cells)
        links = links._replace(seller=links.seller.astype(np.intp))  # or each look-up would convert them
        if not np.count_nonzero(self._scatter):
            return links
        shifts = self._scatter.take(links.seller) * self._draws.take(places, mode="clip")
        return links._replace(log_worth=links.log_worth + shifts)

    def _in_rows(self, row: Ints) -> _Table:
        """One link of each cell, so the arrays are [cells]."""
        return self._picked(self._first + row, slice(None))

    def _of_cells(self, cells: Ints) -> _Table:
        last = self._degree[cells] - 1
        rows = np.arange(last.max(initial=0) + 1)[:, None]
        links = self._picked(self._first[cells] + rows, cells)  # beyond its last link, a cell gets the next cells'
        np.copyto(links.log_worth, np.float32(-1e30), where=rows > last)
        return links

    def first_guess(self) -> float:
        """The price that would clear this satellite's frames if each cell bought evenly from all its links."""
        low, high = self._lowest, self._highest
        own = self._own_links
        tax = 0.0 if own.tax is None else own.tax
        most = self._rules.most if own.log_cap is None else np.exp(own.log_cap)
        for _ in range(12):
            middle = (low + high) / 2
            demand = ((self.users / (math.exp(middle) + tax)).clip(1, most) / self._degree).sum()
            if demand > self._rules.budget:
                low = middle
            else:
                high = middle
        return math.exp(high)

    def _log_wanted(self, prices: Floats, links: _Table) -> Floats:
        """The frames that each link's cell would buy with no limits. An infinite price is a rival that is not there."""
        if links.tax is None:
            return links.log_users - np.log(np.minimum(prices, 1e20)).astype(np.float32).take(links.seller)
        return links.log_users - np.log(np.minimum(prices, 1e20).astype(np.float32).take(links.seller) + links.tax)

    def _values(self, prices: Floats, links: _Table) -> Floats:
        """What each link leaves a user with."""
        log_wanted = self._log_wanted(prices, links)
        values = log_wanted.clip(np.float32(0), self._log_frames if links.log_cap is None else links.log_cap)
        values -= np.exp(np.subtract(values, log_wanted, out=log_wanted), out=log_wanted)
        values += links.log_worth
        return values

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

    def purchases(self, prices: Floats) -> tuple[Ints, Floats]:
        """[cells] The link that makes the best offer, and the frames that the cell would buy on it."""
        row = self._values(prices, self._of_cells(np.arange(len(self.cells)))).argmax(axis=0)
        best = self._in_rows(row)
        log_frames = self._log_wanted(prices, best).clip(0, self._log_frames if best.log_cap is None else best.log_cap)
        return self._first + row, np.exp(log_frames.astype(float))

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
        log_cap = self._log_frames if own.log_cap is None else own.log_cap
        for _ in range(12):  # Newton's method, kept within what is known
            log_wanted = own.log_users - np.float32(log_price)
            felt = None  # the share of a frame's cost that this price makes up
            if own.tax is not None:
                felt = 1 / (1 + own.tax * np.float32(math.exp(-log_price)))
                log_wanted += np.log(felt)
            log_frames = np.minimum(np.maximum(log_wanted, 0), log_cap)
            spent = np.exp(log_frames - log_wanted)
            share = 0.5 + 0.5 * np.tanh((lead + log_frames - spent) / np.float32(2 * temperature))
            bought = share * np.exp(log_frames)
            wavering = bought * (1 - share) * spent
            excess = float(bought.sum()) - self._rules.budget
            elastic, shifting = (bought, wavering) if felt is None else (bought * felt, wavering * felt)
            slope = float(elastic[log_frames == log_wanted].sum() + shifting.sum() / temperature)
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
