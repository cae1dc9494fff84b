"""Whose people are a region's: those on its land, and those at sea to whom its land is the nearest.

Outlines are coarser than coasts, lack small islands, and cut through coastal pixels. Nobody lives in the sea, so
a person outside all land is not lost, but counted with the nearest.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from ..arrays import Bools, Floats
from ..sky import earth
from .area import Area
from .atlas import atlas
from .land import SEA, Land
from .outline import cut_at_antimeridian

_KM_PER_DEG = math.radians(earth.MEAN_RADIUS_M) / 1000
_LONELIEST_KM = 2800
"""No point at sea is further from land."""
_WATERS_KM = 370
"""How far out a user's outline takes people in: 200 nautical miles, as an exclusive economic zone."""
_COASTAL_KM = 25
_MOST_SEA_KM2 = 10_000
"""An outline that holds more sea than this, beyond `_COASTAL_KM` from land, is no island that the borders lack."""
_SLIVER_DEG = 0.03
"""Half the width of a strip of coast by which the bundled borders may overshoot a better outline."""


@dataclass(frozen=True, kw_only=True)
class Territory(Area):
    """Its box holds all of the sea that counts."""

    land: Land
    own: Bools
    """[land.polygons]"""
    reach_km: float
    cell_deg: float
    """The size of the region's cells."""
    nationals: set[str] = field(default_factory=set)
    """The codes of the countries whose people are all its own, wherever the borders put them."""
    codes: set[str] | None = None
    """Those of all the countries that may have people in it. None for any."""
    known_people: float = 0
    """The published total, if it is made of whole countries."""

    @property
    def territory(self) -> "Territory":
        return self

    def contains(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        inside = super().contains(lat_deg, lon_deg)
        lat_deg, lon_deg = lat_deg[inside], lon_deg[inside]
        polygon = self.land.at(lat_deg, lon_deg)
        if (at_sea := polygon == SEA).any():
            polygon[at_sea] = self.land.nearest_edge(lat_deg[at_sea], lon_deg[at_sea], self.reach_km / _KM_PER_DEG)[0]
        inside[inside] = self.own[polygon] & (polygon != SEA)
        return inside

    def holds_nationals(self, code: str, lat_deg: Floats, lon_deg: Floats) -> Bools:
        if code in self.nationals or (self.codes is not None and code not in self.codes):
            return np.full(len(lat_deg), code in self.nationals)
        return self.contains(lat_deg, lon_deg)

    def is_inland(self, lat_deg: Floats, lon_deg: Floats, radius_deg: float) -> Bools:
        """Whether all within a radius is of one polygon of land, or beyond the box and so of no concern."""
        margin = self.grown(radius_deg * _KM_PER_DEG)
        inland = ~margin.contains(lat_deg, lon_deg)
        lat_deg, lon_deg = lat_deg[~inland], lon_deg[~inland]
        inland[~inland] = self.is_on_land(lat_deg, lon_deg) & ~self.land.has_edge_within(lat_deg, lon_deg, radius_deg)
        return inland

    def is_on_land(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        return self.land.at(lat_deg, lon_deg) != SEA

    def is_offshore(self, lat_deg: Floats, lon_deg: Floats, distance_km: float) -> Bools:
        offshore = ~self.is_on_land(lat_deg, lon_deg)
        if offshore.any():
            near = self.land.has_edge_within(lat_deg[offshore], lon_deg[offshore], distance_km / _KM_PER_DEG)
            offshore[offshore] = ~near
        return offshore


def territory_of(area: Area, cell_deg: float) -> Area:
    """A box is its own, and so is an outline that was drawn round open sea on purpose.

    The territory's box has its edges a multiple of `cell_deg` from the area's.
    """
    if area.outline is None:
        return area
    world = atlas()
    if area.countries:
        own = world.of(area.countries)
        nationals = world.counted_whole(area.countries)
        codes = nationals | (set(world.code[own].tolist()) & world.totals.keys())
        return Territory(
            *_waters(area, world.land, own, _LONELIEST_KM, cell_deg),
            land=world.land,
            own=own,
            reach_km=_LONELIEST_KM,
            cell_deg=cell_deg,
            nationals=nationals,
            codes=codes,
            known_people=sum(world.totals[code] for code in nationals) if codes == nationals else 0,
        )
    around = area.grown(2 * _WATERS_KM).meets(world.land.bounds)
    if _open_sea_km2(area, Land(world.land.polygons[around])) > _MOST_SEA_KM2:
        return area
    parts = shapely.get_parts(cut_at_antimeridian(area.outline))
    land = Land(np.concatenate([parts, _other_land(parts, around)]))
    own = np.arange(len(land.polygons)) < len(parts)
    return Territory(
        *_waters(area, land, own, _WATERS_KM, cell_deg), land=land, own=own, reach_km=_WATERS_KM, cell_deg=cell_deg
    )


def _open_sea_km2(area: Area, land: Land) -> float:
    lat, lon, deg2 = area.sample()
    at_sea = land.at(lat, lon) == SEA
    lat, lon = lat[at_sea], lon[at_sea]
    lat = lat[~land.has_edge_within(lat, lon, _COASTAL_KM / _KM_PER_DEG)] if len(lat) else lat
    return float(np.cos(np.radians(lat)).sum() * deg2 * _KM_PER_DEG**2)


def _other_land(parts: Any, around: Bools) -> Any:
    """The bundled land that is not the outline's, nor only a coarser drawing of its coast and islets."""
    world, outline = atlas(), shapely.multipolygons(parts)
    polygons = world.land.polygons
    shapely.prepare(outline)
    meets = around.copy()
    meets[around] = shapely.intersects(outline, polygons[around])
    apart = around & ~meets & ~(world.is_islet & np.isin(world.code, world.code[meets]))
    if not meets.any():
        return polygons[apart]
    joined = shapely.union_all(polygons[meets | (apart & np.isin(world.code, world.code[meets]))])
    rest = shapely.union_all(polygons[meets]).difference(outline)
    core = rest.buffer(-_SLIVER_DEG, quad_segs=2).buffer(1.5 * _SLIVER_DEG, quad_segs=2)
    thin = shapely.get_parts(rest.difference(core))
    coast = joined.boundary
    shapely.prepare(coast)
    slivers = thin[shapely.dwithin(coast, thin, 1e-9) & shapely.dwithin(outline, thin, 1e-9)]
    slivers = slivers[~shapely.dwithin(shapely.multipolygons(_polygons_in(polygons[apart])), slivers, 1e-9)]
    return np.concatenate([_polygons_in(rest.difference(shapely.union_all(slivers))), polygons[apart]])


def _polygons_in(shapes: Any) -> Any:
    parts = shapely.get_parts(shapes)
    return parts[shapely.area(parts) > 0]


def _waters(area: Area, land: Land, own: Bools, reach_km: float, cell_deg: float) -> tuple[float, float, float, float]:
    """South, north, west and east of a box round the area, and round all the sea to which its land may be nearest."""
    wide = area.grown(reach_km + _KM_PER_DEG)
    lat, lon = (part.ravel() for part in np.mgrid[wide.south : wide.north + 1, wide.west : wide.east + 1])
    lat = lat.clip(-90, 90)
    at_sea = land.at(lat, lon) == SEA
    lat, lon = lat[at_sea], lon[at_sea]
    ours_deg, any_deg = Land(land.polygons[own]).nearest_edge(lat, lon)[1], land.nearest_edge(lat, lon)[1]
    # Each point of the sea is within 0.71 degrees of one of these, unless land is as near to it.
    near = (ours_deg <= any_deg + 1.5) & (ours_deg <= reach_km / _KM_PER_DEG + 1)
    coast = area.grown(1.5 * _KM_PER_DEG)
    lat = np.concatenate([lat[near] - 1, lat[near] + 1, [coast.south, coast.north]])
    lon = np.concatenate([area.nearest_turn(lon[near]) + side for side in (-1, 1)] + [[coast.west, coast.east]])
    box = area.stretched(lat.min(), lat.max(), lon.min(), lon.max(), cell_deg)
    return box.south, box.north, box.west, box.east
