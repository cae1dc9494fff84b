"""Demand that ends."""

import dataclasses
import itertools

import numpy as np
import pytest
from fairbeam.agents.allocation.bound import upper_bound
from fairbeam.agents.allocation.market.solver import solve_market
from fairbeam.agents.allocation.paper.onboard import solve_onboard
from fairbeam.agents.allocation.paper.reweighted import Reweighting, solve_reweighted
from fairbeam.agents.allocation.sharing import capped_whole_frames
from pytest import approx
from worlds import MARKETS, POLICIES, assert_feasible, brute_force, column, outcomes, random_problem, small


def with_cap(problem, seed):
    """From far under what a user could have to over it, on one or two channels."""
    fair_bps = 1e8 * len(problem.links.satellites) * problem.rules.beams / problem.users.sum()
    user_bps = fair_bps * 10 ** np.random.default_rng(seed).uniform(-1, 0.5)
    return dataclasses.replace(
        problem, rules=dataclasses.replace(problem.rules, user_bps=user_bps, channels=1 + seed % 2)
    )


def assert_all_of_use(problem, frames):
    """One frame fewer would leave the cell's users wanting."""
    each_bps = problem.links.rate_bps / (problem.rules.frames * problem.users[problem.links.cell])
    assert ((frames - 1) * each_bps < problem.rules.user_bps).all()


@pytest.mark.slow
def test_the_market_against_brute_force():
    shortfalls = []
    for seed in range(250):
        problem = with_cap(random_problem(seed, 3, 3, 3, 2), seed)
        (best, most), market = brute_force(problem), solve_market(problem)
        assert problem.users[assert_feasible(problem, market.frames).any(axis=1)].sum() == most, seed
        if best is not None:
            any_prices = np.random.default_rng(seed).exponential(problem.users.mean(), len(problem.links.satellites))
            assert market.utility - 1e-9 <= best <= min(market.bound, upper_bound(problem, any_prices)) + 1e-9, seed
            shortfalls.append(best - market.utility)
    assert np.mean(np.array(shortfalls) < 1e-6) > 0.85


@pytest.mark.parametrize("seed", range(40))
def test_no_policy_gives_a_frame_that_is_of_no_use(seed):
    problem = with_cap(random_problem(seed, 200, 9, 60, 4), seed)
    market = solve_market(problem)
    for frames in (solve_onboard(problem), solve_reweighted(problem, Reweighting())[0], market.frames):
        assert_feasible(problem, frames)
        assert_all_of_use(problem, frames)
        assert market.bound is None or (problem.utility(frames) or -np.inf) <= market.bound + 1e-9
    if market.status == "solved":
        assert (market.utility, market.bound) == approx(
            (problem.utility(market.frames), upper_bound(problem, market.prices)), abs=1e-9
        )


@pytest.mark.parametrize("seed", range(40))
def test_one_satellites_frames_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    users, enough, budget = (
        np.round(10 ** rng.uniform(0, seed % 4, 4)),
        rng.uniform(0.3, 7, 4),
        int(rng.integers(4, 18)),
    )
    options = [x for x in itertools.product(range(1, 8), repeat=4) if sum(x) <= budget]
    frames = capped_whole_frames(users, budget, enough)
    assert frames.sum() == min(budget, np.ceil(enough).sum())
    assert np.log(np.minimum(frames, enough)) @ users == approx((np.log(np.minimum(options, enough)) @ users).max())


@pytest.mark.parametrize("policy", POLICIES)
def test_the_figures_of_demand_add_up(policy):
    little, much = (outcomes(small(slots=2, frame_ms=5, demand__user_mbps=mbps), policy) for mbps in (0.002, 5))
    for results, user_bps in ((little, 2e3), (much, 5e6)):
        assert column(results, "carried_bps") + column(results, "unmet_bps") == approx(
            column(results, "users") * user_bps
        )
        for result in results:
            problem = result.reception.truth.problem
            assert_all_of_use(problem, result.schedule.frames_on(problem.links))
    assert column(little, "satisfied_fraction").min() == 1 and column(little, "spare_fraction").min() > 0.8
    assert column(much, "satisfied_fraction").max() < 0.1 and column(little, "mean_bps") == approx(2e3)


@pytest.mark.parametrize("policy", MARKETS)
def test_against_interference_the_markets_satisfy_a_light_demand_and_stop_there(policy):
    keys = {"radio__interference": True, "radio__modcod": "dvb-s2x", "radio__beams": 6, "frame_ms": 10, "slots": 1}
    (result,) = outcomes(small(**keys, demand__user_mbps=0.02), policy)
    assert result.figures["satisfied_fraction"] > 0.95 and result.figures["spare_fraction"] > 0.5
    schedule = result.schedule
    one_fewer_bps = schedule.rate_bps * (schedule.frames - 1) / 1000 / result.reception.users[schedule.cell]
    assert one_fewer_bps.max() < 1.15 * 2e4
