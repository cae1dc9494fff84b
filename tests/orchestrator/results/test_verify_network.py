"""`verify` holds the messages, the faults and the missed plans against the scenario."""

import json
import shutil
from pathlib import Path

import fairbeam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import skyfield.api
from fairbeam.agents.policies import find_policy
from fairbeam.orchestrator.results.verify.slots import find_flaws
from fairbeam.orchestrator.studies.runs import Options, run_policies
from fairbeam.sims.sky import rotation
from fault_simulation import draw
from locations import TESTS
from worlds import small


@pytest.fixture(scope="module")
def outage(tmp_path_factory):
    scenario = small(network__jitter_ms=20, event=[{"kind": "controller", "start_s": 12, "end_s": 22}])
    return fairbeam.run(scenario, out=tmp_path_factory.mktemp("outage"), runtime="local").path


def rewrite(name, change):
    path = Path("copy", f"{name}.parquet")
    table = pq.read_table(path)
    shutil.rmtree(path)
    pq.write_table(pa.Table.from_pylist(list(filter(None, map(change, table.to_pylist()))), table.schema), path)


def restate(change):
    path = Path("copy/run.json")
    record = json.loads(path.read_text())
    change(record)
    path.write_text(json.dumps(record))


def shifted(row, sent_s, arrived_s):
    return row | {"sent_s": row["sent_s"] + sent_s, "arrived_s": row["arrived_s"] and row["arrived_s"] + arrived_s}


def relabel(old, new):
    rewrite("prices", lambda row: row | {"source": new} if row["source"] == old else row)
    missed = 0 if new == "ground-market" else 1
    rewrite("slots", lambda row: row | {"missed_plans": missed * row["satellites"]})
    restate(lambda record: record.update(summary=fairbeam.open_run("copy").summary))


TAMPERINGS = {
    "but the network allows": lambda: rewrite("messages", lambda row: shifted(row, 0, 3600)),
    "takes": lambda: rewrite("messages", lambda row: shifted(row, 0, -0.003)),
    "not being planned": lambda: rewrite("messages", lambda row: shifted(row, 3600, 3600)),
    "two agents of this slot": lambda: rewrite("messages", lambda row: row | {"sender": 99_999}),
    "kind that cannot": lambda: rewrite("messages", lambda row: row | {"kind": "prices"}),
    "nothing in the scenario explains": lambda: rewrite("messages", lambda row: row | {"arrived_s": None}),
    "the scenario's events": lambda: rewrite("faults", lambda row: None),
    "faults.parquet": lambda: rewrite("faults", lambda row: row | {"end_s": 23.0}),
    "the summary lacks": lambda: restate(lambda record: record.update(summary={})),
    "loses everything": lambda: restate(lambda record: record["scenario"]["network"].update(loss=1)),
    "lost by chance": lambda: restate(lambda record: record["scenario"]["network"].update(loss=0.8)),
    "there is no path": lambda: restate(lambda record: record["scenario"]["network"].update(min_elevation_deg=89.9)),
    "no plan reached it": lambda: relabel("hold", "ground-market"),
    "did not have those frames": lambda: relabel("ground-market", "hold"),
    "no such policy": lambda: relabel("hold", "onboard"),
    "no crash is recorded": lambda: relabel("hold", "crashed"),
}


@pytest.mark.parametrize("message", TAMPERINGS)
def test_verify_names_what_the_scenario_does_not_allow(message, outage, cli):
    shutil.copytree(outage, "copy")
    TAMPERINGS[message]()
    result = cli("verify", "copy")
    assert result.code == 1 and message in result.out


def test_verify_says_what_it_leaves_unchecked(outage, cli):
    result = cli("verify", outage)
    assert result.code == 0 and "Not checked:" in result.out and "solve_s" in result.out


@pytest.mark.parametrize("seed", range(12))
def test_honest_runs_with_random_faults_pass(seed, tmp_path):
    policy, keys = draw(seed)
    (run,) = run_policies(small(**keys), [(find_policy(policy), tmp_path)], Options("local"))
    assert list(find_flaws(run)) == []


@pytest.mark.parametrize("folder", ["format 1", "today's"])
def test_an_honest_run_passes_under_another_table_of_ut1(folder, outage, cli, monkeypatch):
    shutil.copytree(TESTS / "format-1" if folder == "format 1" else outage, "copy")
    ours = skyfield.api.load.timescale(builtin=True)
    days, delta_t = ours.delta_t_table
    drifting = delta_t + 0.04 + 2e-4 * (days - 2461041)  # forecasts differ like this, half a year on
    other = skyfield.timelib.Timescale((days, drifting), ours.leap_dates, ours.leap_offsets)
    monkeypatch.setattr(rotation, "_timescale", lambda: other)
    result = cli("verify", "copy")
    assert result.code == 0, result.out
