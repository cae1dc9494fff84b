import json
import re
from pathlib import Path

import pytest
from fairbeam.sims.scenario.loading import load_scenario
from worlds import POLICIES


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
        ("--set radio.gso_avoidance_deg=120", "radio.gso_avoidance_deg: every satellite"),
        ("--set radio.modcod=dvb-s2 --set radio.margin_db=40", "radio.modcod: no link"),
        ("--set weather.exceeded_percent=1 --set radio.frequency_ghz=70", "radio.frequency_ghz from 1 to 55"),
        ("--set weather.exceeded_percent=50", "weather.exceeded_percent is"),
        ("--set radio.power_w=5 --set radio.flux_dbw_m2_mhz=-122", "radio.power_w and radio.flux_dbw_m2_mhz exclude"),
        ("--set radio.preset=starlink-like --set radio.scan_loss_exponent=1", "scan_loss_exponent has no effect"),
        ("--set demand.user_mbps=0", "demand.user_mbps is"),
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


def test_init_writes_broadband_and_every_line_in_it_is_a_key(cli):
    assert cli("init").code == 0 and cli("init").code == 2
    assert load_scenario("scenario.toml").resolved() == load_scenario("broadband").resolved()
    text = Path("scenario.toml").read_text()
    text = re.sub(r"(?m)^(country|h3|gateway|preset = .starlink\").*", "", text)  # what excludes other lines
    text = re.sub(r"(?m)^#(?=\S)(?!file|name = .Nairobi)", "", text)
    Path("sub").mkdir()
    Path("sub/all.toml").write_text(text)
    scenario = load_scenario("sub/all.toml")
    assert scenario.network.gateway_file == str(Path("sub/gateways.csv").absolute()) and scenario.event
