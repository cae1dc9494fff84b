"""From people to cells with users."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import MAX_USERS, InputError
from ..files.patterns import matching_files
from ..files.rasters.mosaic import SAMPLES, covered_share, mosaic_points, peopled, sample_of
from ..files.rasters.opening import Choice, is_raster, open_tiles
from ..files.rasters.tile import Tile
from ..files.source import Source, only_source, sources_in
from ..progress import stage
from ..scenario.keys import Population
from .cells import Cells, Hexagons, Tiling
from .counts import count_pieces
from .geonames import city_points
from .hexagon_counts import hexagon_counts

log = logging.getLogger("fairbeam")

SizeCheck = Callable[[Cells, int], None]
"""Given a sample of the cells, and at least how many there will be. It raises if they are too many."""

_FEW_CELLS = 200_000
_SLOW_CELLS = 2_000_000
"""Finding which of so many have people takes long enough to look ahead."""
_SAMPLE_CELLS = 2000


class _Warnings(NamedTuple):
    uncovered: bool
    """Of a raster that covers only part of the area."""
    outside: bool
    """Of a table's rows that lie outside it."""


_SILENT = _Warnings(uncovered=False, outside=False)


class _Totals:
    """A sum for each cell. Amounts are added in the order in which they come, however they are batched."""

    def __init__(self) -> None:
        self._keys: list[Ints] = [np.zeros(0, np.int64)]
        self._amounts: list[Floats] = [np.zeros(0)]
        self._waiting = 0

    def add(self, keys: Ints, amounts: Floats) -> None:
        self._keys.append(keys)
        self._amounts.append(amounts)
        self._waiting += len(keys)
        if self._waiting > max(len(self._keys[0]), 2**20):
            self.sums()

    def sums(self) -> tuple[Ints, Floats]:
        keys, amounts = _sum_by_key(np.concatenate(self._keys), np.concatenate(self._amounts))
        self._keys, self._amounts, self._waiting = [keys], [amounts], 0
        return keys, amounts


def build_cells(
    tiling: Tiling, population: Population, check_size: SizeCheck = lambda sample, count: None, alone: bool = True
) -> Cells:
    """The region's cells. Unless it is `alone`, people outside it are not lost, and draw no warning."""
    cells, area = count_cells(tiling, population, check_size, _Warnings(uncovered=True, outside=alone)), tiling.area
    if cells is None:
        source = "GeoNames" if population.file is None else _name(_sources(population.file))
        raise InputError(
            f"region: {source} has nobody in latitudes {area.south:g} to {area.north:g}, longitudes {area.west:g} "
            f"to {area.east:g}. Move or widen the region, or give a population.file that covers it."
        )
    return cells


def count_cells(
    tiling: Tiling, population: Population, check_size: SizeCheck, warn: _Warnings = _SILENT
) -> Cells | None:
    """The cells with anybody in them, if there are any. Users are the active share of the people, rounded up."""
    area, share, totals = tiling.area, population.active_fraction, _Totals()
    sources = [] if population.file is None else _sources(population.file)
    if not sources:
        with stage("sharing GeoNames' places among cells"):
            totals.add(*_in_cells(tiling, *city_points(area)))
    elif is_raster(sources[0]):
        _add_rasters(totals, tiling, sources, population, check_size, warn)
    elif _add_tables(totals, tiling, sources, population, warn) == "users":
        share = 1.0
    key, total = totals.sums()
    source = _name(sources) if sources else "GeoNames"
    if not len(key):
        return None
    if total.max() > MAX_USERS:
        raise InputError(f"{source}: a cell holds {total.max():g} people. Check the units and the no-data value.")
    if len(key) > _FEW_CELLS:
        check_size(_sample(tiling, key), len(key))
    users = np.ceil(total * share * (1 - 1e-12)).astype(np.int64)  # 0.001 x 3000 is 3, whatever the rounding
    return _cells(tiling, key, total, np.maximum(users, 1))


def _cells(tiling: Tiling, key: Ints, people: Floats, users: Ints) -> Cells:
    lat, lon, corner_lat, corner_lon = tiling.shapes(key)
    return Cells(key, lat, lon, people, users, corner_lat, corner_lon)


def _sample(tiling: Tiling, keys: Ints) -> Cells:
    keys = np.unique(np.random.default_rng(0).choice(keys, _SAMPLE_CELLS))
    return _cells(tiling, keys, np.ones(len(keys)), np.ones(len(keys), np.int64))


def _sources(names: str | list[str]) -> list[Source]:
    """All rasters or all tables. Only rasters may share a zip archive."""
    sources = []
    for path in matching_files(names):
        inside = sources_in(path)
        sources += inside if all(map(is_raster, inside)) else [only_source(inside)]
    rasters = [source for source in sources if is_raster(source)]
    if 0 < len(rasters) < len(sources):
        other = next(source for source in sources if source not in rasters)
        raise InputError(f"population.file: {rasters[0].path} is a raster, but {other.path} is not. Give one kind.")
    return sources


def _name(sources: Sequence[Source]) -> str:
    return f"{sources[0].path}" + (f" with {len(sources) - 1:,} more" if len(sources) > 1 else "")


def _in_cells(tiling: Tiling, lat: Floats, lon: Floats, count: Floats) -> tuple[Ints, Floats]:
    inside = tiling.area.contains(lat, lon) & (count > 0)
    return tiling.keys(lat[inside], lon[inside]), count[inside]


def _sum_by_key(keys: Ints, amounts: Floats) -> tuple[Ints, Floats]:
    unique, index = np.unique(keys, return_inverse=True)
    return unique, np.bincount(index, amounts, len(unique)).astype(float)


def _add_rasters(
    totals: _Totals, tiling: Tiling, sources: list[Source], keys: Population, check: SizeCheck, warn: _Warnings
) -> None:
    area = tiling.area
    if keys.column is not None:
        raise InputError(f"{sources[0].path}: a raster has no columns. Remove population.column.")
    # Cutting at the squares' own edges is exact. Other shapes take smaller pieces.
    cuts = 1 if area.outline is None and not isinstance(tiling, Hexagons) else 4
    cuts *= 4 if cuts > 1 and tiling.count < 2000 else 1
    with open_tiles(sources, Choice(keys.layer, keys.band)) as tiles:
        if warn.uncovered and 0 < (covered := covered_share(tiles, area)) < 0.9995:
            percent = max(round(100 * covered, 1), 0.1)
            log.warning(
                f"{_name(sources)} covers {percent:g}% of the region, and nobody is counted in the rest. "
                "population.file takes a list of tiles, or a pattern such as tiles/*.tif."
            )
        if tiling.count > _SLOW_CELLS:
            _check_ahead(tiling, tiles, check)
        for points in mosaic_points(tiles, area, tiling.size_deg / cuts):
            totals.add(*_sum_by_key(*_in_cells(tiling, *points)))


def _check_ahead(tiling: Tiling, tiles: list[Tile], check: SizeCheck) -> None:
    """A cell has people if any point in it has, so the share of such points is the least share of such cells."""
    lat, lon = sample_of(tiling.area)
    found = peopled(tiles, lat, lon)
    lat, lon = lat[found], lon[found]
    if len(lat) >= 100:
        area = tiling.area
        deg2_per_point = (area.north - area.south) * (area.east - area.west) / SAMPLES
        count = tiling.least_cells_per_deg2(lat).sum() * deg2_per_point
        check(_sample(tiling, tiling.keys(lat, lon)), int(count * (1 - 3 / math.sqrt(len(lat)))))  # less what is chance


def _add_tables(totals: _Totals, tiling: Tiling, sources: list[Source], keys: Population, warn: _Warnings) -> str:
    """Returns what the tables count: "people" or "users"."""
    if keys.band is not None:
        raise InputError(f"{sources[0].path}: a table has no bands. Remove population.band.")
    unit, hexagons = None, []
    for source in sources:
        points = outside = 0
        given = kept = 0.0
        for counts in count_pieces(source, keys, tiling.size_deg / 4):
            unit = unit or counts.unit
            if unit != counts.unit:
                raise InputError(f"{source.path}: it does not count {unit}, as {sources[0].path} does. Use one kind.")
            count = counts.amount
            if counts.hexagon is not None:
                hexagons.append(counts.hexagon)
                given += count.sum()
                for cells, amounts in hexagon_counts(tiling, hexagons[-1], count):
                    totals.add(cells, amounts)
                    kept += amounts.sum()
            else:
                lat, lon = counts.lat_deg, counts.lon_deg
                assert lat is not None and lon is not None
                totals.add(*_in_cells(tiling, lat, lon, count))
                points += len(count)
                outside += int((~tiling.area.contains(lat, lon)).sum())
        if warn.outside and 0 < outside < points:
            log.warning(f"{source.path}: {outside:,} of {points:,} points lie outside the region and are left out.")
        if warn.outside and kept and given - kept >= 0.5:
            left_out = f"{given - kept:,.0f} of {given:,.0f} {unit}"
            log.warning(f"{source.path}: {left_out} lie outside the region and are left out.")
    if hexagons and (repeats := sum(map(len, hexagons)) - len(np.unique(np.concatenate(hexagons)))):
        log.warning(f"{_name(sources)}: {repeats:,} rows repeat an earlier hexagon. Their {unit} are added to it.")
    return str(unit)
