from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.sky import earth
from fairbeam.sims.sky.orbits import Orbits, walker
from pytest import approx
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs
from worlds import small

TS = load.timescale(builtin=True)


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


@pytest.mark.parametrize(
    ("preset", "count", "planes_deg"),
    [
        ("starlink", 4408, 357.5),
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
