"""A satellite's view of the market, which sets cells aside, against the same sums over all cells."""

import numpy as np
import pytest
from fairbeam.agents.allocation.market.footprint import Footprint
from worlds import problem_of


def market(seed):
    rng = np.random.default_rng(seed)
    rates, users = rng.uniform(5e7, 1.5e8, (400, 4)), rng.uniform(20, 80, 400)
    return rates, users, problem_of(rates, users, frames=200, beams=10)


def winners(rates, users, prices):
    frames = (users[:, None] / prices).clip(1, 200)
    return (np.log(rates * frames) - prices * frames / users[:, None]).argmax(axis=1), frames


@pytest.mark.parametrize("seed", range(5))
def test_a_price_that_is_far_too_high_falls_to_where_it_clears_and_no_further(seed):
    rates, users, problem = market(seed)
    prices = np.array([7.0, 2.5, 2.5, 2.5])
    prices[0], _ = Footprint(problem, np.arange(4), 0).respond(prices, temperature=0.002, rank=False)
    chosen, frames = winners(rates, users, prices)
    assert frames[chosen == 0, 0].sum() == pytest.approx(2000, rel=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_the_cells_that_it_wins_do_not_depend_on_the_prices_that_it_saw_before(seed):
    (rates, users, problem), rng = market(seed), np.random.default_rng(seed)
    footprint = Footprint(problem, np.arange(4), 1)
    for prices in rng.uniform(1, 6, (6, 4)):
        assert np.array_equal(footprint.wins(prices), winners(rates, users, prices)[0] == 1)
        footprint.respond(prices, temperature=0.01, rank=True)


@pytest.mark.parametrize("seed", range(5))
def test_as_prices_wander_it_responds_as_one_that_has_set_no_cell_aside(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(5e7, 1.5e8, (600, 8)) * (rng.random((600, 8)) < 0.6)
    rates[:, 3] = rng.uniform(5e7, 1.5e8, 600)
    problem, prices = problem_of(rates, rng.uniform(20, 80, 600), frames=200, beams=10), np.full(8, 2.0)
    ours = Footprint(problem, np.arange(8), 3)
    for _ in range(30):
        prices *= np.exp(rng.normal(0, 0.08, 8))
        best = ours.respond(prices, 0.01, rank=False)[0]
        with monkeypatch.context() as patch:
            patch.setattr("fairbeam.agents.allocation.market.footprint._DRIFT", 100)
            assert best == pytest.approx(Footprint(problem, np.arange(8), 3).respond(prices, 0.01, False)[0], rel=0.01)
        prices[3] = best
