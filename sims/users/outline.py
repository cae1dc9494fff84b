"""From polygons in degrees to one outline, with care at the antimeridian and the poles."""

import logging
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from ..arrays import Floats
from ..errors import InputError
from ..files.features import Feature, is_empty

log = logging.getLogger("fairbeam")

_WHOLE_TURN = 359.999
_NARROW_DEG = 30
_JUMPED = (
    "an edge jumps between longitudes {:g} and {:g}, and is read as going the short way, across the edge of the map. "
    "If it should go the long way, add a point in its middle."
)
_STRAIGHT = (
    "the edge between longitudes {:g} and {:g} is read as straight, so it goes the long way round. If it should cross "
    "the antimeridian, cut the outline there or let its longitudes run on past 180."
)


def polygons_of(features: list[Feature], on_sphere: bool = False) -> list[Any]:
    """In longitudes from -180 to 180.

    `on_sphere` says that edges are known to go the short way. So do those that came through a projection.
    """
    doubts: list[str] = []
    polygons = [polygon for feature in features for polygon in _polygons(feature, on_sphere, doubts)]
    if doubts:
        log.warning(doubts[0] + (f" There are {len(doubts):,} such rings." if len(doubts) > 1 else ""))
    return polygons


def outline_of(polygons: Any) -> Any:
    """All joined, or None if they have no area. Longitudes run on past 180 where that is narrower."""
    parts = [part for part in shapely.get_parts(shapely.union_all(polygons)) if part.area > 0]
    if not parts:
        return None
    # Start the box after the widest stretch of longitude that holds no part.
    parts.sort(key=lambda part: part.bounds[0])
    reach = np.maximum.accumulate([part.bounds[2] for part in parts])
    gaps = [parts[0].bounds[0] + 360 - reach[-1], *(part.bounds[0] - reach[n] for n, part in enumerate(parts[1:]))]
    first = int(np.argmax(gaps))
    return shapely.union_all([translate(part, 360) for part in parts[:first]] + parts[first:])


def _polygons(feature: Feature, on_sphere: bool, doubts: list[str]) -> Iterator[Any]:
    on_sphere = on_sphere or (feature.crs is not None and feature.crs.is_projected)
    for rings in feature.parts():
        if not isinstance(rings, list):
            raise InputError(f"{feature.place}: the polygon has no ring. Export the file again.")
        outer, *holes = [_ring(feature, rings[0]), *(_ring(feature, ring) for ring in rings[1:] if not is_empty(ring))]
        jumps, doubt = (True, None) if on_sphere else _reading(outer)
        if doubt:
            doubts.append(f"{feature.place}: {doubt}")
        shape = cut_at_antimeridian(_drawn(outer, jumps))
        if holes:
            cuts = shapely.union_all([_hole(hole, shape, on_sphere) for hole in holes])
            # On a sphere either of two rings round a pole may come first, as Antarctica's do.
            shape = shape.symmetric_difference(cuts) if on_sphere and cuts.covers(shape) else shape.difference(cuts)
        yield shape


def _ring(feature: Feature, coordinates: Any) -> Floats:
    if isinstance(coordinates, list) and len(coordinates) < 3:
        raise InputError(
            f"{feature.place}: a ring has {len(coordinates)} points, and needs three or more. Export the file again."
        )
    points = feature.positions(coordinates, joined=True)
    return np.vstack([points, points[:1]])


def _hole(ring: Floats, outer: Any, on_sphere: bool) -> Any:
    """A hole with two readings takes the one that lies within its polygon."""
    if on_sphere or np.abs(np.diff(ring[:, 0])).max() <= 180:
        return cut_at_antimeridian(_drawn(ring, on_sphere))
    likelier = _reading(ring[::-1])[0]
    readings = [cut_at_antimeridian(_drawn(ring, jumps)) for jumps in (likelier, not likelier)]
    return min(readings, key=lambda hole: round(hole.difference(outer).area, 6))


def _reading(ring: Floats) -> tuple[bool, str | None]:
    """Whether a closed ring jumps at the edge of the map, and what to tell the user if there is room for doubt.

    Edges are straight in longitude (RFC 7946, 3.1.1), but many files leave a ring uncut at the antimeridian.
    """
    lon = ring[:, 0]
    steps = np.abs(np.diff(lon))
    if not (steps > 180).any():
        return False, None
    long = np.flatnonzero((steps > 180) & (steps < _WHOLE_TURN))
    edge = long[0] if len(long) else int(np.argmax(steps))
    jumped, straight = (text.format(lon[edge], lon[edge + 1]) for text in (_JUMPED, _STRAIGHT))
    as_written, as_jumping = _drawn(ring, False), _drawn(ring, True)
    if as_written.is_valid != as_jumping.is_valid:
        return (True, jumped) if as_jumping.is_valid else (False, None)
    middle = 180 if lon.min() >= 0 and lon.max() > 180 else 0  # of a map from 0 to 360, or from -180 to 180
    if not len(long) or (np.abs(lon[[*long, *(long + 1)]] - middle) < 90).any():
        return False, None
    # Both readings make a polygon. An outer ring should run anticlockwise, but a narrow gap speaks louder.
    west, south, east, north = as_jumping.bounds
    narrow = 360 - steps[long].min() < _NARROW_DEG
    sliver = north - south > max(5 * (east - west), _NARROW_DEG)
    if (narrow and not sliver) or (not as_written.exterior.is_ccw and 360 - steps[long].min() <= 120):
        return True, jumped
    return False, straight


def _drawn(ring: Floats, jumps: bool) -> Any:
    """A closed ring on an endless map. If it `jumps`, its edges go the short way."""
    if not jumps:
        return shapely.Polygon(ring)
    # An edge from one side of the map to the other may be a band's, or no step at all.
    with_bands = _unwrapped(ring, _WHOLE_TURN)
    if (np.abs(np.diff(ring[:, 0])) < _WHOLE_TURN).all() or with_bands.is_valid:
        return with_bands
    without = _unwrapped(ring, math.inf)
    return without if without.is_valid or _area(without) > _area(with_bands) else with_bands


def _unwrapped(ring: Floats, longest_jump: float) -> Any:
    points, steps = ring.copy(), np.diff(ring[:, 0])
    turns = np.cumsum(np.where(np.abs(steps) < longest_jump, np.round(steps / 360), 0))
    points[1:, 0] -= 360 * turns
    if turns[-1]:  # the ring goes round a pole
        pole = math.copysign(90, points[:, 1].mean())
        points = np.vstack([points, [[points[-1, 0], pole], [points[0, 0], pole]]])
    return shapely.Polygon(points)


def _mended(polygon: Any) -> Any:
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


def _area(polygon: Any) -> float:
    return _mended(polygon).area


def cut_at_antimeridian(polygon: Any) -> Any:
    """Into longitudes from -180 to 180."""
    shape, world = _mended(polygon), shapely.box(-180, -90, 180, 90)
    west, _, east, _ = polygon.bounds
    shifts = (shift for shift in (-720, -360, 0, 360, 720) if west + shift < 180 and east + shift > -180)
    pieces = [translate(shape, shift).intersection(world) for shift in shifts]
    return shapely.union_all([part for piece in pieces for part in shapely.get_parts(piece) if part.area > 0])


def inside_of(ring: Floats) -> Any:
    """The inside of a cell's [corners, 2] closed ring, cut at the antimeridian. Its edges go the short way."""
    return cut_at_antimeridian(_unwrapped(ring, _WHOLE_TURN))
