"""From people to cells with users."""

import itertools
import logging
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import MAX_USERS, InputError
from ..files.patterns import matching_files
from ..files.rasters.mosaic import covered_share, lies_within, mosaic_points, peopled
from ..files.rasters.opening import Choice, is_raster, open_tiles
from ..files.source import Source, only_source, sources_in
from ..progress import stage
from ..scenario.keys import Population
from .area import Area
from .cells import Cells, Hexagons, Tiling
from .counts import count_pieces
from .geonames import city_points
from .hexagon_counts import hexagon_counts
from .rounding import apportioned, rounded_up

log = logging.getLogger("fairbeam")

SizeCheck = Callable[[Cells, int], None]
"""Given a sample of the cells, and at least how many there will be. It raises if they are too many."""

_FEW_CELLS = 200_000
_SLOW_CELLS = 2_000_000
"""Finding which of so many have people takes long enough to look ahead."""
_SAMPLE_CELLS = 2000
_OFFSHORE_KM = 100
_MOST_MISCOUNT = 0.15


class Census(NamedTuple):
    """What is counted, and in which cells."""

    tiling: Tiling
    area: Area
    """Whose people count. It may reach beyond the tiling's box."""
    keys: Population
    seed: int
    check_size: SizeCheck
    warns: bool


class _Totals:
    """A sum for each cell. Amounts are added in the order in which they come, however they are batched."""

    def __init__(self, tiling: Tiling) -> None:
        self.tiling = tiling
        self._keys: list[Ints] = [np.zeros(0, np.int64)]
        self._amounts: list[Floats] = [np.zeros(0)]
        self._waiting = 0

    def add(self, keys: Ints, amounts: Floats) -> None:
        self._keys.append(keys)
        self._amounts.append(amounts)
        self._waiting += len(keys)
        if self._waiting > max(len(self._keys[0]), 2**20):
            self.sums()

    def of_points(self, lat: Floats, lon: Floats, amounts: Floats, counted: Bools) -> tuple[Ints, Floats]:
        counted = counted & (amounts > 0)
        return self.tiling.keys(lat[counted], lon[counted]), amounts[counted]

    def sums(self) -> tuple[Ints, Floats]:
        keys, amounts = _sum_by_key(np.concatenate(self._keys), np.concatenate(self._amounts))
        self._keys, self._amounts, self._waiting = [keys], [amounts], 0
        return keys, amounts


def build_cells(
    tiling: Tiling, population: Population, check_size: SizeCheck = lambda sample, count: None, seed: int = 0
) -> Cells:
    """The region's cells, from `Scenario.counting`. Some may lie beyond its outline: see `area_with`."""
    area = tiling.area
    cells = count_cells(Census(tiling, whose(tiling), population, seed, check_size, warns=True), least_users=1)
    if cells is None:
        source = "GeoNames" if population.file is None else _name(_sources(population.file))
        raise InputError(
            f"region: {source} has nobody in latitudes {area.south:g} to {area.north:g}, longitudes {area.west:g} "
            f"to {area.east:g}. Move or widen the region, or give a population.file that covers it."
        )
    return cells


def whose(tiling: Tiling) -> Area:
    """The area whose people are the region's."""
    if tiling.area.outline is None:
        return tiling.area
    from .territory import territory_of

    return territory_of(tiling.area, tiling.size_deg)


def count_cells(census: Census, least_users: int = 0) -> Cells | None:
    """The cells with anybody in them, if there are any."""
    keys, is_territory = census.keys, census.area is census.area.territory
    totals, unit = _Totals(census.tiling.over_the_earth() if is_territory else census.tiling), "people"
    sources = [] if keys.file is None else _sources(keys.file)
    if not sources:
        with stage("sharing GeoNames' people among cells"):
            (_add_nations if keys.model == "national" else _add_places)(totals, census)
    elif is_raster(sources[0]):
        _add_rasters(totals, sources, census)
    else:
        unit = _add_tables(totals, sources, census)
    (key, people), source = totals.sums(), _name(sources) if sources else "GeoNames"
    if not len(key):
        return None
    if people.max() > MAX_USERS:
        raise InputError(f"{source}: a cell holds {people.max():g} people. Check the units and the no-data value.")
    if len(key) > _FEW_CELLS:
        census.check_size(_sample(totals.tiling, key), len(key))
    if is_territory and unit == "people":
        _warn_if_miscounted(census, source, float(people.sum()))
    share, order = keys.active_fraction if unit == "people" else 1.0, totals.tiling.by_district(key)
    users = whole_users(people, share, order, keys, census.seed, least_users)
    tiling, key = totals.tiling.narrowed(census.tiling.area, key) if is_territory else (totals.tiling, key)
    order = np.argsort(key)
    return _cells(tiling, key[order], people[order], users[order])


def whole_users(people: Floats, share: float, order: Ints, keys: Population, seed: int, least_users: int) -> Ints:
    """[cells] By `keys.rounding`. In `order`, neighbours on the ground follow each other."""
    users = rounded_up(people * share)
    if keys.rounding == "total":
        users[order] = apportioned(people[order], max(round(float(people.sum()) * share), least_users), seed)
    return users


def counts_users(keys: Population) -> bool:
    """Whether the file gives users and not people, so that `active_fraction` does not apply."""
    if keys.file is None or is_raster(source := _sources(keys.file)[0]):
        return False
    return any(counts.unit == "users" for counts in itertools.islice(count_pieces(source, keys, 1.0), 1))


def _warn_if_miscounted(census: Census, source: str, people: float) -> None:
    territory = census.area.territory
    if territory and territory.known_people and abs(people / territory.known_people - 1) > _MOST_MISCOUNT:
        cure = 'Use population.model = "national", or a raster'
        if census.keys.file is not None:
            cure = "Check that it counts people, in ones, and covers the country"
        log.warning(
            f"{source} gives {' and '.join(census.tiling.area.countries)} {people:,.0f} people, but the known total "
            f"is {territory.known_people:,.0f}. {cure}."
        )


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


def _sum_by_key(keys: Ints, amounts: Floats) -> tuple[Ints, Floats]:
    unique, index = np.unique(keys, return_inverse=True)
    return unique, np.bincount(index, amounts, len(unique)).astype(float)


def _add_places(totals: _Totals, census: Census) -> None:
    lat, lon, people = city_points(census.area)
    totals.add(*totals.of_points(lat, lon, people, census.area.contains(lat, lon)))


def _add_nations(totals: _Totals, census: Census) -> None:
    from .national import countries_near, has_countryside, national_points

    area, territory = census.area, census.area.territory
    _check_ahead(census, has_countryside)
    codes = territory.codes if territory is area and territory else None
    for code in countries_near(area) if codes is None else sorted(codes):
        for lat, lon, people in national_points(code, census.tiling.size_deg / 4, area if codes is None else None):
            totals.add(*_sum_by_key(*totals.of_points(lat, lon, people, area.holds_nationals(code, lat, lon))))


def _add_rasters(totals: _Totals, sources: list[Source], census: Census) -> None:
    tiling, area, keys = census.tiling, census.area, census.keys
    if keys.column is not None:
        raise InputError(f"{sources[0].path}: a raster has no columns. Remove population.column.")
    # Cutting at the squares' own edges is exact. Other shapes take smaller pieces.
    cuts = 1 if tiling.area.outline is None and not isinstance(tiling, Hexagons) else 4
    cuts *= 4 if cuts > 1 and tiling.count < 2000 else 1
    with open_tiles(sources, Choice(keys.layer, keys.band)) as tiles:
        if census.warns and 0 < (covered := covered_share(tiles, tiling.area)) < 0.9995:
            percent = max(round(100 * covered, 1), 0.1)
            log.warning(
                f"{_name(sources)} covers {percent:g}% of the region, and nobody is counted in the rest. "
                "population.file takes a list of tiles, or a pattern such as tiles/*.tif."
            )
        _check_ahead(census, partial(peopled, tiles))
        given = kept = 0.0
        for lat, lon, people in mosaic_points(tiles, area, tiling.size_deg / cuts):
            cells, amounts = _sum_by_key(*totals.of_points(lat, lon, people, area.contains(lat, lon)))
            totals.add(cells, amounts)
            given, kept = given + people.sum(), kept + amounts.sum()
        if census.warns and lies_within(tiles, area):  # a wider raster is plainly meant to be cut
            _warn_of_left_out(_name(sources), given, kept, "people")


def _warn_of_left_out(source: object, given: float, kept: float, unit: str) -> None:
    if kept and given - kept >= 0.5:
        log.warning(f"{source}: {given - kept:,.0f} of {given:,.0f} {unit} lie outside the region and are left out.")


def _check_ahead(census: Census, has_people: Callable[[Floats, Floats], Bools]) -> None:
    """A cell has people if any point in it has, so the share of such points is the least share of such cells."""
    tiling = census.tiling
    if tiling.count <= _SLOW_CELLS:
        return
    lat, lon, deg2_per_point = tiling.area.sample()
    found = has_people(lat, lon)
    lat, lon = lat[found], lon[found]
    if len(lat) >= 100:
        count = tiling.least_cells_per_deg2(lat).sum() * deg2_per_point
        less_chance = 1 - 3 / math.sqrt(len(lat))
        census.check_size(_sample(tiling, tiling.keys(lat, lon)), int(count * less_chance))


def _add_tables(totals: _Totals, sources: list[Source], census: Census) -> str:
    """Returns what the tables count: "people" or "users"."""
    area, unit, hexagons = census.area, None, []
    if census.keys.band is not None:
        raise InputError(f"{sources[0].path}: a table has no bands. Remove population.band.")
    for source in sources:
        given = kept = offshore = 0.0
        for counts in count_pieces(source, census.keys, census.tiling.size_deg / 4):
            unit, lat, lon = unit or counts.unit, counts.lat_deg, counts.lon_deg
            if unit != counts.unit:
                raise InputError(f"{source.path}: it does not count {unit}, as {sources[0].path} does. Use one kind.")
            given += counts.amount.sum()
            if counts.hexagon is not None:
                hexagons.append(counts.hexagon)
                parts = hexagon_counts(totals.tiling, area, counts.hexagon, counts.amount)
            else:
                assert lat is not None and lon is not None
                inside = area.contains(lat, lon)
                parts = [totals.of_points(lat, lon, counts.amount, inside)]
                if census.warns and area.territory:
                    far = area.territory.is_offshore(lat[inside], lon[inside], _OFFSHORE_KM)
                    offshore += counts.amount[inside][far].sum()
            for cells, amounts in parts:
                totals.add(cells, amounts)
                kept += amounts.sum()
        if census.warns:
            _warn_of_left_out(source.path, given, kept, str(unit))
        if offshore:
            log.warning(
                f"{source.path}: {offshore:,.0f} {unit} are over {_OFFSHORE_KM} km from any known land. They are "
                "counted, since the region's is the nearest. Check their positions."
            )
    if hexagons and (repeats := sum(map(len, hexagons)) - len(np.unique(np.concatenate(hexagons)))):
        log.warning(f"{_name(sources)}: {repeats:,} rows repeat an earlier hexagon. Their {unit} are added to it.")
    return str(unit)
