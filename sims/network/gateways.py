"""The ground stations through which the controller reaches the satellites."""

import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import MAX_GATEWAYS, InputError, listed
from ..files.columns import Wanted, plain_name
from ..files.features import Feature
from ..files.names import tidy
from ..files.shapes import features_if_any, tell_layers
from ..files.source import source_in
from ..files.table import LATITUDE, LONGITUDE, table_pieces
from ..files.values import TRUTHS, readings
from ..progress import stage
from ..scenario import presets
from ..scenario.keys import Network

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
_HYPATIA = ("id", "name", "latitude", "longitude", "elevation", "ecef_x", "ecef_y", "ecef_z")


@dataclass(frozen=True)
class Gateways:
    """The controller stands at the first."""

    name: list[str]
    lat_deg: Floats
    lon_deg: Floats


def build_gateways(network: Network) -> Gateways:
    if network.gateway_file is not None:
        return _read_gateways(Path(network.gateway_file))
    sites = presets.GATEWAYS if network.gateway is None else [site.model_dump() for site in network.gateway]
    lat, lon = (np.array([site[key] for site in sites], float) for key in ("lat_deg", "lon_deg"))
    return Gateways([site["name"] for site in sites], lat, lon)


def _read_gateways(path: Path) -> Gateways:
    features = features_if_any(path)
    sites = _from_table(path) if features is None else _from_features(path, features)
    if not 0 < len(sites.name) <= MAX_GATEWAYS:
        raise InputError(f"{path}: it has {len(sites.name):,} gateways. Give 1 to {MAX_GATEWAYS:,}.")
    return replace(sites, name=[name or f"gateway {n + 1}" for n, name in enumerate(sites.name)])


class _Columns(Wanted):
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


def _from_table(path: Path) -> Gateways:
    wanted = _Columns({"latitude": LATITUDE, "longitude": LONGITUDE}, {"name": ()})
    names: list[str] = []
    lat: list[Floats] = []
    lon: list[Floats] = []
    with stage(f"reading {path.name}", 1) as progress:
        for table in table_pieces(source_in(path), wanted, None, progress):
            names += table.columns.get("name", [""] * len(table))
            lat.append(table.numbers("latitude", -90, 90))
            lon.append(table.numbers("longitude", -180, 360))
    return Gateways(names, np.concatenate(lat), np.concatenate(lon))


def _from_features(path: Path, features: list[Feature]) -> Gateways:
    with_points = {feature.layer for feature in features if feature.kind in _POINTS}
    used = [feature for feature in features if feature.layer in with_points or not with_points]
    for feature in used:
        if feature.kind not in _POINTS:
            raise InputError(f"{feature.place}: a gateway must be a Point. Remove this feature.")
    tell_layers(path, features, used, "points", "To take one, export it alone.")
    names: list[str] = []
    points: list[Floats] = [np.zeros((0, 2))]
    for _, members in itertools.groupby(used, lambda feature: feature.layer):
        layer = list(members)
        for feature, name in zip(layer, _feature_names(layer), strict=True):
            points.append(feature.positions(feature.parts()))
            names += [name] * len(points[-1])
    lon, lat = np.concatenate(points).T
    return Gateways(names, lat, lon)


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
