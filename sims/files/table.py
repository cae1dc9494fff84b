"""Tables from delimited text, Parquet or a workbook, told apart by content."""

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

from ..errors import MAX_FILE_BYTES, MAX_STREAM_BYTES, InputError
from ..progress import Stage, stage
from .axes import LATITUDE as LATITUDE
from .axes import LONGITUDE as LONGITUDE
from .columns import Names, Wanted
from .delimited import delimited_tables
from .formats import OLD_OFFICE, PARQUET, WORKBOOK
from .marks import shown_marks
from .parquet import parquet_tables
from .rows import Table
from .source import Source, source_in
from .text import text_of, text_pieces
from .titled_units import Quantity
from .workbook import workbook_table

USERS = ("user", "active_users", "n_users", "num_users", "user_count", "subscribers", "terminals", "demand")

PIECE_BYTES = 4 * 2**20
_ROW_BYTES = 16
"""What a row of Parquet counts as, against the limits on a file."""


def read_table(path: Path, required: Names, optional: Names, quantities: Mapping[str, Quantity] | None = None) -> Table:
    source, wanted = source_in(path), Wanted(required, optional, quantities=quantities or {})
    found = source.format()
    with stage(f"reading {source.path.name}") as progress:
        if found in (WORKBOOK, OLD_OFFICE):
            return workbook_table(source, wanted, None)
        if found is not PARQUET:
            return parse_table(source.path, text_of(source), wanted)
        most_rows = MAX_FILE_BYTES // _ROW_BYTES
        pieces = list(parquet_tables(source, wanted, most_rows, most_rows, progress))
        columns = {name: [text for piece in pieces for text in piece.columns[name]] for name in pieces[0].columns}
        rows = [row for piece in pieces for row in piece.rows]
        return Table(source.path, columns, rows, "row", units=pieces[0].units)


def parse_table(path: Path, text: str, wanted: Wanted) -> Table:
    (table,) = delimited_tables(path, iter([text]), wanted)
    return table


def table_pieces(source: Source, wanted: Wanted, sheet_name: str | None, progress: Stage) -> Iterator[Table]:
    """A table of any length, piece by piece. Its numbers are read as they would be in one piece."""
    found = source.format()
    if found in (WORKBOOK, OLD_OFFICE):
        yield workbook_table(source, wanted, sheet_name)
        return
    if sheet_name is not None:
        raise InputError(f"{source.path}: it has no sheets. Remove population.layer.")

    def pieces(progress: Stage) -> Iterator[Table]:
        if found is PARQUET:
            return parquet_tables(source, wanted, PIECE_BYTES // _ROW_BYTES, MAX_STREAM_BYTES // _ROW_BYTES, progress)
        return delimited_tables(source.path, text_pieces(source, PIECE_BYTES, progress), wanted)

    @functools.cache
    def marks_of_file() -> dict[str, set[str]]:
        marks: dict[str, set[str]] = defaultdict(set)
        with stage(f"looking for the decimal marks in {source.path.name}", 1) as survey:
            for piece in pieces(survey):
                for name in piece.columns:
                    marks[name] |= shown_marks(piece.spelt(name))
        return marks

    tables = pieces(progress)
    first_two = list(itertools.islice(tables, 2))
    for table in itertools.chain(first_two, tables):
        yield table if len(first_two) == 1 else dataclasses.replace(table, marks_of_file=marks_of_file)
