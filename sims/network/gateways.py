"""The ground stations through which the controller reaches the satellites."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..errors import MAX_GATEWAYS, InputError
from ..files.geojson import features, positions
from ..files.table import LATITUDE, LONGITUDE, is_binary_table, read_table
from ..files.text import json_start, read_text
from ..scenario import presets
from ..scenario.keys import Network

_NAME = ("gateway", "station", "site", "station_name", "site_name", "gateway_name")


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
    text = "" if is_binary_table(path) else read_text(path)
    if json_start(text) is None:
        table = read_table(path, {"latitude": LATITUDE, "longitude": LONGITUDE}, {"name": _NAME})
        names = table.columns.get("name", [""] * len(table))
        lat, lon = table.numbers("latitude", -90, 90), table.numbers("longitude", -180, 360)
    else:
        names = []
        points: list[Floats] = [np.zeros((0, 2))]
        for place, kind, coordinates, properties in features(path, text):
            if kind not in ("point", "multipoint"):
                raise InputError(f"{place}: a gateway must be a Point. Remove this feature.")
            points.append(positions(place, [coordinates] if kind == "point" else coordinates))
            name = next((properties[key] for key in ("name", *_NAME) if properties.get(key) is not None), "")
            names += [str(name).strip().encode(errors="replace").decode()] * len(points[-1])
        lon, lat = np.concatenate(points).T
    if not 0 < len(names) <= MAX_GATEWAYS:
        raise InputError(f"{path}: it has {len(names):,} gateways. Give 1 to {MAX_GATEWAYS:,}.")
    return Gateways([name or f"gateway {n + 1}" for n, name in enumerate(names)], lat, lon)
