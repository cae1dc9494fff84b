"""The features of a file of outlines or sites, in whichever format, told apart by content."""

import contextlib
import logging
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..errors import MAX_FILE_BYTES, MAX_STREAM_BYTES, InputError, listed
from ..progress import stage
from .features import Feature
from .formats import ZIP
from .geojson import geojson_features, is_geojson, kind_of
from .kml import kml_features
from .layers import Layer, layers_of
from .ogr import StoredLayer, opened_geopackage, opened_shapefile
from .sites import site_features
from .source import Source, zip_members
from .text import json_start, parse_json, text_of
from .topojson import topojson_features

log = logging.getLogger("fairbeam")

_READ = "GeoJSON, TopoJSON, a shapefile, GeoPackage or KML"
_SHAPEFILE, _SQLITE = b"\0\0\x27\x0a", b"SQLite format 3\0"
_SUFFIXES = (".shp", ".gpkg", ".kml", ".geojson", ".topojson", ".json")
_UNREAD_SUFFIXES = (".zip", ".kmz", ".gml", ".gpx", ".fgb", ".tab", ".mif", ".dxf", ".vrt", ".sqlite", ".csv", ".xlsx")
_SIDE_SUFFIXES = (".shx", ".dbf", ".prj", ".cpg")
_KML = re.compile(r"<(\w+:)?(kml|Placemark|Document|Folder)[\s>]")
_JSON_AS_A_TITLE = re.compile(r'^\{.*\}\s*\n["\w].*[,;\t|]', re.MULTILINE)
_OTHER_FORMATS = {
    r"<gpx\b": "GPX",
    r"<osm\b": "OpenStreetMap XML",
    r"<svg\b": "an SVG drawing",
    r"opengis\.net/(gml|wfs)|<gml:": "GML",
    r'"esriGeometry\w+"|"rings"\s*:|"spatialReference"\s*:': "Esri JSON",
    r"\A\s*\x1e|\A\s*\{.*\}\s*\n\{": "a sequence of JSON texts, one to a line",
    r"(?i)\A\s*(SRID=\d+;)?(MULTI)?(POLYGON|POINT|LINESTRING)\s*[ZM]*\s*\(": "well-known text (WKT)",
    r"(?i)\A\s*(!table|version\s+\d+\s+charset)": "a MapInfo file",
    r"\A\s*0\s+SECTION\b": "a DXF drawing",
}


def read_features(path: Path) -> list[Feature]:
    if (features := features_if_any(path)) is None:
        whole = Source(path)
        if (found := whole.format()) is ZIP:
            names = listed([member.filename for member in zip_members(path)]) or "nothing"
            raise InputError(f"{path}: the zip archive holds {names}. Give {_READ}.")
        raise InputError(f"{path}: this is {found.name if found else 'text with no shapes in it'}. Give {_READ}.")
    return features


def features_if_any(path: Path, lenient: bool = False) -> list[Feature] | None:
    """Those of every layer. None if the file is not in a format for shapes, and so may be a table.

    If `lenient`, a record whose position cannot be read is a point with a `flaw`, and no error.
    """
    whole = Source(path)
    with stage(f"reading {path.name}"):
        _refuse_side_file(path)
        found = _zipped_features(path, lenient) if _is_archive(whole) else _features(whole, lenient)
    return found and [feature for feature in found if feature.kind]


def holds_shapes(source: Source) -> bool:
    """Whether it is for `opened_layers`, and so no table. Only its start is read, since a table may be very long."""
    _refuse_side_file(source.path)
    head = source.head()
    if head.startswith((_SHAPEFILE, _SQLITE)) or _is_archive(source):
        return True
    if source.format() is not None:
        return False
    start = head.replace(b"\0", b"").decode("ascii", "ignore")
    return _is_kml(start) or (json_start(start) is not None and not _JSON_AS_A_TITLE.search(start))


@contextlib.contextmanager
def opened_layers(source: Source) -> Iterator[list[Layer]]:
    """Their shapes can be read until the context ends. A layer with no name takes its file's."""
    layers: list[Layer] = []
    members, unread = _members(source.file) if _is_archive(source) else ({source.path.stem: source}, [])
    with contextlib.ExitStack() as stack:
        for name, member in members.items():
            if (opened := _opened(member, MAX_STREAM_BYTES)) is not None:
                found = [stored.layer() for stored in stack.enter_context(opened)]
            elif (features := _features(member)) is not None:
                found = list(layers_of(str(member.path), features))
            else:
                found, unread = [], [*unread, member.path.name]
            layers += [replace(layer, name=layer.name or name) for layer in found if layer.rows]
        if not layers:
            raise InputError(f"{source.path}: there are no shapes in it. Give a table, a raster, or {_READ}.")
        _tell_unread(source.path, unread)
        yield layers


def _refuse_side_file(path: Path) -> None:
    if path.suffix.lower() in _SIDE_SUFFIXES:
        raise InputError(f"{path}: this is one part of a shapefile. Give the .shp file beside it.")


def _is_kml(start: str) -> bool:
    return bool(re.search(r"^[ \t]*<", start[:4096], re.MULTILINE) and _KML.search(start))


def _is_archive(source: Source) -> bool:
    return source.format() is ZIP and not source.is_packed


def _members(path: Path) -> tuple[dict[str, Source], list[str]]:
    """An archive's files of shapes by their names as layers, and the names of other data in it."""
    members = [member for member in zip_members(path) if not Path(member.filename).name.startswith(".")]
    names = sorted(member.filename for member in members)
    chosen = [name for name in names if name.lower().endswith(_SUFFIXES) and "metadata" not in Path(name).name.lower()]
    if not chosen:
        return {}, []
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{path}: the zip archive has two files of one name. Pack it again.")
    if sum(member.file_size for member in members) > MAX_FILE_BYTES:
        raise InputError(f"{path}: unpacked, it is over the limit of {MAX_FILE_BYTES // 2**20} MiB. Give one layer.")
    # Files of one name in two folders are two layers.
    stems = Counter(Path(name).stem for name in chosen)
    layers = {Path(name).stem if stems[Path(name).stem] == 1 else name: Source(path, name) for name in chosen}
    return layers, [name for name in names if name.lower().endswith(_UNREAD_SUFFIXES)]


def _zipped_features(path: Path, lenient: bool) -> list[Feature] | None:
    members, unread = _members(path)
    if not members:
        return None
    features: list[Feature] = []
    for layer, member in members.items():
        if (found := _features(member, lenient)) is None:
            unread.append(str(member.member))
        features += [feature if feature.layer else replace(feature, layer=layer) for feature in found or ()]
    _tell_unread(path, unread)
    return features


def _tell_unread(path: Path, unread: list[str]) -> None:
    if unread:
        log.warning(f"{path}: {listed(unread)} in it is not read. If you need that, unpack it and give it as {_READ}.")


def _opened(source: Source, limit: int) -> contextlib.AbstractContextManager[list[StoredLayer]] | None:
    head = source.head()
    if head.startswith(_SHAPEFILE):
        return opened_shapefile(source)
    return opened_geopackage(source, limit) if head.startswith(_SQLITE) else None


def _features(source: Source, lenient: bool = False) -> list[Feature] | None:
    if (opened := _opened(source, MAX_FILE_BYTES)) is not None:
        with opened as layers:
            return [feature for layer in layers for feature in layer.features()]
    if source.format() is not None:
        return None
    path, text = source.path, text_of(source)
    start = text[:65536]
    if _is_kml(start):
        return kml_features(path, text, lenient)
    if not re.search(r'(?i)"type"\s*:\s*"(FeatureCollection|Topology)"', start):
        for pattern, name in _OTHER_FORMATS.items():
            if re.search(pattern, start):
                raise InputError(f"{path}: this is {name}, which is not read. Convert it to {_READ}.")
    if json_start(text) is None:
        return None
    data = parse_json(path, text)
    if kind_of(data) == "topology":
        return topojson_features(path, data)
    if is_geojson(data):
        return geojson_features(path, data)
    return site_features(path, data, text, lenient)


def tell_layers(path: Path, features: list[Feature], used: list[Feature], what: str, cure: str) -> None:
    """Say what became of each layer, if there are several."""
    taken = Counter(feature.layer for feature in used)
    left_out = [layer for layer in dict.fromkeys(feature.layer for feature in features) if layer not in taken]
    if len(taken) > 1:
        log.warning(f"{path}: the {what} of its {len(taken):,} layers {listed(list(taken))} are all used. {cure}")
    if left_out:
        log.warning(f"{path}: there are no {what} in {listed(left_out)}, so nothing of that is used.")
