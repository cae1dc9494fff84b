"""From the scenario's keys to the area that is served."""

import math
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.shapes import read_features, tell_layers
from ..progress import stage
from ..scenario.keys import Region
from .area import Area
from .countries import find_countries
from .picking import pick


def build_area(region: Region, snap_deg: float) -> Area:
    """The scenario's region. The box round polygons is widened to multiples of `snap_deg`."""
    if region.file is None and region.country is None:
        return Area(region.south, region.north, region.west, region.east + 360 * (region.east < region.west))
    countries = () if region.country is None else tuple(find_countries(region.country))
    outline = _outline_of_countries(countries) if countries else _outline_in_file(region)
    west, south, east, north = outline.bounds
    south, west = (math.floor(edge / snap_deg + 1e-9) * snap_deg for edge in (south, west))
    north, east = (math.ceil(edge / snap_deg - 1e-9) * snap_deg for edge in (north, east))
    return Area(max(south, -90), min(north, 90), west, min(east, west + 360), outline, countries)


def _outline_of_countries(countries: tuple[str, ...]) -> Any:
    from .atlas import atlas
    from .outline import outline_of

    return outline_of(atlas().land.polygons[atlas().of(countries)])


def _outline_in_file(region: Region) -> Any:
    from .outline import outline_of, polygons_of

    path = Path(str(region.file))
    features = read_features(path)
    polygons = [feature for feature in features if feature.kind in ("polygon", "multipolygon")]
    if polygons and region.name is not None:
        polygons = pick(path, polygons, region.name)
    elif polygons:
        tell_layers(path, features, polygons, "polygons", "To take one, set region.name.")
    with stage(f"joining the polygons of {path.name}"):
        outline = outline_of(polygons_of(polygons))
    if outline is None:
        raise InputError(f"{path}: there is no polygon with an area in it. Give an outline, not points or lines.")
    return outline
