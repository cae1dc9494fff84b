"""Where a raster lies on the Earth, from what it and the files beside it say."""

import contextlib
import logging
import math
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from .. import side_files
from ..source import Source
from ..text import text_of
from .projection import DEGREES, apply, convert, read_projection

log = logging.getLogger("fairbeam")

_SAME_PLACE_DEG = 0.01
"""More than the shift between any two datums, and less than that between two prime meridians."""


def stated_transform(source: Source, own: Any) -> Any:
    """The raster's own, or else that of its world file."""
    world = side_files.side_file(source, side_files.WORLD)
    if world and own.is_identity:
        own = _read_world_file(world)
    elif world:
        with contextlib.suppress(InputError):
            if _read_world_file(world).almost_equals(own, math.sqrt(abs(own.determinant)) / 100):
                world = None
        if world:
            log.warning(f"{world.path} disagrees with {source.path.name}, and is not used. Remove one of the two.")
    if own.is_identity or not 1e-30 < abs(own.determinant) < 1e30 or not math.isfinite(own.c + own.f):
        raise InputError(f"{source.path}: it does not say where it lies on the Earth. Give a georeferenced raster.")
    return own


def _read_world_file(source: Source) -> Any:
    import rasterio

    try:
        a, d, b, e, x, y = (float(word) for word in text_of(source).replace(",", ".").split()[:6])
    except ValueError:
        raise InputError(f"{source.path}: a world file must hold six numbers. Export the raster again.") from None
    return rasterio.Affine(a, b, x - 0.5 * a - 0.5 * b, d, e, y - 0.5 * d - 0.5 * e)  # it gives a pixel's middle


def straightened(grid: Any, width: int, height: int) -> tuple[Any, bool]:
    """The transform with no tilt that is only rounding, and whether rows and columns are swapped to make it upright."""
    import rasterio

    if abs(grid.b) * height < 1e-6 * abs(grid.a) and abs(grid.d) * width < 1e-6 * abs(grid.e):
        return rasterio.Affine(grid.a, 0, grid.c, 0, grid.e, grid.f), False
    if abs(grid.a) * width < 1e-6 * abs(grid.b) and abs(grid.e) * height < 1e-6 * abs(grid.d):
        return rasterio.Affine(grid.b, 0, grid.c, 0, grid.d, grid.f), True
    return grid, False


def mesh_over(grid: Any, width: int, height: int) -> tuple[Floats, Floats]:
    """[rows, columns] A few points spread over a raster, in its own coordinates."""
    across = np.linspace(0.001, 0.999, 9)
    return apply(grid, *np.meshgrid(across * width, across * height))


def stated_crs(source: Source, own: Any, x: Floats, y: Floats) -> Any:
    """The raster's own, or else that of its .prj file. None if the points `x`, `y` are longitudes and latitudes."""
    path, x, y = source.path, x.ravel(), y.ravel()
    prj = side_files.side_file(source, side_files.PROJECTION)
    if prj and not _is_of_the_earth(own):
        own = read_projection(prj)
    elif prj and not _agrees(prj, own, x, y):
        log.warning(f"{prj.path} disagrees with {path.name}, and is not used. Remove one of the two.")
    if not own:
        if np.abs(y).max() > 95 or np.abs(x).max() > 365:
            raise InputError(f"{path}: it is not in degrees and names no projection. Put its .prj file beside it.")
        return None
    if not _is_of_the_earth(own):
        raise InputError(
            f"{path}: its coordinate system is a local one, which does not say where on the Earth it lies. Put a .prj "
            "file with the real one beside it."
        )
    lon, lat = convert(own, DEGREES, x, y)
    if not (np.abs(lat) <= 95).any() or (own.is_geographic and np.abs(y).max() > 180):
        raise InputError(f"{path}: by its coordinate system it does not lie on the Earth. Assign it the right one.")
    return None if own.is_geographic and _same_places(lon, lat, x, y) else own


def _is_of_the_earth(crs: Any) -> bool:
    return bool(crs) and (crs.is_geographic or crs.is_projected)


def _agrees(prj: Source, crs: Any, x: Floats, y: Floats) -> bool:
    try:
        return _same_places(*convert(crs, DEGREES, x, y), *convert(read_projection(prj), DEGREES, x, y))
    except InputError:
        return False


def _same_places(lon: Floats, lat: Floats, other_lon: Floats, other_lat: Floats) -> bool:
    apart = np.hypot((lon - other_lon + 180) % 360 - 180, lat - other_lat)
    return bool((apart < _SAME_PLACE_DEG).any() and not (apart >= _SAME_PLACE_DEG).any())


def turn_of(crs: Any, x: Floats, y: Floats) -> float:
    """The change in x once round the Earth. A cylindrical projection has one if the raster runs over its edge."""
    if crs is None or crs.is_geographic:
        return 360.0 if crs is None else round(2 * math.pi / crs.units_factor[1], 9)
    back, _ = convert(DEGREES, crs, *convert(crs, DEGREES, x.ravel(), y.ravel()))
    jumps = np.abs(back - x.ravel())
    jumps = jumps[jumps * crs.linear_units_factor[1] > 1e6]
    return float(jumps.mean()) if len(jumps) > 1 and np.ptp(jumps) < 1e-6 * jumps.mean() else 0.0
