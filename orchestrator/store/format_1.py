"""What a folder of format 1 does not store: the UT1 that its run used. Its rates give that away."""

import numpy as np
import pyarrow as pa

from ...sims.arrays import Floats, locate
from ...sims.radio.budget import rate_bps
from ...sims.sky import earth
from ...sims.sky.orbits import Orbits
from ...sims.sky.rotation import Ut1, installed_ut1
from ...sims.world import World

MOST_SHIFT_S = 2.0
"""UT1 stays within 0.9 s of UTC, so two tables differ by less than this."""
_ROWS = 64


def recover_ut1(world: World, schedules: dict[int, pa.Table]) -> Ut1:
    """From the schedules of a few slots, in order. Where no shift of UT1 explains the rates, none is made."""
    start, slot_s = world.scenario.start, world.scenario.slot_s
    assert start is not None
    shifts_s = {(slot + 0.5) * slot_s: _shift_s(world, slot, rows) for slot, rows in schedules.items() if len(rows)}
    installed = installed_ut1(start, list(shifts_s) or [0.0])
    return Ut1(installed.time_s, np.add(installed.offset_s, list(shifts_s.values()) or [0.0]).tolist())


def _shift_s(world: World, slot: int, schedule: pa.Table) -> float:
    scenario, cells, start = world.scenario, world.cells, world.scenario.start
    assert start is not None
    sample = schedule.take(np.arange(0, len(schedule), 1 + len(schedule) // _ROWS)).drop_null()
    cell, stored = sample["cell"].to_numpy(), sample["rate_bps"].to_numpy()
    satellite = locate(world.elements.satellite, sample["satellite"].to_numpy())
    if not len(cell) or min(cell.min(), satellite.min()) < 0 or cell.max() >= len(cells):
        return 0.0
    corners_m = earth.surface_m(earth.zenith(cells.corner_lat_deg[cell], cells.corner_lon_deg[cell]))
    installed = installed_ut1(start, [0.0])

    def errors(shift_s: float) -> Floats:
        orbits = Orbits(world.elements.take(satellite), start, Ut1([0.0], [installed.offset_s[0] + shift_s]))
        ends_m = np.array([orbits.positions_m(end * scenario.slot_s) for end in (slot, slot + 1)])
        range_m = np.linalg.norm(ends_m[:, :, None] - corners_m, axis=-1).max(axis=(0, 2))
        return rate_bps(scenario.radio, range_m) / stored - 1

    shift_s = 0.0
    with np.errstate(all="ignore"):
        for _ in range(5):  # Newton's method, by the median so that one damaged row cannot steer it
            error = errors(shift_s)
            if np.median(np.abs(error)) < 1e-13:
                break
            shift_s -= float(np.median(error / (errors(shift_s + 1e-3) - error))) * 1e-3
            if not abs(shift_s) < MOST_SHIFT_S:
                return 0.0
    return shift_s
