import csv
import json
import re
from pathlib import Path

import fairbeam
import numpy as np
import pyarrow.parquet as pq
import pytest
import shapely
from fairbeam.orchestrator.studies import points
from fairbeam.sims.scenario.loading import BUILT_IN, check_scenario, load_scenario
from pytest import approx
from worlds import POLICIES, small


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_compare_writes_a_table_a_report_and_a_folder_for_each_policy(quick, cli):
    result = quick("compare")
    assert result.code == 0 and result.out.split()[:4] == list(POLICIES) and "onboard: 4/4" in result.err
    assert {path.name for path in Path("runs/europe-compare").iterdir()} == {*POLICIES, "report.html"}
    assert cli("verify", "runs/europe-compare").out.count("4 slots verified") == 4
    summaries = json.loads(quick("compare", "--policy", "ground", "--json").out)
    assert summaries == {"ground": json.loads(Path("runs/europe-compare-2/ground/run.json").read_text())["summary"]}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--set handover_costs=0.1", 'unknown key "handover_costs". Did you mean "handover_cost"?'),
        ("--set beams=3", 'Did you mean "radio.beams"?'),
        ("--set netwrk.loss=0.1", 'Did you mean "network.loss"?'),
        ("--set handover_cost=1", "less than 1"),
        ("--set handover_cost=nan", "finite"),
        ("--set radio.beams=true", "integer"),
        ("--set region.north=10", "must be less than north"),
        ("--set frame_ms=3", "whole number"),
        ("--set network.lead_s=11", "ground.horizon_slots"),
        ("--set constellation.preset=starlnk", 'Did you mean "starlink"?'),
        ("--set cells.h3_resolution=3", "exclude each other"),
        ("--set cells.size_deg=0.0001", "over the limit"),
        ("--slots 99999999", "1000000"),
        ("--set population.file=nowhere.tif", "nowhere.tif: no such file"),
        ("--set region.west=-30 --set region.east=-20", "has nobody"),
        ("--set region.south=69 --set region.north=71 --set region.east=30", "no satellite"),
        ("--set event=[{kind='satellite',satellite=9999}]", "no satellite 9999"),
        ("--set event=[{kind='gateway',gateway='Roma'}]", 'Did you mean "Rome"?'),
        ("--set event=[{kind='link'}]", "needs the key between"),
        ("--set slots", "key=value"),
        ("--policy grund", 'Did you mean "ground"?'),
        ("--policy nowhere:function", "cannot be imported"),
        ("--runtime cloud", "ray or local"),
        ("--address 127.0.0.1:1", "Drop one"),
        ("eurpe", 'Did you mean "europe"?'),
    ],
)
def test_bad_input_exits_2_with_its_cure_and_writes_nothing(words, message, quick):
    result = quick("run", *words.split())
    assert (result.code, result.out) == (2, "") and message in result.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("first", ["run", "compare"])
@pytest.mark.parametrize("second", ["run", "compare"])
def test_a_folder_that_holds_a_run_is_left_alone(first, second, quick):
    assert quick(first, "--policy", "onboard", "--slots", 1, "--out", "o").code == 0
    before = {path: path.read_bytes() for path in Path("o").rglob("*") if path.is_file()}
    result = quick(second, "--policy", "ground", "--out", "o")
    assert result.code == 2 and "already holds" in result.err
    assert before == {path: path.read_bytes() for path in Path("o").rglob("*") if path.is_file()}


def test_init_writes_the_defaults_and_every_line_in_it_is_a_key(cli):
    assert cli("init").code == 0 and cli("init").code == 2
    assert load_scenario("scenario.toml").resolved() == load_scenario("europe").resolved()
    text = re.sub(r"(?m)^#(?=\S)(?!file|h3|preset = .starlink)", "", Path("scenario.toml").read_text())
    Path("sub").mkdir()
    Path("sub/all.toml").write_text(text)
    scenario = load_scenario("sub/all.toml")
    assert scenario.network.gateway_file == str(Path("sub/gateways.csv").absolute()) and scenario.event


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_resolved_scenario_loads_to_itself(name):
    keys = load_scenario(name, {"cells.h3_resolution": 3, "start": "26 March 2026"}).resolved()
    assert check_scenario(json.loads(json.dumps(keys)), "run.json", {}).resolved() == keys


def test_overhead_is_the_default_for_the_papers_setting_only():
    overrides = ({}, {"region.north": 50}, {"constellation.preset": "oneweb"})
    assert [load_scenario("europe", keys).overhead_only for keys in overrides] == [True, False, False]


@pytest.mark.parametrize("policy", POLICIES[:3])
def test_solve_keeps_ids_as_text_and_proves_its_bound(policy, cli):
    Path("l.csv").write_text("cell,satellite,users,rate_bps\n007,10,30,1e8\n=1+1,10,10,1e8\n7,9,5,1e8\n7,10,5,1e8\n")
    result = json.loads(cli("solve", "l.csv", "--policy", policy, "--frames", 8, "--beams", 1, "--json").out)
    assert [list(row.values()) for row in rows_of("schedule.csv")] == [
        ["007", "10", "6"],
        ["'=1+1", "10", "2"],
        ["7", "9", "8"],
    ]
    assert result["utility"] == approx((40 * np.log(1e8 / 40) + 5 * np.log(1e8 / 5)) / 45) and result["gap"] < 1e-6
    assert cli("solve", "l.csv", "--frames", 8, "--beams", 1, "--out", "l.csv").code == 2


def test_solve_from_arrays_reports_a_shortage():
    result = fairbeam.solve([0, 1, 2], ["a"] * 3, [5, 9, 7], [1e6] * 3, frames=2, beams=1)
    assert (result.frames.tolist(), result.status, result.gap) == ([0, 1, 1], "short of frames", None)
    assert (result.unserved_cells, result.unserved_users) == (1, 5)
    with pytest.raises(fairbeam.InputError, match="link 1: users is nan"):
        fairbeam.solve([0, 1], [0, 0], [1, np.nan], [1, 1], frames=2, beams=1)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("problem.users * 0", "Return the frames of each"),
        ("None", "a NoneType"),
        ("problem.worth * 0 + 0.5", "not whole numbers"),
        ("problem.worth * 0 + 1", "satellites, and may have one"),
        ("problem.worth * 0 - 1", "outside 0 to 200"),
        ("problem.worth * 0 + 200", "but has 400"),
        ("1 / 0", "line 2: ZeroDivisionError"),
    ],
)
def test_a_users_policy_is_checked(body, message, quick, tmp_path):
    module = f"policy_{abs(hash(body))}"
    Path(f"{module}.py").write_text(f"def choose(problem):\n    print('noise'); return {body}\n")
    result = quick("run", "--policy", f"{module}:choose", "--out", "o")
    assert (result.code, result.out) == (2, "") and message in result.err and not Path("o/run.json").exists()


def test_a_users_policy_is_scored_against_the_bound_and_cannot_spoil_the_world(tmp_path):
    def one_frame_each(problem):
        frames = np.zeros(len(problem.links), int)
        frames[problem.links.start[:-1]] = 1
        problem.links.rate_bps[:] = 1e12
        return frames

    run = fairbeam.run(small(), one_frame_each, out=tmp_path, runtime="local")
    assert 0.5 < run.summary["gap"] < 1 and max(run.table("schedule")["rate_bps"].to_pylist()) < 2e8


def test_explain_says_who_served_a_cell_and_why(quick, cli):
    quick("compare", "--out", "o", "--set", "event=[{kind='controller',start_s=-5,end_s=1}]")

    def explain(policy, slot, place="48.14,11.58"):
        return json.loads(cli("explain", f"o/{policy}", "--cell", place, "--slot", slot, "--json").out)

    answer = explain("ground-market", 2)
    row = next(
        r
        for r in pq.read_table("o/ground-market/schedule.parquet").to_pylist()
        if (r["slot"], r["cell"]) == (2, answer["cell"])
    )
    assert (answer["served_by"], answer["frames"], answer["lat_deg"]) == (row["satellite"], row["frames"], 48.25)
    assert answer["satellites"][0]["offer"] == 1 and f"Satellite {row['satellite']} served it" in answer["reason"]
    assert "highest worth" in explain("onboard", 0)["reason"]
    assert "no plan in time" in explain("ground", 0)["reason"]
    assert "Mbit/s" in cli("explain", "o/onboard-market", "--cell", "48.14,11.58").out
    for words, message in (
        (["--cell", "-10,11"], "nearest"),
        (["--cell", "x"], "LAT,LON"),
        (["--cell", "48,11", "--slot", 9], "0 to 3"),
    ):
        result = cli("explain", "o/ground", *words)
        assert result.code == 2 and message in result.err


def test_explain_names_rounding_and_reach(quick, cli):
    quick(
        "run",
        "--policy",
        "onboard",
        "--out",
        "o",
        "--set",
        "constellation.min_elevation_deg=60",
        "--set",
        "frame_ms=1000",
    )
    cells = pq.read_table("o/cells.parquet").to_pylist()[::4]
    reasons = " ".join(cli("explain", "o", "--cell", f"{c['lat_deg']},{c['lon_deg']}").out for c in cells)
    assert "under half a frame" in reasons and "out of reach" in reasons


def test_exports_agree_with_the_run(quick, cli):
    site = "network.gateway=[{name='=cmd()',lat_deg=48,lon_deg=11}]"
    quick("run", "--out", "o", "--slots", 6, "--set", site)
    assert cli("export", "o").code == 0 and cli("export", "o").code == 2
    run = fairbeam.open_run("o")
    schedule = run.table("schedule", 0).to_pylist()
    assert len(rows_of("o/export/schedule.csv")) == len(run.table("schedule"))
    assert len(rows_of("o/export/handovers.csv")) == sum(run.table("slots")["handovers"].to_pylist()) > 0
    assert rows_of("o/export/gateways.csv")[0]["name"] == "'=cmd()"
    beams = rows_of("o/export/beams-0.csv")
    assert (
        len({(r["satellite"], r["frame"], r["beam"]) for r in beams})
        == len({(r["frame"], r["cell"]) for r in beams})
        == len(beams)
    )
    assert np.bincount([int(row["cell"]) for row in beams]).tolist() == [row["frames"] for row in schedule]
    features = json.loads(Path("o/export/cells-0.geojson").read_text())["features"]
    assert [f["properties"]["satellite"] for f in features] == [row["satellite"] for row in schedule]
    assert all(shapely.geometry.shape(f["geometry"]).area == approx(0.25) for f in features)


def test_geojson_cuts_a_cell_at_the_antimeridian(cli):
    Path("p.csv").write_text("lat,lon,users\n-17,179.9,5\n")
    keys = ("region.south=-18", "region.north=-16", "region.west=179.5", "region.east=-179.5", "cells.size_deg=1")
    cli(
        "run",
        "--runtime",
        "local",
        "--slots",
        1,
        "--out",
        "o",
        *(w for k in (*keys, "population.file=p.csv") for w in ("--set", k)),
    )
    cli("export", "o", "--format", "geojson")
    shape = shapely.geometry.shape(json.loads(Path("o/export/cells-0.geojson").read_text())["features"][0]["geometry"])
    assert (shape.geom_type, shape.area, shape.bounds) == ("MultiPolygon", 1, (-180, -17, 180, -16))


def test_a_sweep_gives_one_row_a_point_and_skips_finished_ones(quick, monkeypatch):
    words = [
        "--vary",
        "handover_cost=0,0.5",
        "--vary",
        "ground.fallback=hold",
        "--seeds",
        2,
        "--policy",
        "onboard",
        "--out",
        "s",
    ]
    words += ["--set", "demand.drift=0.2"]
    assert quick("sweep", *words).code == 0
    rows = rows_of("s/sweep.csv")
    assert [(row["handover_cost"], row["seed"]) for row in rows] == [
        ("0.0", "0"),
        ("0.0", "1"),
        ("0.5", "0"),
        ("0.5", "1"),
    ]
    alone = quick("run", "--policy", "onboard", "--set", "handover_cost=0.5", "--set", "seed=1", *words[-2:], "--json")
    assert float(rows[3]["mean_bps"]) == json.loads(alone.out)["mean_bps"] != float(rows[2]["mean_bps"])
    assert Path("s/handover_cost.png").read_bytes().startswith(b"\x89PNG")
    ran, run_point = [], points.run_point
    monkeypatch.setattr(points, "run_point", lambda *job: ran.append(job) or run_point(*job))
    next(Path("s/points").iterdir()).unlink()
    assert quick("sweep", *words).code == 0 and len(ran) == 1
    assert quick("sweep", *words, "--slots", 2).code == 2


def test_paper_draws_five_figures_and_judges_each_claim(quick):
    claims = json.loads(quick("paper", "--quick", "--slots", 3, "--out", "p", "--json").out)
    assert len(list(Path("p").glob("*.png"))) == len(list(Path("p").glob("*.pdf"))) == 5
    verdicts = {claim["claim"]: claim["holds"] for claim in claims}
    assert not verdicts["6,161 cells, 766 of them empty"] and verdicts["One or two iterations take under 10 s"]
