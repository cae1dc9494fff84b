"""The people around a region compete with it, and are kept apart from it."""

import json
from pathlib import Path

import fairbeam
import numpy as np
import pytest
from fairbeam.sims.building import build_world
from fairbeam.sims.sky import earth
from pytest import approx
from run_folders import rows_of
from worlds import MARKETS, POLICIES, column, outcomes, small


def write_people(path, south, north, west, east):
    """Ten users at the centre of each square of half a degree."""
    points = [(lat, lon) for lat in np.arange(south + 0.25, north, 0.5) for lon in np.arange(west + 0.25, east, 0.5)]
    path.write_text("lat,lon,users\n" + "".join(f"{lat},{(lon + 180) % 360 - 180},10\n" for lat, lon in points))
    return path


@pytest.mark.parametrize(("south", "west"), [(46, 8), (-20, 177), (-20, -179), (50, 100)])
def test_neighbours_are_everyone_within_the_distance_and_nobody_twice(south, west, tmp_path):
    people = write_people(tmp_path / "p.csv", south - 8, south + 12, west - 14, west + 20)
    box = {"south": south, "north": south + 4, "west": west, "east": (west + 186) % 360 - 180, "neighbours_km": 500}
    world = build_world(small(population__file=people, region=box))
    lat, lon = np.loadtxt(people, delimiter=",", skiprows=1).T[:2]
    inside = earth.zenith(*np.mgrid[south : south + 4 : 41j, west : west + 6 : 61j]).reshape(-1, 3)
    distance_km = earth.arc_m(earth.zenith(lat, lon)[:, None], inside).min(axis=1) / 1000
    assert len(world.cells) == 96 and set(world.all_cells.users) == {10}
    assert (distance_km < 499).sum() <= len(world.all_cells) <= (distance_km < 501).sum()


@pytest.mark.parametrize("policy", POLICIES)
def test_with_all_its_neighbours_a_region_gets_what_its_cells_get_in_the_whole(policy, tmp_path):
    keys = {"population__file": write_people(tmp_path / "p.csv", 44, 52, 5, 17), "slots": 2, "frame_ms": 2}
    wide = small(**keys, region={"south": 44, "north": 52, "west": 5, "east": 17})
    whole, near, alone = (
        outcomes(scenario, policy) for scenario in (wide, small(**keys, region__neighbours_km=1000), small(**keys))
    )
    cells = build_world(wide).cells
    own = (np.abs(cells.lat_deg - 48) < 2) & (np.abs(cells.lon_deg - 11) < 3)
    assert column(near, "mean_bps") == approx(
        [result.reception.throughput_bps[own].mean() for result in whole], rel=0.02
    )
    for ours, theirs in zip(near, whole, strict=True):  # a market may settle a near tie the other way
        worst = 0.2 if policy in MARKETS else 0.02
        assert ours.reception.throughput_bps == approx(theirs.reception.throughput_bps[own], rel=worst)
    assert column(near, "utility") == approx(column(whole, "utility"), abs=0.01) and column(near, "users")[0] == 960
    assert column(alone, "mean_bps").mean() > 1.5 * column(near, "mean_bps").mean()


def test_neighbours_interfere():
    alone, near = (
        outcomes(small(slots=1, radio__interference=True, radio__beams=20, region__neighbours_km=km), "onboard")
        for km in (0, 200)
    )
    assert near[0].figures["beams_lit"] < alone[0].figures["beams_lit"]
    lit_beams = near[0].reception.lit_beams
    assert (
        lit_beams.interferers(int(np.argmin(lit_beams.cell)))[lit_beams.cell >= len(near[0].reception.users)].sum()
        > 0.01
    )


def test_a_file_that_ends_at_the_border_and_no_neighbours_draw_warnings(quick):
    write_people(Path("p.csv"), 46, 50, 8, 14)
    words = ["run", "--slots", 1, "--set", "population.file=p.csv"]
    alone = quick(*words)
    assert "flatters the region" in alone.err and "flatters the region" in alone.out
    cut = quick(*words, "--set", "region.neighbours_km=2000", "--out", "o")
    assert cut.code == 0 and "covers about 0% of the people" in cut.err and "flatters the region" not in cut.out
    assert len(fairbeam.open_run("o").table("neighbours")) == 0


def test_the_folder_keeps_neighbours_apart_and_everything_works_on_it(quick, cli):
    keys = ["region.neighbours_km=300", "radio.preset=starlink-like", "radio.interference=true", "demand.user_mbps=5"]
    keys += ["radio.gso_avoidance_deg=35", "demand.drift=0.1", "constellation.min_elevation_deg=30"]
    assert quick("compare", "--slots", 2, "--out", "o", *(word for key in keys for word in ("--set", key))).code == 0
    assert cli("verify", "o").code == cli("export", "o/ground-market").code == 0
    run = fairbeam.open_run("o/ground-market")
    own = len(run.table("cells"))
    assert (
        max(run.table("schedule")["cell"].to_pylist()) < own == min(run.table("neighbour_schedule")["cell"].to_pylist())
    )
    assert len(rows_of("o/ground-market/export/neighbours.csv")) == len(run.table("neighbours")) > own
    assert "A map of the demand" in Path("o/report.html").read_text()
    answer = json.loads(cli("explain", "o/ground-market", "--cell", "48.1,11.6", "--json").out)
    assert (
        sum(answer["link_budget"]["terms_db"].values())
        == approx(answer["link_budget"]["snr_db"])
        == approx(answer["snr_db"])
    )
    assert answer["link_budget"]["rate_bps"] == answer["satellites"][0]["rate_bps"]
    text = cli("explain", "o/ground-market", "--cell", "48.1,11.6").out
    assert all(words in text for words in ("Flux at the ground", "32APSK 3/4", "of the geostationary arc"))
