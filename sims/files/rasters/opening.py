"""From a user's raster file to a `Tile`.

GDAL opens the files beside a raster with any of its drivers, some of which fetch what a file names. So it is shown
each raster in a folder of ours, with only those side files that we have checked.
"""

import contextlib
import logging
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import MAX_STREAM_BYTES, InputError, listed
from ...progress import stage
from .. import side_files
from ..formats import HDF5, NETCDF, TIFF
from ..source import Source
from ..text import text_of
from . import netcdf, placing
from .ascii_grid import is_ascii_grid, parse_ascii_grid
from .auxiliary import Auxiliary, read_auxiliary
from .band_unit import band_unit
from .projection import no_grid_downloads, read_projection
from .tile import Content, Tile, damage_named

log = logging.getLogger("fairbeam")

_MAX_PIXELS = 10**11


@dataclass(frozen=True)
class Choice:
    """Which part of a file is meant, where it has several."""

    variable: str | None
    band: int | None


def is_raster(source: Source) -> bool:
    found = source.format()
    return found in (TIFF, NETCDF, HDF5) or (found is None and is_ascii_grid(source.head()))


@contextlib.contextmanager
def open_tiles(sources: Sequence[Source], choice: Choice) -> Iterator[list[Tile]]:
    """The tiles can be used until the context ends."""
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning

    with (
        rasterio.Env(GDAL_CACHEMAX=64 * 2**20, GDAL_PAM_ENABLED=True),
        no_grid_downloads(),
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        tempfile.TemporaryDirectory(prefix="fairbeam-") as folder,
    ):
        tiles = []
        with stage("opening the rasters", len(sources)) as progress:
            for number, source in enumerate(sources):
                with damage_named(source.path):
                    tiles.append(_tile(source, Path(folder, str(number)), choice))
                progress.done = number + 1
        yield tiles


def _tile(source: Source, folder: Path, choice: Choice) -> Tile:
    import rasterio

    path, is_netcdf = source.path, source.format() in (NETCDF, HDF5)
    driver, copy = ("netCDF", folder / "raster.nc") if is_netcdf else ("GTiff", folder / "raster.tif")
    folder.mkdir()
    if source.format() is None:
        _write_ascii_grid(source, copy)
    else:
        _link_or_unpack(source, copy)
    auxiliary = read_auxiliary(side_files.side_file(source, side_files.AUXILIARY))
    _copy_side_files(source, auxiliary, copy)
    if is_netcdf:
        netcdf.check_whole(path, copy)
    elif choice.variable is not None:
        raise InputError(f"{path}: it has no variables. Remove population.layer; population.band chooses a band.")
    address = netcdf.variable_address(path, copy, choice.variable) if is_netcdf else str(copy)
    with rasterio.open(address, driver=driver) as raster:
        band = _band(path, raster, choice.band)
        _check_content(path, raster, band)
        own = netcdf.checked_transform(path, copy, raster) if is_netcdf else raster.transform
        grid, transposed = placing.straightened(placing.stated_transform(source, own), raster.width, raster.height)
        height, width = raster.shape[::-1] if transposed else raster.shape
        x, y = placing.mesh_over(grid, width, height)
        crs = placing.stated_crs(source, raster.crs, x, y)
        mask = _mask(source, folder / "mask.tif", raster.shape)
        stated = (raster.nodatavals[band - 1], auxiliary.no_data.get(band) if auxiliary else None)
        unit = band_unit(path, raster, band, auxiliary)
    content = Content(address, driver, band, mask, tuple(value for value in stated if value is not None), unit)
    return Tile(path, content, width, height, grid, transposed, crs, placing.turn_of(crs, x, y))


def _link_or_unpack(source: Source, copy: Path) -> None:
    if source.is_packed:
        with stage(f"unpacking {source.path.name}", 1) as progress, copy.open("wb") as file:
            file.writelines(source.chunks(2**20, MAX_STREAM_BYTES, progress))
        return
    try:
        copy.symlink_to(source.file.absolute())
    except OSError:  # Windows allows links to few users
        shutil.copyfile(source.file, copy)


def _write_ascii_grid(source: Source, copy: Path) -> None:
    import rasterio

    grid = parse_ascii_grid(source.path, text_of(source))
    prj = side_files.side_file(source, side_files.PROJECTION)
    height, width = grid.values.shape
    profile = {"width": width, "height": height, "count": 1, "dtype": "float64", "nodata": grid.nodata}
    place = {"crs": prj and read_projection(prj), "transform": rasterio.Affine(*grid.transform)}
    with rasterio.open(copy, "w", driver="GTiff", **profile, **place) as raster:
        raster.write(grid.values, 1)


def _copy_side_files(source: Source, auxiliary: Auxiliary | None, copy: Path) -> None:
    if auxiliary:
        Path(f"{copy}.aux.xml").write_bytes(auxiliary.xml)
    if mapinfo := side_files.side_file(source, side_files.MAPINFO):
        copy.with_suffix(".tab").write_bytes(mapinfo.head())
    if erdas := side_files.side_file(source, side_files.ERDAS):
        log.warning(f"{erdas.path} is not read. If it holds the projection or no-data value, save the raster anew.")


def _band(path: Path, raster: Any, wanted: int | None) -> int:
    if wanted is None and raster.count != 1:
        labels = [_band_label(raster, band) for band in raster.indexes[:13]]
        which = f" ({listed(labels[:12])}{', ...' * (len(labels) > 12)})" if any(labels) else ""
        raise InputError(f"{path}: it has {raster.count} bands{which}. Choose one with population.band, from 1.")
    if (wanted or 1) > raster.count:
        raise InputError(f"{path}: population.band is {wanted}, but the raster has {raster.count}. Count from 1.")
    return wanted or 1


def _band_label(raster: Any, band: int) -> str:
    """Its description or, in NetCDF, its time and other dimensions."""
    tags, prefix = raster.tags(band).items(), "NETCDF_DIM_"
    dimensions = [f"{key.removeprefix(prefix)} {value}" for key, value in tags if key.startswith(prefix)]
    return raster.descriptions[band - 1] or ", ".join(dimensions)


def _check_content(path: Path, raster: Any, band: int) -> None:
    if raster.tags(ns="OVERVIEWS"):  # GDAL would open it when asked which pixels have data
        raise InputError(f"{path}: it names another file for its overviews, which is not followed. Save it without.")
    if raster.width * raster.height > _MAX_PIXELS:
        raise InputError(f"{path}: more than the limit of {_MAX_PIXELS:,} pixels. Crop or coarsen it.")
    if raster.dtypes[band - 1].startswith("complex"):
        raise InputError(f"{path}: its values are complex numbers. Give a raster of people.")


def _mask(source: Source, copy: Path, shape: tuple[int, int]) -> Path | None:
    import rasterio

    mask = side_files.side_file(source, side_files.MASK)
    if mask is None:
        return None
    if (found := mask.format()) is not TIFF:
        what = found.name if found else "something else"
        raise InputError(f"{mask.path}: a mask must be a TIFF, but this is {what}. Convert or remove it.")
    _link_or_unpack(mask, copy)
    with damage_named(mask.path), rasterio.open(copy, driver="GTiff") as raster:
        if raster.shape != shape:
            raise InputError(f"{mask.path}: the mask is not of the size of {source.path.name}. Remove it.")
    return copy
