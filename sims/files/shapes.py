"""The features of a file of outlines or sites, in whichever format, told apart by content."""

import logging
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from ..errors import MAX_FILE_BYTES, InputError, listed
from ..progress import stage
from .features import Feature
from .formats import ZIP
from .geojson import geojson_features, is_geojson, kind_of
from .kml import kml_features
from .ogr import geopackage_features, shapefile_features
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


def features_if_any(path: Path) -> list[Feature] | None:
    """Those of every layer. None if the file is not in a format for shapes, and so may be a table."""
    whole = Source(path)
    with stage(f"reading {path.name}"):
        if path.suffix.lower() in _SIDE_SUFFIXES:
            raise InputError(f"{path}: this is one part of a shapefile. Give the .shp file beside it.")
        return _zipped_features(path) if whole.format() is ZIP and not whole.is_packed else _features(whole)


def _zipped_features(path: Path) -> list[Feature] | None:
    members = [member for member in zip_members(path) if not Path(member.filename).name.startswith(".")]
    names = sorted(member.filename for member in members)
    chosen = [name for name in names if name.lower().endswith(_SUFFIXES) and "metadata" not in Path(name).name.lower()]
    if not chosen:
        return None
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{path}: the zip archive has two files of one name. Pack it again.")
    if sum(member.file_size for member in members) > MAX_FILE_BYTES:
        raise InputError(f"{path}: unpacked, it is over the limit of {MAX_FILE_BYTES // 2**20} MiB. Give one layer.")
    unread = [name for name in names if name.lower().endswith(_UNREAD_SUFFIXES)]
    features: list[Feature] = []
    for name in chosen:
        if (found := _features(Source(path, name))) is None:
            unread.append(name)
        # Files of one name in two folders are two layers.
        layer = Path(name).stem if sum(Path(other).stem == Path(name).stem for other in chosen) == 1 else name
        features += [feature if feature.layer else replace(feature, layer=layer) for feature in found or ()]
    if unread:
        log.warning(f"{path}: {listed(unread)} in it is not read. If you need that, unpack it and give it as {_READ}.")
    return features


def _features(source: Source) -> list[Feature] | None:
    head = source.head()
    if head.startswith(_SHAPEFILE):
        return shapefile_features(source)
    if head.startswith(_SQLITE):
        return geopackage_features(source)
    if source.format() is not None:
        return None
    path, text = source.path, text_of(source)
    start = text[:65536]
    if re.search(r"^[ \t]*<", start[:4096], re.MULTILINE) and _KML.search(start):
        return kml_features(path, text)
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
    return site_features(path, data, text)


def tell_layers(path: Path, features: list[Feature], used: list[Feature], what: str, cure: str) -> None:
    """Say what became of each layer, if there are several."""
    taken = Counter(feature.layer for feature in used)
    left_out = [layer for layer in dict.fromkeys(feature.layer for feature in features) if layer not in taken]
    if len(taken) > 1:
        log.warning(f"{path}: the {what} of its {len(taken):,} layers {listed(list(taken))} are all used. {cure}")
    if left_out:
        log.warning(f"{path}: there are no {what} in {listed(left_out)}, so nothing of that is used.")
