"""Sites from plain JSON: objects with a latitude and a longitude, in lists or under their names."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, quote
from .columns import match_columns
from .features import Feature
from .rows import Table
from .table import LATITUDE, LONGITUDE
from .text import json_field, json_start

_AXES = {"latitude": LATITUDE, "longitude": LONGITUDE}


@dataclass(frozen=True)
class _Site:
    record: dict[str, Any]
    position: dict[str, str]
    key: str | None
    """What it stands under, unless it is in a list."""


def site_features(path: Path, data: Any, text: str) -> list[Feature]:
    """`data` is what `parse_json` made of `text`."""
    sites = list(_sites(str(path), data, None))
    if not sites:
        raise InputError(
            f'{path}: this JSON is not GeoJSON, and has no objects with "latitude" and "longitude". '
            "Export it as GeoJSON."
        )
    columns = {axis: [site.position[axis] for site in sites] for axis in _AXES}
    table = Table(path, columns, range(1, len(sites) + 1), "site")
    points = zip(
        table.numbers("longitude", -180, 360).tolist(), table.numbers("latitude", -90, 90).tolist(), strict=True
    )
    spelling = _keys_as_written(text)
    return [
        Feature(table.place(row), "point", list(point), {"key": spelling.get(site.key or "")} | site.record)
        for row, (site, point) in enumerate(zip(sites, points, strict=True))
    ]


def _sites(place: str, item: Any, key: str | None) -> Iterator[_Site]:
    if isinstance(item, list):
        yield from _members(place, item)
    elif isinstance(item, dict):
        members = [(name, json_field(place, item, name)) for name in item]
        lists = [site for name, member in members if isinstance(member, list) for site in _sites(place, member, None)]
        if lists:  # any position beside them is that of the whole, such as a map's centre
            yield from lists
        elif position := _position(place, item, nested=any(isinstance(member, str) for _, member in members)):
            yield _Site(item, position, key)
        else:
            for name, member in members:
                yield from _sites(f"{place}, {quote(name)}", member, name)


def _members(place: str, members: list[Any]) -> Iterator[_Site]:
    """Of a list in which any is a site, every one must be."""
    found: list[list[_Site]] = []
    for number, member in enumerate(members, 1):
        position = _position(f"{place}, record {number}", member, nested=True) if isinstance(member, dict) else None
        found.append([_Site(member, position, None)] if position else list(_sites(place, member, None)))
    for number, (sites, member) in enumerate(zip(found, members, strict=True), 1):
        if not sites and member is not None and any(found):
            raise InputError(f"{place}, record {number}: it has no latitude and longitude. Add them, or remove it.")
        yield from sites


def _position(place: str, record: dict[str, Any], nested: bool) -> dict[str, str] | None:
    """The record's own or, if `nested`, that of one member such as "location"."""
    keys = list(record)
    found = match_columns(place, keys, _AXES)
    if len(found) == 1 and len(keys[next(iter(found.values()))]) > 1:
        (missing,) = _AXES.keys() - found.keys()
        raise InputError(f"{place}: it has no {missing}. Add it.")
    if len(found) == 2:
        values = {axis: json_field(place, record, keys[index]) for axis, index in found.items()}
        return {axis: "" if value is None else str(value).strip() for axis, value in values.items()}
    inner = (_position(place, member, False) for member in record.values() if nested and isinstance(member, dict))
    positions = list(filter(None, inner))
    return positions[0] if len(positions) == 1 else None


def _keys_as_written(text: str) -> dict[str, str]:
    """`parse_json` puts keys in lower case, but a key may be a site's name."""
    spelling: dict[str, str] = {}
    json.loads(text[json_start(text) :], object_hook=lambda item: spelling.update({k.strip().lower(): k for k in item}))
    return spelling
