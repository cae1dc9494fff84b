"""A run that is killed at any moment, and resumed, against one that never stopped."""

import json
import os
import pickle
import random
import shutil
from pathlib import Path

import fairbeam
import numpy as np
import pyarrow.parquet as pq
import pytest
from fairbeam.orchestrator.engine.clock import Clock
from fairbeam.orchestrator.engine.runtime import LocalRuntime
from fairbeam.orchestrator.results.verify.slots import find_flaws
from fairbeam.orchestrator.store import checkpoint, writer
from fault_simulation import draw
from locations import TESTS
from run_folders import assert_equal_runs
from worlds import POLICIES, ROUGH, small

pytestmark = pytest.mark.slow


@pytest.fixture
def moments(tmp_path, monkeypatch):
    """Runs a scenario. Returns its folder, and a copy as a kill would have left it after each file that it wrote."""
    monkeypatch.setattr(writer, "_FLUSH_S", 0)
    monkeypatch.setattr(writer, "_SAVING_SHARE", 1)

    def run(scenario, policy):
        whole, copies, replace = tmp_path / "whole", [], os.replace

        def replace_and_copy(draft, path):
            replace(draft, path)
            if whole in Path(path).parents:
                copies.append(shutil.copytree(whole, tmp_path / f"cut-{len(copies)}", copy_function=os.link))

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", replace_and_copy)
            fairbeam.run(scenario, policy, out=whole, runtime="local")
        return whole, [copy for copy in copies if not fairbeam.open_run(copy).complete]

    return run


def with_slots(copies, count):
    return [copy for copy in copies if fairbeam.open_run(copy).finished_slots == count][-1]


@pytest.mark.parametrize("seed", range(12))
def test_a_kill_at_a_seeded_moment_changes_nothing(seed, moments):
    keys, policy = draw(seed)[1], POLICIES[seed % 4]
    keys |= {"network__loss": 0.1, "network__ground_latency_ms": 0 if seed % 3 else 7000}
    if policy == "ground-market":
        keys |= {"ground__look_ahead_slots": 3, "ground__horizon_slots": 3, "radio__interference": seed == 10}
    scenario = small(**keys)
    whole, copies = moments(scenario, policy)
    for cut in random.Random(seed).sample(copies[12:], 3):
        resumed = fairbeam.run(scenario, policy, out=cut, runtime="local", resume=True)
        assert_equal_runs(whole, cut)
        assert resumed.record["interruptions"] == [] and not (cut / checkpoint.CHECKPOINT).exists()


def test_only_the_slots_that_are_left_are_planned(moments, monkeypatch):
    scenario, planned, plan = small(**ROUGH, slots=6), [], Clock.plan
    cut = with_slots(moments(scenario, "onboard-market")[1], 4)
    checkpoints = checkpoint.read_checkpoint(cut).slots
    monkeypatch.setattr(Clock, "plan", lambda clock, own: planned.append(own.briefing.slot) or plan(clock, own))
    fairbeam.run(scenario, "onboard-market", out=cut, runtime="local", resume=True)
    assert checkpoints == 4 and planned == [4, 5]


@pytest.mark.parametrize("damage", ["cut short", "one bit", "a pickle", "gone"])
def test_a_damaged_checkpoint_only_costs_time(damage, moments, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    whole, copies = moments(small(**ROUGH), "ground-market")
    path = (cut := with_slots(copies, 2)) / checkpoint.CHECKPOINT
    data, trap = path.read_bytes(), pickle.dumps(Trap())
    path.unlink()
    forms = {
        "cut short": data[:-9],
        "one bit": data[:-1] + bytes([data[-1] ^ 1]),
        "a pickle": checkpoint._digest(trap) + trap,
    }
    if damage in forms:
        path.write_bytes(forms[damage])
    fairbeam.run(small(**ROUGH), out=cut, runtime="local", resume=True)
    assert_equal_runs(whole, cut)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("state", [["Popen", ["list", "true"]], ["array", "|O", [1], 0, 8], ["dict", ["list"], 1]])
def test_a_checkpoint_can_name_nothing_but_plain_records(state, tmp_path):
    content = json.dumps([1, state]).encode() + b"\n" + bytes(8)
    (tmp_path / checkpoint.CHECKPOINT).write_bytes(checkpoint._digest(content) + content)
    assert checkpoint.read_checkpoint(tmp_path) is None


def assert_restarted_at(run, slot):
    assert run.complete and list(find_flaws(run)) == []
    assert [(row["slot"], row["cause"]) for row in run.table("faults").to_pylist()][-1] == (slot, "interruption")
    assert [entry["slot"] for entry in run.record["interruptions"]] == [slot]


def test_a_run_of_another_build_goes_on_with_new_agents(moments, monkeypatch, caplog):
    scenario = small(ground__look_ahead_slots=2, demand__drift=0.1)
    whole, copies = moments(scenario, "ground-market")
    for module in ("store.checkpoint", "studies.resuming"):
        monkeypatch.setattr(f"fairbeam.orchestrator.{module}.build_digest", lambda: "another")
    run = fairbeam.run(scenario, out=with_slots(copies, 2), runtime="local", resume=True)
    assert_restarted_at(run, 2)
    assert "start afresh at slot 2" in caplog.text and run.summary["run_gap"] is not None
    assert run.table("schedule", 1).equals(fairbeam.open_run(whole).table("schedule", 1))


@pytest.mark.parametrize("kept", [True, False])
def test_a_run_that_met_a_real_crash_is_finished(kept, moments, monkeypatch):
    """With its checkpoint it goes on as it would have. Without, the crash cannot be replayed."""
    deaths = iter([set()] * 6 + [{-1}])
    with monkeypatch.context() as patch:
        patch.setattr(LocalRuntime, "take_lost", lambda runtime: next(deaths, set()))
        whole, copies = moments(small(), "ground-market")
    cut = with_slots(copies, 3)
    assert fairbeam.open_run(cut).table("faults")["cause"].to_pylist() == ["crash"]
    if not kept:
        (cut / checkpoint.CHECKPOINT).unlink()
    run = fairbeam.run(small(), out=cut, runtime="local", resume=True)
    assert_equal_runs(whole, cut) if kept else assert_restarted_at(run, 3)


def test_an_unfinished_run_of_the_release_is_finished(cli):
    shutil.copytree(TESTS / "format-1", "old")
    record = json.loads(Path("old/run.json").read_text())
    record["scenario"]["slots"] = 4
    Path("old/run.json").write_text(json.dumps(record | {"complete": False, "summary": None}))
    assert cli("run", "--out", "old", "--resume", "--runtime", "local").code == 0
    assert_restarted_at(fairbeam.open_run("old"), 2)
    assert pq.read_table("old/slots.parquet")["slot"].to_pylist() == [0, 1, 2, 3]


def test_a_folder_stays_staggered_or_not_when_it_is_resumed(stored, cli):
    """The frozen folder's estimate of interference in slot 0 is of unstaggered beams. Slot 10 has another."""
    shutil.copytree(TESTS / "format-2-unstaggered", "old")
    record = json.loads(Path("old/run.json").read_text())
    record["scenario"]["slots"] = 11
    Path("old/run.json").write_text(json.dumps(record | {"complete": False, "summary": None}))
    assert cli("run", "--out", "old", "--resume", "--runtime", "local").code == 0
    shutil.copytree(stored, "new")
    for folder, staggered in (("old", False), ("new", True)):
        record = json.loads(Path(folder, "run.json").read_text())
        assert record["staggered"] is staggered and cli("verify", folder).code == 0
        Path(folder, "run.json").write_text(json.dumps(record | {"staggered": not staggered}))
        assert "estimated_fraction" in cli("verify", folder).out


def test_a_run_in_real_time_goes_on_in_real_time(cli, tmp_path, monkeypatch):
    scenario, add = small(slots=2, slot_s=0.5, frame_ms=2.5), writer.RunWriter.add
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(writer.RunWriter, "add", lambda self, outcome: 1 / (1 - outcome.slot) and add(self, outcome))
        fairbeam.run(scenario, out="live", runtime="local", realtime=True)
    run = fairbeam.run(scenario, out="live", runtime="local", resume=True)
    assert run.record["realtime"] and run.record["interruptions"][0]["slot"] == 1 and list(find_flaws(run)) == []


def test_a_users_policy_is_replayed_so_that_its_own_state_returns(moments):
    def make(offset):
        calls = []

        def counting(problem):
            calls.append(1)
            frames = np.zeros(len(problem.links), int)
            frames[problem.links.start[:-1]] = len(calls) + offset
            return frames

        return counting

    whole, copies = moments(small(), make(0))
    cut = with_slots(copies, 2)
    with pytest.raises(fairbeam.InputError, match="slot 0 does not replay"):
        fairbeam.run(small(), make(1), out=cut, runtime="local", resume=True)
    fairbeam.run(small(), make(0), out=cut, runtime="local", resume=True)
    assert_equal_runs(whole, cut)
