"""A population in which each country holds its own total, from GeoNames' places and totals alone.

A place keeps its people, on a disc that is cut to its country's land. If a country's places have more people than its
total, all are scaled down. If they have fewer, the rest are its countryside, whose density on its land is

    sum over places p of  max(people_p, 500) ** 0.25 * exp(-(distance to p / 25 km) ** 2 / 2)

since a place that is known at all, however small, marks land where people live.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from ..arrays import Bools, Floats, Ints
from ..sky import earth
from .area import Area
from .atlas import atlas
from .geonames import Places, discs, places
from .land import SEA, Land, shares_on_land

Points = tuple[Floats, Floats, Floats]

_DEVIATION_KM = 25
"""A narrower kernel suits a river in a desert, and a wider one farmland whose villages GeoNames lacks."""
_SMALLEST, _POWER = 500, 0.25
_PIXEL_DEG = 0.125
_SHORE_CUTS = 4
"""A pixel's land is known in so many parts each way."""
_POINTS_AT_ONCE = 2**20


class _Countryside(NamedTuple):
    """The pixels that have people."""

    south: Floats
    west: Floats
    people: Floats
    land: Bools
    """[pixels, _SHORE_CUTS, _SHORE_CUTS] From the south-west."""


def countries_near(box: Area) -> list[str]:
    world = atlas()
    codes = {*world.code[box.meets(world.land.bounds)].tolist(), *np.unique(places().near(box).code).tolist()}
    return sorted(codes & world.totals.keys())


def national_points(code: str, step_deg: float, near: Area | None) -> Iterator[Points]:
    """Latitudes, longitudes and people of a country, at most `step_deg` apart. Those far from `near` may be missing."""
    own, total = _places_of(code), atlas().totals[code]
    towns = own if near is None else own.near(near)
    place, lat, lon = discs(towns)
    on_land = np.diff(place, prepend=-1) > 0  # the centre is, whatever the borders say
    on_land[~on_land] = _land_of(code).at(lat[~on_land], lon[~on_land]) != SEA
    scale = min(total / max(own.people.sum(), 1), 1)
    yield lat, lon, scale * towns.people[place] * shares_on_land(place, on_land)
    if total > own.people.sum():
        yield from _cut(_countryside(code), step_deg, near)


def has_countryside(lat_deg: Floats, lon_deg: Floats) -> Bools:
    """Whether the pixel under each point has."""
    world, found = atlas(), np.zeros(len(lat_deg), bool)
    polygon = world.land.at(lat_deg, lon_deg)
    for code in set(world.code[polygon[polygon != SEA]].tolist()) & world.totals.keys():
        if world.totals[code] > _places_of(code).people.sum():
            pixels = _countryside(code)
            found |= np.isin(_pixel(lat_deg, lon_deg), _pixel(pixels.south, pixels.west))
    return found & (polygon != SEA)


def _pixel(lat_deg: Floats, lon_deg: Floats) -> Ints:
    return ((lat_deg + 90) // _PIXEL_DEG * (360 / _PIXEL_DEG) + lon_deg % 360 // _PIXEL_DEG).astype(np.int64)


@functools.cache
def _places_of(code: str) -> Places:
    return places().take(np.flatnonzero(places().code == code))


def _land_of(code: str) -> Land:
    return Land(atlas().land.polygons[atlas().code == code])


@functools.lru_cache(32)
def _countryside(code: str) -> _Countryside:
    land, own = _land_of(code), _places_of(code)
    west, south = np.floor(land.bounds[:, :2].min(axis=0) / _PIXEL_DEG) * _PIXEL_DEG
    east, north = np.ceil(land.bounds[:, 2:].max(axis=0) / _PIXEL_DEG) * _PIXEL_DEG
    rows, columns = round((north - south) / _PIXEL_DEG), round((east - west) / _PIXEL_DEG)
    parts = _rasterised(land.polygons, south, west, rows, columns)
    weight = np.maximum(own.people, _SMALLEST) ** _POWER
    marks = np.histogram2d(own.lat_deg, own.lon_deg, (rows, columns), [(south, north), (west, east)], weights=weight)[0]
    width = np.cos(np.radians(south + (np.arange(rows) + 0.5) * _PIXEL_DEG))
    density = _blurred(marks, width, wraps=east - west == 360)
    surface = parts.sum(axis=(2, 3)) * width[:, None]
    people = density * surface if (density * surface).any() else surface
    row, column = np.nonzero(people)
    people = people[row, column] * ((atlas().totals[code] - own.people.sum()) / people.sum())
    return _Countryside(south + row * _PIXEL_DEG, west + column * _PIXEL_DEG, people, parts[row, column])


def _rasterised(polygons: Any, south: float, west: float, rows: int, columns: int) -> Bools:
    """[rows, columns, _SHORE_CUTS, _SHORE_CUTS] Where there is land. The smallest islet has one part."""
    from rasterio import Affine
    from rasterio.features import rasterize

    size, shape = _PIXEL_DEG / _SHORE_CUTS, (rows * _SHORE_CUTS, columns * _SHORE_CUTS)
    shapes = [*polygons, *shapely.point_on_surface(polygons)]
    parts: Any = rasterize(shapes, shape, transform=Affine(size, 0, west, 0, size, south), dtype="uint8")
    return parts.view(bool).reshape(rows, _SHORE_CUTS, columns, _SHORE_CUTS).swapaxes(1, 2)


def _blurred(marks: Floats, width: Floats, wraps: bool) -> Floats:
    """The density of Gaussians round the marks. `width` is that of each row's pixels, over their height."""
    from scipy.ndimage import gaussian_filter1d

    pixels, spread = math.degrees(_DEVIATION_KM * 1000 / earth.MEAN_RADIUS_M) / _PIXEL_DEG, np.zeros_like(marks)
    for row in np.flatnonzero(marks.any(axis=1)).tolist():
        spread[row] = gaussian_filter1d(marks[row], pixels / width[row], mode="wrap" if wraps else "constant")
    return gaussian_filter1d(spread / width[:, None], pixels, axis=0, mode="constant")


def _cut(pixels: _Countryside, step_deg: float, near: Area | None) -> Iterator[Points]:
    wanted = np.ones(len(pixels.people), bool)
    if near is not None:
        wanted = near.meets(np.stack([pixels.west, pixels.south] * 2, axis=1) + np.array([0, 0, 1, 1]) * _PIXEL_DEG)
    inland, cuts = pixels.land.all(axis=(1, 2)), math.ceil(_PIXEL_DEG / step_deg - 1e-9)
    for these, across in ((inland, cuts), (~inland, _SHORE_CUTS * math.ceil(cuts / _SHORE_CUTS))):
        middle = (np.arange(across) + 0.5) / across
        part, chosen = (middle * _SHORE_CUTS).astype(np.int64), np.flatnonzero(these & wanted)
        batch = max(1, _POINTS_AT_ONCE // across**2)
        for first in range(0, len(chosen), batch):
            some = chosen[first : first + batch]
            pixel, y, x = np.nonzero(pixels.land[some][:, part][:, :, part])
            people, pixel = (pixels.people[some] / np.bincount(pixel))[pixel], some[pixel]
            yield pixels.south[pixel] + middle[y] * _PIXEL_DEG, pixels.west[pixel] + middle[x] * _PIXEL_DEG, people
