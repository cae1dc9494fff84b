"""The land of each country: Natural Earth's polygons at 1:50 million, and the islets that only GeoNames knows."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ..arrays import Bools, offsets
from ..sky.earth import wrap_deg
from .cache import cached_arrays
from .countries import border_features, country_codes, has_borders, national_totals
from .geonames import Places, places
from .land import SEA, Land
from .outline import polygons_of

ISLET_DEG = 0.012
"""The radius of the land that a place at sea is taken to stand on."""
_ASHORE_DEG = 0.02
"""A place this near its country's coast needs no islet."""


@dataclass(frozen=True)
class Atlas:
    """Arrays are [polygons]."""

    land: Land
    name: np.ndarray
    """The country that `region.country` finds it in."""
    code: np.ndarray
    """The country or territory whose total counts its people: "RE" for Réunion in France, "SO" for Somaliland."""
    is_islet: Bools

    def of(self, names: tuple[str, ...]) -> Bools:
        """The land of some countries, by the names that `find_countries` gives."""
        territories = [country_codes()[name] for name in names if not has_borders(name)]
        return np.isin(self.name, names) | np.isin(self.code, territories)

    def counted_whole(self, names: tuple[str, ...]) -> set[str]:
        """The codes whose totals belong to some countries."""
        own = self.of(names)
        named = {country_codes()[name] for name in names if name in country_codes()}
        return (named | (set(self.code[own].tolist()) - set(self.code[~own].tolist()))) & national_totals().keys()

    @functools.cached_property
    def totals(self) -> dict[str, float]:
        """The people under each code. A country's published total includes the territories within its borders."""
        totals = dict(national_totals())
        for name, code in set(zip(self.name.tolist(), self.code.tolist(), strict=True)):
            if country_codes().get(name, code) != code:
                totals[country_codes()[name]] -= totals.get(code, 0)
        return totals


@functools.cache
def atlas() -> Atlas:
    stored = cached_arrays("atlas-1", _drawn)
    content, start = stored["wkb"].tobytes(), stored["start"].tolist()
    polygons = shapely.from_wkb([content[start[n] : start[n + 1]] for n in range(len(start) - 1)])
    return Atlas(Land(polygons), stored["name"], stored["code"], stored["is_islet"])


def _drawn() -> dict[str, Any]:
    rows = [
        (polygon, name, code)
        for name, code, features in border_features()
        for polygon in shapely.get_parts(polygons_of(features, on_sphere=True))
        if polygon.area > 0
    ]
    polygons, name, code = (np.array(column) for column in zip(*rows, strict=True))
    land, every = Land(polygons), places()
    nearest = land.at(every.lat_deg, every.lon_deg)
    at_sea = nearest == SEA
    nearest[at_sea] = land.nearest_edge(every.lat_deg[at_sea], every.lon_deg[at_sea])[0]
    landless = {own: territory for territory, own in country_codes().items() if not has_borders(territory)}
    for polygon in np.unique(nearest[np.isin(every.code, list(landless)) & ~at_sea]).tolist():
        codes, counts = np.unique(every.code[nearest == polygon], return_counts=True)
        code[polygon] = codes[counts.argmax()] if codes[counts.argmax()] in landless else code[polygon]
    # The islets of a territory that has no other land come first, since the borders may give that to a neighbour.
    alone = every.take(~np.isin(every.code, code) & np.isin(every.code, list(landless)))
    offshore, shore = _offshore(every.take(at_sea & np.isin(every.code, code)), polygons, code)
    shapes = shapely.to_wkb(np.concatenate([_islets(alone), polygons, _islets(offshore)]))
    return {
        "wkb": np.frombuffer(b"".join(shapes), np.uint8),
        "start": offsets(np.array([len(shape) for shape in shapes])),
        "name": np.concatenate([[landless[own] for own in alone.code.tolist()], name, name[shore]]),
        "code": np.concatenate([alone.code, code, offshore.code]),
        "is_islet": np.repeat([True, False, True], [len(alone.code), len(code), len(offshore.code)]),
    }


def _offshore(at_sea: Places, polygons: Any, code: np.ndarray) -> tuple[Places, np.ndarray]:
    """The places that need an islet, and for each the nearest polygon of its country."""
    shore, distance_deg = np.zeros(len(at_sea.code), np.int64), np.zeros(len(at_sea.code))
    for own in np.unique(at_sea.code).tolist():
        these, among = at_sea.code == own, np.flatnonzero(code == own)
        found, distance_deg[these] = Land(polygons[among]).nearest_edge(at_sea.lat_deg[these], at_sea.lon_deg[these])
        shore[these] = among[found]
    return at_sea.take(distance_deg > _ASHORE_DEG), shore[distance_deg > _ASHORE_DEG]


def _islets(of: Places) -> Any:
    discs = shapely.buffer(shapely.points(wrap_deg(of.lon_deg), of.lat_deg), ISLET_DEG, quad_segs=3)
    return shapely.clip_by_rect(discs, -180, -90, 180, 90)
