"""The market of `prices.py` as one satellite sees it: its own cells, its rivals' prices, and its own to set."""

import math
from typing import Any

import numpy as np

from ...sims.arrays import Bools, Floats, Ints, locate
from ...sims.slot import Problem

_DRIFT = 0.15
"""Cells that this satellite cannot win are set aside until prices have moved this far, in their logarithm."""
_CUT = 7
"""A link this many temperatures below its cell's best has next to no share."""


class Footprint:
    """Arrays are [most links of a cell, cells], in single precision, with a cell's links in order of satellite."""

    def __init__(self, problem: Problem, satellites: Ints, own: int) -> None:
        """`satellites` are the ids that arrays of prices follow, and `own` is this satellite's place among them."""
        links = problem.links
        self.cells, self.users, self._rules, self._own = links.cells, problem.users, problem.rules, own
        row = np.arange(len(links)) - links.start[links.cell]
        shape = (int(row.max(initial=0)) + 1, len(links.cells))
        seller, place = locate(satellites, links.satellites)[links.satellite], row * shape[1] + links.cell
        self._seller = np.full(shape, own, np.min_scalar_type(len(satellites)))
        self._log_worth = np.full(shape, -1e30, np.float32)
        self._seller.ravel()[place], self._log_worth.ravel()[place] = seller, np.log(problem.worth)
        self._own_row, self._degree = row[seller == own], np.diff(links.start)
        self._log_users = np.log(problem.users).astype(np.float32)
        self._log_frames = np.float32(math.log(problem.rules.frames))
        # Below the lowest price no cell can tell it from zero; above the highest none wants a second frame.
        self._lowest = math.log(1e-3 * self.users.min(initial=1) / problem.rules.frames)
        self._highest = math.log(50 * self.users.max(initial=1))
        self._chosen_at, self._chosen_for = np.full(len(satellites), np.nan), 0.0
        self._contest = self._seller, self._log_worth, self._log_users, self._log_users

    def first_guess(self) -> float:
        """The price that would clear this satellite's frames if each cell bought evenly from all its links."""
        low, high = self._lowest, self._highest
        for _ in range(12):
            middle = (low + high) / 2
            demand = ((self.users * math.exp(-middle)).clip(1, self._rules.frames) / self._degree).sum()
            low, high = (middle, high) if demand > self._rules.budget else (low, middle)
        return math.exp(high)

    def _values(self, prices: Floats, seller: Ints, log_worth: Floats, log_users: Floats) -> Floats:
        """What each link leaves a user with. An infinite price stands for a rival that is not there."""
        log_wanted = log_users - np.log(np.minimum(prices, 1e20)).astype(np.float32).take(seller)
        values = log_wanted.clip(np.float32(0), self._log_frames)
        values -= np.exp(np.subtract(values, log_wanted, out=log_wanted), out=log_wanted)
        values += log_worth
        return values

    def wins(self, prices: Floats) -> Bools:
        """[cells] Where this satellite makes the best offer. Rivals with the same prices reach the same verdict."""
        return self._values(prices, self._seller, self._log_worth, self._log_users).argmax(axis=0) == self._own_row

    def _choose_contest(self, prices: Floats, temperature: float) -> None:
        """Keep the cells that this satellite might win, with their rivals' links apart from its own."""
        level = np.log(np.minimum(prices, 1e20) + 100 * math.exp(self._lowest))
        moved = level - self._chosen_at
        if moved.max() - moved[self._own] < _DRIFT and temperature > 0.3 * self._chosen_for:
            return
        self._chosen_at, self._chosen_for = level, temperature
        values = self._values(prices, self._seller, self._log_worth, self._log_users)
        own = self._own_row, np.arange(len(self.cells))
        near = np.flatnonzero(values[own] > values.max(axis=0) - _DRIFT - _CUT * temperature)
        rows = self._degree[near].max(initial=1)
        log_worth = self._log_worth[:rows].take(near, axis=1)
        log_worth[self._own_row[near], np.arange(len(near))] = -1e30
        seller = self._seller[:rows].take(near, axis=1)
        self._contest = seller, log_worth, self._log_users[near], self._log_worth[own][near]

    def respond(self, prices: Floats, temperature: float, rank: bool) -> tuple[float, Floats | None]:
        """The price at which this satellite's frames would clear if its rivals kept theirs.

        With `rank`, also how strongly each rival competes with it.
        """
        if not len(self.cells):
            return math.exp(self._lowest), np.zeros(len(prices))
        self._choose_contest(prices, temperature)
        seller, log_worth, log_users, own_worth = self._contest
        weights = self._values(prices, seller, log_worth, log_users)
        best = weights.max(axis=0)
        weights -= best
        weights *= np.float32(1 / temperature)
        total = np.exp(np.maximum(weights, np.float32(-20), out=weights), out=weights).sum(axis=0)
        lead = own_worth - best - np.float32(temperature) * np.log(total)
        log_price = math.log(prices[self._own])
        low, high, wavering = -math.inf, math.inf, lead
        for _ in range(12):  # Newton's method, kept within what is known
            log_wanted = log_users - np.float32(log_price)
            log_frames = log_wanted.clip(np.float32(0), self._log_frames)
            spent = np.exp(log_frames - log_wanted)
            share = 0.5 + 0.5 * np.tanh((lead + log_frames - spent) / np.float32(2 * temperature))
            bought = share * np.exp(log_frames)
            wavering = bought * (1 - share) * spent
            excess = float(bought.sum()) - self._rules.budget
            slope = float(bought[log_frames == log_wanted].sum() + wavering.sum() / temperature)
            low, high = (log_price, high) if excess > 0 else (low, log_price)
            last, log_price = log_price, log_price + excess / (slope + 0.7 * abs(excess) + 1e-9)
            log_price = log_price if low <= log_price <= high else (low + high) / 2
            log_price = min(max(log_price, self._lowest), self._highest)
            if abs(log_price - last) < temperature:
                break
        rivalry: Any = (
            np.bincount(seller.ravel(), (weights * (wavering / total)).ravel(), len(prices)) if rank else None
        )
        return math.exp(log_price), rivalry
