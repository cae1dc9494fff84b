"""The features of GeoJSON."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, quote
from .crs import read_crs
from .features import Feature, is_empty
from .text import json_field

_MEMBERS = {"featurecollection": "features", "geometrycollection": "geometries"}
_GEOMETRIES = ("point", "multipoint", "linestring", "multilinestring", "polygon", "multipolygon")


def kind_of(item: Any) -> str:
    return str(item.get("type")).strip().lower() if isinstance(item, dict) else ""


def is_geojson(data: Any) -> bool:
    first = data[0] if isinstance(data, list) and data else data
    kind = kind_of(first)
    return kind in ("feature", *_MEMBERS) or (kind in _GEOMETRIES and "coordinates" in first)


def geojson_features(path: Path, data: Any) -> list[Feature]:
    """From what `parse_json` gave. A feature's geometry may be null or empty (RFC 7946, 3.1 and 3.2)."""
    if isinstance(data, list):
        data = {"type": "FeatureCollection", "features": data}
    return list(features_in(data, Feature(str(path), "", None)))


def features_in(item: Any, outer: Feature) -> Iterator[Feature]:
    """`outer` has what the item inherits: its place, properties, CRS and layer."""
    place = outer.place
    if not isinstance(item, dict):
        raise InputError(f"{place}: there is no geometry here. Export the file again as GeoJSON.")
    json_field(place, item, "type")
    kind = kind_of(item)
    if item.get("crs"):
        outer = replace(outer, crs=crs_of(place, item))
    if kind == "feature":
        if "geometry" not in item:
            raise InputError(f'{place}: it has no "geometry". Export the file again as GeoJSON.')
        geometry, own = json_field(place, item, "geometry"), item.get("properties")
        record = replace(outer, properties={"id": item.get("id")} | (own if isinstance(own, dict) else {}))
        yield from ([] if geometry in (None, {}) else list(features_in(geometry, record))) or [record]
    elif kind in _MEMBERS:
        members = json_field(place, item, _MEMBERS[kind])
        if not isinstance(members, list):
            raise InputError(f'{place}: it has no list of "{_MEMBERS[kind]}". Export the file again as GeoJSON.')
        for number, member in enumerate(members, 1):
            inner = replace(outer, place=f"{place}, feature {number}") if kind == "featurecollection" else outer
            yield from () if member is None else features_in(member, inner)
    elif kind not in _GEOMETRIES:
        raise InputError(f"{place}: {quote(item.get('type'))} is not a GeoJSON geometry. Export it as GeoJSON.")
    elif "coordinates" not in item:
        raise InputError(f'{place}: the geometry has no "coordinates". Export the file again as GeoJSON.')
    elif not is_empty(coordinates := json_field(place, item, "coordinates")):
        yield replace(outer, kind=kind, coordinates=coordinates)


def crs_of(place: str, item: dict[str, Any]) -> Any:
    """The member "crs" of GeoJSON from before RFC 7946: a name, a code, or a link whose address holds a code."""
    crs = json_field(place, item, "crs")
    if isinstance(crs, dict):
        inner = crs.get("properties")
        details = inner if isinstance(inner, dict) else crs
        crs = next((details[key] for key in ("name", "code", "urn", "href", "wkid") if details.get(key)), crs)
    return read_crs(place, str(crs)) if crs else None
