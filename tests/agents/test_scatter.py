import numpy as np
import pytest
from fairbeam.agents import scatter
from fairbeam.agents.allocation.footprint import Footprint
from worlds import column, outcomes, problem_of, small

# Some 40 links for each cell.
DENSE = {"constellation__preset": "starlink", "constellation__min_elevation_deg": 25, "region__satellites": "visible"}


def test_scattered_choices_follow_the_softmax_and_rivals_agree_on_them():
    rates, scale = np.array([1e8, 1.1e8, 1.3e8]), 0.2
    problem = problem_of(np.tile(rates, (6000, 1)), np.ones(6000), 10, 1)
    markets = [Footprint(problem, np.arange(3), own) for own in range(3)]
    for market in markets:
        market.scatter(np.full(3, scale))
    wins = np.array([market.wins(np.ones(3)) for market in markets])
    assert (wins.sum(axis=0) == 1).all()
    assert wins.mean(axis=1) == pytest.approx(rates ** (1 / scale) / (rates ** (1 / scale)).sum(), abs=0.02)


def test_it_keeps_slow_links_fair(monkeypatch):
    scenario = small(slots=10, network__satellite_latency_ms=2000)
    scattered = outcomes(scenario, "onboard-market")
    monkeypatch.setattr(scatter, "_SLOWEST", 0)
    plain = outcomes(scenario, "onboard-market")
    assert column(scattered, "gap").mean() < column(plain, "gap").mean()
    assert column(scattered, "unserved_cells").sum() == column(scattered, "contested_cells").sum() == 0


def test_a_dense_sky_scatters_from_cold_then_stops_and_loss_leaves_no_cell_out():
    results = outcomes(small(slots=5, network__loss=0.1, radio__beams=1, **DENSE), "onboard-market")
    scattered = [any(message.kind == "offers" for message in result.sent) for result in results]
    assert scattered[0] and not scattered[-1] and column(results, "unserved_cells").sum() == 0


def test_a_sparse_sky_on_a_quick_network_has_none():
    assert not any(sent.kind == "offers" for result in outcomes(small(), "onboard-market") for sent in result.sent)


def test_nor_has_a_dense_sky_with_beams_to_spare():
    (result,) = outcomes(small(slots=1, radio__beams=20, **DENSE), "onboard-market")
    assert not any(sent.kind == "offers" for sent in result.sent)
