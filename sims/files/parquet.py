"""Tables from Parquet."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, quote
from ..progress import Stage
from .columns import SAMPLE_ROWS, Wanted
from .footers import TOTAL_HINTS, Footer
from .rows import Table
from .source import Source

_MOST_ROWS_WITH_A_TOTAL = 100_000
"""In a longer table, the columns of text are not read just to look for the word."""


def parquet_tables(source: Source, wanted: Wanted, piece_rows: int, most_rows: int, progress: Stage) -> Iterator[Table]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    path = source.path
    try:
        # Given a name, Arrow would also take it for the address of a remote file.
        with pa.BufferReader(source.read()) if source.is_packed else pa.OSFile(str(source.file)) as stream:
            file = pq.ParquetFile(stream)
            header, rows = file.schema_arrow.names, file.metadata.num_rows
            if wanted.missing(header):
                raise wanted.no_column(str(path), header)
            if not 0 < rows <= most_rows:
                raise InputError(f"{path}: {rows:,} rows, but a table must have 1 to {most_rows:,}.")
            sample = _sample(file)
            located = wanted.locate(str(path), header, sample)
            found, done = located.columns, 0
            footer = Footer(f"{path}, row", found, len(header), sample)
            labels = _labels(file) if rows <= _MOST_ROWS_WITH_A_TOTAL else {}
            for batch in file.iter_batches(piece_rows, columns=list({header[index] for index in found.values()})):
                data = {name: batch[header[index]] for name, index in found.items()}
                table = replace(_table(path, data, range(done + 1, done + 1 + len(batch))), units=located.units)
                own = {n: texts[done : done + len(batch)] for n, texts in labels.items()}
                if len(table := _without_totals(table, footer, own)):
                    yield table
                done += len(batch)
                progress.done = done / rows
            if done != rows:
                raise OSError(f"{done:,} of {rows:,} rows are there")
            footer.tell()
            if len(footer.left_out) == rows:
                raise InputError(f"{path}: it has only totals and notes. Add the rows of data.")
    except pa.ArrowNotImplementedError as error:
        raise InputError(f"{path}: a column cannot be read ({quote(error)}). Save it as numbers or text.") from None
    except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
        raise InputError(f"{path}: the Parquet data is damaged or cut off ({quote(error)}). Save it again.") from None


def _table(path: Path, data: dict[str, Any], rows: range) -> Table:
    from pyarrow import types

    columns, stored = {}, {}
    for name, column in data.items():
        if types.is_integer(column.type) or types.is_floating(column.type):
            # By way of text, so that 48.1 in single precision is 48.1.
            texts = column.cast("string")
            stored[name] = texts.cast("float64").to_numpy(zero_copy_only=False)
            columns[name] = texts.fill_null("").to_pylist()
        else:
            columns[name] = _texts(column)
    return Table(path, columns, rows, "row", stored=stored)


def _labels(file: Any) -> dict[int, list[str]]:
    """The columns of text in which a total may be named, by position."""
    from pyarrow import compute

    columns = {
        n: file.read([field.name])[0].cast("string")
        for n, field in enumerate(file.schema_arrow)
        if _is_text(field.type)
    }
    pattern = compute.MatchSubstringOptions("|".join(TOTAL_HINTS), ignore_case=True)
    hits = {n: compute.call_function("match_substring_regex", [column], pattern) for n, column in columns.items()}
    return {n: _texts(column) for n, column in columns.items() if compute.call_function("any", [hits[n]]).as_py()}


def _without_totals(table: Table, footer: Footer, labels: dict[int, list[str]]) -> Table:
    if labels:
        columns = labels | {n: table.columns[name] for name, n in footer.found.items()}
        rows = zip(*(columns.get(n, [""] * len(table)) for n in range(footer.width)), strict=True)
        keep = [not any(row) or footer.keeps(number, row, False) for number, row in zip(table.rows, rows, strict=True)]
        table, labels = (
            table.take(np.array(keep)),
            {n: list(itertools.compress(texts, keep)) for n, texts in labels.items()},
        )
    return footer.without_totals(table, labels.items())


def _is_text(kind: Any) -> bool:
    from pyarrow import types

    return (
        _is_text(kind.value_type) if types.is_dictionary(kind) else types.is_string(kind) or types.is_large_string(kind)
    )


def _texts(column: Any) -> list[str]:
    return [(text or "").strip() for text in column.cast("string").to_pylist()]


def _sample(file: Any) -> list[tuple[str, ...]]:
    """The first rows. Columns of other things than numbers and text, such as shapes, come empty."""
    from pyarrow import types

    kinds = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean, _is_text)
    fields = list(file.schema_arrow)
    names = [field.name for field in fields if any(is_kind(field.type) for is_kind in kinds)]
    for batch in file.iter_batches(SAMPLE_ROWS, columns=names):
        texts = {name: _texts(column) for name, column in zip(batch.column_names, batch.columns, strict=True)}
        return list(zip(*(texts.get(field.name, [""] * len(batch)) for field in fields), strict=True))
    return []
