"""`fairbeam capacity` against capacities in closed form, whole runs, and curves whose crossing is known."""

import json
import math
from pathlib import Path

import fairbeam
import numpy as np
import pytest
from fairbeam.orchestrator.studies.capacity import running
from fairbeam.orchestrator.studies.capacity.instants import instants
from fairbeam.orchestrator.studies.capacity.limits import BEAMS, NONE
from fairbeam.orchestrator.studies.capacity.load import Load
from fairbeam.orchestrator.studies.capacity.places import place_names
from fairbeam.orchestrator.studies.capacity.search import Goal, first_guess, search
from fairbeam.orchestrator.studies.capacity.settling import settled_slot
from fairbeam.orchestrator.studies.capacity.trial import Trial
from fairbeam.sims.building import build_world
from scipy.stats import norm
from worlds import outcomes, small

# A geostationary satellite serves one cell at Libreville. The SNR is far above DVB-S2's best MODCOD, 32APSK 9/10, which
# carries 4.453027 bit/s/Hz (ETSI EN 302 307, Table 13).
TOWN = """
slot_s = 10
frame_ms = 100
[region]
south = 0
north = 1
west = 9
east = 10
[cells]
size_deg = 1
[population]
file = "town.csv"
[constellation]
min_elevation_deg = 0
shell = [{altitude_km = 35786, inclination_deg = 0, planes = 1, satellites_per_plane = 1, raan_deg = 110}]
[radio]
preset = "starlink-like"
flux_dbw_m2_mhz = -90
bandwidth_mhz = 100
roll_off = 0
modcod = "dvb-s2"
channels = 2
[demand]
user_mbps = 5
[[network.gateway]]
name = "<b>Owendo</b>"
lat_deg = 0.3
lon_deg = 9.5
"""
CHANNEL_BPS, WANTED_BPS = 4.453027 * 100e6, 0.99 * 5e6
LOCAL = ("town.toml", "--runtime", "local", "--instants", 8)


@pytest.fixture
def town(cli, monkeypatch):
    """The command's JSON for the town, with some keys set."""
    Path("town.toml").write_text(TOWN)
    Path("town.csv").write_text("latitude,longitude,population\n0.4,9.5,100000\n")
    monkeypatch.setattr("fairbeam.orchestrator.studies.capacity.study._COVERAGE_INSTANTS", 16)

    def ask(*settings, flags=()):
        result = cli("capacity", *LOCAL, "--json", *flags, *(word for key in settings for word in ("--set", key)))
        assert result.code == 0, result.err
        return json.loads(result.out)

    return ask


@pytest.mark.parametrize(
    ("setting", "carried_bps", "kind"),
    [
        ("radio.beams=32", 2 * CHANNEL_BPS, "channels"),
        pytest.param("backhaul.gateway_gbps=0.3", 0.3e9, "gateway", marks=pytest.mark.slow),
        pytest.param("backhaul.feeder_gbps=0.2", 0.2e9, "feeders", marks=pytest.mark.slow),
    ],
)
def test_one_cell_holds_what_its_tightest_link_carries(setting, carried_bps, kind, town):
    found, exact = town(setting, flags=("--contention", 30)), math.floor(carried_bps / WANTED_BPS)
    assert found["status"] == "found" and found["users_low"] <= exact <= found["users_high"]
    assert found["users"] == pytest.approx(exact, rel=0.05)
    assert found["active_fraction"] == found["users"] / 100_000 and found["subscribers"] == 30 * found["users"]
    assert found["carried_bps"] == pytest.approx(carried_bps, rel=0.06)
    gateways = ["<b>Owendo</b>"] * (kind == "gateway")
    assert found["limits"] == [{"kind": kind, "share": 1, "places": ["near Libreville"], "gateways": gateways}]
    assert any("Backhaul is not counted" in note for note in found["assumptions"]) == (kind == "channels")
    assert "<b>" not in Path("runs/town-capacity/report.html").read_text()


def test_two_cells_share_one_beam(town):
    Path("town.csv").write_text("latitude,longitude,population\n0.4,9.25,50000\n0.4,9.75,50000\n")
    found = town("cells.size_deg=0.5", "radio.beams=1")
    assert found["users"] == pytest.approx(CHANNEL_BPS / WANTED_BPS, rel=0.04) and found["limits"][0]["kind"] == "beams"


def test_a_file_of_users_is_scaled_by_the_factor(town):
    Path("town.csv").write_text("latitude,longitude,users\n0.4,9.5,10\n")
    found = town()
    assert found["users"] == pytest.approx(2 * CHANNEL_BPS / WANTED_BPS, rel=0.03)
    assert found["keys"] == {"demand.factor": found["users"] / 10}


@pytest.mark.parametrize(
    ("setting", "status", "users", "words"),
    [
        ("demand.user_mbps=0.001", "never_fills", 100_000, "never fills"),
        ("demand.user_mbps=5000", "too_few", 0, "missed even with 1"),
        ("constellation.shell.0.altitude_km=10000", "coverage_gaps", 0, "of its people have a satellite"),
        ("radio.gso_avoidance_deg=90", "unreached", 0, "No satellite reaches the region"),
    ],
)
def test_where_there_is_no_crossing_a_sentence_says_why(setting, status, users, words, town):
    found = town(setting)
    assert (found["status"], found["users"], found["users_low"], found["users_high"]) == (status, *[users] * 3)
    assert words in found["sentence"] and words in Path("runs/town-capacity/report.html").read_text()


def test_it_goes_on_where_it_stopped_and_keeps_to_its_scenario(town, cli, monkeypatch):
    whole, made, run_trial = town(flags=("--out", "out")), [], running.run_trial
    damaged, lost = sorted(Path("out/trials").glob("trial-*"))[:2]
    damaged.write_text("half")
    lost.unlink()
    monkeypatch.setattr(running, "run_trial", lambda *job: made.append(job) or run_trial(*job))
    assert json.loads(cli("capacity", "--out", "out", "--resume", "--runtime", "local", "--json").out) == whole
    assert len(made) == 2
    assert "another scenario" in cli("capacity", *LOCAL, "--out", "out", "--set", "seed=1").err
    assert "another --satisfied" in cli("capacity", *LOCAL, "--out", "out", "--satisfied", 0.5).err
    assert json.loads(Path("out/capacity.json").read_text()) == whole


def test_the_terminal_says_what_binds_and_what_was_left_out(town, cli):
    result = cli("capacity", *LOCAL, "--set", "demand.factor=3", "--set", 'event=[{kind="controller", end_s=5}]')
    assert "100% channels" in result.out and "Subscribers at 20:1" in result.out and "trials: 8/8" in result.err
    assert "leaves out demand.factor, events that begin or end" in result.err


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (["europe"], "--set demand.user_mbps"),
        (["--satisfied", 95], "Write 95% as 0.95"),
        (["--instants", 0], "--instants"),
        (["--contention", "nan"], "Write 20:1 as 20"),
        (["--runtime", "moon"], "ray or local"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(words, cure, cli):
    result = cli("capacity", *words)
    assert result.code == 2 and cure in result.err and not list(Path().iterdir())


@pytest.mark.parametrize("rounding", ["up", "total"])
def test_a_recount_has_the_users_of_a_world_that_is_built_anew(rounding):
    load = Load.of(small(population__rounding=rounding))
    built = build_world(small(population__rounding=rounding, **load.keys(700)))
    assert np.array_equal(load.world(700).cells.users, built.cells.users)


@pytest.mark.slow
def test_a_settled_slot_is_that_of_a_whole_run():
    keys = {"radio.interference": True, "region.neighbours_km": 100, "demand.user_mbps": 0.1, "frame_ms": 250}
    scenario = small(slots=3, **keys)
    whole, ours = outcomes(scenario, "ground-market")[-1].reception, settled_slot(build_world(scenario), 2, 2)
    assert 0 < whole.satisfied_fraction < 1 and ours.throughput_bps == pytest.approx(whole.throughput_bps)


def test_instants_cover_the_day_and_every_phase_of_an_orbit():
    world = build_world(small())
    times_s = np.array(instants(world, 200)) * world.scenario.slot_s
    assert instants(world, 16) == instants(world, 200)[:16]
    assert np.bincount(times_s[:16].astype(int) % 86_400 // 21_600).min() >= 3
    for period_s in 86_400 / world.elements.mean_motion_rev_day[0] / np.arange(1, 73):
        assert abs(np.exp(2j * np.pi * times_s / period_s).mean()) < 0.25


@pytest.mark.slow
def test_the_interval_mostly_holds_the_true_crossing():
    # Each instant loses its users over a spread of loads, around a knee of its own. Both are log-normal.
    rng, knee, between, within = np.random.default_rng(1), 50_000, 0.1, 0.08
    true = knee * math.exp(norm.ppf(0.05) * math.hypot(between, within))

    def trial(probe):
        met = round(probe.users * norm.cdf((math.log(knee / probe.users) + between * rng.normal()) / within))
        cell, users, limit = np.array([[0, 1], [met, probe.users - met], [NONE, BEAMS]])
        return Trial(probe, probe.users, cell, users, np.ones(2), limit, np.full(2, -1))

    def measure(probes):
        return [trial(probe) for probe in probes]

    goal = Goal(0.95, 100, 10**7, range(99), 16, True)
    low, users, high = np.array([search(goal, first_guess(goal, measure), measure).bounds for _ in range(6)]).T
    assert ((low < true) & (true < high)).sum() >= 4 and users.mean() == pytest.approx(true, rel=0.05)
    assert (low >= 0.9 * users).all() and (high <= 1.1 * users).all()


def test_a_suburb_takes_its_citys_name_and_the_sea_its_position():
    assert place_names(np.array([-1.17, -40.2]), np.array([36.83, -120.0])) == ["near Nairobi", "near 40 S, 120 W"]


@pytest.mark.slow
@pytest.mark.live
@pytest.mark.drawn
def test_ray_gives_the_answer_of_this_process(tmp_path):
    scenario = small(demand__user_mbps=0.05, radio__interference=True, frame_ms=500, region__satellites="visible")
    on_ray, local = (
        fairbeam.capacity(scenario, satisfied=0.8, instants=4, out=tmp_path / name, runtime=name)
        for name in ("ray", "local")
    )
    assert on_ray.summary == local.summary and local.status == "found"
