"""What GDAL leaves open in a NetCDF file: whether it is whole, which variable is meant, and which axis is which."""

import contextlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError, listed, quote, suggest

_NORTH = ("y", "lat", "latitude", "degrees_north", "projection_y_coordinate")
_EAST = ("x", "lon", "longitude", "degrees_east", "projection_x_coordinate")


def check_whole(path: Path, copy: Path) -> None:
    """The NetCDF library reads the missing end of a classic file as zeros. SciPy's reader notices."""
    from scipy.io import netcdf_file

    with copy.open("rb") as file, warnings.catch_warnings(action="ignore"):
        signature = file.read(4)
        if signature == b"CDF\x05":
            raise InputError(f"{path}: this is NetCDF's CDF-5 form, which is not read. Convert it with nccopy -k nc4.")
        if signature.startswith(b"CDF"):
            file.seek(0)
            try:
                netcdf_file(file, mmap=True).close()
            except Exception:  # it checks nothing, and fails in many ways
                raise InputError(f"{path}: the NetCDF data is damaged or cut off. Download it again.") from None


def variable_address(path: Path, copy: Path, wanted: str | None) -> str:
    """GDAL's name for the variable that is wanted, or for the only one on a grid."""
    import rasterio

    with rasterio.open(copy, driver="netCDF") as file:
        addresses = [text for key, text in file.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
        names = [address.rpartition(":")[2] for address in addresses]
        names = [name for name in names if not name.endswith(("_bnds", "_bounds"))]
        only = file.tags(1).get("NETCDF_VARNAME") if file.count else None
    names = [only] if only else names
    if not names:
        raise InputError(f"{path}: no variable in it is a grid. Give a raster, or save the points as CSV.")
    if wanted is None and len(names) > 1:
        raise InputError(f"{path}: it has the variables {listed(names)}. Name one in population.layer.")
    chosen = [name for name in names if wanted is None or name.lstrip("/") == wanted.strip().lstrip("/")]
    if not chosen:
        raise InputError(f"{path}: it has no variable {quote(wanted)}. {suggest(str(wanted), names)}")
    return str(copy) if only else f'NETCDF:"{copy}":{chosen[0]}'


def checked_transform(path: Path, copy: Path, raster: Any) -> Any:
    """GDAL takes the last dimension for x whatever it is, and evens out coordinates that are not evenly spaced."""
    import rasterio

    grid = raster.transform
    x, y = _axis(copy, raster, _EAST), _axis(copy, raster, _NORTH)
    if x is None or y is None or grid.is_identity:
        return grid
    columns, rows = (grid.c, grid.a, raster.width), (grid.f, grid.e, raster.height)
    if _fits(x, *columns) and _fits(y, *rows):
        return grid
    if _fits(y, *columns) and _fits(x, *rows):
        return rasterio.Affine(0, grid.e, grid.f, grid.a, 0, grid.c)
    if raster.crs and raster.crs.is_projected:  # GDAL may have turned kilometres into metres
        return grid
    raise InputError(f"{path}: its coordinates are not evenly spaced. Put it on a regular grid, or give its points.")


def _axis(copy: Path, raster: Any, signs: tuple[str, ...]) -> Floats | None:
    """The values of the coordinate whose name or attributes are among `signs`."""
    import rasterio
    from rasterio.errors import RasterioError

    attributes = ("#axis", "#units", "#standard_name")
    tags = raster.tags().items()
    described = [key.partition("#")[0] for key, text in tags if key.endswith(attributes) and text.lower() in signs]
    for name in dict.fromkeys([*described, *signs[:3]]):
        with contextlib.suppress(RasterioError), rasterio.open(f'NETCDF:"{copy}":{name}', driver="netCDF") as axis:
            if axis.count == axis.height == 1:
                return axis.read(1)[0] * axis.scales[0] + axis.offsets[0]
    return None


def _fits(values: Floats, origin: float, pixel: float, pixels: int) -> bool:
    if len(values) != pixels:
        return False
    centres = np.sort(origin + pixel * (np.arange(pixels) + 0.5))
    return any(np.abs(np.sort(values) + turn - centres).max() < abs(pixel) / 4 for turn in (0, -360))
