"""From people to cells with users."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..arrays import Floats, Ints
from ..errors import MAX_USERS, InputError
from ..files.raster import Points, raster_driver, raster_points
from ..files.table import LATITUDE, LONGITUDE, USERS, read_table
from ..scenario.keys import Population
from .cells import Cells, Hexagons, Tiling
from .geonames import city_points

log = logging.getLogger("fairbeam")

_PEOPLE = ("population", "pop", "inhabitants", "persons", "residents", "population_count")


def build_cells(tiling: Tiling, population: Population) -> Cells:
    """The cells with anybody in them. Users are the active share of the people, rounded up."""
    area, share = tiling.area, population.active_fraction
    path = None if population.file is None else Path(population.file)
    if path is None:
        batches: Iterable[Points] = [city_points(area)]
    elif driver := raster_driver(path):
        # Cutting at the squares' own edges is exact. Other shapes take smaller pieces.
        cuts = 1 if area.outline is None and not isinstance(tiling, Hexagons) else 4
        cuts *= 4 if cuts > 1 and tiling.count < 2000 else 1
        batches = raster_points(path, driver, area, tiling.size_deg / cuts)
    else:
        points, are_users = _read_points(path)
        batches, share = [points], 1.0 if are_users else share
        outside = int((~area.contains(*points[:2])).sum())
        if 0 < outside < len(points[0]):
            log.warning(f"{path}: {outside:,} of {len(points[0]):,} points lie outside the region and are left out.")
    keys: list[Ints] = [np.zeros(0, np.int64)]
    people: list[Floats] = [np.zeros(0)]
    for lat, lon, count in batches:
        inside = area.contains(lat, lon) & (count > 0)
        key, total = _sum_by_key(tiling.keys(lat[inside], lon[inside]), count[inside])
        keys.append(key)
        people.append(total)
    key, total = _sum_by_key(np.concatenate(keys), np.concatenate(people))
    source = path or "GeoNames"
    if not len(key):
        raise InputError(
            f"region: {source} has nobody in latitudes {area.south:g} to {area.north:g}, longitudes {area.west:g} "
            f"to {area.east:g}. Move or widen the region, or give a population.file that covers it."
        )
    if total.max() > MAX_USERS:
        raise InputError(f"{source}: a cell holds {total.max():g} people. Check the units and the no-data value.")
    users = np.ceil(total * share * (1 - 1e-12)).astype(np.int64)  # 0.001 x 3000 is 3, whatever the rounding
    lat, lon, corner_lat, corner_lon = tiling.shapes(key)
    return Cells(key, lat, lon, total, np.maximum(users, 1), corner_lat, corner_lon)


def _sum_by_key(keys: Ints, amounts: Floats) -> tuple[Ints, Floats]:
    unique, index = np.unique(keys, return_inverse=True)
    return unique, np.bincount(index, amounts, len(unique)).astype(float)


def _read_points(path: Path) -> tuple[Points, bool]:
    """The points, and whether they count users, not people."""
    table = read_table(path, {"latitude": LATITUDE, "longitude": LONGITUDE}, {"people": _PEOPLE, "users": USERS})
    if ("people" in table) == ("users" in table):
        found = "both people and users" if "users" in table else "neither people nor users"
        raise InputError(
            f'{path}: its columns give {found}. Have one: "users" counts as it is (1 for a terminal), '
            'and "people" is multiplied by population.active_fraction.'
        )
    count = table.numbers("users" if "users" in table else "people", 0, MAX_USERS)
    return (table.numbers("latitude", -90, 90), table.numbers("longitude", -180, 360), count), "users" in table
