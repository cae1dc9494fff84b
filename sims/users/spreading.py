"""People in polygons, as weighted points. They are taken to be spread evenly within one, and their total is kept."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from ..arrays import Floats, Ints
from ..errors import InputError
from ..files.areas import polygon_km2

Points = tuple[Floats, Floats, Floats]
"""Latitudes, longitudes and people."""

_POINTS_AT_ONCE = 2**20
_MOST_POINTS = 2 * 10**9
_FEWEST_POINTS = 32
"""In a polygon that is larger than a piece. More would share it better among cells, and take longer."""
_MOST_HALVINGS = 3


def spread(place: str, polygons: Any, people: Floats, piece_deg: float) -> Iterator[Points]:
    """`polygons` is an array of valid shapes in degrees. A point, or a polygon within one piece, stays one point."""
    if shapely.area(polygons).sum() / piece_deg**2 > _MOST_POINTS:
        raise InputError(f"{place}: its polygons are too large for such small cells. Clip them to the region.")
    west, south, east, north = shapely.bounds(polygons).T
    small = (np.maximum(east - west, north - south) <= piece_deg) | (shapely.area(polygons) == 0)
    if small.any():
        yield _within(polygons[small], people[small])
    polygons, people = polygons[~small], people[~small]
    # Steps that halve a piece keep the points clear of the edges of square cells.
    halvings = np.ceil(np.log2(_FEWEST_POINTS * piece_deg**2 / shapely.area(polygons)) / 2)
    step = piece_deg / 2 ** np.clip(halvings, 0, _MOST_HALVINGS)
    points = _lattice(polygons, step)[1].prod(axis=1)
    huge = points > _POINTS_AT_ONCE
    for polygon, count in zip(polygons[huge], people[huge], strict=True):
        halves = _halves(polygon)
        km2 = polygon_km2(halves)
        yield from spread(place, halves, count * km2 / km2.sum(), piece_deg)
    others = np.flatnonzero(~huge)
    batch = np.cumsum(points[others]) // _POINTS_AT_ONCE
    for rows in np.split(others, np.flatnonzero(np.diff(batch)) + 1) if len(others) else ():
        yield from _on_lattice(polygons[rows], people[rows], step[rows])


def _within(shapes: Any, people: Floats) -> Points:
    lon, lat = shapely.get_coordinates(shapely.point_on_surface(shapes)).T
    return lat, lon, people


def _lattice(polygons: Any, step: Floats) -> tuple[Ints, Ints]:
    """[polygons, 2] The first column and row of the squares over each, and how many there are."""
    bounds = shapely.bounds(polygons) / step[:, None]
    first = np.floor(bounds[:, :2]).astype(np.int64)
    return first, np.ceil(bounds[:, 2:]).astype(np.int64) - first


def _halves(polygon: Any) -> Any:
    west, south, east, north = polygon.bounds
    if east - west > north - south:
        boxes = shapely.box([west, (west + east) / 2], south, [(west + east) / 2, east], north)
    else:
        boxes = shapely.box(west, [south, (south + north) / 2], east, [(south + north) / 2, north])
    parts = shapely.get_parts(shapely.intersection(polygon, boxes))
    return parts[shapely.area(parts) > 0]


def _on_lattice(polygons: Any, people: Floats, step: Floats) -> Iterator[Points]:
    first, size = _lattice(polygons, step)
    points = size.prod(axis=1)
    owner = np.repeat(np.arange(len(polygons)), points)
    row, column = np.divmod(np.arange(len(owner)) - (np.cumsum(points) - points)[owner], size[owner, 0])
    lon, lat = (first[owner, 0] + column + 0.5) * step[owner], (first[owner, 1] + row + 0.5) * step[owner]
    shapely.prepare(polygons)
    inside = shapely.contains_xy(polygons[owner], lon, lat)
    shapely.destroy_prepared(polygons)
    owner, lon, lat = owner[inside], lon[inside], lat[inside]
    surface = np.cos(np.radians(lat))
    total = np.bincount(owner, surface, len(polygons))
    yield lat, lon, people[owner] * surface / total[owner]
    if (missed := total == 0).any():  # slivers, which pass between the points
        yield _within(polygons[missed], people[missed])
