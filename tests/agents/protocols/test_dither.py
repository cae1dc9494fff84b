import numpy as np
import pytest
from fairbeam import load_scenario
from fairbeam.agents.allocation.market.footprint import Footprint
from fairbeam.agents.protocols import dither
from worlds import column, outcomes, problem_of, small

# At a constant flux, all the links of a cell have one rate.
TIED = {"radio__preset": "starlink-like", "radio__beams": 2, "constellation__min_elevation_deg": 25}


def dithers(result):
    return any(message.kind == "offers" for message in result.sent)


def test_dithered_choices_follow_the_softmax_and_rivals_agree_on_them():
    rates, scale = np.array([1e8, 1.1e8, 1.3e8]), 0.2
    problem = problem_of(np.tile(rates, (6000, 1)), np.ones(6000), 10, 1)
    markets = [Footprint(problem, np.arange(3), own) for own in range(3)]
    for market in markets:
        market.dither(np.full(3, scale))
    wins = np.array([market.wins(np.ones(3)) for market in markets])
    assert (wins.sum(axis=0) == 1).all()
    assert wins.mean(axis=1) == pytest.approx(rates ** (1 / scale) / (rates ** (1 / scale)).sum(), abs=0.02)


@pytest.mark.parametrize("width", [0, 0.01, 0.5])
def test_the_spread_is_the_change_in_an_offer_that_moves_a_budget(width):
    # 4,000 cells buy a frame each, and their leads lie evenly over `width`. A budget of 1,000 is a quarter of that.
    rates = np.stack([np.exp(np.linspace(0, width, 4000)), np.ones(4000)], axis=1)
    spread = Footprint(problem_of(rates, np.ones(4000), 1, 1000), np.arange(2), 0).spread(np.ones(2))
    assert spread == pytest.approx(width / 4, rel=0.02, abs=1e-6)


def test_it_keeps_slow_links_fair(monkeypatch):
    scenario = small(slots=10, network__satellite_latency_ms=2000)
    dithered = outcomes(scenario, "onboard-market")
    monkeypatch.setattr(dither, "_SLOWEST", 0)
    plain = outcomes(scenario, "onboard-market")
    assert column(dithered, "gap").mean() < column(plain, "gap").mean()
    assert column(dithered, "unserved_cells").sum() == column(dithered, "contested_cells").sum() == 0


def test_tied_offers_are_dithered_and_loss_leaves_no_cell_out():
    results = outcomes(small(network__loss=0.1, **TIED), "onboard-market")
    assert all(map(dithers, results)) and column(results, "unserved_cells").sum() == 0


def test_where_no_group_can_meet_in_time_dither_alone_shares_out_the_ties(monkeypatch):
    monkeypatch.setattr("fairbeam.agents.protocols.bidding._TURNS", 0)
    scenario = small(slots=2, cells__size_deg=0.2, handover_cost=0, **TIED)
    assert column(outcomes(scenario, "onboard-market"), "gap").max() < 0.05
    monkeypatch.setattr(dither, "_TIED", 1e-9)
    gaps = column(outcomes(scenario, "onboard-market"), "gap")
    assert not (gaps <= 0.2).any()  # a herd may even leave a cell with no frame, and so the slot with no gap


def test_offers_that_lie_apart_on_a_quick_network_have_none():
    # In the first slot the spread is taken at a guess of equal prices, at which one satellite's offers look tied.
    assert not any(map(dithers, outcomes(load_scenario("europe", {"slots": 3}), "onboard-market")[1:]))


@pytest.mark.parametrize(
    ("policy", "counted"), [("onboard-market", False), ("ground-market", False), ("ground-market", True)]
)
def test_a_tie_goes_to_the_link_that_lasts(policy, counted, monkeypatch):
    keys = TIED | {"radio__beams": 32, "demand__user_mbps": 0.01, "radio__interference": counted}
    scenario = small(slots=10, constellation__preset="kuiper", **keys | {"constellation__min_elevation_deg": 40})
    knowing = column(outcomes(scenario, policy), "handovers").sum()
    monkeypatch.setattr("fairbeam.orchestrator.engine.briefing.LASTING_SLOTS", 0)
    assert knowing < 0.9 * column(outcomes(scenario, policy), "handovers").sum()
