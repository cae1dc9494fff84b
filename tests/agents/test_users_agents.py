"""Users' own agents, on the local runtime."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import fairbeam
import numpy as np
import pytest
from fairbeam import CONTROLLER, Agent, BeamPlan, InputError, best_links, share_frames
from fairbeam.agents.policies import find_policy
from fairbeam.orchestrator.engine.runtime import LocalRuntime
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.orchestrator.engine.simulation import simulate
from fairbeam.orchestrator.results.verify.slots import find_flaws
from fairbeam.sims.building import build_world
from locations import EXAMPLES
from run_folders import assert_equal_runs
from worlds import ROUGH, ROUGH_FLAGS, SMALL_FLAGS, column, outcomes, same_schedules, small


@pytest.fixture
def examples(cli):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)


class Highest(Agent):
    def begin(self, context):
        context.transmit(share_frames(context.problem, best_links(context.problem, context.problem.elevation_deg)))


def test_an_agent_that_needs_no_mail_equals_its_rule_on_the_ground():
    assert same_schedules(outcomes(small(), Highest), outcomes(small(), "highest-elevation"))


def test_the_tutorials_agent_beats_onboard_and_loses_when_its_messages_come_late(examples):
    assert len(Path("haggler.py").read_text().splitlines()) < 60
    for latency_ms, wins in ((0, True), (2000, False)):
        scenario = fairbeam.load_scenario("europe", {"slots": 3, "network.satellite_latency_ms": latency_ms})
        ours, theirs = (outcomes(scenario, policy) for policy in ("haggler:Haggler", "onboard"))
        assert (column(ours, "p5_bps").mean() > column(theirs, "p5_bps").mean()) == wins
        assert not wins or column(ours, "gap").max() < 0.05


def test_the_split_example_keeps_serving_through_an_outage(examples, tmp_path):
    run = fairbeam.run("outage", "split:Chooser", out=tmp_path / "o", runtime="local")
    slots, sent = run.table("slots").to_pydict(), run.table("messages").to_pydict()
    assert min(slots["served_fraction"]) == 1 and sum(slots["missed_plans"]) == 0 and list(find_flaws(run)) == []
    assert set(sent["sender"]) == {CONTROLLER} and set(sent["kind"]) == {"prices"} and 5 not in sent["slot"]


def test_it_knows_only_its_own_measurements_and_its_mail_is_late_lost_and_its_own_copy():
    seen, delays_s = [], []

    class Curious(Highest):
        def begin(self, context):
            super().begin(context)
            problem, own = context.problem, context.own
            measured = np.isin(problem.links.cells, context.served.cells)
            seen.append((problem.users / context.view.users, measured, (problem.previous & ~own).any()))
            news = np.array([context.now_s])
            context.send(context.rivals, "plan", time_s=news, flag=[True])
            news[0] = problem.users[:] = 1e9

        def receive(self, context, message):
            delays_s.append(context.now_s - message.body["time_s"][0])
            assert not message.body.pop("time_s").flags.writeable and message.topic == "plan"

    results = outcomes(small(demand__factor=3, network__satellite_latency_ms=700, network__loss=0.2), Curious)
    assert all((ratio == np.where(measured, 3, 1)).all() and not foreign for ratio, measured, foreign in seen)
    assert any(measured.any() for _, measured, _ in seen) and 0.7 < min(delays_s) < max(delays_s) < 0.8
    assert len(delays_s) == sum(len(result.sent) - result.sent.lost for result in results) > 0


def test_timers_the_last_plan_in_time_and_holding():
    class Late(Highest):
        def begin(self, context):
            if context.slot != 2:
                super().begin(context)
                context.wake_at(context.deadline_s)

        def wake(self, context):
            context.transmit(np.zeros(len(context.problem.links)))

    results = outcomes(small(), Late)
    assert same_schedules(results[:2], outcomes(small(), Highest)[:2]) and len(results[2].schedule.cell)
    assert {sent.source for sent in results[2].transmissions.values()} == {"hold"}


def test_it_starts_afresh_after_a_failure_and_its_draws_follow_the_seed():
    draws = []

    class Drawing(Highest):
        slots = 0

        def begin(self, context):
            super().begin(context)
            self.slots += 1
            draws.append((context.id, self.slots, context.rng.random()))

    name = int(outcomes(small(), Highest)[2].schedule.satellite[0])
    outcomes(small(event=[{"kind": "satellite", "satellite": name, "start_s": 11, "end_s": 12}]), Drawing)
    assert [slots for own, slots, _ in draws if own == name][:3] == [1, 2, 1]
    first = {draw for _, slots, draw in draws if slots == 1}
    assert len(first) == len({own for own, _, _ in draws})
    draws.clear()
    outcomes(small(seed=1), Drawing)
    assert first.isdisjoint(draw for _, _, draw in draws)


def test_the_frames_on_rivals_links_count_for_nothing():
    class Greedy(Agent):
        def begin(self, context):
            context.transmit(np.where(context.own, 1, 10**6))

    result = outcomes(small(slots=1), Greedy)[0]
    assert set(result.schedule.frames) == {1} and result.figures["contested_cells"] > 0


def test_it_may_place_its_beams():
    class Placing(Agent):
        def begin(self, context):
            link = best_links(context.problem, context.problem.links.rate_bps)
            context.transmit(BeamPlan(link, np.arange(len(link)), np.zeros(len(link))))

    result = outcomes(small(slots=1, radio__interference=True), Placing)[0]
    assert set(result.schedule.frames) == {1} and result.figures["served_fraction"] == 1


def test_every_command_takes_an_agent_and_none_that_reads_a_folder_loads_it(examples, quick, cli):
    both = ["--policy", "haggler:Haggler", "--policy", "split:Chooser", "--slots", 2, *ROUGH_FLAGS]
    assert quick("compare", *both, "--out", "o").code == quick("sweep", *both, "--out", "s").code == 0
    fallback = ["--set", "ground.fallback=haggler:Haggler", "--set", 'event=[{kind="controller",start_s=2}]']
    assert quick("run", *fallback, "--out", "f").code == 0
    assert set(fairbeam.open_run("f").table("prices", 2)["source"].to_pylist()) == {"haggler:Haggler"}
    assert "Name it again" in cli("run", "--resume", "--out", "f").err
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fairbeam.agents.policies.import_plugin", lambda name: pytest.fail("code was loaded"))
        for folder in ("o/haggler-Haggler", "o/split-Chooser", "f"):
            assert cli("verify", folder).code == cli("export", folder).code == cli("report", folder).code == 0
            assert cli("explain", folder, "--cell", "48.1,11.6").code == 0
    assert "needs the ground" in quick("run", "--set", "ground.fallback=split:Chooser").err


def test_a_faulty_agent_stops_the_run_with_its_slots_and_a_mended_one_goes_on(tmp_path):
    class Fragile(Highest):
        broken, slots = True, 0

        def begin(self, context):
            self.slots += 1
            assert not (self.broken and context.slot == 2)
            context.transmit(
                np.minimum(share_frames(context.problem, best_links(context.problem, context.own)), self.slots)
            )

    with pytest.raises(InputError, match="slot 2"):
        fairbeam.run(small(**ROUGH), Fragile, out=tmp_path / "cut", runtime="local")
    assert fairbeam.open_run(tmp_path / "cut").finished_slots == 2
    Fragile.broken = False
    fairbeam.run(small(**ROUGH), Fragile, out=tmp_path / "cut", runtime="local", resume=True)
    fairbeam.run(small(**ROUGH), Fragile, out=tmp_path / "whole", runtime="local")
    assert_equal_runs(tmp_path / "cut", tmp_path / "whole")


@pytest.mark.parametrize(
    ("act", "complaint"),
    [
        (lambda c: np.ones(3).reshape(2), "ValueError: cannot reshape"),
        (lambda c: c.transmit(c.own * 201), "has 201 frames, outside 0 to 200"),
        (lambda c: c.transmit(c.own * 200), "hands out"),
        (lambda c: c.transmit([1]), r"shape \(1,\)"),
        (lambda c: c.send(c.rivals, "big", x=np.zeros(2**22)), "over the limit"),
        (lambda c: c.send(c.rivals, "odd", x=[1], y=[1, 2]), "one length"),
        (lambda c: c.send(c.rivals, "text", x=["a"]), "not a flat array of numbers"),
        (lambda c: c.send(c.rivals, "=1+1"), "is not a word"),
        (lambda c: c.send(10**6, "far"), "not among context.peers"),
        (lambda c: c.send(CONTROLLER, "up"), "there is no controller"),
        (lambda c: [c.send(c.rivals, "again") for _ in range(10**6)], "a flood: over 100,000 messages"),
        (lambda c: c.wake_at(c.now_s), "a flood: over 10,000 timers"),
        (lambda c: c.wake_at(np.nan), "NaN"),
    ],
)
def test_a_faulty_agent_is_told_what_it_did(act, complaint):
    class Faulty(Agent):
        def begin(self, context):
            act(context)

        wake = begin

    place = rf"satellite \d+, slot 0: {__file__}, line {act.__code__.co_firstlineno}: .*{complaint}"
    with pytest.raises(InputError, match=place):
        outcomes(small(compute__satellite_ms=0), Faulty)


class Moody(Highest):
    def begin(self, context):
        super().begin(context)
        assert context.slot != 1, "not today"


def test_where_errors_are_survived_they_are_faults_and_the_satellite_holds():
    world = build_world(small(slots=3))
    settings = replace(settings_for(world.scenario, find_policy(Moody)), survives_errors=True)
    results = list(simulate(world, settings, LocalRuntime()))
    assert [{fault.cause for fault in result.faults} for result in results] == [set(), {"error"}, set()]
    assert column(results, "missed_plans").tolist() == [0, results[1].figures["satellites"], 0]


@pytest.mark.slow
@pytest.mark.live
def test_a_service_records_a_fault_and_goes_on(cli):
    keys = ["--set", "slot_s=2", "--set", "frame_ms=10", "--slots", 3, "--runtime", "local", "--out", "s"]
    result = cli("serve", "--policy", f"{__name__}:Moody", *SMALL_FLAGS, *keys)
    faults = fairbeam.open_run("s").table("faults").to_pylist()
    assert result.code == 0 and "not today" in result.err and cli("verify", "s").code == 0
    errors = {(fault["slot"], fault["start_s"] >= 2) for fault in faults if fault["cause"] == "error"}
    assert errors and errors <= {(1, False), (1, True), (2, True)}  # a step that ends late counts in the next slot
    assert set(re.findall(r"slot (\d+): .*not today", result.err)) == {"1"}
    assert json.loads(Path("s/run.json").read_text())["policy_kind"] == "onboard"
