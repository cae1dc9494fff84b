"""A reused folder keeps to one world, and runs of different worlds are named as such."""

import json
import shutil
from pathlib import Path

import fairbeam
import pytest
from run_folders import rows_of

PEOPLE = ("--set", "population.file=people.csv", "--slots", 2)


def write_people(factor):
    rows = "".join(f"{46.1 + n % 8 / 2},{8.1 + n // 8},{(n + 1) * factor}\n" for n in range(40))
    Path("people.csv").write_text("lat,lon,users\n" + rows)


@pytest.mark.parametrize("policies", [["ground-market"], ["ground", "ground-market"], ["ground"]])
def test_a_changed_file_is_noticed_when_a_comparison_is_resumed(policies, quick):
    write_people(1)
    assert quick("compare", *PEOPLE, "--policy", "ground", "--out", "study").code == 0
    write_people(10)
    words = ["compare", *PEOPLE, *(word for name in policies for word in ("--policy", name)), "--out", "study"]
    result = quick(*words, "--resume")
    assert result.code == 2 and "population.file has changed" in result.err
    assert not Path("study/ground-market").exists()
    Path("people.csv").unlink()
    assert quick(*words, "--resume").code == 0
    assert {fairbeam.open_run(f"study/{name}").table("slots")["users"][0].as_py() for name in policies} == {820}


def test_a_changed_file_or_side_file_is_noticed_when_a_run_is_resumed(quick):
    grid = "ncols 2\nnrows 2\nxllcorner 9\nyllcorner 47\ncellsize 1\n1000 2000\n3000 4000\n"
    Path("p.asc").write_text(grid)
    words = ["run", "--slots", 1, "--set", "population.file=p.asc", "--out", "o"]
    assert quick(*words).code == quick(*words, "--resume").code == 0
    Path("p.prj").write_text('GEOGCS["WGS 84"]')
    assert "has changed" in quick(*words, "--resume").err


def test_a_policy_is_not_added_under_other_keys(quick):
    assert quick("compare", "--policy", "ground", "--slots", 1, "--out", "study").code == 0
    result = quick("compare", "--policy", "onboard", "--slots", 1, "--out", "study", "--resume", "--set", "seed=3")
    assert result.code == 2 and "differs in seed" in result.err


def test_runs_of_two_worlds_are_named_by_verify_and_the_report(quick, cli):
    for policy, factor in (("ground", 1), ("onboard", 10)):
        write_people(factor)
        assert quick("run", *PEOPLE, "--policy", policy, "--out", f"study/{policy}").code == 0
    verdict, report = cli("verify", "study"), cli("report", "study")
    assert verdict.code == 1 and report.code == 0
    for text in (verdict.out, report.err, Path("study/report.html").read_text()):
        assert "different worlds: they differ in their cells or users" in text
    assert "different worlds" in quick("compare", *PEOPLE, "--policy", "ground", "--out", "study", "--resume").err
    shutil.rmtree("study/onboard")
    assert cli("verify", "study").code == 0


PAPER_SHELL = [{"altitude_km": 550, "inclination_deg": 53, "planes": 72, "satellites_per_plane": 22}]


@pytest.mark.parametrize(
    "keys", [{"region.north": 55.25}, {"region": {"south": 40, "east": 30}}, {"constellation.shell": PAPER_SHELL}]
)
def test_restating_a_default_changes_nothing(keys):
    assert fairbeam.load_scenario("europe", keys).resolved()["region"]["satellites"] == "overhead"


def test_a_sweep_holds_one_rule_and_every_result_shows_it(cli):
    words = ["--runtime", "local", "--slots", 1, "--set", "cells.size_deg=2", "--policy", "onboard"]
    swept = cli("sweep", *words, "--vary", "constellation.preset=paper,oneweb", "--out", "s")
    assert [row["satellite_rule"] for row in rows_of("s/sweep.csv")] == ["visible", "visible"]
    assert '"visible"' in swept.out and '"visible"' in swept.err
    alone = json.loads(cli("run", *words, "--set", "region.satellites=visible", "--json").out)
    assert (alone["satellite_rule"], alone["mean_bps"]) == ("visible", float(rows_of("s/sweep.csv")[0]["mean_bps"]))
    assert '"overhead"' in cli("run", *words, "--out", "o").out
    assert "&quot;overhead&quot;: only" in Path("o/report.html").read_text()


@pytest.mark.parametrize(
    ("policy", "message"),
    [("ground", "no satellite in service has a path to a gateway"), ("onboard", "no path to each")],
)
def test_a_network_that_joins_nobody_is_named(policy, message, quick):
    words = ["run", "--slots", 1, "--policy", policy]
    assert "network:" not in quick(*words).err
    assert message in quick(*words, "--set", "network.gateway=[]", "--set", "network.inter_satellite=none").err
