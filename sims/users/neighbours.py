"""The people around a region, who compete for its satellites and interfere with it."""

import logging
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Bools, Floats
from ..scenario.keys import Population, Scenario
from ..sky import earth
from .area import Area
from .cells import Cells, Squares, hexagon_size_deg
from .geonames import city_points
from .population import Census, SizeCheck, count_cells

if TYPE_CHECKING:
    from .territory import Territory

log = logging.getLogger("fairbeam")

_FINEST_DEG = 0.25
"""Neighbours are squares of the region's own size, or of this if that is finer."""
_BEYOND = 1 / 3
"""Of a footprint's radius. 1 would take the land beyond the neighbours for empty, and 0 for as full as theirs."""
_COVERED = 0.8
_NEAR_M = 100e3


@dataclass(frozen=True)
class Surroundings(Area):
    """A box, without the region within it."""

    region: Area | None = None

    def contains(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        assert self.region is not None
        return super().contains(lat_deg, lon_deg) & ~self.region.contains(lat_deg, lon_deg)

    def holds_nationals(self, code: str, lat_deg: Floats, lon_deg: Floats) -> Bools:
        assert self.region is not None
        return self.box.contains(lat_deg, lon_deg) & ~self.region.holds_nationals(code, lat_deg, lon_deg)

    @property
    def territory(self) -> "Territory | None":
        return self.region and self.region.territory


def _box_around(area: Area, margin_km: float, snap_deg: float) -> Area:
    """A box that holds every point within a distance of an area, with its edges on the grid of the whole Earth."""
    box = area.grown(margin_km)
    south = math.floor((box.south + 90) / snap_deg) * snap_deg - 90
    north = min(math.ceil((box.north + 90) / snap_deg) * snap_deg - 90, 90)
    west = math.floor((box.west + 180) / snap_deg) * snap_deg - 180
    east = math.ceil((box.east + 180) / snap_deg) * snap_deg - 180
    if east - west >= 360 - 1e-9:
        return Area(south, north, -180, 180)
    turn = 360 * (west < -180)
    return Area(south, north, west + turn, east + turn)


def _tiling(area: Area, territory: Area, scenario: Scenario) -> Squares:
    import shapely

    grid = scenario.cells
    size_deg = max(grid.size_deg if grid.h3_resolution is None else hexagon_size_deg(grid.h3_resolution), _FINEST_DEG)
    box = _box_around(area, scenario.region.neighbours_km, size_deg)
    # With an outline, a raster's pixels are cut finely, as the region's border needs.
    outline = shapely.box(box.west, box.south, box.east, box.north)
    return Squares(Surroundings(box.south, box.north, box.west, box.east, outline, region=territory), size_deg)


def build_neighbours(area: Area, territory: Area, scenario: Scenario, check_size: SizeCheck) -> Cells | None:
    """The cells with users whose centres are within `region.neighbours_km` of the area, less the territory's people."""
    margin_m, population = scenario.region.neighbours_km * 1000, scenario.counting
    tiling, border = _tiling(area, territory, scenario), _border(area)
    cells = count_cells(Census(tiling, tiling.area, population, scenario.seed, check_size, warns=False))
    if cells is not None:
        cells = cells.take(_within(border, cells.lat_deg, cells.lon_deg, margin_m))
    if population.file is not None:
        _warn_if_uncovered(tiling.area, border, cells, margin_m, population)
    return (cells and cells.take(cells.users > 0)) or None


class Vicinity:
    """Which satellites take part, when there are neighbours.

    One that flies far beyond the neighbours would give their outermost cells all its frames, because the people who are
    really under it are missing. That slack would reach the region. So it is left out, unless it can see the region.
    """

    def __init__(self, area: Area, scenario: Scenario) -> None:
        from scipy.spatial import KDTree

        self._area, self._scenario, self._border = area, scenario, KDTree(_border(area))

    def holds(self, position_m: Floats) -> Bools:
        scenario, (lat, lon) = self._scenario, earth.nadir_deg(position_m)
        reach = np.full(len(lat), scenario.region.neighbours_km * 1000 / earth.MEAN_RADIUS_M)
        if not scenario.overhead_only:
            mask = math.radians(scenario.constellation.min_elevation_deg)
            footprint = np.arccos(earth.POLE_M / np.linalg.norm(position_m, axis=1) * math.cos(mask)) - mask
            reach = np.maximum(reach + _BEYOND * footprint, footprint + math.radians(0.5))
        chord = 2 * np.sin(np.minimum(reach, math.pi) / 2)
        distance = self._border.query(earth.zenith(lat, lon), distance_upper_bound=chord.max(initial=0) + 1e-9)[0]
        return (distance <= chord) | self._area.contains(lat, lon)


def _border(area: Area) -> Floats:
    """[points, 3] Zeniths along the area's edge, about 10 km apart."""
    import shapely

    shape = shapely.box(area.west, area.south, area.east, area.north) if area.outline is None else area.outline
    lon, lat = shapely.get_coordinates(shapely.segmentize(shapely.simplify(shape, 0.01), 0.1)).T
    return earth.zenith(lat, lon)


def _within(zeniths: Floats, lat_deg: Floats, lon_deg: Floats, distance_m: float) -> Bools:
    from scipy.spatial import KDTree

    chord = 2 * math.sin(min(distance_m / earth.MEAN_RADIUS_M, math.pi) / 2)
    return np.isfinite(KDTree(zeniths).query(earth.zenith(lat_deg, lon_deg), distance_upper_bound=chord)[0])


def _warn_if_uncovered(box: Area, border: Floats, cells: Cells | None, margin_m: float, population: Population) -> None:
    """A file of one country has nothing beyond its border, or no data there. GeoNames says if people live there."""
    lat, lon, people = (column[::10] for column in city_points(box))
    around = box.contains(lat, lon) & _within(border, lat, lon, margin_m)
    if not around.any():
        return
    lat, lon, people, covered = lat[around], lon[around], people[around], 0.0
    if cells:
        reach_m = max(_NEAR_M, float(np.ptp(cells.corner_lat_deg, axis=1).max()) * 111e3)
        covered = people[_within(earth.zenith(cells.lat_deg, cells.lon_deg), lat, lon, reach_m)].sum() / people.sum()
    if covered < _COVERED:
        log.warning(
            f"region.neighbours_km: population.file covers about {covered:.0%} of the people within "
            f"{margin_m / 1000:,.0f} km, by GeoNames' places, so the result is still flattered. Give a wider file."
        )
