"""The part of the Earth that is served: a box, or polygons within one."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Bools, Floats
from ..errors import InputError
from ..files.geojson import features, positions
from ..files.text import read_text
from ..scenario.keys import Region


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
    if region.file is None:
        return Area(region.south, region.north, region.west, region.east + 360 * (region.east < region.west))
    outline = _read_outline(Path(region.file))
    west, south, east, north = outline.bounds
    south, west = (math.floor(edge / snap_deg + 1e-9) * snap_deg for edge in (south, west))
    north, east = (math.ceil(edge / snap_deg - 1e-9) * snap_deg for edge in (north, east))
    return Area(max(south, -90), min(north, 90), west, min(east, west + 360), outline)


def _read_outline(path: Path) -> Any:
    import shapely
    from shapely.affinity import translate

    polygons = []
    for place, kind, coordinates, _ in features(path, read_text(path)):
        if kind not in ("polygon", "multipolygon"):
            continue
        for rings in coordinates if kind == "multipolygon" and isinstance(coordinates, list) else [coordinates]:
            if not isinstance(rings, list) or not rings:
                raise InputError(f"{place}: the polygon has no ring. Export the file again.")
            outer, *holes = (inside_of(place, ring) for ring in rings)
            polygons.append(outer.difference(shapely.union_all(holes)) if holes else outer)
    parts = [part for part in shapely.get_parts(shapely.union_all(polygons)) if part.area > 0]
    if not parts:
        raise InputError(f"{path}: there is no polygon with an area in it. Give an outline, not points or lines.")
    # Start the box after the widest stretch of longitude that holds no part.
    parts.sort(key=lambda part: part.bounds[0])
    reach = np.maximum.accumulate([part.bounds[2] for part in parts])
    gaps = [parts[0].bounds[0] + 360 - reach[-1], *(part.bounds[0] - reach[n] for n, part in enumerate(parts[1:]))]
    first = int(np.argmax(gaps))
    return shapely.union_all([translate(part, 360) for part in parts[:first]] + parts[first:])


def inside_of(place: str, ring: Any) -> Any:
    """The inside of a ring, cut at the antimeridian into longitudes from -180 to 180."""
    import shapely
    from shapely.affinity import translate

    points = positions(place, ring)
    if len(points) < 3:
        raise InputError(f"{place}: a ring has {len(points)} points, and needs three or more. Export the file again.")
    points = np.vstack([points, points[:1]])
    steps = np.diff(points[:, 0])
    # An edge takes the short way round, unless it runs from one side of the map to the other.
    points[1:, 0] -= 360 * np.cumsum(np.where(np.abs(steps) < 359.999, np.round(steps / 360), 0))
    if points[-1, 0] != points[0, 0]:  # the ring goes round a pole
        pole = math.copysign(90, points[:, 1].mean())
        points = np.vstack([points, [[points[-1, 0], pole], [points[0, 0], pole]]])
    shape = shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)
    world = shapely.box(-180, -90, 180, 90)
    pieces = [translate(shape, shift).intersection(world) for shift in (-360, 0, 360)]
    return shapely.union_all([part for piece in pieces for part in shapely.get_parts(piece) if part.area > 0])
