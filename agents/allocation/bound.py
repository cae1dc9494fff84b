"""Upper bounds from prices, in plain NumPy, so that a result can be checked without the search that produced it."""

import math

import numpy as np

from ...sims.arrays import Floats, Ints
from ...sims.network.backhaul import BitPrices
from ...sims.slot import Problem
from .offer import carried_offer, frame_steps, limit_of, wanted_frames, whole_offer


def offers(problem: Problem, prices: Floats, bit_prices: BitPrices | None = None) -> tuple[Ints, Floats]:
    """For each link, the whole frames x that its cell would buy, and what each user is then left with:

    log(worth * x / (frames * users)) - (price + cost) * x / users.

    With `bit_prices` it pays for its traffic too, and need not fill its frames.
    """
    links, rules, users = problem.links, problem.rules, problem.users[problem.links.cell]
    if bit_prices is not None:
        assert problem.backhaul is not None
        cost = problem.backhaul.bit_prices_of(bit_prices, links.satellites)[links.satellite] * links.rate_bps
        frames, _, gain = carried_offer(users, prices[links.satellite], cost / rules.frames, problem.enough)
        return frames.round().astype(np.int32), np.log(problem.worth / (rules.frames * users)) + gain
    cost = 0.0 if problem.frame_cost is None else problem.frame_cost
    limit = limit_of(problem.enough) if rules.capped else (rules.most, math.log(rules.most))
    wanted = wanted_frames(users, prices[problem.links.satellite], cost)
    frames, gain = whole_offer(wanted, frame_steps(rules.most), *limit)
    return frames, np.log(problem.worth / (rules.frames * users)) + gain


def income(problem: Problem, prices: Floats, bit_prices: BitPrices | None) -> float:
    """What the satellites are paid for all their frames, and the backhaul for all that it can carry."""
    rent = 0.0 if bit_prices is None or problem.backhaul is None else problem.backhaul.rent(bit_prices)
    return float((problem.budgets * prices).sum()) + rent


def upper_bound(problem: Problem, prices: Floats, bit_prices: BitPrices | None = None) -> float:
    """No allocation has a higher utility than this, whatever the prices ([satellites], at least 0).

    It is the Lagrangian dual: the `income`, and for each cell its best offer.
    """
    best = np.maximum.reduceat(offers(problem, prices, bit_prices)[1], problem.links.start[:-1])
    return float((income(problem, prices, bit_prices) + (problem.users * best).sum()) / problem.users.sum())


def bit_prices_by_id(problem: Problem, bit_prices: BitPrices | None) -> dict[int, float]:
    """Those of the problem's own satellites."""
    if bit_prices is None or problem.backhaul is None:
        return {}
    ids = problem.links.satellites
    return dict(zip(ids.tolist(), problem.backhaul.bit_prices_of(bit_prices, ids).tolist(), strict=True))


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
