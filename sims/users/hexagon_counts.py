"""People given by H3 hexagon, shared among cells of any shape. They are taken to be spread evenly within one."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..arrays import Bools, Floats, Ints
from .cells import Hexagons, Tiling, hexagon_size_deg
from .region import Area

_FINEST = 15
_PARENTS_AT_ONCE = 2**15


def hexagon_counts(tiling: Tiling, indices: Ints, amounts: Floats) -> Iterator[tuple[Ints, Floats]]:
    """The keys of cells, and what each receives. Parts whose centre lies outside the region are left out."""
    resolutions = indices >> 52 & 15
    for resolution in np.unique(resolutions).tolist():
        own = (resolutions == resolution) & (amounts > 0)
        yield from _shared(tiling, resolution, indices[own], amounts[own])


def _shared(tiling: Tiling, resolution: int, indices: Ints, amounts: Floats) -> Iterator[tuple[Ints, Floats]]:
    from h3.api.basic_int import cell_to_children, cell_to_latlng, cell_to_parent

    lat, lon = np.array([cell_to_latlng(index) for index in indices.tolist()]).reshape(-1, 2).T
    if _is_fine_enough(tiling, resolution):
        inside = tiling.area.contains(lat, lon)
        if isinstance(tiling, Hexagons):
            keys = np.array([cell_to_parent(index, tiling.resolution) for index in indices[inside].tolist()], np.int64)
        else:
            keys = tiling.keys(lat[inside], lon[inside])
        yield keys, amounts[inside]
        return
    near = _near(tiling.area, lat, lon, 2 * hexagon_size_deg(resolution))
    indices, amounts = indices[near], amounts[near]
    for first in range(0, len(indices), _PARENTS_AT_ONCE):
        part = slice(first, first + _PARENTS_AT_ONCE)
        families = [cell_to_children(index) for index in indices[part].tolist()]
        sizes = np.array([len(family) for family in families])
        children = np.fromiter(itertools.chain.from_iterable(families), np.int64)
        yield from _shared(tiling, resolution + 1, children, np.repeat(amounts[part] / sizes, sizes))


def _is_fine_enough(tiling: Tiling, resolution: int) -> bool:
    if isinstance(tiling, Hexagons):
        return resolution >= tiling.resolution
    return resolution == _FINEST or hexagon_size_deg(resolution) <= tiling.size_deg / 4


def _near(area: Area, lat: Floats, lon: Floats, margin_deg: float) -> Bools:
    lon_margin = margin_deg / np.cos(np.radians(np.minimum(np.abs(lat) + margin_deg, 90)))
    from_middle = np.abs((lon - (area.west + area.east) / 2 + 180) % 360 - 180)
    beside = from_middle <= (area.east - area.west) / 2 + lon_margin
    return beside & (lat >= area.south - margin_deg) & (lat <= area.north + margin_deg)
