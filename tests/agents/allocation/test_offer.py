"""The one offer, and the further costs and budgets that it takes."""

import dataclasses
import itertools

import cvxpy
import numpy as np
import pytest
from fairbeam.agents.allocation.bound import upper_bound
from fairbeam.agents.allocation.market.footprint import Footprint
from fairbeam.agents.allocation.market.solver import solve_market
from fairbeam.agents.allocation.offer import frame_steps, limit_of, real_offer, wanted_frames, whole_offer
from pytest import approx
from worlds import problem_of, random_problem


def test_the_offer_is_the_best_of_all_frames():
    rng, most = np.random.default_rng(0), 12
    users, price, cost = 10 ** rng.uniform(-1, 2, (3, 3000)) * [np.ones(3000), *(rng.random((2, 3000)) < 0.8)]
    enough = np.minimum(rng.uniform(0.2, 16, 3000), most)
    wanted, limit = wanted_frames(users, price, cost), limit_of(enough)

    def gains(x):
        return np.log(np.minimum(x, enough)) - (price + cost) * x / users

    frames, gain = whole_offer(wanted, frame_steps(most), *limit)
    assert gain == approx(gains(np.arange(1, most + 1)[:, None]).max(axis=0)) and gain == approx(gains(frames))
    # Real frames are free up to the last whole one that is wholly of use, and one more is taken whole or not at all.
    options = np.vstack([np.linspace(1, limit.frames, 4000), np.minimum(limit.frames + 1, most)])
    frames, gain = real_offer(wanted, np.log(wanted), *limit)
    assert gain == approx(gains(options).max(axis=0), abs=1e-5) and gain == approx(gains(frames))


def with_costs_and_budgets(problem, seed):
    """By turns: both, budgets alone, and both with a cap on demand."""
    rng, links, rules = np.random.default_rng(seed), problem.links, problem.rules
    price = problem.users.sum() / len(links.satellites) / rules.budget
    return dataclasses.replace(
        problem,
        frame_cost=None if seed % 3 == 1 else rng.exponential(price, len(links)) * (rng.random(len(links)) < 0.7),
        frame_budgets=rng.integers(1 + rules.budget // 3, rules.budget + 1, len(links.satellites)),
        rules=dataclasses.replace(rules, user_bps=5e7 / price / rules.frames) if seed % 3 == 2 else rules,
    )


def best_by_trying_all(problem):
    links, rules, best = problem.links, problem.rules, None
    cost = np.zeros(len(links)) if problem.frame_cost is None else problem.frame_cost
    for link in map(list, itertools.product(*map(range, links.start[:-1], links.start[1:]))):
        for x in map(np.array, itertools.product(range(1, rules.most + 1), repeat=len(link))):
            if (np.bincount(links.satellite[link], x, len(links.satellites)) <= problem.frame_budgets).all():
                each_bps = np.minimum(links.rate_bps[link] * x / (rules.frames * problem.users), rules.user_bps)
                value = problem.users @ np.log(each_bps * problem.worth[link] / links.rate_bps[link]) - cost[link] @ x
                best = value if best is None else max(best, value)
    return best and best / problem.users.sum()


def test_costs_and_budgets_against_brute_force():
    shortfalls = []
    for seed in range(150):
        problem = with_costs_and_budgets(random_problem(seed, 3, 3, 3, 2), seed)
        best, market = best_by_trying_all(problem), solve_market(problem)
        assert problem.violation(market.frames) is None and (best is None) == (market.bound is None), seed
        if best is not None:
            assert market.utility - 1e-9 <= best <= market.bound + 1e-9, seed
            assert market.utility == approx(problem.utility(market.frames)), seed
            assert market.bound == approx(upper_bound(problem, market.prices)), seed
            shortfalls.append(best - market.utility)
    assert np.mean(np.array(shortfalls) < 1e-6) > 0.85


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_costs_and_budgets_against_clarabel(seed):
    """A cell may split its time between links there, which among many cells gains next to nothing."""
    rng = np.random.default_rng(seed)
    plain = problem_of(rng.uniform(5e7, 1.5e8, (300, 4)), rng.integers(20, 60, 300), 5000, 2)
    problem, links = with_costs_and_budgets(plain, seed), plain.links
    unit, users = plain.rules.budget * 4 / 300, plain.users[:, None] / plain.users.sum()
    cost = 0 if problem.frame_cost is None else problem.frame_cost.reshape(300, 4) * unit / plain.users.sum()
    share, x = cvxpy.Variable((300, 4), nonneg=True), cvxpy.Variable((300, 4), nonneg=True)
    log_worth = np.log(links.rate_bps.reshape(300, 4) * unit / (5000 * plain.users[:, None]))
    gains = cvxpy.multiply(users, cvxpy.multiply(log_worth, share) - cvxpy.rel_entr(share, x)) - cvxpy.multiply(cost, x)
    limits = [cvxpy.sum(share, axis=1) == 1, cvxpy.sum(x, axis=0) <= problem.frame_budgets / unit]
    relaxed = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(gains)), limits).solve(cvxpy.CLARABEL)
    market = solve_market(problem)
    assert market.utility == approx(relaxed, abs=2e-3) and market.bound == approx(relaxed, abs=2e-3)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_satellite_clears_its_own_budget_at_the_grounds_prices(seed):
    rng = np.random.default_rng(seed)
    plain = problem_of(rng.uniform(5e7, 1.5e8, (800, 4)), rng.integers(20, 60, 800), 5000, 2)
    problem = with_costs_and_budgets(plain, seed)
    prices = solve_market(problem).prices
    for own in range(4):
        best, _ = Footprint(problem, np.arange(4), own).respond(prices, temperature=0.005, rank=False)
        assert best == approx(prices[own], rel=0.02)
