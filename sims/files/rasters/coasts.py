"""The pixels that a coast or a border cuts. Their people are spread over their land alone.

Such a pixel is cut in the same way for every region, so the regions' people add up to the raster's.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...users.land import shares_on_land
from .tile import Tile

if TYPE_CHECKING:
    from ...users.territory import Territory

_PART_DEG = 1 / 64
"""About what the bundled borders can tell apart. A finer pixel knows the coast better than they do."""
_MOST_CUTS, _CUTS_AT_SEA = 256, 4
_PARTS_AT_ONCE = 2**20


class CoastalPixels:
    def __init__(self, tile: Tile, territory: "Territory", pixel_deg: float) -> None:
        self._tile, self._territory, self._pixel_deg = tile, territory, pixel_deg
        self._radius_deg = 0.75 * pixel_deg * (1 if tile.crs is None else 2)  # a projection stretches some
        self._cuts = min(math.ceil(pixel_deg / min(_PART_DEG, territory.cell_deg / 4) - 1e-6), _MOST_CUTS)
        self._found: dict[tuple[int, int], float] = {}

    def without_them(self, counts: Floats, top: int, left: int) -> Floats:
        """A window of the tile, from which those pixels are set aside for `points`."""
        if self._pixel_deg <= _PART_DEG:
            return counts
        row, column = np.nonzero(counts)
        lat, lon = self._degrees(top + row + 0.5, left + column + 0.5)
        cut = np.isfinite(lat + lon)
        cut[cut] = ~self._territory.is_inland(lat[cut], lon[cut], self._radius_deg)
        row, column = row[cut], column[cut]
        pixels = zip((top + row).tolist(), (left + column).tolist(), strict=True)
        self._found.update(zip(pixels, counts[row, column].tolist(), strict=True))
        counts[row, column] = 0
        return counts

    def points(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Latitudes, longitudes and people of the pixels that were set aside."""
        row, column = np.array(list(self._found), np.int64).reshape(-1, 2).T
        people = np.array(list(self._found.values()))
        shore: Bools = self._territory.land.has_edge_within(*self._degrees(row + 0.5, column + 0.5), self._radius_deg)
        for these, cuts in ((np.flatnonzero(shore), self._cuts), (np.flatnonzero(~shore), _CUTS_AT_SEA)):
            batch = max(1, _PARTS_AT_ONCE // cuts**2)
            for first in range(0, len(these), batch):
                some = these[first : first + batch]
                yield self._on_land(row[some], column[some], people[some], cuts)

    def _on_land(self, row: Ints, column: Ints, people: Floats, cuts: int) -> tuple[Floats, Floats, Floats]:
        down, across = (part.ravel() for part in np.meshgrid(*[(np.arange(cuts) + 0.5) / cuts] * 2))
        lat, lon = self._degrees((row[:, None] + down).ravel(), (column[:, None] + across).ravel())
        on_earth = np.isfinite(lon) & (np.abs(lat) <= 90)
        pixel, lat, lon = np.repeat(np.arange(len(row)), cuts**2)[on_earth], lat[on_earth], lon[on_earth]
        shares = shares_on_land(pixel, self._territory.is_on_land(lat, lon))
        return lat[shares > 0], lon[shares > 0], (people[pixel] * shares)[shares > 0]

    def _degrees(self, row: Floats, column: Floats) -> tuple[Floats, Floats]:
        lon, lat = self._tile.degrees_at(column, row) if len(row) else (column, row)
        return lat, lon
