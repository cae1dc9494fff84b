"""Polygons of land, and on which of them, or nearest to which, a point lies."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from ..arrays import Bools, Floats, Ints
from ..sky import earth

SEA = -1
_SPACING_DEG = 0.04
"""Of the points that stand for a polygon's edge."""


class Land:
    """Longitudes run from -180 to 180. Where polygons overlap, the first counts."""

    def __init__(self, polygons: Any) -> None:
        self.polygons, self.bounds = polygons, shapely.bounds(polygons).reshape(-1, 4)

    def at(self, lat_deg: Floats, lon_deg: Floats) -> Ints:
        """The polygon under each point, or `SEA`."""
        found, lon_deg = np.full(len(lat_deg), SEA), earth.wrap_deg(lon_deg)
        order = np.argsort(lon_deg)
        west, south, east, north = self.bounds.T
        first, last = np.searchsorted(lon_deg, west, sorter=order), np.searchsorted(lon_deg, east, "right", order)
        wanted = (first < last) & (south <= lat_deg.max(initial=-90)) & (north >= lat_deg.min(initial=90))
        for number in np.flatnonzero(wanted).tolist():
            near = order[first[number] : last[number]]
            near = near[(lat_deg[near] >= south[number]) & (lat_deg[near] <= north[number]) & (found[near] == SEA)]
            if len(near):
                shapely.prepare(self.polygons[number])
                found[near[shapely.intersects_xy(self.polygons[number], lon_deg[near], lat_deg[near])]] = number
        return found

    @cached_property
    def _edges(self) -> tuple[Any, Ints]:
        from scipy.spatial import KDTree

        points, polygon = shapely.get_coordinates(shapely.segmentize(self.polygons, _SPACING_DEG), return_index=True)
        tree = KDTree(earth.zenith(points[:, 1], points[:, 0]), leafsize=64, balanced_tree=False)
        return tree, np.append(polygon, SEA)

    def nearest_edge(self, lat_deg: Floats, lon_deg: Floats, within_deg: float = 180) -> tuple[Ints, Floats]:
        """The polygon with the nearest edge, and the arc to it in degrees; `SEA` and 180 if none is within reach."""
        tree, polygon = self._edges
        most = 2 * math.sin(math.radians(min(within_deg, 180)) / 2)
        chord, point = tree.query(earth.zenith(lat_deg, lon_deg), distance_upper_bound=most)
        return polygon[point], np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))

    def has_edge_within(self, lat_deg: Floats, lon_deg: Floats, radius_deg: float) -> Bools:
        """It may also say so of an edge that is a little further."""
        return self.nearest_edge(lat_deg, lon_deg, radius_deg + _SPACING_DEG / 2)[0] != SEA


def shares_on_land(patch: Ints, on_land: Bools) -> Floats:
    """For points that cover some patches evenly, each one's share of its patch's people.

    They go to the points on land, or to all the points of a patch that has none.
    """
    lives = on_land | (np.bincount(patch, on_land) == 0)[patch]
    return lives / np.bincount(patch, lives)[patch]
