"""Sites from plain JSON: objects with a latitude and a longitude, in lists or under their names."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, quote
from .axes import AXES, axes_in
from .columns import Wanted
from .features import Feature
from .rows import Table
from .text import json_field, json_start
from .titled_units import Unit


@dataclass(frozen=True)
class _Position:
    texts: dict[str, str]
    """By names such as "latitude" and "latitude minutes"."""
    units: dict[str, Unit]
    keys: list[str]
    """The members that they came from."""


@dataclass(frozen=True)
class _Site:
    record: dict[str, Any]
    position: _Position
    key: str | None
    """What it stands under, unless it is in a list."""
    flaw: str = ""
    """Why it has no position."""


_NOWHERE = _Position({}, {}, [])


def site_features(path: Path, data: Any, text: str, lenient: bool = False) -> list[Feature]:
    """`data` is what `parse_json` made of `text`. Unless `lenient`, a site with a flaw is refused."""
    sites = []
    for site in _sites(str(path), data, None):
        if site.flaw and not lenient:
            raise InputError(site.flaw)
        sites.append(site)
    if not sites:
        raise InputError(
            f'{path}: this JSON is not GeoJSON, and has no objects with "latitude" and "longitude". '
            "Export it as GeoJSON."
        )
    alike: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for number, site in enumerate(sites, 1):
        alike[frozenset(site.position.texts), *site.position.units.values()].append(number)
    spelling, features = _keys_as_written(text), {}
    for numbers in alike.values():
        own = [sites[number - 1] for number in numbers]
        columns = {name: [site.position.texts[name] for site in own] for name in own[0].position.texts}
        table = Table(path, columns, numbers, "site", units=own[0].position.units)
        points = _points(table, lenient) if columns else [(None, site.flaw) for site in own]
        for row, (site, (point, flaw)) in enumerate(zip(own, points, strict=True)):
            others = {key: value for key, value in site.record.items() if key not in site.position.keys}
            properties = {"key": spelling.get(site.key or "")} | others
            features[numbers[row]] = Feature(table.place(row), "point", point, properties, flaw=flaw)
    return [features[number] for number in sorted(features)]


def _points(table: Table, lenient: bool) -> list[tuple[list[float] | None, str]]:
    """For each row, its longitude and latitude, or else its flaw."""
    try:
        lon, lat = table.numbers("longitude", -180, 360).tolist(), table.numbers("latitude", -90, 90).tolist()
    except InputError as error:
        if not lenient:
            raise
        if len(table) == 1:
            return [(None, str(error))]
        early = np.arange(len(table)) < len(table) // 2
        return _points(table.take(early), lenient) + _points(table.take(~early), lenient)
    return [([*point], "") for point in zip(lon, lat, strict=True)]


def _site(place: str, record: dict[str, Any], key: str | None, nested: bool) -> _Site | None:
    try:
        position = _position(place, record, nested)
    except InputError as error:
        return _Site(record, _NOWHERE, key, str(error))
    return position and _Site(record, position, key)


def _sites(place: str, item: Any, key: str | None) -> Iterator[_Site]:
    if isinstance(item, list):
        yield from _members(place, item)
    elif isinstance(item, dict):
        members = [(name, json_field(place, item, name)) for name in item]
        lists = [site for name, member in members if isinstance(member, list) for site in _sites(place, member, None)]
        if lists:  # any position beside them is that of the whole, such as a map's centre
            yield from lists
        elif site := _site(place, item, key, nested=any(isinstance(member, str) for _, member in members)):
            yield site
        else:
            for name, member in members:
                yield from _sites(f"{place}, {quote(name)}", member, name)


def _members(place: str, members: list[Any]) -> Iterator[_Site]:
    """Of a list in which any is a site, every one must be."""
    found: list[list[_Site]] = []
    for number, member in enumerate(members, 1):
        site = _site(f"{place}, record {number}", member, None, nested=True) if isinstance(member, dict) else None
        found.append([site] if site else list(_sites(place, member, None)))
    for number, (sites, member) in enumerate(zip(found, members, strict=True), 1):
        if not sites and member is not None and any(found):
            flaw = f"{place}, record {number}: it has no latitude and longitude. Add them, or remove it."
            if not isinstance(member, dict):
                raise InputError(flaw)
            yield _Site(member, _NOWHERE, None, flaw)
        yield from sites


def _position(place: str, record: dict[str, Any], nested: bool) -> _Position | None:
    """The record's own or, if `nested`, that of one member such as "location"."""
    keys = list(record)
    axes = axes_in(keys)
    if len(axes) == 1 and axes_in([key for key in keys if len(key) > 1]):
        (missing,) = AXES.keys() - axes
        raise InputError(f"{place}: it has no {missing}. Add it.")
    if len(axes) == 2:
        texts = ["" if value is None else str(value).strip() for value in record.values()]
        located = Wanted(AXES, {}).locate(place, keys, [texts])
        used = [keys[index] for index in located.columns.values()]
        for key in used:
            json_field(place, record, key)  # refuses one that is given twice
        return _Position({name: texts[index] for name, index in located.columns.items()}, located.units, used)
    inner = (_position(place, member, False) for member in record.values() if nested and isinstance(member, dict))
    positions = list(filter(None, inner))
    return positions[0] if len(positions) == 1 else None


def _keys_as_written(text: str) -> dict[str, str]:
    """`parse_json` puts keys in lower case, but a key may be a site's name."""
    spelling: dict[str, str] = {}
    json.loads(text[json_start(text) :], object_hook=lambda item: spelling.update({k.strip().lower(): k for k in item}))
    return spelling
