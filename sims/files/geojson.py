"""The features of a GeoJSON file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, quote
from .text import json_field, parse_json

Feature = tuple[str, str, Any, dict[str, Any]]
"""Where it stands, its kind of geometry in lower case, its coordinates and its properties."""


def features(path: Path, text: str) -> list[Feature]:
    data = parse_json(path, text)
    crs = str(data.get("crs") or "CRS84") if isinstance(data, dict) else "CRS84"
    if not re.search(r"CRS:?84|\b(4326|4258|4269|4283)\b", crs, re.IGNORECASE):
        raise InputError(f"{path}: the coordinates are projected, not longitude and latitude. Export it as EPSG:4326.")
    found: list[Feature] = []

    def visit(place: str, item: Any, properties: dict[str, Any]) -> None:
        if not isinstance(item, dict):
            raise InputError(f"{place}: there is no geometry here. Export the file again as GeoJSON.")
        kind = str(json_field(place, item, "type")).strip().lower()
        if kind == "feature":
            own = item.get("properties")
            visit(place, json_field(place, item, "geometry"), own if isinstance(own, dict) else {})
        elif kind in ("featurecollection", "geometrycollection"):
            members = json_field(place, item, "features" if kind == "featurecollection" else "geometries")
            for number, member in enumerate(members if isinstance(members, list) else [None], 1):
                visit(f"{path}, feature {number}" if kind == "featurecollection" else place, member, properties)
        elif "coordinates" in item:
            found.append((place, kind, json_field(place, item, "coordinates"), properties))
        else:
            raise InputError(f"{place}: {quote(item.get('type'))} is not a GeoJSON geometry. Export it as GeoJSON.")

    visit(str(path), data, {})
    return found


def positions(place: str, coordinates: Any) -> Floats:
    """[points, 2] longitudes and latitudes."""
    try:
        points = np.array([point[:2] for point in coordinates if isinstance(point, list)], float)
        whole = points.shape == (len(coordinates), 2)
    except (TypeError, ValueError, OverflowError):
        points, whole = np.zeros((0, 2)), False
    if not whole:
        raise InputError(f"{place}: the coordinates are not pairs of numbers. Export the file again.")
    for lon, lat in points[~((np.abs(points[:, 1]) <= 90.000001) & (np.abs(points[:, 0]) <= 360))][:1]:
        raise InputError(
            f"{place}: longitude {lon:g}, latitude {lat:g} is out of range. GeoJSON wants degrees, longitude first."
        )
    return points
