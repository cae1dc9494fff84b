"""The .aux.xml file in which GDAL and ArcGIS keep what a raster's own format does not."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError, tostring

from ...errors import InputError, quote
from ..source import Source
from ..text import text_of

_MAX_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Auxiliary:
    xml: bytes
    """Less the part that names another file for GDAL to open."""
    no_data: dict[int, float]
    """By band. GDAL's NetCDF driver passes over these."""
    tags: dict[int, list[tuple[str, str]]]
    """The metadata, unit and description by band, and under 0 those of the whole."""


def read_auxiliary(source: Source | None) -> Auxiliary | None:
    """GDAL would pass over a damaged one in silence."""
    from defusedxml.ElementTree import fromstring

    if source is None or not source.head().strip():
        return None
    text = text_of(source, _MAX_BYTES)
    try:
        root = fromstring(text.lstrip())
        for parent in list(root.iter()):
            parent[:] = [child for child in parent if child.get("domain", "").lower() != "overviews"]
        values = ((band.get("band", "1"), band.findtext("NoDataValue")) for band in root.findall("PAMRasterBand"))
        no_data = {int(band): float(value.replace(",", ".")) for band, value in values if value}
        tags = {int(band.get("band", "1")): _tags(band) for band in root.findall("PAMRasterBand")} | {0: _tags(root)}
        return Auxiliary(tostring(root, encoding="unicode").encode(), no_data, tags)
    except (ParseError, ValueError, RecursionError) as error:
        raise InputError(f"{source.path}: the XML is damaged or cut off ({quote(error)}). Mend or remove it.") from None


def _tags(parent: Element) -> list[tuple[str, str]]:
    items = [(item.get("key", ""), item.text or "") for item in parent.findall("Metadata/MDI")]
    return items + [(name, parent.findtext(name) or "") for name in ("UnitType", "Description")]
