"""People given by H3 hexagon, shared among cells of any shape. They are taken to be spread evenly within one."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from .area import Area
from .cells import Hexagons, Tiling, hexagon_size_deg

_FINEST = 15
_COAST_RESOLUTION = 7
"""Its hexagons, 2 km across, are about what the bundled borders can tell apart."""
_CHILDREN_AT_ONCE = 2**18


class _Piece(NamedTuple):
    resolution: int
    indices: Ints
    amounts: Floats

    def take(self, which: Bools | slice) -> "_Piece":
        return _Piece(self.resolution, self.indices[which], self.amounts[which])

    def batches(self, child_resolution: int) -> Iterator["_Piece"]:
        size = _CHILDREN_AT_ONCE // 7 ** (child_resolution - self.resolution)
        return (self.take(slice(first, first + size)) for first in range(0, len(self.indices), size))


def hexagon_counts(tiling: Tiling, area: Area, indices: Ints, amounts: Floats) -> Iterator[tuple[Ints, Floats]]:
    """The keys of cells, and what each receives. Parts whose centre lies outside the area are left out."""
    resolutions = indices >> 52 & 15
    for resolution in np.unique(resolutions).tolist():
        own = (resolutions == resolution) & (amounts > 0)
        for piece in _on_land(tiling, area, _Piece(resolution, indices[own], amounts[own])):
            yield from _shared(tiling, area, piece)


def _on_land(tiling: Tiling, area: Area, piece: _Piece) -> Iterator[_Piece]:
    """A hexagon that must be split anyway, and that a coast cuts, gives its people to its parts on land."""
    if area.territory is None or piece.resolution >= _COAST_RESOLUTION or _is_fine_enough(tiling, piece.resolution):
        yield piece
        return
    from .land import shares_on_land

    inland = area.territory.is_inland(*_centres(piece.indices), hexagon_size_deg(piece.resolution))
    yield piece.take(inland)
    resolution = min(piece.resolution + 4, _COAST_RESOLUTION)
    for some in piece.take(~inland).batches(resolution):
        parent, children = _children(some.indices, resolution)
        shares = shares_on_land(parent, area.territory.is_on_land(*_centres(children)))
        yield _Piece(resolution, children, some.amounts[parent] * shares).take(shares > 0)


def _shared(tiling: Tiling, area: Area, piece: _Piece) -> Iterator[tuple[Ints, Floats]]:
    from h3.api.basic_int import cell_to_parent

    (resolution, indices, amounts), (lat, lon) = piece, _centres(piece.indices)
    if _is_fine_enough(tiling, resolution):
        inside = area.contains(lat, lon)
        if isinstance(tiling, Hexagons):
            keys = np.array([cell_to_parent(index, tiling.resolution) for index in indices[inside].tolist()], np.int64)
        else:
            keys = tiling.keys(lat[inside], lon[inside])
        yield keys, amounts[inside]
        return
    for some in piece.take(_near(area, lat, lon, 2 * hexagon_size_deg(resolution))).batches(resolution + 1):
        parent, children = _children(some.indices, resolution + 1)
        yield from _shared(tiling, area, _Piece(resolution + 1, children, (some.amounts / np.bincount(parent))[parent]))


def _centres(indices: Ints) -> tuple[Floats, Floats]:
    from h3.api.basic_int import cell_to_latlng

    lat, lon = np.array([cell_to_latlng(index) for index in indices.tolist()]).reshape(-1, 2).T
    return lat, lon


def _children(indices: Ints, resolution: int) -> tuple[Ints, Ints]:
    """For each, the position of its parent, and its index."""
    from h3.api.basic_int import cell_to_children

    families = [cell_to_children(index, resolution) for index in indices.tolist()]
    parent = np.repeat(np.arange(len(families)), [len(family) for family in families])
    return parent, np.fromiter(itertools.chain.from_iterable(families), np.int64)


def _is_fine_enough(tiling: Tiling, resolution: int) -> bool:
    if isinstance(tiling, Hexagons):
        return resolution >= tiling.resolution
    return resolution == _FINEST or hexagon_size_deg(resolution) <= tiling.size_deg / 4


def _near(area: Area, lat: Floats, lon: Floats, margin_deg: float) -> Bools:
    lon_margin = margin_deg / np.cos(np.radians(np.minimum(np.abs(lat) + margin_deg, 90)))
    from_middle = np.abs((lon - (area.west + area.east) / 2 + 180) % 360 - 180)
    beside = from_middle <= (area.east - area.west) / 2 + lon_margin
    return beside & (lat >= area.south - margin_deg) & (lat <= area.north + margin_deg)
