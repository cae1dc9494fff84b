"""The coordinate reference system that a file of shapes names, and the way from it to longitude and latitude."""

import functools
import re
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, quote
from .rasters.projection import DEGREES, convert, no_grid_downloads

_AS_THEY_ARE = re.compile(r"CRS:?84|^WGS ?84$|\b(4326|4979|4258|4269|4283)\b", re.IGNORECASE)
"""Names and codes for degrees on WGS 84, and on datums within two metres of it."""
_CODE = re.compile(r"(?:\b(EPSG|ESRI)\b(?:[^a-z]*[:/#]|\.xml#|\s*)|^)(\d{4,6})(?:/[a-z0-9]*/?)?$", re.IGNORECASE)
LONGEST_EDGE_M = 10_000
_CURE = "Export the file as EPSG:4326."


def read_crs(place: str, text: str) -> Any:
    """From a code, a URN, WKT or a PROJ string. None if coordinates need no change. An address is never followed."""
    try:
        return _parse(text.strip())
    except ValueError:
        raise InputError(f"{place}: the CRS {quote(text)} is not known as a map of the Earth. {_CURE}") from None


@functools.lru_cache(16)
def _parse(text: str) -> Any:
    is_wkt = re.match(r"\w+\s*[\[(]", text)
    is_name = not is_wkt and not text.startswith("+")
    if is_name and _AS_THEY_ARE.search(text):
        return None
    import rasterio
    from rasterio.crs import CRS

    if re.search(r"/vsi|(grids|file|init)\s*=\s*(?!@null|epsg:)|PARAMETERFILE", text, re.IGNORECASE):
        raise ValueError("it names another file")
    with rasterio.Env():
        if is_name and (code := _CODE.search(text)):
            crs = CRS.from_authority((code[1] or "EPSG").upper(), code[2])
        elif is_wkt:
            crs = CRS.from_wkt(text)
        elif text.startswith("+"):
            crs = CRS.from_proj4(text)
        else:
            raise ValueError("it is in no known form")
        if not (crs.is_geographic or crs.is_projected):
            raise ValueError("it is not a map")
        return None if crs.is_geographic and _AS_THEY_ARE.match(str(crs.to_epsg(100))) else crs


def to_degrees(place: str, crs: Any, points: Floats, joined: bool) -> Floats:
    """[points, 2] longitudes and latitudes on WGS 84, from eastings and northings."""
    if crs.is_geographic:
        degrees = _convert(place, crs, DEGREES, points)
        # PROJ wraps longitudes, which would tear a ring that runs on past 180.
        degrees[:, 0] += 360 * np.round((np.degrees(points[:, 0] * crs.units_factor[1]) - degrees[:, 0]) / 360)
        return degrees
    unit_m = crs.linear_units_factor[1]
    if unit_m < 10 and points.any() and (np.abs(points) <= (360, 90)).all():
        raise InputError(f"{place}: the CRS is projected, but the coordinates look like degrees. Correct the CRS.")
    if joined and np.abs(points).max() * unit_m < 1e9:
        points = _with_short_edges(points, LONGEST_EDGE_M / unit_m)
    degrees = _convert(place, crs, DEGREES, points)
    # Far outside its domain a projection can give a position that is not the point's own. Maps do run on past 180.
    missed_m = np.abs(_convert(place, DEGREES, crs, degrees) - points) * unit_m
    if (missed_m[:, 1] > 1000).any() or np.abs(points).max() * unit_m > 1e9:
        raise _outside(place)
    return degrees


def _with_short_edges(ring: Floats, longest: float) -> Floats:
    """An edge that is straight on a map is a curve in degrees."""
    import shapely

    closed = shapely.LineString(np.vstack([ring, ring[:1]]))
    return shapely.get_coordinates(shapely.segmentize(closed, max(longest, closed.length / 100_000)))


def _convert(place: str, source: Any, target: Any, points: Floats) -> Floats:
    with no_grid_downloads():
        result = np.stack(convert(source, target, points[:, 0], points[:, 1]), axis=1)
    if not np.isfinite(result).all():
        raise _outside(place)
    return result


def _outside(place: str) -> InputError:
    return InputError(f"{place}: its CRS puts these coordinates nowhere on the Earth. Check the CRS. {_CURE}")
