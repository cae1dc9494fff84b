"""People or users from a file of shapes: by its H3 column if it has one, or else in its polygons or at its points."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, listed, quote, suggest
from ..files.columns import SAMPLE_ROWS, plain_name
from ..files.layers import Layer
from ..files.rows import Table
from ..files.shapes import opened_layers
from ..files.source import Source
from ..files.table import LATITUDE, LONGITUDE
from ..files.units import Role, Statement, name_of
from ..scenario.keys import Population
from .count_columns import count_column, hexagon_columns
from .count_units import CountUnits, counted_in
from .counted import Counts, in_hexagons
from .footprints import footprints_of
from .spreading import spread

log = logging.getLogger("fairbeam")

_OF_THE_SHAPE = {
    *map(plain_name, ("latitude", "longitude", *LATITUDE, *LONGITUDE)),
    *("shapearea", "shapeleng", "shapelength", "perimeter", "left", "right", "top", "bottom", "rowindex", "colindex"),
}
"""Columns of numbers that a GIS adds."""


@dataclass(frozen=True, kw_only=True)
class _Attributes(Table):
    place_of: Callable[[int], str]

    def place(self, row: int) -> str:
        return self.place_of(self.rows[row])


def shape_counts(source: Source, population: Population, piece_deg: float) -> Iterator[Counts]:
    with opened_layers(source) as layers:
        for layer, columns in _chosen(source.path, layers, population):
            yield from _layer_counts(source.path, layer, columns, piece_deg)


def _chosen(path: Path, layers: list[Layer], population: Population) -> list[tuple[Layer, dict[str, int]]]:
    """The layer of that name, or else the only one with a count. Several may hold the same people twice over."""
    if (wanted := population.layer) is not None:
        names = list(dict.fromkeys(layer.name for layer in layers))
        layers = [layer for layer in layers if layer.name.strip().casefold() == wanted.strip().casefold()]
        if not layers:
            raise InputError(f"{path}: no layer {quote(wanted)} has anything in it. {suggest(wanted, names)}")
    found, refusals = [], []
    for layer in layers:
        try:
            found.append((layer, _columns(layer, population.column)))
        except InputError as refusal:
            refusals.append((layer.name, refusal))
    names = list(dict.fromkeys(layer.name for layer, _ in found))
    if not found or (refusals and refusals[0][0] in names):
        raise refusals[0][1]
    if len(names) > 1:
        raise InputError(f"{path}: the layers {listed(names)} each hold a count. Name one in population.layer.")
    if refusals:
        others = listed([name for name, _ in refusals])
        log.warning(f"{path}: only layer {quote(names[0])} is read. No single count is found in {others}.")
    return found


def _text(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()


def _columns(layer: Layer, column: str | None) -> dict[str, int]:
    header = list(layer.columns)
    values = [[_text(value) for value in values[:SAMPLE_ROWS]] for values in layer.columns.values()]
    hexagons = hexagon_columns(header, values)
    taken = hexagons + [n for n, name in enumerate(header) if plain_name(name) in _OF_THE_SHAPE]
    count = count_column(layer.place, header, values, taken, column)
    # Of several, one is the shape's own and the others are its parents, so the shape is the safer guide.
    return count | ({"cell": hexagons[0]} if len(hexagons) == 1 else {})


def _attributes(path: Path, layer: Layer, found: dict[str, int]) -> Table:
    """The rows that have a count. A GIS leaves it null for lakes and the like."""
    header, count = list(layer.columns), "users" if "users" in found else "people"
    given = {name: layer.columns[header[index]] for name, index in found.items()}
    for row, twice in enumerate(layer.columns.get("fairbeam:twice", ())):
        for name in set(twice or ()) & {header[index] for index in found.values()}:
            raise InputError(f'{layer.place_of(row)}: "{name}" is given twice. Keep one.')
    rows = [row for row, value in enumerate(given[count]) if _text(value)]
    title = quote(header[found[count]])
    if not rows:
        raise InputError(f"{layer.place}: {title} is empty throughout. Name another in population.column.")
    if len(rows) < layer.rows:
        first = layer.place_of(next((n for n, row in enumerate(rows) if n != row), len(rows)))
        empty = f"{layer.rows - len(rows):,} of {layer.rows:,} features"
        log.warning(f"{first}: {title} is empty, as in {empty}. Nobody is counted in those.")
    columns = {name: [_text(values[row]) for row in rows] for name, values in given.items()}
    stored = {name: np.array([_number(given[name][row]) for row in rows]) for name in (count, "area") if name in given}
    return _Attributes(path, columns, rows, "feature", stored=stored, place_of=layer.place_of)


def _number(value: Any) -> float:
    """NaN for what is to be read from its text."""
    return float(value) if type(value) in (int, float) and abs(value) < 1e300 else math.nan


def _layer_counts(path: Path, layer: Layer, found: dict[str, int], piece_deg: float) -> Iterator[Counts]:
    units = CountUnits(layer.place, [*name_of(path), Statement(Role.NAME, layer.name)], [layer.title])
    index = found["users"] if "users" in found else found["people"]
    table = _attributes(path, layer, found | units.read_header(list(layer.columns), index))
    amounts = units.amounts(table)
    if "cell" in table:
        units.tell("each hexagon")
        yield in_hexagons(table, amounts)
        return
    footprints = footprints_of(layer, np.array(table.rows))
    placed = np.bincount(footprints.row, minlength=len(table)) > 0
    for row in np.flatnonzero(~placed & (amounts.value > 0))[:1].tolist():
        raise InputError(f"{table.place(row)}: it has {counted_in(table)} but no geometry. Give it one, or remove it.")
    for row in np.flatnonzero(amounts.is_density & (footprints.km2 == 0) & (amounts.value > 0))[:1].tolist():
        raise InputError(
            f"{table.place(row)}: by {units.density.reason} its value is a density, but it has no area. Give counts, "
            "polygons, or a column area_km2."
        )
    units.tell("each polygon")
    people = amounts.over(footprints.km2)[footprints.row] * footprints.share
    for lat, lon, amount in spread(layer.place, footprints.parts[people > 0], people[people > 0], piece_deg):
        yield Counts(counted_in(table), amount, lat, lon)
