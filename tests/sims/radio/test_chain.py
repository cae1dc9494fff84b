"""The arc, power, MODCODs and rain, against published values."""

import csv
import json
import subprocess
import sys

import fairbeam
import numpy as np
import pytest
from fairbeam.sims import building
from fairbeam.sims.building import build_world
from fairbeam.sims.radio import rain
from fairbeam.sims.radio.arc import ARC_M, least_alpha_deg
from fairbeam.sims.radio.budget import budget_db, rate_bps, snr_db
from fairbeam.sims.radio.modem import Modem
from fairbeam.sims.sky import earth
from fairbeam.sims.world import Sky
from pytest import approx
from worlds import outcomes, small

SPHERE_M = 6_378_145.0


def alpha_on_a_sphere(up, satellite_m):
    """[satellites] For one ground point."""
    pairs = np.arange(len(satellite_m))
    return least_alpha_deg(SPHERE_M * up[None], up[None], 0 * pairs, np.stack([satellite_m] * 2), pairs, 180.0)


@pytest.mark.parametrize(
    ("lat", "azimuth", "elevation", "alpha"),
    [(0, 0, 60, 30.00), (45, 0, 90, 51.83), (45, 180, 25, 13.17), (45, 135, 40, 10.81), (55, 180, 30, 2.73)],
)
def test_alpha_has_its_worked_values(lat, azimuth, elevation, alpha):
    up, east, (azimuth, elevation) = earth.zenith(lat, 0), np.array([0, 1.0, 0]), np.radians([azimuth, elevation])
    level = np.sin(azimuth) * east + np.cos(azimuth) * np.cross(up, east)
    satellite_m = SPHERE_M * up + 1e6 * (np.cos(elevation) * level + np.sin(elevation) * up)
    assert alpha_on_a_sphere(up, satellite_m[None]) == approx([alpha], abs=0.01)


@pytest.mark.parametrize(
    ("lat", "shares"),
    [
        (0, [0.127, 0.345, 0.739, 1, 1, 1]),
        (30, [0.055, 0.149, 0.338, 0.526, 0.699, 0.860]),
        (50, [0.036, 0.102, 0.257, 0.459, 0.722, 0.906]),
    ],
)
def test_alpha_is_distributed_as_the_itu_working_party_found(lat, shares):
    # ITU-R Doc. 4A/653, as others quote it: 32 planes of 50 at 1,150 km and 53 degrees, 1.9 degrees apart in phase.
    rng, up, tilt = np.random.default_rng(0), earth.zenith(lat, 0), np.radians(53)
    plane, place = np.divmod(np.arange(1600), 50)
    alphas, weights = [], []
    for turned, flown in rng.uniform(0, 2 * np.pi, (1500, 2)):
        node, along = turned + plane * 2 * np.pi / 32, flown + place * 2 * np.pi / 50 + plane * np.radians(1.9)
        x, y = np.cos(along), np.sin(along) * np.cos(tilt)
        unit = [x * np.cos(node) - y * np.sin(node), x * np.sin(node) + y * np.cos(node), np.sin(along) * np.sin(tilt)]
        at_m = (SPHERE_M + 1150e3) * np.transpose(unit)
        line = at_m - SPHERE_M * up
        alpha = alpha_on_a_sphere(up, at_m[line @ up > np.sin(np.radians(40)) * np.linalg.norm(line, axis=1)])
        alphas += alpha[alpha >= 22].tolist()
        weights += [1 / max((alpha >= 22).sum(), 1)] * (alpha >= 22).sum()
    found = [np.average(np.array(alphas) < limit, weights=weights) for limit in (25, 30, 40, 50, 60, 70)]
    assert found == approx(shares, abs=0.02)


def plain_alpha_deg(up, satellite_m):
    """Over 3,600 points of the arc."""
    lon = np.radians(np.arange(3600) / 10)
    to_arc = ARC_M * np.stack([np.cos(lon), np.sin(lon), 0 * lon], axis=1) - earth.surface_m(up)
    to_arc, line = to_arc[to_arc @ up > 0], satellite_m - earth.surface_m(up)
    cosine = line @ to_arc.T / np.linalg.norm(to_arc, axis=1) / np.linalg.norm(line, axis=-1, keepdims=True)
    return np.degrees(np.arccos(cosine.max(axis=-1, initial=-1)))


def test_alpha_equals_a_search_of_the_whole_arc_anywhere():
    rng = np.random.default_rng(0)
    for lat, lon in rng.uniform([-89, -180], [89, 180], (60, 2)):
        up, lines = earth.zenith(lat, lon), rng.normal(size=(100, 3))
        at_m = earth.surface_m(up) + 1e6 * lines[lines @ up > 0]
        pairs = np.arange(len(at_m))
        ours = least_alpha_deg(earth.surface_m(up)[None], up[None], 0 * pairs, np.stack([at_m] * 2), pairs, 180.0)
        assert ours == approx(plain_alpha_deg(up, at_m), abs=0.12)


@pytest.mark.parametrize(("limit_deg", "south"), [(1, -2), (18, 30)])
def test_a_link_keeps_clear_of_the_arc_all_through_the_slot(limit_deg, south):
    keys = {"slot_s": 30, "constellation__min_elevation_deg": 25, "cells__size_deg": 2}
    keys["region"] = {"south": south, "north": south + 4, "west": 30, "east": 40}
    free, sky = (Sky(build_world(small(**keys, radio__gso_avoidance_deg=deg))) for deg in (0, limit_deg))
    links, track_m = free.links(0), np.array([free.positions_m(time_s) for time_s in np.linspace(0, 30, 121)])
    cell, satellite = links.cells[links.cell], links.satellites[links.satellite]
    up = earth.zenith(free.world.cells.lat_deg, free.world.cells.lon_deg)
    least = np.array([plain_alpha_deg(up[c], track_m[:, s]).min() for c, s in zip(cell, satellite, strict=True)])
    kept, sure = sky.links(0).find(cell, satellite) >= 0, np.abs(least - limit_deg) > 0.1
    assert np.array_equal(kept[sure], least[sure] > limit_deg) and 0 < kept.sum() < len(kept)


def test_modcod_rates_are_the_published_ones():
    # del Portillo et al., IAC 2018: 16APSK 3/4 in 250 MHz, and 256APSK 3/4 in 500 MHz, at a roll-off of 0.1.
    for modem, db, name, mbps in (
        (Modem(250e6, "dvb-s2", 0.1), 10.21, "16APSK 3/4", 674.3),
        (Modem(500e6, "dvb-s2x", 0.1, margin_db=2), 21.57, "256APSK 3/4", 2682.1),
    ):
        assert (modem.name_of(10 ** (db / 10)), modem.rate_of(np.array(10 ** (db / 10))) / 1e6) == (
            name,
            approx(mbps, abs=0.15),
        )
        assert modem.name_of(10 ** (db / 10 - 0.001)) != name


def test_the_best_modcod_is_taken_although_the_tables_are_not_monotone():
    ratios = 10 ** (np.array([-2.36, -2.35, 6.3, 11.0, 13.2, 40]) / 10)
    assert Modem(1, "dvb-s2").rate_of(ratios) == approx([0, 0.490243, 1.779991, 2.966728, 3.703295, 4.453027])
    assert Modem(1, "attenuated").rate_of(np.array([0.099, 1, 1e5])) == approx([0, 0.6, 0.6 * np.log2(1001)])


def test_the_starlink_like_radio_holds_its_flux_at_any_range():
    radio = small(radio={"preset": "starlink-like"}).radio
    # By hand: -122 - 60 - 42.82 + 9 + 228.6 dB, which is 32APSK 3/4.
    assert [snr_db(radio, range_m) for range_m in (5e5, 1e6)] == approx([12.78] * 2, abs=0.01)
    assert rate_bps(radio, np.array([7e5])) == approx([3.703295 * 240e6 / 1.1])
    powered = small(radio={"preset": "starlink-like", "power_w": 5}).radio
    assert (
        sum(budget_db(powered, 5e5).values())
        == approx(snr_db(powered, 5e5))
        == approx(snr_db(powered, 1e6) + 6.02, abs=0.01)
    )


def test_scan_loss_follows_the_angle_off_nadir():
    plain, sky = (
        Sky(build_world(small(cells__size_deg=0.05, region__north=46.5, slot_s=0.1, radio__scan_loss_exponent=n)))
        for n in (0, 1.5)
    )
    links, cells = sky.links(0), sky.world.cells
    at_m = sky.positions_m(0)[links.satellites[links.satellite]]
    line = at_m - earth.surface_m(earth.zenith(cells.lat_deg, cells.lon_deg))[links.cells[links.cell]]
    cosine = (line * at_m).sum(axis=1) / np.linalg.norm(line, axis=1) / np.linalg.norm(at_m, axis=1)
    with_loss, without = (2 ** (own.rate_bps / 30e6) - 1 for own in (links, plain.links(0)))
    assert with_loss / without == approx(cosine**1.5, rel=0.01)


def test_a_link_with_no_modcod_is_no_link():
    plain, weak = (
        Sky(build_world(small(radio__modcod=name, radio__margin_db=db))).links(0)
        for name, db in (("shannon", 0), ("dvb-s2", 15))
    )
    strong = 10 * np.log10(2 ** (plain.rate_bps / 30e6) - 1) >= 15 - 2.35
    assert 0 < len(weak) == strong.sum() < len(plain) and weak.rate_bps.min() > 0


@pytest.fixture
def itur():
    return pytest.importorskip("itur", reason="needs the extra `weather`")


def test_rain_meets_the_itus_examples(itur, real):
    with real("itu_p618-13_rain_examples.csv").open(encoding="latin-1") as file:
        rows = [{key: float(value) for key, value in row.items()} for row in list(csv.DictReader(file))[1:]]
    found = [rain.rain_db(r["lat"], r["lon"], r["f"], r["el"], r["p"], hs=r["hs"], tau=r["tau"]) for r in rows]
    assert len(rows) == 64 and np.ravel(found) == approx([row["A_rain"] for row in rows], abs=0.02)


def test_the_stored_fades_stand_for_every_elevation_and_place(itur):
    lat, lon = np.array([-1.3, 51.5, 23.0, -78.0, -17.0]), np.array([36.8, -0.1, 26.0, 100.0, -179.9])
    fades_db = rain.fades_of(lat, lon, 20, 0.1)
    for elevation in (11, 27, 44, 85):
        wanted = rain.rain_db(lat, lon, 20, elevation, 0.1)
        assert rain.fade_at(fades_db, np.arange(5), np.full(5, elevation)) == approx(wanted, rel=0.03)
    assert fades_db[0].min() > 2 * fades_db[2, -1] and np.isfinite(fades_db).all()


@pytest.fixture
def even_rain(monkeypatch):
    """3 dB everywhere, without the package."""
    monkeypatch.setattr(building, "fades_of", lambda lat, *_: np.full((len(lat), len(rain.ELEVATIONS_DEG)), 3.0))


def test_rain_fades_the_signal_and_the_interference_alike(even_rain):
    wet, dry = (
        outcomes(small(slots=1, radio__interference=True, **keys), "onboard")[0]
        for keys in ({"weather__exceeded_percent": 1}, {"radio__other_loss_db": 3})
    )
    assert wet.schedule.rate_bps == approx(dry.schedule.rate_bps)


def test_a_run_with_rain_is_verified_and_explained_without_the_package(even_rain, tmp_path):
    keys = {"weather__exceeded_percent": 1, "radio__interference": True, "region__neighbours_km": 100, "slots": 1}
    fairbeam.run(small(**keys), out=tmp_path, runtime="local")

    def without_itur(*words):
        code = "import sys; sys.modules['itur'] = None; from fairbeam.orchestrator.cli import main; main()"
        return subprocess.run([sys.executable, "-P", "-c", code, *words], capture_output=True, text=True, cwd=tmp_path)

    assert without_itur("verify", ".").returncode == 0
    answer = json.loads(without_itur("explain", ".", "--cell", "48.1,11.6", "--json").stdout)
    assert answer["link_budget"]["terms_db"]["Rain, dB"] == approx(-3)
    refused = without_itur("run", "--runtime", "local", "--set", "weather.exceeded_percent=1")
    assert refused.returncode == 2 and "fairbeam[weather]" in refused.stderr
