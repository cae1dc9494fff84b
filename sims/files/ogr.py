"""Shapefiles and GeoPackages, through pyogrio.

GDAL picks a driver by a file's content, looks at the files beside it, and follows what they name, over the network
too. So it only ever sees a checked copy, in a folder of its own.
"""

import contextlib
import logging
import math
import re
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import MAX_FILE_BYTES, InputError, quote
from .crs import read_crs
from .features import Feature
from .geojson import features_in
from .layers import Layer
from .side_files import side_file
from .source import Source
from .text import text_of

log = logging.getLogger("fairbeam")

_HEADER_BYTES = 100
_WKT2 = "definition_12_063"
_PROJECTED = re.compile(r"\bPROJ(CS|CRS)\b")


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


@dataclass(frozen=True)
class StoredLayer:
    """A layer of a checked copy."""

    copy: Path
    key: str | int
    outer: Feature
    """Gives the features their place, CRS and layer."""
    most_null: int
    """GDAL hands over a damaged geometry as a null one, so this says how many the file stores as null or empty."""
    title: str = ""

    def place_of(self, row: int) -> str:
        return f"{self.outer.place}, feature {row + 1}"

    def layer(self) -> Layer:
        """Its shapes can be read for as long as the copy lasts."""
        meta, ids, _, fields = self._read(read_geometry=False, return_fids=True)
        columns = {name: column.tolist() for name, column in zip(meta["fields"], fields, strict=True)}
        outer = self.outer
        return Layer(outer.place, outer.layer, len(ids), columns, self._shapes, outer.crs, self.place_of, self.title)

    def features(self) -> list[Feature]:
        layer, outer = self.layer(), self.outer
        found: list[Feature] = []
        for row, shape in enumerate(layer.shapes()):
            values = ((name.strip().lower(), column[row]) for name, column in layer.columns.items())
            properties = {key: value for key, value in values if not (isinstance(value, float) and math.isnan(value))}
            if shape is not None:
                record = Feature(self.place_of(row), "", None, properties, outer.crs, outer.layer)
                found += features_in(_as_geojson(shape), record)
        return found

    def _read(self, **options: Any) -> Any:
        from pyogrio.raw import read

        with warnings.catch_warnings(record=True, action="always") as complaints:
            result = read(self.copy, layer=self.key, force_2d=True, datetime_as_string=True, **options)
        for complaint in complaints:
            log.debug(f"{self.outer.place}: {complaint.message}")
        return result

    def _shapes(self) -> Any:
        import shapely

        _, ids, geometries, _ = self._read(columns=[], return_fids=True)
        if geometries is None:
            return np.full(len(ids), None)
        null = np.array([geometry is None for geometry in geometries], bool)
        if null.sum() > self.most_null:
            raise InputError(f"{self.outer.place}: some of its geometries are damaged. Export the file again.")
        with np.errstate(all="ignore"):
            shapes = shapely.from_wkb(geometries, on_invalid="fix")
        for row in np.flatnonzero(shapely.is_missing(shapes) & ~null)[:1].tolist():
            raise InputError(f"{self.place_of(row)}: its geometry is damaged. Export the file again.")
        # These formats draw on a flat map, whichever way their rings run.
        return shapely.orient_polygons(shapes)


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


@contextlib.contextmanager
def opened_shapefile(source: Source) -> Iterator[list[StoredLayer]]:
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
        yield [StoredLayer(folder / "copy.shp", 0, Feature(str(path), "", None, crs=crs), _null_shapes(contents))]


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


@contextlib.contextmanager
def opened_geopackage(source: Source, limit: int = MAX_FILE_BYTES) -> Iterator[list[StoredLayer]]:
    path = source.path
    journal = side_file(source, ("-wal",))
    if journal is not None and journal.head():
        raise InputError(f"{path}: its last edits are still in {journal.path.name}. Close it in your GIS first.")
    with private_folder(path, "a GeoPackage") as folder:
        copy = folder / "copy.gpkg"
        with copy.open("wb") as file:
            file.writelines(source.chunks(2**20, limit))
        with contextlib.closing(sqlite3.connect(copy)) as database:
            layers = _layers(path, copy, database)
        yield layers


def _layers(path: Path, copy: Path, database: sqlite3.Connection) -> list[StoredLayer]:
    """Those with geometries."""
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
    # A CRS that WKT 1 cannot express is "undefined" there, and stands in the column of the extension gpkg_crs_wkt.
    has_wkt2 = any(row[1].lower() == _WKT2 for row in database.execute("PRAGMA table_info(gpkg_spatial_ref_sys)"))
    rows = database.execute(
        "SELECT table_name, column_name, organization, organization_coordsys_id, definition, "
        f"{_WKT2 if has_wkt2 else 'NULL'} FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)"
    ).fetchall()
    titles = {row[0]: row[1] for row in database.execute("SELECT table_name, description FROM gpkg_contents")}
    layers = []
    for name, column, authority, code, *definitions in rows:
        place = f"{path}, layer {quote(name)}"
        crs = _stated_crs(place, str(authority).upper(), code, definitions)
        (nulls,) = database.execute(f"SELECT count(*) - count({_quoted(column)}) FROM {_quoted(name)}").fetchone()
        outer = Feature(place, "", None, crs=crs, layer=str(name))
        layers.append(StoredLayer(copy, outer.layer, outer, nulls, str(titles.get(name) or "")))
    return layers


def _stated_crs(place: str, authority: str, code: object, definitions: list[object]) -> Any:
    """By the first that is understood of its code, its WKT and its WKT2."""
    texts = [str(text) for text in definitions if text and str(text).strip().lower() not in ("", "undefined")]
    if authority in ("EPSG", "ESRI"):
        texts.insert(0, f"{authority}:{code}")
    elif authority in ("NONE", "GDAL") and code in (-1, 0, 99999) and not any(map(_PROJECTED.search, texts)):
        log.warning(f"{place}: it names no CRS, so its coordinates are taken as degrees.")
        return None
    for text in texts[:-1]:
        with contextlib.suppress(InputError):
            return read_crs(place, text)
    return read_crs(place, texts[-1] if texts else "undefined")


def _quoted(name: object) -> str:
    return '"' + str(name).replace('"', '""') + '"'
