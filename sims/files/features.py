"""What every file of outlines or sites is read into."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .crs import to_degrees


@dataclass(frozen=True)
class Feature:
    """One geometry. The members of a collection are features of their own, with the very same `properties`."""

    place: str
    kind: str
    """GeoJSON's type, in lower case. A record with no geometry has none, and is kept only for its people."""
    coordinates: Any
    """Nested as in GeoJSON, and not yet checked."""
    properties: dict[str, Any] = field(default_factory=dict)
    """With keys in lower case."""
    crs: Any = None
    """From `read_crs`. None stands for longitude and latitude as they are."""
    layer: str = ""
    flaw: str = ""
    """Why it has no position, if it was read leniently. Whoever uses it raises this."""

    def parts(self) -> list[Any]:
        """The coordinates of each point or polygon."""
        several = self.kind.startswith("multi") and isinstance(self.coordinates, list)
        return [part for part in (self.coordinates if several else [self.coordinates]) if not is_empty(part)]

    def positions(self, coordinates: Any, joined: bool = False) -> Floats:
        """[points, 2] longitudes and latitudes. If they are `joined` by edges, a projection adds points between."""
        points = pairs(self.place, coordinates)
        if self.crs is not None:
            points = to_degrees(self.place, self.crs, points, joined)
        for lon, lat in points[~((np.abs(points[:, 1]) <= 90.000001) & (np.abs(points[:, 0]) <= 360))][:1]:
            raise InputError(
                f"{self.place}: longitude {lon:g}, latitude {lat:g} is out of range. Give degrees, longitude first, "
                "or export the file with its CRS."
            )
        return points


def is_empty(coordinates: Any) -> bool:
    return coordinates is None or (isinstance(coordinates, list) and all(map(is_empty, coordinates)))


def pairs(place: str, coordinates: Any) -> Floats:
    """[points, 2], without any heights."""
    try:
        points = np.array([point[:2] for point in coordinates if isinstance(point, list)], float)
        whole = points.shape == (len(coordinates), 2) and np.isfinite(points).all()
    except (TypeError, ValueError, OverflowError):
        points, whole = np.zeros((0, 2)), False
    if not whole:
        raise InputError(f"{place}: the coordinates are not pairs of numbers. Export the file again.")
    return points
