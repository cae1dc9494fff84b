"""The ground stations through which the controller reaches the satellites."""

import itertools
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import MAX_GATEWAYS, InputError, listed
from ..files.columns import Located, Wanted, plain_name
from ..files.features import Feature
from ..files.names import tidy
from ..files.shapes import features_if_any, tell_layers
from ..files.source import source_in
from ..files.table import LATITUDE, LONGITUDE, table_pieces
from ..files.text import json_field
from ..files.values import TRUTHS, readings
from ..progress import stage
from ..scenario import presets
from ..scenario.keys import Network
from .gateway_filter import Column, SiteFilter

log = logging.getLogger("fairbeam")

_POINTS = ("point", "multipoint")
_NAME = ("name", "gateway", "station", "site", "station_name", "site_name", "gateway_name")
_LESS_USUAL = (
    r"(ground|earth)station(name)?|teleport|facility|nom|nombre|nome|naam",
    r"(location|place)(name)?|label|title|standort|key",
    r"(?!country|operator|owner|provider|file|user).*name.*",
    r"city|town|locality",
    r"(gateway|station|site)?(id|code)",
)
"""Titles of a column of names, the likeliest first."""
_FOR_FILTER = "column "
"""Stands before the title of a column that is read for the filter."""
_HYPATIA = ("id", "name", "latitude", "longitude", "elevation", "ecef_x", "ecef_y", "ecef_z")


@dataclass(frozen=True)
class Gateways:
    """The controller stands at the first."""

    name: list[str]
    lat_deg: Floats
    lon_deg: Floats


def build_gateways(network: Network) -> Gateways:
    if network.gateway_file is not None:
        return _read_gateways(Path(network.gateway_file), network.gateway_filter)
    sites = presets.GATEWAYS if network.gateway is None else [site.model_dump() for site in network.gateway]
    lat, lon = (np.array([site[key] for site in sites], float) for key in ("lat_deg", "lon_deg"))
    return Gateways([site["name"] for site in sites], lat, lon)


def _read_gateways(path: Path, conditions: list[str] | None) -> Gateways:
    features, chosen = features_if_any(path, lenient=bool(conditions)), SiteFilter(path, conditions)
    sites = _from_table(path, chosen) if features is None else _from_features(path, features, chosen)
    if not 0 < len(sites.name) <= MAX_GATEWAYS:
        has = "network.gateway_filter keeps" if conditions else "it has"
        raise InputError(f"{path}: {has} {len(sites.name):,} gateways. Give 1 to {MAX_GATEWAYS:,}.")
    return sites


@dataclass(frozen=True)
class _Columns(Wanted):
    chosen: SiteFilter = field(kw_only=True)

    def locate(self, place: str, header: Sequence[str], sample: Sequence[Sequence[str]]) -> Located:
        located = super().locate(place, header, sample)
        samples = [(title, [row[n].strip() for row in sample if n < len(row)]) for n, title in enumerate(header)]
        more = {_FOR_FILTER + header[n].strip(): n for n in self.chosen.columns_in(samples)}
        return replace(located, columns=located.columns | more)

    def unused_cells(self, columns: Mapping[str, Sequence[str]]) -> set[tuple[int, str]]:
        """Those of the rows that are left out, but for the cells that decide it. With no filter, none decides."""
        keep = self.chosen.fits(_filter_columns(columns), len(columns["latitude"])).tolist()
        return {
            (row, name)
            for name in columns
            for row, kept in enumerate(keep)
            if (not self.chosen.conditions if name.startswith(_FOR_FILTER) else not kept)
        }

    def assumed_header(self, place: str, rows: Sequence[Sequence[str]]) -> list[str] | None:
        """Hypatia's ground stations. Only the first row is looked at, so that damage below is refused by its line."""
        if not rows or len(rows[0]) not in (5, len(_HYPATIA)):
            return None
        number, name, *numbers = (text.strip() for text in rows[0])
        if not (number.isdigit() and _is_words(name) and all(map(readings, numbers))):
            return None
        header: list[str] = list(_HYPATIA[: len(rows[0])])
        log.warning(
            f"{place}: it has no header, so its columns are read as Hypatia's: {', '.join(header)}. "
            "If they are in another order, add a header."
        )
        return header

    def choose(self, place: str, header: Sequence[str], sample: Sequence[Sequence[str]]) -> dict[str, int]:
        found = super().choose(place, header, sample)
        if "name" in found:
            return found
        others = {
            title: [row[n].strip() for row in sample if n < len(row)]
            for n, title in enumerate(header)
            if n not in found.values()
        }
        title = _name_column(place, others)
        return found if title is None else found | {"name": list(header).index(title)}


def _from_table(path: Path, chosen: SiteFilter) -> Gateways:
    wanted = _Columns({"latitude": LATITUDE, "longitude": LONGITUDE}, {"name": ()}, chosen=chosen)
    with stage(f"reading {path.name}", 1) as progress:
        tables = list(table_pieces(source_in(path), wanted, None, progress))
    whole = {name: [text for table in tables for text in table.columns[name]] for name in tables[0].columns}
    keep = chosen.pick(_filter_columns(whole), len(whole["latitude"]))
    lat: list[Floats] = [np.zeros(0)]
    lon: list[Floats] = [np.zeros(0)]
    for table, own in zip(tables, np.split(keep, np.cumsum([len(table) for table in tables])), strict=False):
        if own.any():
            read = {name: texts for name, texts in table.columns.items() if not name.startswith(_FOR_FILTER)}
            kept = replace(table, columns=read).take(own)
            lat.append(kept.numbers("latitude", -90, 90))
            lon.append(kept.numbers("longitude", -180, 360))
    names = _numbered(whole.get("name", [""] * len(keep)))
    return Gateways(list(itertools.compress(names, keep)), np.concatenate(lat), np.concatenate(lon))


def _filter_columns(columns: Mapping[str, Sequence[str]]) -> dict[str, Column]:
    own = {name: texts for name, texts in columns.items() if name.startswith(_FOR_FILTER)}
    return {name.removeprefix(_FOR_FILTER): [(text,) for text in texts] for name, texts in own.items()}


def _numbered(names: Sequence[str]) -> list[str]:
    """By their places in the file, so that a filter renames none."""
    return [name or f"gateway {n + 1}" for n, name in enumerate(names)]


def _from_features(path: Path, features: list[Feature], chosen: SiteFilter) -> Gateways:
    with_points = {feature.layer for feature in features if feature.kind in _POINTS}
    used = [feature for feature in features if feature.layer in with_points or not with_points]
    keep = chosen.pick(_properties(used, chosen), len(used)).tolist()
    kept = list(itertools.compress(used, keep))
    for feature in kept:
        if feature.flaw or feature.kind not in _POINTS:
            raise InputError(feature.flaw or f"{feature.place}: a gateway must be a Point. Remove this feature.")
    others = [feature for feature in features if feature.layer not in with_points]
    tell_layers(path, kept + others, kept, "points", "To take one, export it alone.")
    layers = (list(members) for _, members in itertools.groupby(used, lambda feature: feature.layer))
    names, counts = [name for layer in layers for name in _feature_names(layer)], [len(f.parts()) or 1 for f in used]
    names = _numbered([name for name, count in zip(names, counts, strict=True) for _ in range(count)])
    lon, lat = np.concatenate([np.zeros((0, 2)), *(feature.positions(feature.parts()) for feature in kept)]).T
    return Gateways(list(itertools.compress(names, np.repeat(keep, counts))), lat, lon)


def _properties(features: list[Feature], chosen: SiteFilter) -> dict[str, Column]:
    """Those that the filter looks at. A feature's layer counts as one."""
    records = [({"layer": feature.layer} if feature.layer else {}) | feature.properties for feature in features]
    keys = list(dict.fromkeys(key for record in records for key, value in record.items() if any(_texts(value))))
    samples = [(key, [text for record in records for text in _texts(record.get(key))]) for key in keys]
    places = [feature.place for feature in features]
    return {
        keys[n]: [
            _texts(json_field(place, record, keys[n]) if chosen.conditions else record.get(keys[n]))
            for place, record in zip(places, records, strict=True)
        ]
        for n in chosen.columns_in(samples)
    }


def _texts(value: Any) -> tuple[str, ...]:
    values = value if isinstance(value, list) else [value]
    return tuple(tidy(own) for own in values if isinstance(own, str | int | float)) or ("",)


def _feature_names(features: list[Feature]) -> list[str]:
    def text(value: Any) -> str:
        return tidy(value) if isinstance(value, str | int | float) else ""

    names = [next(filter(None, (text(feature.properties.get(key)) for key in _NAME)), "") for feature in features]
    if any(names):
        return names
    keys = dict.fromkeys(key for feature in features for key in feature.properties)
    columns = {key: [text(feature.properties.get(key)) for feature in features] for key in keys}
    key = _name_column(features[0].place, columns)
    return names if key is None else columns[key]


def _name_column(place: str, columns: dict[str, list[str]]) -> str | None:
    """By its title, or else the only column of words that tells the sites apart."""
    titles = {plain_name(title): title for title, values in columns.items() if any(values)}
    for usual in map(plain_name, _NAME):
        if usual in titles:
            return titles[usual]
    worded = [title for title, values in columns.items() if any(map(_is_words, values))]
    distinct = [title for title in worded if len(set(columns[title])) == len(columns[title])]
    for pattern in _LESS_USUAL:
        for title in (*distinct, *worded):
            if re.fullmatch(pattern, plain_name(title)) and (title in distinct or not distinct):
                return title
    if len(distinct) == 1:
        return distinct[0]
    if worded:
        log.warning(f'{place}: the gateways are numbered. If their names are in {listed(worded)}, call that "name".')
    return None


def _is_words(text: str) -> bool:
    return any(map(str.isalpha, text)) and not readings(text) and text.lower() not in TRUTHS
