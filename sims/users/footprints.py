"""Where the rows of a layer lie: their polygons or points in degrees, and each one's share of its row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ..arrays import Floats, Ints
from ..errors import InputError
from ..files.areas import polygon_km2
from ..files.crs import LONGEST_EDGE_M, to_degrees
from ..files.features import Feature
from ..files.layers import Layer
from .outline import outline_of, polygons_of


@dataclass(frozen=True)
class Footprints:
    parts: Any
    """[parts] Shapely polygons and points."""
    row: Ints
    """[parts]"""
    share: Floats
    """[parts]"""
    km2: Floats
    """[rows]"""


def footprints_of(layer: Layer, rows: Ints) -> Footprints:
    """Of some of its rows, which are numbered anew. A row's polygons go before its points, which may be labels."""
    parts, row = _single(layer.shapes()[rows], np.arange(len(rows)))
    dimensions = shapely.get_dimensions(parts)
    has_polygon, has_point = (np.bincount(row, dimensions == n, len(rows)) > 0 for n in (2, 0))
    for line in row[~(has_polygon | has_point)[row]][:1]:
        raise InputError(f"{layer.place_of(int(rows[line]))}: it is a line. Give people in polygons or at points.")
    kept = dimensions == 2 * has_polygon[row]
    parts, row = parts[kept], row[kept]
    parts, row = _single(_in_degrees(layer, parts, rows[row]), row)
    km2 = polygon_km2(parts)
    row_km2 = np.bincount(row, km2, len(rows)).astype(float)
    weight = np.where(row_km2[row] > 0, km2, 1)
    return Footprints(parts, row, weight / np.bincount(row, weight)[row], row_km2)


def _single(shapes: Any, row: Ints) -> tuple[Any, Ints]:
    """With collections taken apart, and without what is null or empty."""
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, index = shapely.get_parts(shapes, return_index=True)
        row = row[index]
    kept = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    return shapes[kept], row[kept]


def _in_degrees(layer: Layer, parts: Any, row: Ints) -> Any:
    crs, shapes = layer.crs, parts.copy()
    if crs is not None and len(parts):
        if crs.is_projected:
            longest, length = LONGEST_EDGE_M / crs.linear_units_factor[1], shapely.length(parts)
            long = (length > longest) & np.isfinite(length)
            shapes[long] = shapely.segmentize(parts[long], np.maximum(longest, length[long] / 100_000))
        shapely.set_coordinates(shapes, to_degrees(layer.place, crs, shapely.get_coordinates(shapes), joined=False))
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    for n in np.flatnonzero(~(np.abs(points) <= (360, 90.000001)).all(axis=1))[:1]:
        Feature(layer.place_of(int(row[owner[n]])), "point", None).positions([points[n].tolist()])  # which refuses it
    west, _, east, _ = shapely.bounds(shapes).T
    for n in np.flatnonzero(east - west > 180):  # these may jump at the antimeridian, or go round a pole
        rings = [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(parts[n])]
        feature = Feature(layer.place_of(int(row[n])), "polygon", rings, crs=crs)
        shapes[n] = outline_of(polygons_of([feature])) or shapes[n]
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=True)
    return shapes
