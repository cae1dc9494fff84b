"""The features of TopoJSON: users' files, and the bundled borders.

GDAL is not used: it leaves out a missing arc or a nested collection in silence, and borders must need no extra.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import MAX_FILE_BYTES, InputError, quote
from .features import Feature, pairs
from .geojson import crs_of, features_in, kind_of
from .text import json_field

_DEPTH = {"linestring": 0, "multilinestring": 1, "polygon": 1, "multipolygon": 2}
"""How many lists lie round a list of arcs."""
_MOST_POINTS = MAX_FILE_BYTES // 16
_CURE = "Export the file again."


class Topology:
    """Arcs are decoded when a geometry needs them."""

    def __init__(self, place: str, data: dict[str, Any]) -> None:
        self._arcs = json_field(place, data, "arcs") or []
        if not isinstance(self._arcs, list):
            raise InputError(f'{place}: "arcs" is not a list. {_CURE}')
        transform = json_field(place, data, "transform")
        self._quantised = transform is not None
        if self._quantised and not isinstance(transform, dict):
            raise InputError(f'{place}: "transform" lacks its scale and translate. {_CURE}')
        given = [transform.get("scale"), transform.get("translate")] if self._quantised else [[1, 1], [0, 0]]
        self._scale, self._translate = pairs(f"{place}, transform", given)
        self._points = 0

    def features(self, item: Any, outer: Feature) -> Iterator[Feature]:
        """Of one geometry, or of the members of a collection."""
        place, kind = outer.place, kind_of(item)
        if not isinstance(item, dict):
            raise InputError(f"{place}: there is no geometry here. {_CURE}")
        own = item.get("properties")
        properties = outer.properties | ({"id": item["id"]} if "id" in item else {})
        properties |= own if isinstance(own, dict) else {}
        if outer.properties and not own and "id" not in item:
            properties = outer.properties
        members = json_field(place, item, "geometries")
        if kind == "geometrycollection" and isinstance(members, list):
            for number, member in enumerate(members, 1):
                inner = Feature(f"{place}, feature {number}", "", None, properties, outer.crs, outer.layer)
                yield from self.features(member, inner)
        elif item.get("type", "") is not None:
            geometry = {"type": kind, "coordinates": self._coordinates(place, kind, item)}
            record = Feature(place, "", None, properties, outer.crs, outer.layer)
            yield from list(features_in(geometry, record)) or [record]
        else:
            yield Feature(place, "", None, properties, outer.crs, outer.layer)

    def _coordinates(self, place: str, kind: str, item: dict[str, Any]) -> list[Any]:
        if kind in _DEPTH:
            return self._lines(place, json_field(place, item, "arcs"), _DEPTH[kind])
        if kind not in ("point", "multipoint"):
            raise InputError(f"{place}: {quote(item.get('type'))} is not a whole TopoJSON geometry. {_CURE}")
        given = json_field(place, item, "coordinates")
        if given == []:
            return []
        points = self._placed(pairs(place, [given] if kind == "point" else given)).tolist()
        return points[0] if kind == "point" else points

    def _lines(self, place: str, numbers: Any, depth: int) -> list[Any]:
        if not isinstance(numbers, list):
            raise InputError(f"{place}: its arcs are not lists of numbers. {_CURE}")
        if depth:
            return [self._lines(place, inner, depth - 1) for inner in numbers]
        line: list[Any] = []
        for number in numbers:
            arc = self._arc(place, number)
            if line and not np.allclose(line[-1], arc[0], rtol=1e-9, atol=1e-9):
                raise InputError(f"{place}: arc {number} does not start where the one before it ends. {_CURE}")
            line += arc[bool(line) :].tolist()
        return line

    def _arc(self, place: str, number: Any) -> Floats:
        """A negative number is the one's complement of an arc that is followed backwards."""
        if type(number) is not int or not -len(self._arcs) <= number < len(self._arcs):
            raise InputError(f"{place}: there is no arc {quote(number)}. {_CURE}")
        points = pairs(place, self._arcs[max(number, ~number)])
        self._points += len(points)
        if self._points > _MOST_POINTS:
            raise InputError(f"{place}: more than the limit of {_MOST_POINTS:,} points. Simplify the shapes.")
        points = self._placed(np.cumsum(points, axis=0) if self._quantised else points)
        return points if number >= 0 else points[::-1]

    def _placed(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):  # what overflows is refused with the other coordinates
            return points * self._scale + self._translate


def topojson_features(path: Path, data: dict[str, Any]) -> list[Feature]:
    """From what `parse_json` gave. Each of its objects is a layer."""
    topology, crs, objects = Topology(str(path), data), crs_of(str(path), data), json_field(str(path), data, "objects")
    if not isinstance(objects, dict):
        raise InputError(f'{path}: the TopoJSON has no "objects". {_CURE}')
    found: list[Feature] = []
    for layer in objects:
        outer = Feature(f"{path}, layer {quote(layer)}", "", None, crs=crs, layer=layer)
        found += topology.features(json_field(str(path), objects, layer), outer)
    return found
