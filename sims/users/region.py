"""The part of the Earth that is served: a box, or polygons within one."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Bools, Floats
from ..errors import InputError
from ..files.shapes import read_features, tell_layers
from ..progress import stage
from ..scenario.keys import Region
from .countries import country_features
from .picking import pick


@dataclass(frozen=True)
class Area:
    """A box that includes its south and west edges. Across the antimeridian, `east` is over 180."""

    south: float
    north: float
    west: float
    east: float
    outline: Any = None
    """A Shapely geometry within the box, in its longitudes."""

    def record(self) -> dict[str, Any]:
        """As JSON. The outline is hexadecimal WKB, which keeps every digit."""
        return vars(self) | {"outline": None if self.outline is None else self.outline.wkb_hex}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Area":
        if record["outline"] is None:
            return cls(**record)
        import shapely

        return cls(**record | {"outline": shapely.from_wkb(record["outline"])})

    def unwrap(self, lon_deg: Floats) -> Floats:
        """Longitudes from `west` to `west + 360`."""
        return lon_deg - 360 * np.floor((lon_deg - self.west) / 360)

    def contains(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        lon_deg = self.unwrap(lon_deg)
        below_north = lat_deg < self.north if self.north < 90 else lat_deg <= 90
        inside = (lat_deg >= self.south) & below_north & (lon_deg < self.east)
        if self.outline is not None:
            import shapely

            shapely.prepare(self.outline)
            inside[inside] = shapely.intersects_xy(self.outline, lon_deg[inside], lat_deg[inside])
        return inside


def build_area(region: Region, snap_deg: float) -> Area:
    """The scenario's region. The box round polygons is widened to multiples of `snap_deg`."""
    if region.file is None and region.country is None:
        return Area(region.south, region.north, region.west, region.east + 360 * (region.east < region.west))
    outline = _outline(region)
    west, south, east, north = outline.bounds
    south, west = (math.floor(edge / snap_deg + 1e-9) * snap_deg for edge in (south, west))
    north, east = (math.ceil(edge / snap_deg - 1e-9) * snap_deg for edge in (north, east))
    return Area(max(south, -90), min(north, 90), west, min(east, west + 360), outline)


def _outline(region: Region) -> Any:
    from .outline import outline_of

    if region.country is not None:
        return outline_of(country_features(region.country), on_sphere=True)
    path = Path(str(region.file))
    features = read_features(path)
    polygons = [feature for feature in features if feature.kind in ("polygon", "multipolygon")]
    if polygons and region.name is not None:
        polygons = pick(path, polygons, region.name)
    elif polygons:
        tell_layers(path, features, polygons, "polygons", "To take one, set region.name.")
    with stage(f"joining the polygons of {path.name}"):
        outline = outline_of(polygons)
    if outline is None:
        raise InputError(f"{path}: there is no polygon with an area in it. Give an outline, not points or lines.")
    return outline
