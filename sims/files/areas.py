"""True areas, on the sphere that has the Earth's surface. Those on the ellipsoid differ by under 1%."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats

_RADIUS_KM = 6371.0072
_STEP = 0.05
"""Of a pixel. Small, so that the points stay on the map at its edge."""


def box_km2(lat_deg: Floats, height_deg: float, width_deg: float) -> Floats:
    """R^2 * width * (sin(north) - sin(south)), for boxes with their middles at `lat_deg`."""
    south, north = (np.radians(np.clip(lat_deg + side * abs(height_deg) / 2, -90, 90)) for side in (-1, 1))
    return _RADIUS_KM**2 * np.radians(abs(width_deg)) * (np.sin(north) - np.sin(south))


def pixel_km2(degrees_at: Callable[[Floats, Floats], tuple[Floats, Floats]], column: Floats, row: Floats) -> Floats:
    """|dr/dcolumn x dr/drow| at the middles of pixels in any projection, or 0 off the Earth."""

    def position_km(right: float, down: float) -> Floats:
        lon, lat = np.radians(degrees_at(column + right, row + down))
        return _RADIUS_KM * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)

    across, along = position_km(_STEP, 0) - position_km(-_STEP, 0), position_km(0, _STEP) - position_km(0, -_STEP)
    return np.nan_to_num(np.linalg.norm(np.cross(across, along), axis=1)) / (2 * _STEP) ** 2


def polygon_km2(polygons: Any) -> Floats:
    """Of an array of shapes whose edges are straight in degrees, by Lambert's cylindrical equal-area projection."""
    import shapely

    def projected(points: Floats) -> Any:
        return _RADIUS_KM * np.stack([np.radians(points[:, 0]), np.sin(np.radians(points[:, 1]))], axis=1)

    short, long = polygons.copy(), shapely.length(polygons) > 1
    short[long] = shapely.segmentize(polygons[long], 0.25)
    return shapely.area(shapely.transform(short, projected))
