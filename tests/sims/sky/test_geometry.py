from datetime import timedelta

import numpy as np
import pytest
from fairbeam.sims.building import build_world
from fairbeam.sims.radio.budget import rate_bps
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.sky import earth
from fairbeam.sims.sky.orbits import Orbits
from fairbeam.sims.world import Sky
from pytest import approx
from skyfield.api import EarthSatellite, load, wgs84
from worlds import small

TS = load.timescale(builtin=True)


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
    world = build_world(load_scenario("earth", keys | {"population.rounding": "up"}))
    sky, up = Sky(world), earth.zenith(world.cells.corner_lat_deg[::5], world.cells.corner_lon_deg[::5])
    lowest = np.min([earth.look(up[:, :, None], sky.positions_m(t))[0].min(axis=1) for t in (0, 10)], axis=0)
    links = sky.links(0)
    ours = np.zeros((len(world.cells), len(world.elements)), bool)
    ours[links.cells[links.cell], links.satellites[links.satellite]] = True
    assert ours.any() and np.array_equal(ours[::5], lowest >= mask_deg)
