import dataclasses

import numpy as np
import pytest
from fairbeam.agents.allocation.market.rebalance import rebalance
from fairbeam.agents.allocation.market.solver import solve_market
from worlds import problem_of


def utility_on(problem, link):
    return solve_market(problem.where(np.isin(np.arange(len(problem.links)), link))).utility


@pytest.mark.parametrize("seed", range(24))
def test_from_a_herd_it_comes_near_the_grounds_market(seed):
    """By turns the rates are all tied, on two steps, or apart; and demand is capped or not."""
    rng = np.random.default_rng(seed)
    shape = int(rng.integers(20, 120)), int(rng.integers(3, 10))
    rates = (np.full(shape, 1e8), rng.choice([1e8, 1.2e8], shape), rng.uniform(7e7, 1.3e8, shape))[seed % 3]
    problem = problem_of(rates, np.round(10 ** rng.uniform(0, 3, shape[0])), 500, 2)
    if seed % 2:
        user_bps = 2e8 * shape[1] / problem.users.sum()
        problem = dataclasses.replace(problem, rules=dataclasses.replace(problem.rules, user_bps=user_bps))
    assert utility_on(problem, rebalance(problem, problem.links.start[:-1])) > solve_market(problem).utility - 0.02


def test_a_large_cell_changes_places_with_many_small_ones():
    # No single move gains: each satellite has half of the users, but the city's link is the weaker of its two.
    problem = problem_of([[1, 1.3]] + [[1, 1]] * 20, [200] + [10] * 20, 1000, 1)
    link = rebalance(problem, problem.links.start[:-1] + (np.arange(21) > 0))
    assert problem.links.satellite[link].tolist() == [1] + [0] * 20


def test_no_satellite_takes_more_cells_than_it_has_frames():
    problem = problem_of([[100, 1]] * 8, np.ones(8), 4, 1)
    link = rebalance(problem, problem.links.start[:-1] + np.arange(8) % 2)
    assert np.bincount(problem.links.satellite[link]).tolist() == [4, 4]
