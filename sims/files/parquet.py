"""Tables from Parquet."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError, quote
from ..progress import Stage
from .columns import SAMPLE_ROWS, Wanted
from .rows import Table
from .source import Source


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
            found = wanted.choose(str(path), header, _sample(file))
            done = 0
            for batch in file.iter_batches(piece_rows, columns=[header[index] for index in found.values()]):
                data = {name: batch[header[index]] for name, index in found.items()}
                yield _table(path, data, range(done + 1, done + 1 + len(batch)))
                done += len(batch)
                progress.done = done / rows
            if done != rows:
                raise OSError(f"{done:,} of {rows:,} rows are there")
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


def _texts(column: Any) -> list[str]:
    return [(text or "").strip() for text in column.cast("string").to_pylist()]


def _sample(file: Any) -> list[tuple[str, ...]]:
    """The first rows. Columns of other things than numbers and text, such as shapes, come empty."""
    from pyarrow import types

    kinds = (types.is_integer, types.is_floating, types.is_decimal, types.is_string, types.is_large_string)
    fields = list(file.schema_arrow)
    names = [field.name for field in fields if any(is_kind(field.type) for is_kind in kinds)]
    for batch in file.iter_batches(SAMPLE_ROWS, columns=names):
        texts = {name: _texts(column) for name, column in zip(batch.column_names, batch.columns, strict=True)}
        return list(zip(*(texts.get(field.name, [""] * len(batch)) for field in fields), strict=True))
    return []
