"""A tile as weighted points, read window by window.

People are taken to be spread evenly within a pixel. Each pixel is cut into pieces, and each piece becomes a point
with its share of the people, so the total is conserved.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...progress import Stage
from ...users.area import Area
from .tile import Pixels, Tile

Points = tuple[Floats, Floats, Floats]
"""Latitudes, longitudes and people."""

_Window = Callable[[Ints, Ints], Floats]

_PIECES_AT_ONCE = 2**20
_TURNS = (-720, -360, 0, 360, 720)


def tile_points(
    pixels: Pixels, area: Area, step_deg: float, others: Sequence[Tile], progress: Stage
) -> Iterator[Points]:
    """The points in and near the area. Where pieces are cut exactly, none lies across the edge of one of `others`."""
    tile, coastal = pixels.tile, None
    if area.territory is not None:
        from .coasts import CoastalPixels

        coastal = CoastalPixels(tile, area.territory, _pixel_deg(tile))

    def window(rows: Ints, columns: Ints) -> Floats:
        counts = pixels.window(rows, columns)
        return counts if coastal is None else coastal.without_them(counts, int(rows.min()), int(columns.min()))

    if tile.is_upright_in_degrees:
        yield from _cut_exactly(tile, window, area, step_deg, others, progress)
    else:
        yield from _cut_evenly(tile, window, area, step_deg, progress)
    if coastal is not None:
        yield from coastal.points()


@dataclass(frozen=True)
class _Axis:
    origin: float
    pixel: float
    pixels: float

    def cut(self, low: float, high: float, step: float, edges: Sequence[float]) -> tuple[Floats, Ints, Floats]:
        """Cut at pixel edges, grid lines and `edges`. Returns each piece's middle, its pixel, and its share of that."""
        origin, pixel = self.origin, self.pixel
        first, last = sorted(((low - origin) / pixel, (high - origin) / pixel))
        first, last = max(first, 0), min(last, self.pixels)
        if first >= last:
            return np.zeros(0), np.zeros(0, np.int64), np.zeros(0)
        lines = (np.append(low + step * np.arange(math.ceil((high - low) / step)), edges) - origin) / pixel
        cuts = np.concatenate([[first, last], lines, np.arange(math.ceil(first), last)])
        cuts = cuts[(cuts >= first) & (cuts <= last)]
        # A sliver from rounding in the file's geometry would give an empty cell a whole user.
        on_an_edge = np.abs(cuts - np.round(cuts)) < 1e-4 * min(1, step / abs(pixel))
        cuts = np.unique(np.where(on_an_edge, np.round(cuts), cuts))
        middle = (cuts[:-1] + cuts[1:]) / 2
        return origin + pixel * middle, middle.astype(np.int64), np.diff(cuts)


def _cut_exactly(
    tile: Tile, window: _Window, area: Area, step_deg: float, others: Sequence[Tile], progress: Stage
) -> Iterator[Points]:
    grid = tile.transform
    boxes = [other.bounds for other in others if other.is_upright_in_degrees]
    parallels = [edge for box in boxes for edge in box[1::2]]
    meridians = [edge + turn for box in boxes for edge in box[::2] for turn in _TURNS]
    lat, row, height = _Axis(grid.f, grid.e, tile.height).cut(area.south, area.north, step_deg, parallels)
    # Some global grids repeat their first column as their last.
    columns = min(tile.width, math.ceil(360 / abs(grid.a) - 0.01))
    turns = [_Axis(grid.c + turn, grid.a, columns).cut(area.west, area.east, step_deg, meridians) for turn in _TURNS]
    progress.total = len(lat) * sum(len(lon) for lon, _, _ in turns)
    for lon, column, width in turns:
        batch = max(1, _PIECES_AT_ONCE // max(len(lon), 1))
        for first in range(0, len(lat) if len(lon) else 0, batch):
            rows = row[first : first + batch]
            counts = window(rows, column)[np.ix_(rows - rows.min(), column - column.min())]
            y, x = np.nonzero(counts)
            yield lat[first + y], lon[x], counts[y, x] * height[first + y] * width[x]
            progress.done += counts.size


def _cut_evenly(tile: Tile, window: _Window, area: Area, step_deg: float, progress: Stage) -> Iterator[Points]:
    rows, columns = _window_over(tile, area)
    cuts = _cuts_across_a_pixel(tile, step_deg, len(rows) * len(columns))
    across, down = (part.ravel() for part in np.meshgrid(*[(np.arange(cuts) + 0.5) / cuts] * 2))
    batch = max(1, _PIECES_AT_ONCE // max(len(columns) * cuts**2, 1))
    pixels_at_once = max(1, 16 * _PIECES_AT_ONCE // cuts**2)
    progress.total = len(rows)
    for first in range(0, len(rows) if len(columns) else 0, batch):
        counts = window(rows[first : first + batch], columns)
        peopled = np.argwhere(counts)
        for start in range(0, len(peopled), pixels_at_once):
            row, column = peopled[start : start + pixels_at_once].T
            x, y = columns[column, None] + across, rows[first + row, None] + down
            lon, lat = (degrees.reshape(x.shape) for degrees in tile.degrees_at(x.ravel(), y.ravel()))
            on_earth = np.isfinite(lon + lat)
            people = counts[row, column] / np.maximum(on_earth.sum(axis=1), 1)
            yield lat[on_earth], lon[on_earth], np.broadcast_to(people[:, None], x.shape)[on_earth]
        progress.done = min(first + batch, len(rows))


def _window_over(tile: Tile, area: Area) -> tuple[Ints, Ints]:
    """The rows and columns that hold a mesh of points over the area, with a margin of one mesh."""
    lon, lat = np.meshgrid(np.linspace(area.west, area.east, 65), np.linspace(area.south, area.north, 65))
    windows = []
    for x, y in tile.places_of(lat.ravel(), lon.ravel()):
        if not np.isfinite(x + y).all():
            return np.arange(tile.height), np.arange(tile.width)
        (top, bottom), (left, right) = _span(y, tile.height), _span(x, tile.width)
        if top < bottom and left < right:
            windows.append((top, bottom, left, right))
    # Far from its centre a projection can fold the area, so that the mesh misses a raster which lies within it.
    x, y = (part.ravel() for part in np.meshgrid(np.linspace(0, tile.width, 17), np.linspace(0, tile.height, 17)))
    lon, lat = tile.degrees_at(x, y)
    inside = area.contains(lat, lon)
    top, _, left, _ = np.min(windows or [(0, 0, 0, 0)], axis=0)
    _, bottom, _, right = np.max(windows or [(0, 0, 0, 0)], axis=0)
    if (inside & ((y < top) | (y > bottom) | (x < left) | (x > right))).any():
        return np.arange(tile.height), np.arange(tile.width)
    return np.arange(top, bottom), np.arange(left, right)


def _span(places: Floats, size: int) -> tuple[int, int]:
    margin = np.ptp(places) / 32
    return max(0, int(places.min() - margin - 1)), min(size, int(places.max() + margin + 2))


def _cuts_across_a_pixel(tile: Tile, step_deg: float, pixels: int) -> int:
    """Enough for pieces of a quarter of a step. Beyond 64, only as many as a few seconds allow."""
    most = max(64, math.isqrt(16 * _PIECES_AT_ONCE // max(pixels, 1)))
    return int(np.clip(math.ceil(4 * _pixel_deg(tile) / step_deg), 1, most))


def _pixel_deg(tile: Tile) -> float:
    """The longer side of a pixel."""
    grid, crs = tile.transform, tile.crs
    unit_deg = 360 / tile.turn if crs is None or crs.is_geographic else crs.linear_units_factor[1] / 111_000
    return max(math.hypot(grid.a, grid.d), math.hypot(grid.b, grid.e)) * unit_deg
