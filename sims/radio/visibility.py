"""How one satellite sees the terminals. The judge and the planner both start from this."""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..arrays import Floats, Ints
from .airspace import BeamTargets
from .antennas import Antennas, terminal_table
from .rain import fade_at


class VisibleTerminals(NamedTuple):
    """The terminals for which the satellite is above the horizon."""

    target: Ints
    """Their positions among the targets, ascending."""
    direction: Floats
    """[3, terminals] The unit vector from the satellite."""
    power: Floats
    """What each would receive, over the noise, from a beam of strength 1 that pointed straight at it."""


def visible_from(origin_m: Floats, terminals: BeamTargets, among: Ints, antennas: Antennas) -> VisibleTerminals:
    """`among` are the ascending positions of the terminals to look at."""
    visible = _visible(origin_m, terminals, among, antennas.snr_at_1m, terminal_table(antennas))
    if terminals.fades_db.shape[1]:  # rain fades what disturbs a terminal too
        sine = -(visible.direction * terminals.up[:, visible.target]).sum(axis=0)
        visible.power[:] *= 10 ** (
            -fade_at(terminals.fades_db, visible.target, np.degrees(np.arcsin(sine.clip(0, 1)))) / 10
        )
    return visible


@njit(cache=True, nogil=True, error_model="numpy")
def _visible(
    origin_m: Floats, terminals: BeamTargets, among: Ints, snr_at_1m: float, pattern: Floats
) -> VisibleTerminals:
    ground, up, axis = terminals.ground_m, terminals.up, terminals.axis
    x, y, z = origin_m[0], origin_m[1], origin_m[2]
    seen, count = np.empty(len(among), np.int64), 0
    for d in among:
        seen[count] = d
        count += (x - ground[0, d]) * up[0, d] + (y - ground[1, d]) * up[1, d] + (z - ground[2, d]) * up[2, d] > 0
    direction, power = np.empty((3, count)), np.empty(count)
    for n in range(count):
        d = seen[n]
        dx, dy, dz = ground[0, d] - x, ground[1, d] - y, ground[2, d] - z
        nearness = 1 / np.sqrt(dx * dx + dy * dy + dz * dz)
        dx, dy, dz = dx * nearness, dy * nearness, dz * nearness
        direction[0, n], direction[1, n], direction[2, n] = dx, dy, dz
        # The chord between the directions to the two satellites is twice the sine of half their angle.
        chord = np.sqrt((dx - axis[0, d]) ** 2 + (dy - axis[1, d]) ** 2 + (dz - axis[2, d]) ** 2)
        at = min(chord / 2, 1.0) * (len(pattern) - 2)
        below = int(at)
        gain = pattern[below] + (at - below) * (pattern[below + 1] - pattern[below])
        power[n] = snr_at_1m * nearness * nearness * gain
    return VisibleTerminals(seen[:count], direction, power)
