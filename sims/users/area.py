"""The part of the Earth that is served: a box, or polygons within one."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Bools, Floats
from ..sky.earth import MEAN_RADIUS_M

if TYPE_CHECKING:
    from .territory import Territory

_SAMPLES = 10_000


@dataclass(frozen=True)
class Area:
    """A box that includes its south and west edges. Across the antimeridian, `east` is over 180."""

    south: float
    north: float
    west: float
    east: float
    outline: Any = None
    """A Shapely geometry within the box, in its longitudes."""
    countries: tuple[str, ...] = ()
    """Those of the outline. They only matter while people are counted, and are not stored."""

    @property
    def box(self) -> "Area":
        return Area(self.south, self.north, self.west, self.east)

    @property
    def territory(self) -> "Territory | None":
        """The one whose coasts and borders decide who is inside, if any does."""
        return None

    def record(self) -> dict[str, Any]:
        """As JSON. The outline is hexadecimal WKB, which keeps every digit."""
        outline = None if self.outline is None else self.outline.wkb_hex
        return {"south": self.south, "north": self.north, "west": self.west, "east": self.east, "outline": outline}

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

    def holds_nationals(self, code: str, lat_deg: Floats, lon_deg: Floats) -> Bools:
        """As `contains`, for people whose country is known."""
        return self.contains(lat_deg, lon_deg)

    def nearest_turn(self, lon_deg: Floats) -> Floats:
        """Longitudes within 180 degrees of the box's middle."""
        return lon_deg - 360 * np.round((lon_deg - (self.west + self.east) / 2) / 360)

    def meets(self, bounds: Floats) -> Bools:
        """Whether the box meets each of some others: [boxes, 4] as west, south, east and north."""
        west, south, east, north = bounds.T
        beside = (self.unwrap(west) <= self.east) | (self.unwrap(west) + (east - west) >= self.west + 360)
        return beside & (south <= self.north) & (north >= self.south)

    def grown(self, margin_km: float) -> "Area":
        """A box that holds every point within a distance of this one."""
        margin_deg, highest_deg = math.degrees(margin_km * 1000 / MEAN_RADIUS_M), max(-self.south, self.north)
        side_deg = (360 - self.east + self.west) / 2
        if highest_deg + margin_deg < 90:
            sine = math.sin(math.radians(margin_deg)) / math.cos(math.radians(highest_deg))
            side_deg = min(math.degrees(math.asin(sine)), side_deg)
        south, north = max(self.south - margin_deg, -90), min(self.north + margin_deg, 90)
        return Area(south, north, self.west - side_deg, self.east + side_deg)

    def stretched(self, south: float, north: float, west: float, east: float, step_deg: float) -> "Area":
        """With its edges moved out by whole steps, to some others at least, as far as the Earth allows."""

        def steps(degrees: float, room: float) -> float:
            return step_deg * max(min(math.ceil(degrees / step_deg - 1e-9), math.floor(room / step_deg + 1e-9)), 0)

        west = self.west - steps(self.west - west, 360 - self.east + self.west)
        east = min(self.east + steps(east - self.east, 720), west + 360)
        south = self.south - steps(self.south - south, self.south + 90)
        north = min(self.north + steps(north - self.north, 720), 90)
        return replace(self, south=south, north=north, west=west, east=east)

    def holding(self, lat_deg: Floats, lon_deg: Floats, step_deg: float) -> "Area":
        lon_deg = self.nearest_turn(lon_deg)
        return self.stretched(lat_deg.min(), lat_deg.max(), lon_deg.min(), lon_deg.max(), step_deg)

    def sample(self) -> tuple[Floats, Floats, float]:
        """Latitudes and longitudes spread evenly in degrees, and the square degrees that each stands for."""
        lat, lon, deg2 = self._sample(_SAMPLES)
        if len(lat) < _SAMPLES // 10:  # islands, say, which fill little of their box
            return self._sample(min(_SAMPLES**2 // (10 * len(lat) + 1), 100 * _SAMPLES))
        return lat, lon, deg2

    def _sample(self, samples: int) -> tuple[Floats, Floats, float]:
        """No two points share a row or a column."""
        count, width, height = np.arange(samples) + 0.5, self.east - self.west, self.north - self.south
        lon, lat = self.west + width * count / samples, self.south + height * (count * (5**0.5 - 1) / 2 % 1)
        inside = self.contains(lat, lon)
        return lat[inside], lon[inside], width * height / samples
