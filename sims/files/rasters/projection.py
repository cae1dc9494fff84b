"""Coordinate systems: reading a .prj file, and converting points with no help from the network."""

import contextlib
import ctypes
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..source import Source
from ..text import text_of

DEGREES = "EPSG:4326"


@contextlib.contextmanager
def no_grid_downloads() -> Iterator[None]:
    """Where PROJ's network is on, it fetches the datum grids that a coordinate system calls for, from any address."""
    import rasterio.crs

    try:  # rasterio does not pass this switch on, but its modules are linked to GDAL
        gdal = ctypes.CDLL(rasterio.crs.__file__)
        was_on, switch = gdal.OSRGetPROJEnableNetwork(), gdal.OSRSetPROJEnableNetwork
    except (OSError, AttributeError):
        os.environ["PROJ_NETWORK"] = "OFF"
        yield
        return
    switch(0)
    try:
        yield
    finally:
        switch(was_on)


def read_projection(source: Source) -> Any:
    """WKT, ArcInfo's older list of keywords, or an EPSG code."""
    from rasterio.crs import CRS

    text = text_of(source).strip()
    with contextlib.suppress(ValueError):
        if code := re.fullmatch(r"EPSG:(\d{1,6})", text, re.IGNORECASE):
            return CRS.from_epsg(int(code[1]))
        if not text.lower().startswith("projection"):
            return CRS.from_wkt(text)
        if crs := _from_keywords(text):
            return crs
    raise InputError(f"{source.path}: this projection is not understood. Write it as WKT, or as a code like EPSG:4326.")


def _from_keywords(text: str) -> Any:
    """GDAL reads these only beside a grid, so it is given a grid of one pixel."""
    import rasterio

    with tempfile.TemporaryDirectory(prefix="fairbeam-") as folder:
        Path(folder, "grid.prj").write_text(text, encoding="utf-8")
        Path(folder, "grid.asc").write_text("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n")
        with rasterio.open(Path(folder, "grid.asc"), driver="AAIGrid") as grid:
            return grid.crs


def convert(source: Any, target: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Project points. Those outside the projection's domain, for which GDAL fails the whole call, become NaN."""
    from rasterio.warp import transform

    try:
        result = np.array(transform(source, target, x, y)[:2]) if len(x) else np.zeros((2, 0))
        result[~np.isfinite(result)] = np.nan
    except MemoryError:
        raise
    except Exception:  # GDAL's errors have no public base class
        if len(x) == 1:
            return x * np.nan, y * np.nan
        half = len(x) // 2
        result = np.hstack([convert(source, target, x[:half], y[:half]), convert(source, target, x[half:], y[half:])])
    return result[0], result[1]


def apply(grid: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """An affine transform of points."""
    return grid.a * x + grid.b * y + grid.c, grid.d * x + grid.e * y + grid.f
