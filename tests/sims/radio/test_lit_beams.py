"""What links and frames deliver under MODCODs, a margin and uneven rain, against the same written out plainly."""

import numpy as np
import pytest
from fairbeam.sims import building
from fairbeam.sims.building import build_world
from fairbeam.sims.radio.rain import ELEVATIONS_DEG
from fairbeam.sims.sky import earth
from fairbeam.sims.world import Sky
from plain_radio import plain_interference
from pytest import approx
from worlds import outcomes, small

BAND_HZ = 30e6
# ETSI EN 302 307-1, Table 13, as others quote it: Es/N0 in dB, and bits a symbol.
DVB_S2 = {
    -2.35: 0.490243, -1.24: 0.656448, -0.30: 0.789412, 1.00: 0.988858, 2.23: 1.188304, 3.10: 1.322253, 4.03: 1.487473,
    4.68: 1.587196, 5.18: 1.654663, 6.20: 1.766451, 6.42: 1.788612, 5.50: 1.779991, 6.62: 1.980636, 7.91: 2.228124,
    9.35: 2.478562, 10.69: 2.646012, 10.98: 2.679207, 8.97: 2.637201, 10.21: 2.966728, 11.03: 3.165623,
    11.61: 3.300184, 12.89: 3.523143, 13.13: 3.567342, 12.73: 3.703295, 13.64: 3.951571, 14.28: 4.119540,
    15.69: 4.397854, 16.05: 4.453027,
}  # fmt: skip


def snr_of(links):
    """From Shannon's rate with no margin."""
    return 2 ** (links.rate_bps / BAND_HZ) - 1


def elevation_deg(satellite_m, up):
    line = satellite_m - earth.surface_m(up)
    return np.degrees(np.arcsin((line * up).sum(axis=-1) / np.linalg.norm(line, axis=-1)))


def fade_db(lat_deg, lon_deg, elevation_deg):
    """Made-up rain. It is linear in the elevation, so that interpolating it loses nothing."""
    return (0.5 + (lat_deg - 46) / 2 + (lon_deg - 8) / 6) * (1 + (90 - elevation_deg) / 30)


@pytest.fixture
def uneven_rain(monkeypatch):
    monkeypatch.setattr(building, "fades_of", lambda lat, lon, *_: fade_db(lat[:, None], lon[:, None], ELEVATIONS_DEG))


def judged(sky_keys, **radio_keys):
    """One slot of `onboard`: its schedule, and each lit beam's cell and SINR, summed pair by pair."""
    keys = {"slots": 1, "frame_ms": 1250, "radio__interference": True} | sky_keys
    sky, outcome = Sky(build_world(small(**keys))), outcomes(small(**keys, **radio_keys), "onboard")[0]
    links, cells, plans = sky.links(0), sky.world.cells, outcome.reception.plans
    satellite = np.concatenate([np.full(len(plan.beams.cell), name) for name, plan in plans.items()])
    frame, _, cell = np.concatenate([list(vars(plan.beams).values()) for plan in plans.values()], axis=1)
    at_m, up = sky.positions_m(5)[satellite], earth.zenith(cells.lat_deg, cells.lon_deg)[cell]
    noise = np.ones(len(cell))
    for victim, beam in np.argwhere((frame[:, None] == frame) & ~np.eye(len(cell), dtype=bool)):
        leak = plain_interference(at_m[[victim, beam]], up[[victim, beam]], sky.antennas)[0]
        if "weather__exceeded_percent" in keys:
            place = cells.lat_deg[cell[victim]], cells.lon_deg[cell[victim]]
            leak *= 10 ** (-fade_db(*place, elevation_deg(at_m[beam], up[victim])) / 10)
        noise[victim] += leak
    return outcome.schedule, cell, snr_of(links)[links.find(cell, satellite)] / noise


def delivered(schedule):
    """[96 cells] The sum of the rates of each cell's frames."""
    return np.bincount(schedule.cell, schedule.rate_bps * schedule.frames, 96)


@pytest.mark.parametrize("margin_db", [0, 2])
def test_each_frame_delivers_the_modcod_that_its_sinr_meets(margin_db):
    keys = {"radio__modcod": "dvb-s2", "radio__roll_off": 0.2, "radio__margin_db": margin_db}
    schedule, cell, sinr = judged({"radio__beams": 4}, **keys)

    def plainly(slack_db):
        met = 10 * np.log10(sinr)[:, None] - margin_db + slack_db >= list(DVB_S2)
        return (met * list(DVB_S2.values())).max(axis=1) * BAND_HZ / 1.2

    least, most = (np.bincount(cell, plainly(slack_db), 96) for slack_db in (-0.01, 0.01))
    assert (least - 1 <= delivered(schedule)).all() and (delivered(schedule) <= most + 1).all()
    assert len(set(plainly(0))) > 8 and np.mean(least == most) > 0.8  # many steps, and few cells near an edge
    assert (plainly(0) == 0).any() == bool(margin_db)  # with the margin, some frames meet no MODCOD


def test_a_margin_comes_off_the_sinr_under_shannon():
    plain, links = (Sky(build_world(small(radio__margin_db=db))).links(0) for db in (0, 3))
    assert links.rate_bps == approx(BAND_HZ * np.log2(1 + snr_of(plain) / 10**0.3))
    schedule, cell, sinr = judged({}, radio__margin_db=3)
    assert delivered(schedule) == approx(np.bincount(cell, BAND_HZ * np.log2(1 + sinr / 10**0.3), 96), rel=2e-3)


def test_a_link_fades_by_its_own_cells_rain_at_its_own_elevation(uneven_rain):
    """Small cells and a short slot, so that a link has one elevation."""
    keys = {"cells__size_deg": 0.02, "region__north": 47, "slot_s": 0.1, "constellation__min_elevation_deg": 25}
    dry, wet = (Sky(build_world(small(**keys, **more))) for more in ({}, {"weather__exceeded_percent": 1}))
    links, cells = wet.links(0), wet.world.cells
    lat, lon = (column[links.cells[links.cell]] for column in (cells.lat_deg, cells.lon_deg))
    elevation = elevation_deg(wet.positions_m(0)[links.satellites[links.satellite]], earth.zenith(lat, lon))
    assert 10 * np.log10(snr_of(dry.links(0)) / snr_of(links)) == approx(fade_db(lat, lon, elevation), abs=0.05)
    assert np.ptp(elevation) > 30


def test_interference_fades_by_the_victims_rain_at_the_interferers_elevation(uneven_rain):
    schedule, cell, sinr = judged({"weather__exceeded_percent": 1})
    assert delivered(schedule) == approx(np.bincount(cell, BAND_HZ * np.log2(1 + sinr), 96), rel=2e-3)
