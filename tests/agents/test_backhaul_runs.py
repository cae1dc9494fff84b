"""Whole runs within the backhaul's limits."""

import fairbeam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fairbeam.agents.allocation.market.solver import solve_market
from fairbeam.orchestrator.results.verify.slots import find_flaws
from pytest import approx
from worlds import MARKETS, column, outcomes, same_schedules, small

TIGHT = {"backhaul__gateway_gbps": 0.08, "backhaul__feeder_gbps": 0.05, "backhaul__laser_gbps": 0.01, "frame_ms": 5}
WITH = {
    "nothing": {},
    "a bent pipe": {"backhaul__laser_gbps": 0, "network__min_elevation_deg": 35},
    "demand and channels": {"demand__user_mbps": 0.03, "radio__channels": 2},
    "neighbours": {"region__neighbours_km": 200},
    "the look-ahead": {"ground__look_ahead_slots": 2},
    "a slow network": {"network__extra_latency_ms": 200, "network__loss": 0.02},
}


def blind(problem):
    return solve_market(problem).frames


@pytest.mark.parametrize("more", WITH)
def test_both_markets_come_near_the_bound_and_offer_little_that_is_lost(more):
    scenario = small(slots=3, **TIGHT | WITH[more])
    ground, on_board, unaware = (outcomes(scenario, policy)[-1].figures for policy in (*MARKETS, blind))
    assert ground["gap"] < (0.05 if more == "the look-ahead" else 0.015) and on_board["gap"] < 0.05
    assert ground["backhaul_lost_bps"] < 1e-3 * ground["backhaul_bps"]
    assert on_board["backhaul_lost_bps"] < 0.03 * on_board["backhaul_bps"]
    assert unaware["gap"] > max(ground["gap"], on_board["gap"]) and unaware["backhaul_lost_bps"] > 0


@pytest.mark.parametrize("policy", MARKETS)
def test_against_interference_the_markets_keep_within_the_backhaul(policy):
    scenario = small(slots=2, radio__interference=True, **TIGHT | {"frame_ms": 20})
    ours, unaware = (outcomes(scenario, own)[-1].figures for own in (policy, blind))
    assert ours["backhaul_lost_bps"] < 0.05 * ours["backhaul_bps"]
    assert ours["geometric_mean_bps"] > unaware["geometric_mean_bps"] and ours["bound_fraction"] > 0.93


def test_an_allowance_of_a_few_frames_is_shared_by_offering_more():
    scenario = small(slots=2, backhaul__feeder_gbps=0.002, backhaul__laser_gbps=0)
    assert all(outcomes(scenario, policy)[-1].figures["gap"] < 0.15 for policy in MARKETS)


def test_limits_that_never_bind_change_nothing_on_the_ground():
    free, wide = (outcomes(small(**keys), "ground-market") for keys in ({}, {"backhaul__feeder_gbps": 100}))
    assert same_schedules(free, wide) and not column(wide, "backhaul_lost_bps").any()


def test_users_policies_see_the_limits():
    seen, shares = [], []

    def function(problem):
        seen.append(problem.backhaul)
        shares.append(fairbeam.backhaul_shares(problem, blind(problem)))
        return blind(problem)

    class Mine(fairbeam.Agent):
        def begin(self, context):
            seen.append(context.problem.backhaul)

    results, _ = (outcomes(small(slots=1, **TIGHT), policy) for policy in (function, Mine))
    assert len(seen) > 3 and {(own.gateway_bps, own.feeder_bps, own.laser_bps) for own in seen} == {(8e7, 5e7, 1e7)}
    assert shares[0].min() < 1
    assert results[0].reception.delivery.share == approx(shares[0])


@pytest.mark.parametrize(
    ("table", "name", "complaint"),
    [
        ("gateway_loads", "load_bps", "cannot carry"),
        ("gateway_loads", "price", "bound is"),
        ("bit_prices", "price", "bound is"),
        ("schedule", "rate_bps", "rate_bps is not"),
    ],
)
def test_verify_checks_the_loads_and_the_bound(table, name, complaint, tmp_path):
    failure = [{"kind": "gateway", "gateway": "Rome", "start_s": 7}]
    keys = TIGHT | {"backhaul__gateway_gbps": 0.03, "event": failure}
    run = fairbeam.run(small(slots=2, **keys), "ground-market", runtime="local", out=tmp_path / "run")
    assert run.record["format"] == 3 and not list(find_flaws(run))
    part = next((run.path / f"{table}.parquet").glob("*.parquet"))
    rows = pq.read_table(part)
    pq.write_table(rows.set_column(rows.column_names.index(name), name, pa.array(rows[name].to_numpy() * 1.1)), part)
    assert complaint in next(find_flaws(fairbeam.open_run(run.path)))
