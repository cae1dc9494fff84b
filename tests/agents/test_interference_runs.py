"""The agents with interference and channels."""

import itertools
import json
from pathlib import Path

import fairbeam
import numpy as np
import pytest
from fairbeam.agents.allocation.beams import planning
from fairbeam.orchestrator.engine.host import Host
from fairbeam.sims.building import build_world
from fairbeam.sims.radio import interference
from fairbeam.sims.world import Sky
from worlds import CITY, MARKETS, POLICIES, column, outcomes, same_beams, same_schedules, small

pytestmark = pytest.mark.slow

CROWDED = {"radio__interference": True, "radio__beams": 6, "slots": 3}


def test_both_markets_deliver_far_more_than_the_blind_policies():
    means = {policy: column(outcomes(small(**CROWDED), policy), "geometric_mean_bps").mean() for policy in POLICIES}
    assert means["ground-market"] > 1.3 * max(means["ground"], means["onboard"])
    assert means["onboard-market"] > 0.95 * means["ground-market"]


@pytest.mark.parametrize("policy", MARKETS)
def test_a_market_serves_every_cell_once_and_claims_no_gap(policy):
    for result in outcomes(small(**CROWDED, radio__channels=2), policy):
        figures = result.figures
        assert [figures[key] for key in ("unserved_cells", "contested_cells", "missed_plans", "gap")] == [0, 0, 0, None]
        assert figures["utility"] < figures["bound"] and 0 < figures["bound_fraction"] < 1
        kinds = {message.kind for message in result.sent}
        assert kinds >= ({"beams"} if policy == "ground-market" else {"serving", "lit"}) and "plan" not in kinds


def test_a_run_on_board_verifies_although_it_has_no_prices_of_its_own(cli):
    run = fairbeam.run(small(**CROWDED), "onboard-market", out="o", runtime="local")
    assert run.table("prices")["own_price"].null_count == len(run.table("prices"))
    assert json.loads(cli("verify", "o", "--json").out)[0]["flaws"] == []


def test_over_slow_links_neighbours_keep_to_one_satellite_and_little_is_lost(monkeypatch):
    keys = CROWDED | {"cells__size_deg": 0.25, "constellation__min_elevation_deg": 25, "slots": 2}
    ground = column(outcomes(small(**keys), "ground-market"), "geometric_mean_bps")
    results = outcomes(small(**keys, network__satellite_latency_ms=2000), "onboard-market")
    assert not any(message.kind in ("load", "lit") for message in results[1].sent)
    ours = column(results, "geometric_mean_bps")
    monkeypatch.setattr(planning, "_UNAIDED", planning._CAUTION)
    mingled = column(
        outcomes(small(**keys, network__satellite_latency_ms=2000), "onboard-market"), "geometric_mean_bps"
    )
    assert (ours > 0.8 * ground).all() and (ours > mingled).all() and ours.mean() > 1.05 * mingled.mean()


def test_satellites_place_their_beams_around_those_that_they_hear_of(monkeypatch):
    monkeypatch.setattr("fairbeam.agents.allocation.beams.planning.FEW_CELLS", 0)  # so that no leader places them all
    scenario = small(**CROWDED | {"slots": 2}, cells__size_deg=0.25, constellation__min_elevation_deg=25)
    listening, deliver = column(outcomes(scenario, "onboard-market"), "geometric_mean_bps"), Host._deliver
    monkeypatch.setattr(
        Host, "_deliver", lambda host, mail, log: deliver(host, [m for m in mail if m.kind != "lit"], log)
    )
    assert (listening > 1.05 * column(outcomes(scenario, "onboard-market"), "geometric_mean_bps")).all()


def test_more_beams_take_nothing_from_a_city_of_dishes():
    keys = CITY | {"radio__preset": "3gpp-ka-band", "constellation__min_elevation_deg": 25}
    keys |= {"radio__interference": True, "slots": 1}
    means = [
        outcomes(small(**keys, radio__beams=n), "ground-market")[0].figures["geometric_mean_bps"] for n in (1, 2, 32)
    ]
    assert means == sorted(means)


def test_the_plans_do_not_depend_on_the_number_of_threads(monkeypatch):
    monkeypatch.setattr(interference, "_BEAMS_FOR_A_THREAD", 100)
    runs = []
    for threads in "135":
        monkeypatch.setattr("fairbeam.sims.threads.os", type("os", (), {"environ": {"NUMBA_NUM_THREADS": threads}}))
        runs.append(outcomes(small(**CROWDED), "ground-market"))
    assert all(same_schedules(runs[0], run) and same_beams(runs[0], run) for run in runs)


@pytest.mark.parametrize("loss", [0.3, 0.8])
def test_lost_messages_never_drop_a_cell(loss):
    for seed in range(3):
        results = outcomes(small(**CROWDED, network__loss=loss, seed=seed), "onboard-market")
        # A satellite that is heard but hears nobody leaves the market, which is another matter.
        in_the_market = column(results, "missed_plans") == 0
        assert in_the_market.any() and column(results, "unserved_cells")[in_the_market].sum() == 0


def test_a_satellite_that_holds_keeps_its_beams_for_the_cells_in_view():
    scenario = small(**CROWDED | {"slots": 5}, event=[{"kind": "controller", "start_s": 2}])
    results, sky = outcomes(scenario, "ground-market"), Sky(build_world(scenario))
    for before, after in itertools.pairwise(results):
        for name in before.transmissions.keys() & after.transmissions.keys():
            old, new = (result.reception.plans[name].beams for result in (before, after))
            seen = sky.links(after.slot).find(old.cell, np.full(len(old.cell), name)) >= 0
            assert after.transmissions[name].source == "hold"
            assert np.array_equal(new.cell, old.cell[seen]) and np.array_equal(new.frame, old.frame[seen])
    assert len(results[-1].schedule.cell)


def test_placing_beams_takes_its_declared_time():
    slow = CROWDED | {"compute__controller_beams_ms": 5100}
    assert column(outcomes(small(**slow), "ground-market"), "missed_plans").min() > 0
    assert column(outcomes(small(**slow), "ground"), "missed_plans").max() == 0


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("policy", POLICIES)
def test_channels_let_a_city_take_several_beams(policy, counted, tmp_path):
    (tmp_path / "p.csv").write_text("lat,lon,users\n48.1,11.6,10000\n47.1,8.6,100\n")
    keys = {"population__file": tmp_path / "p.csv", "radio__interference": counted, "radio__beams": 4, "slots": 1}
    (result,) = outcomes(small(**keys, radio__channels=3), policy)
    assert result.schedule.frames[result.reception.users[result.schedule.cell].argmax()] == 3 * 200
    assert result.figures["utility"] <= result.figures["bound"] + 1e-9
    assert counted or policy not in MARKETS or result.figures["gap"] < 0.002


def in_turn(problem):
    """Cell n has frame n, on its first link and the last channel."""
    cells = np.arange(len(problem.users))
    return fairbeam.BeamPlan(
        link=problem.links.start[:-1], frame=cells, channel=[problem.rules.channels - 1] * len(cells)
    )


@pytest.mark.parametrize("counted", [False, True])
def test_a_users_beam_plan_is_transmitted_as_it_is(counted, cli):
    run = fairbeam.run(
        small(slots=2, radio__interference=counted, radio__channels=2), in_turn, out="o", runtime="local"
    )
    beams = run.table("beams", 1).sort_by("cell")
    assert beams["frame"].to_pylist() == list(range(len(beams))) and set(beams["channel"].to_pylist()) == {1}
    assert not counted or run.summary["delivered_fraction"] == pytest.approx(1)
    assert json.loads(cli("verify", "o", "--json").out)[0]["flaws"] == []


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("[0, 0], [0, 0], [0, 0]", "uses a channel twice"),
        ("[0], [200], [0]", "frame must be whole, from 0 to 199"),
        ("[0], [0.5], [0]", "frame must be whole"),
        ("[-1], [0], [0]", "link must be whole"),
        ("[0], [0], 0", "one entry for each lit beam"),
        ("np.flatnonzero(problem.links.satellite == 1)[:3], [0] * 3, [0] * 3", "more than the 2 beams"),
        ("np.arange(50), np.arange(50), [0] * 50", "may have one"),
    ],
)
def test_a_users_beam_plan_is_checked(plan, message, quick):
    module = f"beams_{abs(hash(plan))}"
    Path(f"{module}.py").write_text(
        f"import fairbeam, numpy as np\nchoose = lambda problem: fairbeam.BeamPlan({plan})\n"
    )
    result = quick("run", "--policy", f"{module}:choose")
    assert result.code == 2 and message in result.err


def test_a_beam_plan_too_large_for_a_message_is_refused_at_once(quick):
    result = quick("run", "--set", "radio.interference=true", "--set", "frame_ms=0.01", "--set", "radio.beams=10")
    assert result.code == 2 and "Raise frame_ms" in result.err
