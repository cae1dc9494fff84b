"""A file of shapes as columns, which is the form for files of many rows."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .features import Feature, is_empty, pairs


@dataclass(frozen=True)
class Layer:
    place: str
    name: str
    rows: int
    columns: dict[str, list[Any]]
    """With None or NaN where a row has no value."""
    shapes: Callable[[], Any]
    """Reads [rows] Shapely geometries in `crs`, with None where a row has none."""
    crs: Any
    place_of: Callable[[int], str]
    title: str = ""


def layers_of(path: str, features: Sequence[Feature]) -> Iterator[Layer]:
    """The members of a collection share one record of properties, and become one row again."""
    groups: dict[tuple[str, str], list[list[Feature]]] = {}
    for _, members in itertools.groupby(features, lambda feature: id(feature.properties)):
        row = list(members)
        groups.setdefault((row[0].layer, str(row[0].crs)), []).append(row)
    for (name, _), rows in groups.items():
        keys = dict.fromkeys(key for row in rows for key in row[0].properties)
        yield Layer(
            path,
            name,
            len(rows),
            {key: [row[0].properties.get(key) for row in rows] for key in keys},
            lambda rows=rows: np.fromiter(map(_joined, rows), object, len(rows)),
            rows[0][0].crs,
            lambda number, rows=rows: rows[number][0].place,
        )


def _joined(row: list[Feature]) -> Any:
    import shapely

    shapes = [_shape(feature, part) for feature in row for part in feature.parts()]
    return shapes[0] if len(shapes) == 1 else shapely.GeometryCollection(shapes)


def _shape(feature: Feature, coordinates: Any) -> Any:
    import shapely
    from shapely.errors import ShapelyError

    place = feature.place
    if feature.kind.endswith("point"):
        return shapely.Point(pairs(place, [coordinates])[0])
    is_polygon = feature.kind.endswith("polygon") and isinstance(coordinates, list)
    lines = [pairs(place, line) for line in (coordinates if is_polygon else [coordinates]) if not is_empty(line)]
    with contextlib.suppress(ValueError, ShapelyError):
        return shapely.Polygon(lines[0], lines[1:]) if is_polygon else shapely.LineString(lines[0])
    raise InputError(f"{place}: a ring or a line has too few points. Export the file again.")
