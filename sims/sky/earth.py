"""The WGS 84 ellipsoid. Positions are Earth-fixed, in metres, with x, y and z on the last axis."""

import numpy as np

from ..arrays import Floats

LIGHT_M_S = 299_792_458.0
EQUATOR_M = 6_378_137.0
MEAN_RADIUS_M = 6_371_008.8
_FLATTENING = 1 / 298.257223563
POLE_M = EQUATOR_M * (1 - _FLATTENING)
_E2 = _FLATTENING * (2 - _FLATTENING)


def zenith(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """The unit vector that points straight up."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def surface_m(up: Floats) -> Floats:
    """The point of the ellipsoid whose zenith is `up`."""
    return EQUATOR_M / np.sqrt(1 - _E2 * up[..., 2:] ** 2) * up * np.array([1, 1, 1 - _E2])


def nadir_deg(position_m: Floats) -> tuple[Floats, Floats]:
    """Geodetic latitude and longitude of the point straight below."""
    x, y, z = position_m[..., 0], position_m[..., 1], position_m[..., 2]
    across = np.hypot(x, y)
    lat = np.arctan2(z, across)
    for _ in range(4):  # each turn gains more than two digits
        lat = np.arctan2(z + _E2 * EQUATOR_M * np.sin(lat) / np.sqrt(1 - _E2 * np.sin(lat) ** 2), across)
    return np.degrees(lat), np.degrees(np.arctan2(y, x))


def look(up: Floats, position_m: Floats) -> tuple[Floats, Floats]:
    """Elevation in degrees and range in metres, from the ground point whose zenith is `up`."""
    line = position_m - surface_m(up)
    range_m = np.linalg.norm(line, axis=-1)
    return np.degrees(np.arcsin(np.clip((line * up).sum(axis=-1) / range_m, -1, 1))), range_m


def arc_m(up: Floats, other_up: Floats) -> Floats:
    """Great-circle distance on the mean sphere."""
    return 2 * MEAN_RADIUS_M * np.arcsin(np.minimum(np.linalg.norm(up - other_up, axis=-1) / 2, 1))


def wrap_deg(lon_deg: Floats) -> Floats:
    """Longitudes in -180 to 180. Those already there keep every digit."""
    return lon_deg - 360 * np.floor((lon_deg + 180) / 360)
