"""A raster of counts (GeoTIFF or ESRI ASCII) as weighted points, read window by window.

People are taken to be spread evenly within a pixel. Each pixel is cut into pieces, and each piece becomes a point
with its share of the people, so the total is conserved.
"""

import contextlib
import logging
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, quote
from ..users.region import Area
from .text import head_of, read_bytes, read_text

log = logging.getLogger("fairbeam")

Points = tuple[Floats, Floats, Floats]
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PIECES_AT_ONCE = 2**20
_MAX_PIXELS = 10**11


def raster_driver(path: Path) -> str | None:
    """GDAL's name for the file's format, or None if it is not one of the two rasters."""
    head = head_of(path)
    head = read_bytes(path)[:4096] if head.startswith(b"\x1f\x8b") else head
    if head.startswith(_TIFF):
        return "GTiff"
    return "AAIGrid" if re.search(rb"ncols[ \t\xc2\xa0]+\d", head.replace(b"\0", b""), re.IGNORECASE) else None


def raster_points(path: Path, driver: str, area: Area, step_deg: float) -> Iterator[Points]:
    """Latitudes, longitudes and people in and near the area, cut along lines `step_deg` apart from its corner."""
    from rasterio.errors import RasterioError

    if re.search(r"dens|(^|_)pd_", path.stem.lower()):
        log.warning(f"{path}: the name suggests a density. The values are read as people in each pixel.")
    try:
        with _open(path, driver) as raster:
            if raster.count != 1:
                raise InputError(f"{path}: it has {raster.count} bands. Give a raster with one band, of people.")
            if raster.transform.is_identity or not raster.transform.determinant:
                raise InputError(f"{path}: it does not say where it lies on the Earth. Give a georeferenced raster.")
            if raster.width * raster.height > _MAX_PIXELS:
                raise InputError(f"{path}: more than the limit of {_MAX_PIXELS:,} pixels. Crop or coarsen it.")
            west, south, east, north = raster.bounds
            if raster.crs is None and (max(abs(south), abs(north)) > 91 or max(abs(west), abs(east)) > 361):
                raise InputError(f"{path}: it is not in degrees and names no projection. Put its .prj file beside it.")
            upright = raster.transform.b == raster.transform.d == 0 and raster.transform.a > 0
            if upright and (raster.crs is None or raster.crs.is_geographic):
                yield from _geographic(path, raster, area, step_deg)
            else:
                yield from _projected(path, raster, area, step_deg)
    except RasterioError as error:
        reason = quote(str(error.__cause__ or error).rpartition(": ")[2])
        raise InputError(f"{path}: the raster is damaged or cut off ({reason}). Download it again.") from None


@contextlib.contextmanager
def _open(path: Path, driver: str) -> Iterator[Any]:
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning

    with contextlib.ExitStack() as stack:
        stack.enter_context(rasterio.Env(GDAL_CACHEMAX=64 * 2**20))
        stack.enter_context(warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning))
        if driver == "AAIGrid":
            yield _ascii_grid(path, stack)
        elif head_of(path, 2) == b"\x1f\x8b":
            yield stack.enter_context(stack.enter_context(rasterio.MemoryFile(read_bytes(path))).open(driver=driver))
        else:
            yield stack.enter_context(rasterio.open(path, driver=driver))


def _ascii_grid(path: Path, stack: contextlib.ExitStack) -> Any:
    """GDAL reads a damaged number in an ASCII grid as zero, so we parse the text and hand it the values."""
    import rasterio
    from rasterio.crs import CRS
    from rasterio.errors import CRSError

    header: dict[str, float] = {}
    rows = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if re.search(r",\d{3}\b", line) and "." in line:
            raise InputError(f"{path}, line {number}: it has both commas and points. Remove thousands separators.")
        words = line.replace(",", ".").split()
        try:
            if words and not rows and re.fullmatch(r"ncols|nrows|[xy]ll\w+|cellsize|d[xy]|nodata\w*", words[0].lower()):
                header[words[0].lower().partition("_")[0]] = float(" ".join(words[1:]))
            elif words and header:
                rows.append(np.array(words, float))
        except ValueError as error:
            word = str(error).rpartition(": ")[2]
            raise InputError(f"{path}, line {number}: {word[:40]} is not a number. Download the file again.") from None
    try:
        width, height = int(header["ncols"]), int(header["nrows"])
        dx, dy = (header[key] if key in header else header["cellsize"] for key in ("dx", "dy"))
        west = header["xllcorner"] if "xllcorner" in header else header["xllcenter"] - dx / 2
        south = header["yllcorner"] if "yllcorner" in header else header["yllcenter"] - dy / 2
        if not (min(width, height, dx, dy) > 0 and math.isfinite(west + south + dx + dy)):
            raise ValueError
    except (KeyError, ValueError, OverflowError):
        raise InputError(
            f"{path}: the header needs ncols, nrows, xllcorner, yllcorner and cellsize. Mend it."
        ) from None
    if (count := sum(map(len, rows))) != width * height:
        raise InputError(f"{path}: {count:,} values, but the header promises {width * height:,}. It may be cut off.")
    beside = path.with_name(path.name.removesuffix(".gz")).with_suffix(".prj")
    try:
        crs = CRS.from_wkt(read_text(beside)) if beside.is_file() else None
    except CRSError:
        raise InputError(f"{beside}: this projection is not understood. Convert the raster to GeoTIFF.") from None
    transform = rasterio.Affine(dx, 0, west, 0, -dy, south + height * dy)
    profile = {"width": width, "height": height, "count": 1, "dtype": "float64", "crs": crs, "transform": transform}
    memory = stack.enter_context(rasterio.MemoryFile())
    with memory.open(driver="GTiff", nodata=header.get("nodata", -9999), **profile) as raster:
        raster.write(np.concatenate(rows).reshape(height, width), 1)
    return stack.enter_context(memory.open())


def _counts(path: Path, raster: Any, rows: Ints, columns: Ints) -> Floats:
    """The people in the window that spans some rows and columns."""
    top, left = int(rows.min()), int(columns.min())
    window = ((top, int(rows.max()) + 1), (left, int(columns.max()) + 1))
    stored = raster.read(1, window=window, masked=True)
    counts = (stored.astype(float) * raster.scales[0] + raster.offsets[0]).filled(0)
    for row, column in np.argwhere(~np.isfinite(counts) | (counts < 0))[:1]:
        raise InputError(
            f"{path}, row {top + row + 1}, column {left + column + 1}: {counts[row, column]:g} is not a count of "
            "people. If it stands for no data, declare it as the raster's no-data value."
        )
    return counts


def _pieces(
    origin: float, pixel: float, pixels: int, low: float, high: float, step: float
) -> tuple[Floats, Ints, Floats]:
    """Cut one axis at pixel edges and grid lines. Returns each piece's middle, its pixel, and its share of that."""
    first, last = sorted(((low - origin) / pixel, (high - origin) / pixel))
    first, last = max(first, 0), min(last, pixels)
    lines = (low + step * np.arange(math.ceil((high - low) / step)) - origin) / pixel
    cuts = np.concatenate([[first, last], lines, np.arange(math.ceil(first), last)])
    cuts = cuts[(cuts >= first) & (cuts <= last)]
    # A sliver from rounding in the file's geometry would give an empty cell a whole user.
    cuts = np.unique(np.where(np.abs(cuts - np.round(cuts)) < 1e-4 * min(1, step / abs(pixel)), np.round(cuts), cuts))
    middle = (cuts[:-1] + cuts[1:]) / 2
    return origin + pixel * middle, middle.astype(np.int64), np.diff(cuts)


def _geographic(path: Path, raster: Any, area: Area, step_deg: float) -> Iterator[Points]:
    grid = raster.transform
    lat, row, height = _pieces(grid.f, grid.e, raster.height, area.south, area.north, step_deg)
    for turn in (-720, -360, 0, 360, 720):
        lon, column, width = _pieces(grid.c + turn, grid.a, raster.width, area.west, area.east, step_deg)
        batch = max(1, _PIECES_AT_ONCE // max(len(lon), 1))
        for first in range(0, len(lat) if len(lon) else 0, batch):
            rows = row[first : first + batch]
            counts = _counts(path, raster, rows, column)[np.ix_(rows - rows.min(), column - column.min())]
            y, x = np.nonzero(counts)
            yield lat[first + y], lon[x], counts[y, x] * height[first + y] * width[x]


def _projected(path: Path, raster: Any, area: Area, step_deg: float) -> Iterator[Points]:
    def apply(grid: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return grid.a * x + grid.b * y + grid.c, grid.d * x + grid.e * y + grid.f

    crs: Any = raster.crs or "EPSG:4326"
    # The window is the smallest that holds a mesh of points over the area, with a margin of one mesh.
    lon, lat = np.meshgrid(np.linspace(area.west, area.east, 65), np.linspace(area.south, area.north, 65))
    x, y = apply(~raster.transform, *_convert("EPSG:4326", crs, lon.ravel(), lat.ravel()))
    if np.isfinite(x + y).all():
        rows, columns = (
            np.arange(max(0, int(v.min() - np.ptp(v) / 32 - 1)), min(size, int(v.max() + np.ptp(v) / 32 + 2)))
            for v, size in ((y, raster.height), (x, raster.width))
        )
    else:
        rows, columns = np.arange(raster.height), np.arange(raster.width)
    unit_deg = 1 if raster.crs is None or raster.crs.is_geographic else raster.crs.linear_units_factor[1] / 111_000
    cuts = int(np.clip(math.ceil(4 * max(raster.res) * unit_deg / step_deg), 1, 64))
    across, down = (part.ravel() for part in np.meshgrid(*[(np.arange(cuts) + 0.5) / cuts] * 2))
    batch = max(1, _PIECES_AT_ONCE // max(len(columns) * cuts**2, 1))
    for first in range(0, len(rows) if len(columns) else 0, batch):
        counts = _counts(path, raster, rows[first : first + batch], columns)
        row, column = np.nonzero(counts)
        x, y = apply(raster.transform, columns[column, None] + across, rows[first + row, None] + down)
        lon, lat = (v.reshape(x.shape) for v in _convert(crs, "EPSG:4326", x.ravel(), y.ravel()))
        on_earth = np.isfinite(lon + lat)
        people = counts[row, column] / np.maximum(on_earth.sum(axis=1), 1)
        yield lat[on_earth], lon[on_earth], np.broadcast_to(people[:, None], x.shape)[on_earth]


def _convert(source: Any, target: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Project points. Those outside the projection's domain, for which GDAL fails the whole call, become NaN."""
    from rasterio.warp import transform

    try:
        result = np.array(transform(source, target, x, y)[:2]) if len(x) else np.zeros((2, 0))
        result[~np.isfinite(result)] = np.nan
    except Exception:  # GDAL's errors have no public base class
        if len(x) == 1:
            return x * np.nan, y * np.nan
        half = len(x) // 2
        result = np.hstack([_convert(source, target, x[:half], y[:half]), _convert(source, target, x[half:], y[half:])])
    return result[0], result[1]
