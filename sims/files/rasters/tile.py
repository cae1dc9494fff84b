"""One raster of people: where its pixels lie, and what they hold."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...errors import InputError, quote
from ..areas import box_km2, pixel_km2
from ..units import Unit
from .projection import DEGREES, apply, convert

_PIXELS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Content:
    """Where a tile's values are."""

    address: str
    """What GDAL opens."""
    driver: str
    band: int
    mask: Path | None
    no_data: tuple[float, ...]
    unit: Unit


@dataclass(frozen=True)
class Tile:
    path: Path
    """The user's file, for messages."""
    content: Content
    width: int
    height: int
    transform: Any
    """From column and row to the coordinates of `crs`."""
    transposed: bool
    """Whether the file's rows are these columns."""
    crs: Any
    """None for plain longitudes and latitudes."""
    turn: float
    """The change in x that leads once round the Earth, or 0 if x does not repeat within the raster."""

    @property
    def is_upright_in_degrees(self) -> bool:
        return self.crs is None and self.transform.b == self.transform.d == 0

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least x and y, then the greatest."""
        x, y = apply(self.transform, np.array([0.0, 0, 1, 1]) * self.width, np.array([0.0, 1, 0, 1]) * self.height)
        return x.min(), y.min(), x.max(), y.max()

    def degrees_at(self, column: Floats, row: Floats) -> tuple[Floats, Floats]:
        """Longitudes and latitudes, or NaN off the Earth."""
        x, y = apply(self.transform, column, row)
        return (x, y) if self.crs is None else convert(self.crs, DEGREES, x, y)

    def km2_of(self, row: Ints, column: Ints) -> Floats:
        """The true areas of pixels."""
        grid = self.transform
        if self.is_upright_in_degrees:
            return box_km2(grid.f + grid.e * (row + 0.5), grid.e, grid.a)
        return pixel_km2(self.degrees_at, column + 0.5, row + 0.5)

    def places_of(self, lat: Floats, lon: Floats) -> list[tuple[Floats, Floats]]:
        """The columns and rows of points, for each turn round the Earth. They may lie outside the raster."""
        x, y = (lon, lat) if self.crs is None else convert(DEGREES, self.crs, lon, lat)
        turns = (0, -1, 1, -2, 2) if self.turn else (0,)
        return [apply(~self.transform, x + turn * self.turn, y) for turn in turns]

    def pixels_at(self, lat: Floats, lon: Floats) -> tuple[Bools, Ints, Ints]:
        """Which points the raster covers, and the rows and columns of those."""
        row, column = np.full(len(lat), -1), np.full(len(lat), -1)
        for x, y in self.places_of(lat, lon):
            found = (row < 0) & (x >= 0) & (x < self.width) & (y >= 0) & (y < self.height)
            row[found], column[found] = y[found], x[found]
        return row >= 0, row[row >= 0], column[row >= 0]

    @contextlib.contextmanager
    def opened(self) -> Iterator["Pixels"]:
        import rasterio

        content = self.content
        with contextlib.ExitStack() as stack:
            with damage_named(self.path):
                raster = stack.enter_context(rasterio.open(content.address, driver=content.driver))
                mask = content.mask and stack.enter_context(rasterio.open(content.mask, driver="GTiff"))
            yield Pixels(self, raster, mask)


@dataclass(frozen=True)
class Pixels:
    """An open tile."""

    tile: Tile
    _raster: Any
    _mask: Any

    def window(self, rows: Ints, columns: Ints, blank: float = 0) -> Floats:
        """The people in the window that spans some rows and columns, with `blank` where there is no data."""
        tile, raster, band = self.tile, self._raster, self.tile.content.band
        if tile.transposed:
            rows, columns = columns, rows
        top, left = int(rows.min()), int(columns.min())
        window = ((top, int(rows.max()) + 1), (left, int(columns.max()) + 1))
        with damage_named(tile.path):
            stored = raster.read(band, window=window, masked=True)
            no_data = np.ma.getmaskarray(stored) | np.isnan(stored.data)
            if self._mask is not None:
                no_data |= self._mask.read(min(band, self._mask.count), window=window) == 0
        with np.errstate(all="ignore"):
            for value in tile.content.no_data:  # GDAL goes by a mask alone where there is one
                no_data |= stored.data == value
            counts = stored.data.astype(float)
            counts *= raster.scales[band - 1]
            counts += raster.offsets[band - 1]
        counts[no_data] = 0
        if not 0 <= counts.min() <= counts.max() < np.inf:
            row, column = np.argwhere(~np.isfinite(counts) | (counts < 0))[0]
            raise InputError(
                f"{tile.path}, row {top + row + 1}, column {left + column + 1}: {counts[row, column]:g} is not a count "
                "of people. If it stands for no data, declare it as the raster's no-data value."
            )
        unit = tile.content.unit
        counts *= unit.factor
        if unit.per_km2 is not None:
            row, column = np.nonzero(counts)
            place = (left + column, top + row) if tile.transposed else (top + row, left + column)
            counts[row, column] *= tile.km2_of(*place) / unit.per_km2
        if blank != 0:
            counts[no_data] = blank
        return counts.T if tile.transposed else counts

    def at(self, lat: Floats, lon: Floats) -> Floats:
        """The people in the pixel under each point, or NaN where there is no data or no pixel."""
        covered, row, column = self.tile.pixels_at(lat, lon)
        people, found = np.full(len(lat), np.nan), np.zeros(len(row))
        if len(row):
            strip = row // max(1, _PIXELS_AT_ONCE // (np.ptp(column) + 1))
            for number in np.unique(strip):
                rows, columns = row[strip == number], column[strip == number]
                found[strip == number] = self.window(rows, columns, np.nan)[rows - rows.min(), columns - columns.min()]
        people[covered] = found
        return people


@contextlib.contextmanager
def damage_named(path: Path) -> Iterator[None]:
    from rasterio._err import CPLE_BaseError  # pyright: ignore[reportMissingImports]
    from rasterio.errors import CRSError, RasterioError

    try:
        yield
    except (RasterioError, CRSError, CPLE_BaseError, UnicodeError) as error:
        reason = quote(str(error.__cause__ or error).rpartition(": ")[2])
        if "codec" in reason.lower() and not isinstance(error, UnicodeError):
            raise InputError(f"{path}: its compression is not read ({reason}). Save it with DEFLATE.") from None
        raise InputError(f"{path}: the raster is damaged or cut off ({reason}). Download it again.") from None
