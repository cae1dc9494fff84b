"""Free-running agents in one process."""

import time

import fairbeam
import pytest
from fairbeam.agents.satellite import Satellite
from fairbeam.orchestrator.engine.realtime import RealTime
from fairbeam.orchestrator.engine.realtime_host import RealTimeHost
from fairbeam.orchestrator.engine.runtime import LocalRuntime, RuntimeLost
from fairbeam.orchestrator.results.verify.slots import find_flaws
from worlds import column, outcomes, small

pytestmark = [pytest.mark.slow, pytest.mark.live]

QUICK = {"slots": 3, "slot_s": 3, "frame_ms": 15, "network__lead_s": 2.5}


def test_a_satellite_that_hangs_in_its_step_holds_no_other_up(tmp_path, monkeypatch):
    step, stuck = Satellite.step, 268

    def hanging(satellite, now_s, mail):
        time.sleep(3.8 * (satellite._name == stuck and 0 < now_s < 1))
        return step(satellite, now_s, mail)

    monkeypatch.setattr(Satellite, "step", hanging)
    run = fairbeam.run(small(**QUICK), "ground-market", out=tmp_path, runtime="local", realtime=True)
    missed = [row for row in run.table("prices").to_pylist() if row["source"] != "ground-market"]
    assert {row["satellite"] for row in missed} == {stuck} and missed[0]["slot"] == 1
    assert run.table("faults").to_pylist()[0]["cause"] == "silence" and list(find_flaws(run)) == []


def test_satellites_that_had_no_orders_for_a_slot_do_not_hold_the_cells_of_the_one_before(tmp_path, monkeypatch):
    order = RealTimeHost.order
    monkeypatch.setattr(RealTimeHost, "order", lambda host, orders: orders.briefing.slot == 2 or order(host, orders))
    scenario = small(**QUICK | {"slots": 4}, event=[{"kind": "controller", "start_s": 3}])
    run = fairbeam.run(scenario, "ground-market", out=tmp_path, runtime="local", realtime=True)
    assert [len(run.schedule(slot).cell) > 0 for slot in (1, 2, 3)] == [True, False, False]
    assert "hold" in run.table("prices", 3)["source"].to_pylist() and list(find_flaws(run)) == []


def test_a_driver_that_is_behind_the_clock_still_sees_that_its_runtime_is_lost(tmp_path, monkeypatch):
    def check(runtime, unreachable):
        raise RuntimeLost("it is gone")

    monkeypatch.setattr(LocalRuntime, "check", check)
    monkeypatch.setattr(RealTime, "now_s", lambda clock: 100.0)
    with pytest.raises(RuntimeLost):
        fairbeam.run(small(**QUICK), out=tmp_path, runtime="local", realtime=True)


def test_a_policys_error_ends_the_run(tmp_path):
    with pytest.raises(fairbeam.InputError, match="division by zero"):
        fairbeam.run(small(**QUICK), lambda problem: 1 / 0, out=tmp_path, runtime="local", realtime=True)


def test_a_slow_controller_misses_its_plans_and_recovers(tmp_path):
    scenario = small(event=[{"kind": "slow", "delay_ms": 6000, "start_s": 4, "end_s": 12}])
    results = outcomes(scenario, "ground-market")
    assert column(results, "missed_plans").tolist() == [0, results[1].figures["satellites"], 0, 0]
    assert list(find_flaws(fairbeam.run(scenario, out=tmp_path, runtime="local"))) == []


def test_a_step_is_no_slower_than_its_event_is_long():
    scenario = small(event=[{"kind": "slow", "delay_ms": 60_000, "start_s": 4, "end_s": 12}])
    results = outcomes(scenario, "ground-market")
    assert column(results, "missed_plans").tolist() == [0, results[1].figures["satellites"], 0, 0]
