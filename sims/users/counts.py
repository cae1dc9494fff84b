"""People or users from a table or a file of shapes, by position or by H3 index, read in pieces."""

import itertools
import tempfile
from collections.abc import Iterator

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..files.areas import box_km2
from ..files.formats import PARQUET
from ..files.rows import Table
from ..files.shapes import holds_shapes
from ..files.source import Source
from ..files.table import table_pieces
from ..files.units import Statement, name_of, tag_statements
from ..progress import stage
from ..scenario.keys import Population
from .count_columns import count_columns
from .count_units import Amounts, CountUnits, counted_in
from .counted import Counts, in_hexagons
from .grid_spacing import grid_steps

_MOST_GRID_LINES = 2_000_000
"""More than a grid of one arcsecond has. It bounds the memory spent on scattered points."""


def count_pieces(source: Source, population: Population, piece_deg: float) -> Iterator[Counts]:
    """`piece_deg` is the size of the pieces into which a polygon is cut."""
    with stage(f"reading {source.path.name}", 1) as progress:
        if holds_shapes(source):
            from .shape_counts import shape_counts

            yield from shape_counts(source, population, piece_deg)
            return
        units = CountUnits(str(source.path), name_of(source.path), of_columns=_parquet_metadata(source))
        tables = table_pieces(source, count_columns(population.column, units), population.layer, progress)
        pieces = ((table, units.amounts(table)) for table in map(units.without_unit_row, tables) if len(table))
        area = "each hexagon"
        for table, amounts in pieces:
            if "cell" in table:
                yield in_hexagons(table, amounts)
            elif amounts.is_density.any():
                area = "each pixel of the grid that the points form"
                yield from _on_a_grid(units, table, itertools.chain([(table, amounts)], pieces), piece_deg)
            else:
                yield Counts(counted_in(table), amounts.value, *_positions(table))
        units.tell(area)


def _positions(table: Table) -> tuple[Floats, Floats]:
    return table.numbers("latitude", -90, 90), table.numbers("longitude", -180, 360)


def _on_a_grid(
    units: CountUnits, first: Table, pieces: Iterator[tuple[Table, Amounts]], piece_deg: float
) -> Iterator[Counts]:
    """Densities at points. Only all the rows together show the grid, so they wait on the disk."""
    import shapely

    from .spreading import spread

    lats, lons, count = np.zeros(0), np.zeros(0), 0
    with tempfile.TemporaryFile(prefix="fairbeam-") as waiting:
        for table, amounts in pieces:
            lat, lon = _positions(table)
            lats, lons, count = np.union1d(lats, lat), np.union1d(lons, lon), count + 1
            if len(lats) + len(lons) > _MOST_GRID_LINES:
                raise _no_area(units)
            np.save(waiting, np.stack([lat, lon, amounts.value, amounts.is_density]))
        waiting.seek(0)
        if (steps := grid_steps(lats, lons, *np.load(waiting)[:2])) is None:
            raise _no_area(units)
        height, width = steps
        waiting.seek(0)
        for _ in range(count):
            lat, lon, value, is_density = np.load(waiting)
            amount = Amounts(value, is_density > 0).over(box_km2(lat, height, width))
            if max(steps) <= piece_deg:
                yield Counts(counted_in(first), amount, lat, lon)
                continue
            south, north = np.maximum(lat - height / 2, -90), np.minimum(lat + height / 2, 90)
            pixels = np.asarray(shapely.box(lon - width / 2, south, lon + width / 2, north))[amount > 0]
            for lat, lon, people in spread(units.place, pixels, amount[amount > 0], piece_deg):
                yield Counts(counted_in(first), people, lat, lon)


def _no_area(units: CountUnits) -> InputError:
    return InputError(
        f"{units.place}: by {units.density.reason} the values are a density, but the points form no regular grid in "
        "degrees, so their areas are not known. Give counts, a raster, or a column area_km2."
    )


def _parquet_metadata(source: Source) -> dict[str, list[Statement]]:
    """What each column's metadata, and the file's, say of it."""
    if source.format() is not PARQUET:
        return {}
    import pyarrow as pa
    import pyarrow.parquet as pq

    def said(metadata: dict[bytes, bytes] | None, of_the_values: bool) -> list[Statement]:
        tags = ((key.decode(errors="replace"), text.decode(errors="replace")) for key, text in (metadata or {}).items())
        return tag_statements(tags, of_the_values)

    try:
        with pa.BufferReader(source.read()) if source.is_packed else pa.OSFile(str(source.file)) as stream:
            schema = pq.read_schema(stream)
        return {column.name: said(column.metadata, True) + said(schema.metadata, False) for column in schema}
    except (pa.ArrowException, OSError, UnicodeError):  # the reader of the rows names the damage
        return {}
