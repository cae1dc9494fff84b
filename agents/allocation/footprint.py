"""The market of `prices.py` as one satellite sees it: its own cells, its rivals' prices, and its own to set."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...sims.arrays import Bools, Floats, Ints, locate
from ...sims.slot import Problem, usable
from .lots import lots

_DRIFT = 0.15
"""Cells that this satellite cannot win are set aside until prices have moved this far, in their logarithm."""
_CUT = 7
"""A link this many temperatures below its cell's best has next to no share."""
_THRIFT = 0.05
"""A cell that any satellite can satisfy is tied between them all. This power of the rate breaks the tie, or all such
cells would flock to the cheapest."""


class _Contest(NamedTuple):
    """The cells that this satellite might win, with their rivals' links apart from its own."""

    seller: Ints
    """[most links of a cell, cells] places in the array of prices."""
    log_worth: Floats
    """[most links of a cell, cells] Next to minus infinity where there is no rival's link."""
    log_users: Floats
    """[cells]"""
    own_log_worth: Floats
    """[cells]"""
    tax: Floats | None = None
    """[most links of a cell, cells]"""
    own_tax: Floats | None = None
    """[cells]"""
    log_cap: Floats | None = None
    """[most links of a cell, cells] Of the frames, where demand is capped."""
    own_log_cap: Floats | None = None


def _laid_out(values: Floats, shape: tuple[int, int], place: Ints) -> Floats:
    table = np.zeros(shape, np.float32)
    table.ravel()[place] = values
    return table


class Footprint:
    """Arrays are [most links of a cell, cells], in single precision, with a cell's links in order of satellite."""

    def __init__(
        self, problem: Problem, satellites: Ints, own: int, rate_bps: Floats | None = None, tax: Floats | None = None
    ) -> None:
        """`satellites` are the ids that arrays of prices follow, and `own` is this satellite's place among them.

        `rate_bps` ([links]) replaces the links' own, and `tax` ([links]) adds to the price of a frame.
        """
        self.problem, links = problem, problem.links
        self.cells, self.users = links.cells, problem.users
        self._rules, self._own = problem.rules, own
        row = np.arange(len(links)) - links.start[links.cell]
        shape = (int(row.max(initial=0)) + 1, len(links.cells))
        seller = locate(satellites, links.satellites)[links.satellite]
        place = row * shape[1] + links.cell
        self._seller = np.full(shape, own, np.min_scalar_type(len(satellites)))
        self._log_worth = np.full(shape, -1e30, np.float32)
        self._seller.ravel()[place] = seller
        worth = problem.worth if rate_bps is None else problem.worth / links.rate_bps * rate_bps
        self._tax = None if tax is None else _laid_out(tax, shape, place)
        self._log_cap = None
        if problem.rules.capped:
            rate_bps = links.rate_bps if rate_bps is None else rate_bps
            enough = problem.enough_at(rate_bps)
            self._log_cap = _laid_out(np.log(usable(enough)), shape, place)
            worth = worth * enough / usable(enough) * rate_bps**_THRIFT
        self._log_worth.ravel()[place] = np.log(worth)
        self._satellites, self._plain_log_worth = satellites, self._log_worth
        self._scatter = np.zeros(len(satellites), np.float32)
        self._own_row, self._degree = row[seller == own], np.diff(links.start)
        self._log_users = np.log(problem.users).astype(np.float32)
        self._log_frames = np.float32(math.log(problem.rules.most))
        # Below the lowest price no cell can tell it from zero; above the highest none wants a second frame.
        self._lowest = math.log(1e-3 * self.users.min(initial=1) / problem.rules.most)
        self._highest = math.log(50 * self.users.max(initial=1))
        self._chosen_at, self._chosen_for = np.full(len(satellites), np.nan), 0.0
        self._contest = self._all = _Contest(
            self._seller, self._log_worth, self._log_users, self._log_users, self._tax, log_cap=self._log_cap
        )

    @cached_property
    def _draws(self) -> Floats:
        """They are rounded, so that rivals on different processors do not disagree in the last digit."""
        even = lots(self._satellites[self._seller], self.cells[None, :]).clip(1e-9, 1 - 1e-9)
        return (-np.log(-np.log(even)) - np.euler_gamma).round(3).astype(np.float32)

    def scatter(self, scales: Floats) -> None:
        """Add to the logarithm of each link's worth a Gumbel draw, times its satellite's scale ([satellites]).

        The cells' hard choices then follow a softmax's shares, so a small error in a price moves few of them.
        """
        if np.array_equal(scales, self._scatter):
            return
        self._scatter = scales.astype(np.float32)
        self._log_worth = self._plain_log_worth + self._scatter.take(self._seller) * self._draws
        self._all, self._chosen_for = self._all._replace(log_worth=self._log_worth), math.inf

    def first_guess(self) -> float:
        """The price that would clear this satellite's frames if each cell bought evenly from all its links."""
        low, high = self._lowest, self._highest
        own = self._own_row, np.arange(len(self.cells))
        tax = 0.0 if self._tax is None else self._tax[own]
        most = self._rules.most if self._log_cap is None else np.exp(self._log_cap[own])
        for _ in range(12):
            middle = (low + high) / 2
            demand = ((self.users / (math.exp(middle) + tax)).clip(1, most) / self._degree).sum()
            if demand > self._rules.budget:
                low = middle
            else:
                high = middle
        return math.exp(high)

    def _log_wanted(self, prices: Floats, links: _Contest) -> Floats:
        """The frames that each link's cell would buy with no limits. An infinite price is a rival that is not there."""
        if links.tax is None:
            return links.log_users - np.log(np.minimum(prices, 1e20)).astype(np.float32).take(links.seller)
        return links.log_users - np.log(np.minimum(prices, 1e20).astype(np.float32).take(links.seller) + links.tax)

    def _values(self, prices: Floats, links: _Contest) -> Floats:
        """What each link leaves a user with."""
        log_wanted = self._log_wanted(prices, links)
        values = log_wanted.clip(np.float32(0), self._log_frames if links.log_cap is None else links.log_cap)
        values -= np.exp(np.subtract(values, log_wanted, out=log_wanted), out=log_wanted)
        values += links.log_worth
        return values

    def wins(self, prices: Floats) -> Bools:
        """[cells] Where this satellite makes the best offer. Rivals with the same prices reach the same verdict."""
        return self._values(prices, self._all).argmax(axis=0) == self._own_row

    def purchases(self, prices: Floats) -> tuple[Ints, Floats]:
        """[cells] The link that makes the best offer, and the frames that the cell would buy on it."""
        row = self._values(prices, self._all).argmax(axis=0)
        log_wanted = self._log_wanted(prices, self._all)[row, np.arange(len(row))]
        log_cap = self._log_frames if self._log_cap is None else self._log_cap[row, np.arange(len(row))]
        return self.problem.links.start[:-1] + row, np.exp(log_wanted.clip(0, log_cap).astype(float))

    def _choose_contest(self, prices: Floats, temperature: float) -> None:
        """Choose the contest again, if prices have moved or the temperature has fallen too far for the last."""
        level = np.log(np.minimum(prices, 1e20) + 100 * math.exp(self._lowest))
        moved = level - self._chosen_at
        if moved.max() - moved[self._own] < _DRIFT and temperature > 0.3 * self._chosen_for:
            return
        self._chosen_at, self._chosen_for = level, temperature
        values = self._values(prices, self._all)
        own = self._own_row, np.arange(len(self.cells))
        near = np.flatnonzero(values[own] > values.max(axis=0) - _DRIFT - _CUT * temperature)
        rows = self._degree[near].max(initial=1)
        log_worth = self._log_worth[:rows].take(near, axis=1)
        log_worth[self._own_row[near], np.arange(len(near))] = -1e30
        seller = self._seller[:rows].take(near, axis=1)
        self._contest = _Contest(seller, log_worth, self._log_users[near], self._log_worth[own][near])
        if self._tax is not None:
            self._contest = self._contest._replace(
                tax=self._tax[:rows].take(near, axis=1), own_tax=self._tax[own][near]
            )
        if self._log_cap is not None:
            log_cap = self._log_cap[:rows].take(near, axis=1)
            self._contest = self._contest._replace(log_cap=log_cap, own_log_cap=self._log_cap[own][near])

    def respond(self, prices: Floats, temperature: float, rank: bool) -> tuple[float, Floats | None]:
        """The price at which this satellite's frames would clear if its rivals kept theirs.

        With `rank`, also how strongly each rival competes with it.
        """
        if not len(self.cells):
            return math.exp(self._lowest), np.zeros(len(prices))
        self._choose_contest(prices, temperature)
        contest = self._contest
        weights = self._values(prices, contest)
        best = weights.max(axis=0)
        weights -= best
        weights *= np.float32(1 / temperature)
        total = np.exp(np.maximum(weights, np.float32(-20), out=weights), out=weights).sum(axis=0)
        lead = contest.own_log_worth - best - np.float32(temperature) * np.log(total)
        price, wavering = self._clear(prices[self._own], lead, temperature)
        if not rank:
            return price, None
        rivalry = np.bincount(contest.seller.ravel(), (weights * (wavering / total)).ravel(), len(prices))
        return price, rivalry.astype(float, copy=False)

    def _clear(self, guess: float, lead: Floats, temperature: float) -> tuple[float, Floats]:
        """The price at which the contest's cells buy the budget, and how readily each would take its frames elsewhere.

        lead: [cells] The logarithm of this satellite's worth, less what the rivals together leave a user with.
        """
        log_price = math.log(guess)
        low, high = -math.inf, math.inf
        wavering = lead
        log_cap = self._log_frames if self._contest.own_log_cap is None else self._contest.own_log_cap
        for _ in range(12):  # Newton's method, kept within what is known
            log_wanted = self._contest.log_users - np.float32(log_price)
            felt = None  # the share of a frame's cost that this price makes up
            if self._contest.own_tax is not None:
                felt = 1 / (1 + self._contest.own_tax * np.float32(math.exp(-log_price)))
                log_wanted += np.log(felt)
            log_frames = log_wanted.clip(np.float32(0), log_cap)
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
