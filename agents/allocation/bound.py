"""Upper bounds from prices, in plain NumPy, so that a result can be checked without the code that produced it."""

import math

import numpy as np

from ...sims.arrays import Floats, Ints
from ...sims.slot import Problem, usable
from .sharing import best_whole


def offers(problem: Problem, prices: Floats) -> tuple[Ints, Floats]:
    """For each link, the whole frames that its cell would buy, and what each user is then left with:

    log(worth * x / (frames * users)) - price * x / users.
    """
    users, price = problem.users[problem.links.cell], prices[problem.links.satellite]
    frames = best_whole(users / np.maximum(price, 1e-200), problem.rules.most)
    used: Floats | Ints = frames
    if problem.rules.capped:  # the last frame may be of only a little use
        enough, frames = problem.enough, np.minimum(frames, usable(problem.enough))
        frames -= (frames > 1) & (users * np.log(np.minimum(frames, enough) / np.maximum(frames - 1, 1)) <= price)
        used = np.minimum(frames, enough)
    return frames, np.log(problem.worth * used / (problem.rules.frames * users)) - price * frames / users


def upper_bound(problem: Problem, prices: Floats) -> float:
    """No allocation has a higher utility than this, whatever the prices ([satellites], at least 0).

    It is the Lagrangian dual: satellites are paid for all their frames, and each cell takes its best offer.
    """
    best = np.maximum.reduceat(offers(problem, prices)[1], problem.links.start[:-1])
    return float((problem.rules.budget * prices.sum() + (problem.users * best).sum()) / problem.users.sum())


def gap_of(utility: float | None, bound: float | None) -> float | None:
    """The most by which the geometric mean of the users' worth can fall short of the optimum's, as a fraction."""
    return None if utility is None or bound is None else max(0.0, -math.expm1(utility - bound))


def relaxed_gap(problem: Problem, weights: Floats, relaxed: Floats, prices: Floats) -> float:
    """The most by which feasible real frames can fall short in the weighted-l1 problem, for each user.

    By concavity, users * log(y) <= users * log(users / m) - users + m * y for any m > 0. We try two values of m
    for each cell: its marginal utility as it stands, and that cut to the cheapest link that is not full.
    """
    links, users, most = problem.links, problem.users, problem.rules.most
    cost, first = weights + prices[links.satellite], links.start[:-1]
    marginal = users / np.add.reduceat(problem.worth * relaxed, first)
    cheapest = np.minimum.reduceat(np.where(relaxed < 0.99 * most, cost / problem.worth, np.inf), first)
    excess = [
        users * (np.log(marginal / m) - 1)
        + most * np.add.reduceat(np.maximum(m[links.cell] * problem.worth - cost, 0), first)
        for m in (marginal, np.clip(cheapest, 1e-9 * marginal, marginal))
    ]
    total = np.minimum(*excess).sum() + problem.rules.budget * prices.sum() + (weights * relaxed).sum()
    return float(total / users.sum())
