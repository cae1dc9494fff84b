"""Which satellite can serve which cell for a whole slot, and from how far.

A cell's farthest point and its lowest elevation are both at a corner. Cells are grouped into tiles, and each cell
looks only at the satellites near its tile, so nothing here is as large as satellites times cells.
"""

import numpy as np
from numba import njit

from ..arrays import Floats, Ints, offsets
from ..errors import MAX_LINKS, InputError
from ..progress import stage
from ..users.cells import Cells
from . import earth

_TILE_DEG = 2.0
_CELLS_AT_ONCE = 2**16


class Geometry:
    def __init__(self, cells: Cells, min_elevation_deg: float) -> None:
        self._mask = np.radians(min_elevation_deg)
        self._corners = _corners(cells)
        row, column = np.floor(cells.lat_deg / _TILE_DEG), np.floor(cells.lon_deg / _TILE_DEG)
        _, first, self._tile = np.unique(row * 1000 + column, return_index=True, return_inverse=True)
        self._tile_up = earth.zenith((row[first] + 0.5) * _TILE_DEG, (column[first] + 0.5) * _TILE_DEG)
        self._tile_cells = np.bincount(self._tile)

    def ranges(self, begin_m: Floats, end_m: Floats) -> tuple[Ints, Ints, Floats]:
        """From the satellites' positions at the slot's two ends, to each cell's number of links, and for each link
        its satellite's position in the arrays and its longest range in metres."""
        radius = np.linalg.norm(begin_m, axis=1)
        # The footprint's angle at the Earth's centre, widened by a tile and by the ellipsoid's tilt of the zenith.
        reach = np.arccos(earth.POLE_M / radius * np.cos(self._mask)) - self._mask + np.radians(0.71 * _TILE_DEG + 0.5)
        direction = np.ascontiguousarray((begin_m / radius[:, None]).T)
        counts, near = _near(self._tile_up, direction, np.cos(reach))
        most = int((counts * self._tile_cells).sum())
        if most > MAX_LINKS:
            raise InputError(
                f"cells: a slot would have about {most:,} links, over the limit of {MAX_LINKS:,}. Use larger cells, "
                "fewer satellites or a higher constellation.min_elevation_deg."
            )
        ends = np.ascontiguousarray(np.stack([begin_m[near].T, end_m[near].T]))
        return _ranges(self._corners, self._tile, offsets(counts), near, ends, np.sin(self._mask) ** 2, most)


def _corners(cells: Cells) -> Floats:
    """[cells, corners, 6] Each corner's position and zenith."""
    corners = np.empty((*cells.corner_lat_deg.shape, 6))
    with stage(f"placing {len(cells):,} cells", len(cells)) as progress:
        for first in range(0, len(cells), _CELLS_AT_ONCE):
            part = slice(first, first + _CELLS_AT_ONCE)
            up = earth.zenith(cells.corner_lat_deg[part], cells.corner_lon_deg[part])
            corners[part] = np.concatenate([earth.surface_m(up), up], axis=-1)
            progress.done += len(up)
    return corners


@njit(cache=True)
def _near(tile_up: Floats, direction: Floats, cosine: Floats) -> tuple[Ints, Ints]:
    counts = np.zeros(len(tile_up), np.int64)
    near = np.empty(len(cosine) + 1024, np.int32)
    found = 0
    for t in range(len(tile_up)):
        if found + len(cosine) > len(near):
            near = np.concatenate((near, near))
        x, y, z = tile_up[t]
        for s in range(len(cosine)):
            if x * direction[0, s] + y * direction[1, s] + z * direction[2, s] >= cosine[s]:
                near[found] = s
                found += 1
                counts[t] += 1
    return counts, near[:found]


@njit(cache=True)
def _ranges(
    corners: Floats, tile: Ints, start: Ints, near: Ints, ends: Floats, sine2: float, most: int
) -> tuple[Ints, Ints, Floats]:
    counts = np.zeros(len(tile), np.int64)
    satellite, range_m = np.empty(most, np.int32), np.empty(most)
    farthest2, clearance = np.empty(len(near)), np.empty(len(near))
    found = 0
    for c in range(len(tile)):
        first, size = start[tile[c]], start[tile[c] + 1] - start[tile[c]]
        farthest2[:size], clearance[:size] = 0.0, 1.0
        for end in range(2):
            xs, ys, zs = ends[end, 0, first:], ends[end, 1, first:], ends[end, 2, first:]
            for k in range(corners.shape[1]):
                x, y, z, up_x, up_y, up_z = corners[c, k]
                for n in range(size):
                    dx, dy, dz = xs[n] - x, ys[n] - y, zs[n] - z
                    range2, height = dx * dx + dy * dy + dz * dz, dx * up_x + dy * up_y + dz * up_z
                    farthest2[n] = max(farthest2[n], range2)
                    clearance[n] = min(clearance[n], height * abs(height) - sine2 * range2)
        for n in range(size):
            if clearance[n] >= 0:
                satellite[found], range_m[found] = near[first + n], np.sqrt(farthest2[n])
                found += 1
                counts[c] += 1
    return counts, satellite[:found], range_m[:found]
