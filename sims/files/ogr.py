"""Shapefiles and GeoPackages, through pyogrio.

GDAL picks a driver by a file's content, looks at the files beside it, and follows what they name, over the network
too. So it only ever sees a checked copy, in a folder of its own.
"""

import contextlib
import logging
import math
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, quote
from .crs import read_crs
from .features import Feature
from .geojson import features_in
from .side_files import side_file
from .source import Source
from .text import text_of

log = logging.getLogger("fairbeam")

_HEADER_BYTES = 100


@contextlib.contextmanager
def private_folder(path: Path, format_name: str) -> Iterator[Path]:
    """For the copy of `path`. Within it, GDAL's errors become an InputError."""
    try:
        from pyogrio.errors import DataLayerError, DataSourceError
    except ImportError:
        raise InputError(
            f"{path}: reading {format_name} needs the extra gis. Run pip install 'fairbeam[gis]', or give GeoJSON."
        ) from None
    from shapely.errors import ShapelyError

    with tempfile.TemporaryDirectory(prefix="fairbeam-") as folder:
        try:
            yield Path(folder)
        except InputError:
            raise
        except (DataSourceError, DataLayerError, ShapelyError, sqlite3.Error, ValueError, LookupError) as error:
            reason = quote(str(error).replace(folder, "").rpartition(": ")[2])
            raise InputError(f"{path}: this is {format_name}, but damaged ({reason}). Export it again.") from None


def read_layer(copy: Path, layer: str | int, outer: Feature, most_null: int) -> list[Feature]:
    """`outer` gives the features their place, CRS and layer.

    GDAL hands over a damaged geometry as a null one, so `most_null` says how many the file stores as null or empty.
    """
    import shapely
    from pyogrio.raw import read

    with warnings.catch_warnings(record=True, action="always") as complaints:
        meta, _, geometries, fields = read(copy, layer=layer, force_2d=True, datetime_as_string=True)
    for complaint in complaints:
        log.debug(f"{outer.place}: {complaint.message}")
    keys = [name.strip().lower() for name in meta["fields"]]
    columns = [column.tolist() for column in fields]
    if geometries is None:
        return []
    if sum(geometry is None for geometry in geometries) > most_null:
        raise InputError(f"{outer.place}: some of its geometries are damaged. Export the file again.")
    found: list[Feature] = []
    with np.errstate(all="ignore"):
        shapes = shapely.from_wkb(geometries, on_invalid="fix")
    for row, shape in enumerate(shapes):
        place = f"{outer.place}, feature {row + 1}"
        if shape is None and geometries[row] is not None:
            raise InputError(f"{place}: its geometry is damaged. Export the file again.")
        values = zip(keys, (column[row] for column in columns), strict=True)
        properties = {key: value for key, value in values if not (isinstance(value, float) and math.isnan(value))}
        if shape is not None:
            # These formats draw on a flat map, whichever way their rings run.
            geometry = _as_geojson(shapely.orient_polygons(shape))
            found += features_in(geometry, Feature(place, "", None, properties, outer.crs, outer.layer))
    return found


def _as_geojson(shape: Any) -> dict[str, Any]:
    import shapely

    if hasattr(shape, "geoms"):
        return {"type": "GeometryCollection", "geometries": [_as_geojson(part) for part in shape.geoms]}
    if shape.geom_type == "Polygon":
        coordinates = [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(shape)]
    else:
        coordinates = shapely.get_coordinates(shape).tolist()
    is_point = shape.geom_type == "Point" and coordinates
    return {"type": shape.geom_type, "coordinates": coordinates[0] if is_point else coordinates}


def shapefile_features(source: Source) -> list[Feature]:
    path = source.path
    stem = Path(path.name.removesuffix(".gz")).stem
    beside = {suffix: side_file(source, (suffix,)) for suffix in (".shx", ".dbf", ".cpg", ".prj")}
    with private_folder(path, "a shapefile") as folder:
        if beside[".shx"] is None:
            raise InputError(f"{path}: a shapefile is several files, and {stem}.shx is not beside it. Put it there.")
        for suffix, lost in ((".prj", "its coordinates are taken as degrees"), (".dbf", "its features have no names")):
            if beside[suffix] is None:
                log.warning(f"{path}: {stem}{suffix} is not beside it, so {lost}.")
        crs = read_crs(str(beside[".prj"].path), text_of(beside[".prj"])) if beside[".prj"] else None
        parts = {".shp": source} | {suffix: part for suffix, part in beside.items() if part and suffix != ".prj"}
        contents = {suffix: part.read() for suffix, part in parts.items()}
        _check_whole(parts, contents)
        if ".cpg" not in contents and _is_utf8(contents.get(".dbf", b"")):
            contents[".cpg"] = b"UTF-8"
        for suffix, content in contents.items():
            (folder / f"copy{suffix}").write_bytes(content)
        return read_layer(folder / "copy.shp", 0, Feature(str(path), "", None, crs=crs), _null_shapes(contents))


def _is_utf8(table: bytes) -> bool:
    """Whether a .dbf's rows are. With no .cpg GDAL assumes a code page, whose accents are hardly ever valid UTF-8."""
    rows = table[int.from_bytes(table[8:10], "little") :]
    return not rows.isascii() and "\ufffd" not in rows.decode(errors="replace")


def _null_shapes(contents: dict[str, bytes]) -> int:
    """The index gives each record's length in words of 16 bits. One of 22 or less has no room for a ring or a line."""
    index, is_points = contents[".shx"][_HEADER_BYTES:], contents[".shp"][32] in (1, 11, 21)
    lengths = np.frombuffer(index[: len(index) // 8 * 8], ">u4")[1::2]
    return int((lengths <= (2 if is_points else 22)).sum())


def _check_whole(parts: dict[str, Source], contents: dict[str, bytes]) -> None:
    """GDAL reads the shapes that are missing from a cut-off file as empty ones."""

    def number(suffix: str, start: int, size: int, order: Any) -> int:
        return int.from_bytes(contents[suffix][start : start + size], order)

    promised = {suffix: max(2 * number(suffix, 24, 4, "big"), _HEADER_BYTES) for suffix in (".shp", ".shx")}
    shapes = (promised[".shx"] - _HEADER_BYTES) // 8
    if ".dbf" in contents:
        promised[".dbf"] = max(number(".dbf", 8, 2, "little") + shapes * number(".dbf", 10, 2, "little"), 32)
    for suffix, size in promised.items():
        if len(contents[suffix]) < size or (suffix == ".dbf" and number(".dbf", 4, 4, "little") != shapes):
            raise InputError(f"{parts[suffix].path}: it is cut off, or of another shapefile. Copy all parts again.")


def geopackage_features(source: Source) -> list[Feature]:
    path = source.path
    journal = side_file(source, ("-wal",))
    if journal is not None and journal.head():
        raise InputError(f"{path}: its last edits are still in {journal.path.name}. Close it in your GIS first.")
    with private_folder(path, "a GeoPackage") as folder:
        copy = folder / "copy.gpkg"
        copy.write_bytes(source.read())
        with contextlib.closing(sqlite3.connect(copy)) as database:
            layers = _layers(path, database)
        return [feature for outer, nulls in layers for feature in read_layer(copy, outer.layer, outer, nulls)]


def _layers(path: Path, database: sqlite3.Connection) -> list[tuple[Feature, int]]:
    """For each layer with geometries: its place, CRS and name, and how many of its rows have none."""
    tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")]
    if "gpkg_contents" not in tables:
        raise InputError(f"{path}: this is an SQLite database, such as SpatiaLite. Export it as GeoPackage.")
    for table in tables:
        try:
            database.execute(f"SELECT * FROM {_quoted(table)} LIMIT 0")
        except sqlite3.OperationalError as error:
            # What plain SQLite cannot work out needs one of GDAL's modules or functions, which can open other files.
            raise InputError(
                f"{path}: its table {quote(table)} is not stored in it ({quote(error)}). "
                "Export the layer that you need as a new GeoPackage."
            ) from None
    if "gpkg_geometry_columns" not in tables:
        return []
    query = (
        "SELECT table_name, column_name, organization, organization_coordsys_id, definition FROM gpkg_geometry_columns"
    )
    layers = []
    rows = database.execute(f"{query} LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)").fetchall()
    for name, column, authority, code, definition in rows:
        place = f"{path}, layer {quote(name)}"
        if str(authority).upper() in ("EPSG", "ESRI"):
            crs = read_crs(place, f"{authority}:{code}")
        elif str(authority).upper() in ("NONE", "GDAL") and code in (-1, 0, 99999):
            log.warning(f"{place}: it names no CRS, so its coordinates are taken as degrees.")
            crs = None
        else:
            crs = read_crs(place, str(definition))
        (nulls,) = database.execute(f"SELECT count(*) - count({_quoted(column)}) FROM {_quoted(name)}").fetchone()
        layers.append((Feature(place, "", None, crs=crs, layer=str(name)), nulls))
    return layers


def _quoted(name: object) -> str:
    return '"' + str(name).replace('"', '""') + '"'
