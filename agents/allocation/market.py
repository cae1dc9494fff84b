"""`ground-market`: prices, whole frames, and the bound that proves how near the optimum they are."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...sims.arrays import Bools, Floats, Ints, offsets, spans
from ...sims.slot import Problem
from . import rounding
from .admission import admit
from .bound import gap_of
from .prices import descend, first_guess

_GOOD_GAP = 3e-4
"""Above this, a second and slower search is worth its time."""
_FEW_LINKS = 2000
"""Below this, chains of moves may use every link."""
_SAMPLE = 24
"""Cells for each satellite in the sample that gives rough prices."""

_steps = lru_cache(4)(rounding.frame_steps)


@dataclass(frozen=True)
class Solution:
    frames: Ints
    """[links]"""
    prices: Floats
    """[satellites] In users for a frame. `bound.upper_bound` turns them into `bound`."""
    utility: float | None
    bound: float | None
    gap: float | None
    status: str
    """Either "solved", or "short of frames" if not every cell can have one. Utility and gap are then None."""
    solve_s: float


def solve_market(problem: Problem, warm: Mapping[int, float] | None = None) -> Solution:
    """Solve one slot. `warm` holds earlier prices by satellite id, which only save time."""
    began = time.perf_counter()
    links = problem.links
    frames, prices, utility, bound = np.zeros(len(links), np.int64), np.zeros(len(links.satellites)), None, None
    admitted = admitted_cells(problem)
    if not admitted.all():
        keep, part = admitted[links.cell], problem.without((), links.cells[~admitted])
        frames[keep], prices[np.isin(links.satellites, part.links.satellites)], _, _ = _solve(part, warm or {})
    elif len(links):
        frames, prices, utility, bound = _solve(problem, warm or {})
    status = "solved" if admitted.all() else "short of frames"
    return Solution(frames, prices, utility, bound, gap_of(utility, bound), status, time.perf_counter() - began)


def admitted_cells(problem: Problem) -> Bools:
    """[cells] The cells that can all have a frame and hold most users. Usually that is every cell."""
    links, budget = problem.links, problem.rules.budget
    if len(links.cells) <= budget or np.bincount(links.satellite).max() <= budget:
        return np.ones(len(links.cells), bool)
    return _within_budgets(problem, links.start[:-1]) >= 0


def _within_budgets(problem: Problem, wanted: Ints) -> Ints:
    links, order = problem.links, np.argsort(-problem.users, kind="stable")
    return admit(links.start, links.satellite, len(links.satellites), problem.rules.budget, order, wanted)


def _solve(problem: Problem, warm: Mapping[int, float]) -> tuple[Ints, Floats, float, float]:
    links, users, rules = problem.links, problem.users, problem.rules
    start, sat, frames, budget = links.start, links.satellite, float(rules.frames), float(rules.budget)
    log_worth, steps, ones = np.log(problem.worth), _steps(rules.frames), np.ones(len(users))
    constant = (users * np.log(frames * users)).sum()

    def rounded(prices: Floats, widest: float, chains: bool) -> tuple[Ints, float, float]:
        choice, regret, nearest, dual = rounding.take_offers(start, sat, log_worth, users, steps, prices)
        if len(users) > budget and np.bincount(sat[choice]).max() > budget:
            wanted, choice = choice, _within_budgets(problem, choice)
            nearest[choice != wanted] = 0
        rounding.improve(start, sat, users, frames, budget, prices, regret, nearest, choice, widest, False)
        if chains:
            reach = widest if len(sat) < _FEW_LINKS else 0.06
            rounding.improve(start, sat, users, frames, budget, prices, regret, nearest, choice, reach, True)
        allocation, primal = rounding.share_whole(sat, log_worth, users, steps, rules.budget, prices, choice)
        return allocation, (primal - constant) / users.sum(), (dual + budget * prices.sum() - constant) / users.sum()

    prices = _rough_prices(problem, log_worth, warm)
    for temperature, tolerance in ((0.008, 1e-4), (0.002, 1e-5)):
        prices = descend(start, sat, log_worth, users, ones, frames, budget, prices, temperature, tolerance)
    allocation, utility, bound = rounded(prices, 0.03, False)
    for colder in (True, False):
        if bound - utility <= _GOOD_GAP:
            break
        if colder:
            trial = descend(start, sat, log_worth, users, ones, frames, budget, prices, 5e-4, 1e-6)
        else:
            trial = _whole_prices(problem, allocation, prices)
        other, other_utility, other_bound = rounded(trial, 10.0, colder)
        allocation, utility = (other, other_utility) if other_utility > utility else (allocation, utility)
        prices, bound = (trial, other_bound) if other_bound < bound else (prices, bound)
    return allocation, prices, float(utility), float(bound)


def _whole_prices(problem: Problem, allocation: Ints, prices: Floats) -> Floats:
    """The nearest prices at which each cell wants the whole frames that it has.

    Prices are found for real frames. Where many cells have the same few frames, these give a tighter bound.
    """
    used = np.flatnonzero(allocation)
    x, satellite = allocation[used], problem.links.satellite[used]
    low, high = np.zeros(len(prices)), np.full(len(prices), np.inf)
    np.maximum.at(low, satellite, problem.users * np.log1p(1 / x) * (x < problem.rules.frames))
    np.minimum.at(high, satellite[x > 1], problem.users[x > 1] * np.log1p(1 / (x[x > 1] - 1)))
    return np.clip(prices, low, high)


def _rough_prices(problem: Problem, log_worth: Floats, warm: Mapping[int, float]) -> Floats:
    """Prices at a high temperature, from a sample in which a cell's chance follows the frames that it wants."""
    links, users, rules = problem.links, problem.users, problem.rules
    satellites, frames, budget = len(links.satellites), float(rules.frames), float(rules.budget)
    prices = first_guess(links.start, links.satellite, users, satellites, budget)
    local = prices[links.satellite[(links.start[:-1] + links.start[1:]) // 2]]
    chance = np.minimum(np.clip(users / local, 1, frames) * _SAMPLE / budget, 1)
    drawn = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.999), prepend=0))
    counts = links.start[drawn + 1] - links.start[drawn]
    index = spans(links.start[drawn], counts)
    sample = offsets(counts), links.satellite[index], log_worth[index], users[drawn], 1 / chance[drawn]
    known = np.array([warm.get(name, np.nan) for name in links.satellites.tolist()])
    prices = np.where(np.isnan(known), prices, known)
    for temperature in (0.03,) if warm else (0.15, 0.03):
        prices = descend(*sample, frames, budget, prices, temperature, 0.01 * temperature)
    return prices
