"""The placemarks of KML. GDAL reads their geometries, from a copy that holds nothing else and so links to nothing."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from ..errors import InputError, quote
from .features import Feature
from .markup import tag_of, xml_events
from .ogr import StoredLayer, private_folder
from .values import PLAIN

log = logging.getLogger("fairbeam")

_GEOMETRIES = ("Point", "LineString", "LinearRing", "Polygon", "MultiGeometry")
_UNREAD = ("NetworkLink", "Track", "MultiTrack", "Model")
_POSITION = re.compile(rf"{PLAIN},{PLAIN}(,{PLAIN})?")


def kml_features(path: Path, text: str, lenient: bool = False) -> list[Feature]:
    """Each folder is a layer."""
    with private_folder(path, "KML") as folder:
        *_, (_, root) = xml_events(path, text, text.index("<"))
        for tag in sorted({tag_of(element) for element in root.iter()}.intersection(_UNREAD)):
            log.warning(f"{path}: its <{tag}> is not read. If you need what that holds, save it as placemarks.")
        document, outers, bare = Element("Document"), [], []
        for number, (layer, placemark) in enumerate(_placemarks(root, ""), 1):
            outer = Feature(f"{path}, placemark {number}", "", None, _properties(placemark), layer=layer)
            try:
                geometries = list(_geometries(outer.place, placemark))
            except InputError as error:
                if not lenient:
                    raise
                geometries, outer = [], replace(outer, kind="point", flaw=str(error))
            for geometry in geometries:
                SubElement(document, "Placemark").append(geometry)
                outers.append(outer)
            if not outers or outers[-1] is not outer:
                bare.append(outer)
        if not outers:
            return bare
        copy = folder / "copy.kml"
        copy.write_text(f'<kml xmlns="http://www.opengis.net/kml/2.2">{tostring(document, "unicode")}</kml>')
        shapes = StoredLayer(copy, 0, Feature(str(path), "", None), most_null=0).features()
        if len(shapes) != len(outers):
            raise InputError(f"{path}: only {len(shapes)} of its {len(outers)} shapes can be read. Export it again.")
    pairs = zip(outers, shapes, strict=True)
    return [replace(outer, kind=shape.kind, coordinates=shape.coordinates) for outer, shape in pairs] + bare


def _children(element: Element, *tags: str) -> list[Element]:
    return [child for child in element if tag_of(child) in tags]


def _text(element: Element, tag: str) -> str:
    return " ".join(text for child in _children(element, tag) for text in child.itertext()).strip()


def _placemarks(element: Element, layer: str) -> Iterator[tuple[str, Element]]:
    if tag_of(element) == "Placemark":
        yield layer, element
    else:
        for child in element:
            yield from _placemarks(child, _text(element, "name") or layer)


def _properties(placemark: Element) -> dict[str, str]:
    data = [element for element in placemark.iter() if tag_of(element) in ("Data", "SimpleData")]
    found = {item.get("name", "").strip().lower(): _text(item, "value") or (item.text or "").strip() for item in data}
    return found | ({"name": name} if (name := _text(placemark, "name")) else {})


def _geometries(place: str, parent: Element) -> Iterator[Element]:
    """Bare copies, with collections taken apart and empty ones left out."""
    for element in _children(parent, *_GEOMETRIES):
        tag = tag_of(element)
        if tag == "MultiGeometry":
            yield from _geometries(place, element)
        elif tag == "Polygon":
            yield from _polygon(place, element)
        elif positions := _positions(place, element):
            if tag == "Point" and len(positions) > 1:
                raise InputError(f"{place}: a point has {len(positions)} positions. Give it one.")
            yield _with_positions(Element("Point" if tag == "Point" else "LineString"), positions)


def _polygon(place: str, element: Element) -> Iterator[Element]:
    polygon = Element("Polygon")
    for side in ("outerBoundaryIs", "innerBoundaryIs"):
        for ring in (ring for boundary in _children(element, side) for ring in _children(boundary, "LinearRing")):
            if positions := _positions(place, ring):
                _with_positions(SubElement(SubElement(polygon, side), "LinearRing"), [*positions, positions[0]])
    outer_rings = len(polygon.findall("outerBoundaryIs"))
    if outer_rings == 1:
        yield polygon
    elif any(tag_of(inner) == "coordinates" and (inner.text or "").strip() for inner in element.iter()):
        raise InputError(f"{place}: a polygon has {outer_rings} outer rings, and needs one. Export the file again.")


def _positions(place: str, element: Element) -> list[str]:
    """GDAL would read a damaged number such as 4x.5 as 4."""
    positions = re.sub(r"\s*,\s*", ",", _text(element, "coordinates")).split()
    for position in positions:
        if not _POSITION.fullmatch(position):
            raise InputError(f"{place}: {quote(position)} is not longitude,latitude. Correct it, with decimal points.")
    return [",".join(repr(float(number)) for number in position.split(",")[:2]) for position in positions]


def _with_positions(element: Element, positions: list[str]) -> Element:
    SubElement(element, "coordinates").text = " ".join(positions)
    return element
