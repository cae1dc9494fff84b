"""Ground cells: squares of latitude and longitude, or H3 hexagons."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints, locate
from ..errors import MAX_GRID_CELLS, InputError
from ..progress import stage
from ..scenario.keys import Grid
from ..sky.earth import MEAN_RADIUS_M, wrap_deg
from .area import Area

_HEXAGONS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Cells:
    """The cells that have people. A cell's id is its position here."""

    key: Ints
    """[cells] ascending: the H3 index, or the square's number, row by row from the south-west."""
    lat_deg: Floats
    lon_deg: Floats
    people: Floats
    users: Ints
    """The baseline. It may be 0."""
    corner_lat_deg: Floats
    """[cells, corners] anticlockwise. A cell with fewer corners repeats its last."""
    corner_lon_deg: Floats

    def __len__(self) -> int:
        return len(self.key)

    def take(self, which: Bools) -> "Cells":
        return Cells(**{name: column[which] for name, column in vars(self).items()})

    def followed_by(self, others: "Cells") -> "Cells":
        """Both in one, whose keys no longer ascend."""
        most = max(self.corner_lat_deg.shape[1], others.corner_lat_deg.shape[1])

        def widened(column: np.ndarray) -> np.ndarray:
            return column if column.ndim == 1 else np.pad(column, [(0, 0), (0, most - column.shape[1])], "edge")

        return Cells(
            **{name: np.concatenate([widened(vars(part)[name]) for part in (self, others)]) for name in vars(self)}
        )

    def corners_east_of(self, west_deg: float) -> Floats:
        """The corners' longitudes for a map that starts at `west_deg`, with no cell torn by its edge."""
        centre = west_deg + (self.lon_deg[:, None] - west_deg) % 360
        return self.corner_lon_deg + 360 * np.round((centre - self.corner_lon_deg) / 360)


class Squares:
    """Squares from the area's south-west corner. The last row and column stop at its edge."""

    def __init__(self, area: Area, size_deg: float) -> None:
        self.area, self.size_deg = area, size_deg
        self.rows = max(1, math.ceil((area.north - area.south) / size_deg - 1e-9))
        self.columns = max(1, math.ceil((area.east - area.west) / size_deg - 1e-9))
        self.count = self.rows * self.columns

    def keys(self, lat_deg: Floats, lon_deg: Floats) -> Ints:
        """The square of each point, or -1 outside the box."""
        area, lon_deg = self.area, self.area.unwrap(lon_deg)
        row = ((lat_deg - area.south) / self.size_deg + 1e-9).astype(np.int64)
        column = ((lon_deg - area.west) / self.size_deg + 1e-9).astype(np.int64)
        key = np.minimum(row, self.rows - 1) * self.columns + np.minimum(column, self.columns - 1)
        return np.where((lat_deg >= area.south) & (lat_deg <= area.north) & (lon_deg <= area.east), key, -1)

    def least_cells_per_deg2(self, lat_deg: Floats) -> Floats:
        return np.full(len(lat_deg), self.size_deg**-2)

    def by_district(self, keys: Ints) -> Ints:
        """An order of some cells in which neighbours mostly follow each other: Morton's."""
        row, column = np.divmod(keys, self.columns)
        return np.argsort(sum(((row >> bit & 1) << 1 | column >> bit & 1) << 2 * bit for bit in range(24)))

    def over_the_earth(self) -> "Squares":
        """The same squares, and as many more as there is room for."""
        middle = (self.area.west + self.area.east) / 2
        return Squares(self.area.box.stretched(-90, 90, middle - 180, middle + 180, self.size_deg), self.size_deg)

    def narrowed(self, area: Area, keys: Ints) -> tuple["Squares", Ints]:
        """The squares of an area's box, stretched to hold some cells, and those cells' keys there."""
        lat, lon = self.shapes(keys)[:2]
        narrow = Squares(area.holding(lat, lon, self.size_deg), self.size_deg)
        return narrow, narrow.keys(lat, lon)

    def shapes(self, keys: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Latitudes and longitudes of the centres, then of the corners."""
        row, column = np.divmod(keys[:, None], self.columns)
        lat = np.minimum(self.area.south + (row + np.array([0, 0, 1, 1])) * self.size_deg, self.area.north)
        lon = np.minimum(self.area.west + (column + np.array([0, 1, 1, 0])) * self.size_deg, self.area.east)
        return lat.mean(axis=1), wrap_deg(lon.mean(axis=1)), lat, wrap_deg(lon)


def hexagon_size_deg(resolution: int) -> float:
    """The side of a square as large as the average hexagon, in degrees of latitude."""
    import h3

    return math.degrees(math.sqrt(h3.average_hexagon_area(resolution, "m^2")) / MEAN_RADIUS_M)


class Hexagons:
    """H3 cells. Those on the area's edge keep their whole shape, and count only the people inside the area."""

    def __init__(self, area: Area, resolution: int) -> None:
        import h3

        self.area, self.resolution = area, resolution
        cell_m2 = h3.average_hexagon_area(resolution, "m^2")
        self.size_deg = hexagon_size_deg(resolution)
        band = math.sin(math.radians(area.north)) - math.sin(math.radians(area.south))
        self.count = int(band * math.radians(area.east - area.west) * MEAN_RADIUS_M**2 / cell_m2)

    def keys(self, lat_deg: Floats, lon_deg: Floats) -> Ints:
        from h3.api.basic_int import latlng_to_cell

        points = zip(lat_deg.tolist(), lon_deg.tolist(), strict=True)
        return np.array([latlng_to_cell(lat, lon, self.resolution) for lat, lon in points], np.int64)

    def least_cells_per_deg2(self, lat_deg: Floats) -> Floats:
        """The largest hexagons have 1.22 times the average area."""
        return np.cos(np.radians(lat_deg)) / (1.22 * self.size_deg**2)

    def by_district(self, keys: Ints) -> Ints:
        """The children of a hexagon follow each other in the order of their indices."""
        return np.argsort(keys)

    def over_the_earth(self) -> "Hexagons":
        return self

    def narrowed(self, area: Area, keys: Ints) -> tuple["Hexagons", Ints]:
        return self, keys

    def shapes(self, keys: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        from h3.api.basic_int import cell_to_boundary, cell_to_latlng

        centres, corners = [], []
        with stage(f"drawing {len(keys):,} hexagons", len(keys)) as progress:
            for first in range(0, len(keys), _HEXAGONS_AT_ONCE):
                part = keys[first : first + _HEXAGONS_AT_ONCE].tolist()
                centres.append(np.array([cell_to_latlng(key) for key in part]))
                outlines = [cell_to_boundary(key) for key in part]
                most = max(map(len, outlines))
                corners.append(np.array([outline + outline[-1:] * (most - len(outline)) for outline in outlines]))
                progress.done += len(part)
        most = max(part.shape[1] for part in corners)
        corner = np.concatenate([np.pad(part, [(0, 0), (0, most - part.shape[1]), (0, 0)], "edge") for part in corners])
        centre = np.concatenate(centres)
        return centre[:, 0], centre[:, 1], corner[..., 0], corner[..., 1]


Tiling = Squares | Hexagons


def cells_at(tiling: Tiling, cells: Cells, lat_deg: Floats, lon_deg: Floats) -> Ints:
    """The id of the cell at each position, or -1."""
    return locate(cells.key, tiling.keys(lat_deg, lon_deg))


def build_tiling(area: Area, grid: Grid) -> Tiling:
    tiling = Squares(area, grid.size_deg) if grid.h3_resolution is None else Hexagons(area, grid.h3_resolution)
    if tiling.count > MAX_GRID_CELLS:
        raise InputError(
            f"cells: the region would hold {tiling.count:,} cells, over the limit of {MAX_GRID_CELLS:,}. "
            "Raise cells.size_deg, lower cells.h3_resolution or shrink the region."
        )
    return tiling


def area_with(area: Area, cells: Cells, grid: Grid) -> Area:
    """With the cells of the people whom its outline lacks: its box holds them, and its outline has a dot for each."""
    if area.outline is None:
        return area
    import shapely

    area = area.holding(cells.lat_deg, cells.lon_deg, grid.size_deg)
    shapes = shapely.polygons(np.stack([cells.corners_east_of(area.west), cells.corner_lat_deg], axis=-1))
    shapely.prepare(area.outline)
    apart = ~shapely.intersects(area.outline, shapes)
    dots: Any = shapely.buffer(
        shapely.points(area.unwrap(cells.lon_deg[apart]), cells.lat_deg[apart]), 1e-3, quad_segs=1
    )
    return replace(area, outline=shapely.union_all(np.append(dots, area.outline))) if apart.any() else area
