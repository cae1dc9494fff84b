"""The angle alpha of ITU-R S.1503: at the ground, between a satellite and the nearest visible point of the GSO arc."""

import numpy as np
from numba import njit

from ..arrays import Floats, Ints

ARC_M = 42_164_200.0
_FINEST = np.radians(0.02)
"""A dip below the limit that is shallower than half of this can pass unseen."""


@njit(error_model="numpy", inline="always")
def _alpha(ground: Floats, up: Floats, x: float, y: float, z: float) -> float:
    """In radians, towards the point (x, y, z). It is pi where no part of the arc is visible."""
    gx, gz = np.hypot(ground[0], ground[1]), ground[2]
    horizon = ground[0] * up[0] + ground[1] * up[1] + ground[2] * up[2]
    reach = ARC_M * np.hypot(up[0], up[1])
    if reach <= horizon:
        return np.pi
    # Turn the Earth until the ground point is at longitude 0. The arc's points are then ARC_M (c, s, 0).
    ux, uy, uz = (x * ground[0] + y * ground[1]) / gx - gx, (y * ground[0] - x * ground[1]) / gx, z - gz
    length = np.sqrt(ux * ux + uy * uy + uz * uz)
    ux, uy, uz = ux / length, abs(uy) / length, uz / length
    offset, square = ux * gx + uz * gz, ARC_M**2 + gx * gx + gz * gz
    last_c = horizon / reach
    last_s = np.sqrt(1 - last_c * last_c)
    # Where the cosine of the angle is stationary, (c, s) is along this vector, which depends on them only weakly.
    c, s = 1.0, 0.0
    for _ in range(5):
        along = ux + (ARC_M * (ux * c + uy * s) - offset) * gx / (square - 2 * ARC_M * gx * c)
        size = np.sqrt(along * along + uy * uy) + 1e-300
        c, s = (along / size, uy / size) if along > last_c * size else (last_c, last_s)
    best = -1.0
    for at_c, at_s in ((c, s), (last_c, last_s), (1.0, 0.0)):
        best = max(best, (ARC_M * (ux * at_c + uy * at_s) - offset) / np.sqrt(square - 2 * ARC_M * gx * at_c))
    return np.arccos(min(best, 1.0))


@njit(cache=True, error_model="numpy")
def least_alpha_deg(
    ground_m: Floats, up: Floats, cell: Ints, track_m: Floats, satellite: Ints, limit_deg: float
) -> Floats:
    """[links] The least alpha that was met while the satellites flew along `track_m` ([times, satellites, 3]).

    It is under `limit_deg` if alpha ever is. Alpha changes no faster than the satellite's direction, so times at which
    it cannot be are skipped.
    """
    least, limit = np.empty(len(cell)), np.radians(limit_deg)
    for k in range(len(cell)):
        ground, lowest = ground_m[cell[k]], np.pi
        for leg in range(len(track_m) - 1):
            a, b = track_m[leg, satellite[k]], track_m[leg + 1, satellite[k]]
            dx, dy, dz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
            flown = np.sqrt(dx * dx + dy * dy + dz * dz)
            range_m = np.sqrt((a[0] - ground[0]) ** 2 + (a[1] - ground[1]) ** 2 + (a[2] - ground[2]) ** 2)
            turning = flown / max(range_m - flown, 1e4) + 1e-12
            share = 0.0
            while lowest >= limit:
                alpha = _alpha(ground, up[cell[k]], a[0] + share * dx, a[1] + share * dy, a[2] + share * dz)
                lowest = min(lowest, alpha)
                safe_until = share + (alpha - limit) / turning
                if safe_until >= 1 or share == 1:
                    break
                share = min(max(safe_until, share + _FINEST / turning), 1.0)
        least[k] = np.degrees(lowest)
    return least
