from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from fairbeam.sims.radio.budget import rate_bps, snr_db
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.sky import earth
from fairbeam.sims.sky.orbits import Orbits, walker
from fairbeam.sims.world import Sky, build_world
from pytest import approx
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs
from worlds import small

TS = load.timescale(builtin=True)


def radio(preset, **keys):
    return load_scenario("europe", {"radio": {"preset": preset, **keys}}).radio


@pytest.mark.parametrize(("preset", "expected_db"), [("3gpp-s-band", 6.6), ("3gpp-ka-band", 8.5)])
def test_presets_match_3gpp_calibration(preset, expected_db):
    # TR 38.821, Table 6.1.3.3-1, cases SC9 and SC6: 600 km at 30 degrees of elevation.
    assert snr_db(radio(preset), 1_075_100) == approx(expected_db, abs=0.1)


def test_the_papers_radio_is_case_sc9_with_other_losses():
    assert snr_db(radio("paper", other_loss_db=5.3 - 3.5), 1_075_100) == approx(6.6, abs=0.1)
    # By hand: 48.77 dBW - 153.28 dB - 3.5 dB + 122.2 dB = 14.19 dB at 550 km.
    assert rate_bps(radio("paper"), np.array([550e3, 1075.1e3])) == approx([143.08e6, 89.32e6], rel=1e-4)


def test_noise_follows_the_bandwidth_unless_it_is_set():
    assert radio("paper", bandwidth_mhz=300).noise_dbw == approx(-112.2)
    assert radio("paper", bandwidth_mhz=300, noise_dbw=-120).noise_dbw == -120


def test_positions_nadirs_and_elevations_match_skyfield():
    start = datetime(2026, 5, 4, 3, 2, 1, tzinfo=UTC)
    elements = walker(load_scenario("europe", {"constellation.preset": "starlink"}).constellation.shells, start)
    elements = elements.take(np.arange(0, len(elements), 97))
    ours, time = Orbits(elements, start).positions_m(4321.5), TS.from_datetime(start + timedelta(seconds=4321.5))
    for position, record in zip(ours, elements.records(), strict=True):
        satellite = EarthSatellite.from_satrec(record, TS)
        assert position == approx(satellite.at(time).frame_xyz(itrs).m, abs=0.5)
        assert earth.nadir_deg(position) == approx([a.degrees for a in wgs84.latlon_of(satellite.at(time))], abs=1e-5)
        elevation, _, distance = (satellite - wgs84.latlon(48, 11)).at(time).altaz()
        ours_deg, ours_m = earth.look(earth.zenith(48.0, 11.0), position)
        assert (ours_deg, ours_m) == (approx(elevation.degrees, abs=1e-4), approx(distance.m, abs=0.5))


def test_links_are_what_skyfield_sees_from_the_cells_corners():
    world = build_world(small())
    links, times = (
        Sky(world).links(2),
        TS.from_datetimes([world.scenario.start + timedelta(seconds=s) for s in (20, 30)]),
    )
    positions = Orbits(world.elements, world.scenario.start).positions_m(20)
    near = np.flatnonzero(earth.look(earth.zenith(48.0, 11.0), positions)[0] > 20)
    satellites = [EarthSatellite.from_satrec(record, TS) for record in world.elements.take(near).records()]
    for cell in range(0, len(world.cells), 16):
        sites = list(map(wgs84.latlon, world.cells.corner_lat_deg[cell], world.cells.corner_lon_deg[cell]))
        expected = {}
        for name, satellite in zip(near.tolist(), satellites, strict=True):
            looks = [(satellite - site).at(times).altaz() for site in sites]
            if min(look[0].degrees.min() for look in looks) >= 45:
                expected[name] = rate_bps(world.scenario.radio, max(look[2].m.max() for look in looks))
        own = links.of_cells(np.flatnonzero(links.cells == cell))
        assert expected and dict(zip(own.satellites.tolist(), own.rate_bps, strict=True)) == approx(expected, rel=1e-6)


@pytest.mark.parametrize(("preset", "mask_deg"), [("starlink", 25), ("telesat", 0), ("iridium", 8)])
def test_the_tiles_lose_no_link_anywhere_on_earth(preset, mask_deg):
    keys = {"constellation.preset": preset, "constellation.min_elevation_deg": mask_deg, "cells.size_deg": 5}
    world = build_world(load_scenario("earth", keys))
    sky, up = Sky(world), earth.zenith(world.cells.corner_lat_deg[::5], world.cells.corner_lon_deg[::5])
    lowest = np.min([earth.look(up[:, :, None], sky.positions_m(t))[0].min(axis=1) for t in (0, 10)], axis=0)
    links = sky.links(0)
    ours = np.zeros((len(world.cells), len(world.elements)), bool)
    ours[links.cells[links.cell], links.satellites[links.satellite]] = True
    assert ours.any() and np.array_equal(ours[::5], lowest >= mask_deg)


@pytest.mark.parametrize(
    ("preset", "count", "planes_deg"),
    [
        ("starlink", 4408, 355),
        ("oneweb", 588, 165),
        ("kuiper", 3236, 350),
        ("telesat", 1671, 351),
        ("iridium", 66, 150),
    ],
)
def test_presets_have_their_filed_size(preset, count, planes_deg):
    shells = load_scenario("europe", {"constellation.preset": preset}).constellation.shells
    elements = walker(shells, datetime(2026, 1, 1, tzinfo=UTC))
    assert (len(elements), elements.raan_deg.max()) == (count, approx(planes_deg))
    assert elements.altitude_km[0] == approx(shells[0].altitude_km)


def test_walker_phasing_is_that_of_galileo():
    # Galileo is Walker 56:24/3/1: planes 120 degrees apart, and each 15 degrees ahead of the last.
    shell = {"altitude_km": 23222, "inclination_deg": 56, "planes": 3, "satellites_per_plane": 8, "phasing": 1}
    elements = walker(small(constellation__shell=[shell]).constellation.shells, datetime(2026, 1, 1, tzinfo=UTC))
    assert elements.raan_deg[::8] == approx([0, 120, 240])
    assert elements.anomaly_deg[[0, 1, 8, 16]] == approx([0, 45, 15, 30])
