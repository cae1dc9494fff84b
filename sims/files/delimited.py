"""Tables from text with commas, semicolons, tabs or bars between the columns."""

import csv
import io
import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from .columns import SAMPLE_ROWS, TITLE_ROWS, Wanted
from .formats import text_format
from .rows import Table

_HEADER_WITHIN = 2**20


@dataclass(frozen=True)
class _Layout:
    path: Path
    delimiter: str
    header: list[str]
    found: dict[str, int]
    """The position of each wanted column."""

    @property
    def width(self) -> int:
        """A row must reach the last column that has a name."""
        return max(n for n, name in enumerate(self.header) if name.strip()) + 1


def delimited_tables(path: Path, pieces: Iterator[str], wanted: Wanted) -> Iterator[Table]:
    """A table for each piece of text. Pieces end with a whole line, and the first holds the header."""
    text = next(pieces)
    above, delimiter, header = _find_header(path, text, wanted)
    body = "".join(text.split("\n", above + 1)[above + 1 :])
    sample = _sample(body, delimiter)
    layout = _Layout(path, delimiter, header, wanted.choose(f"{path}, line {above + 1}", header, sample))
    lines_before, rows = above + 1, 0
    for piece in itertools.chain([body], pieces):
        table, lines = _regular(layout, piece, lines_before) or _row_by_row(layout, piece, lines_before, pieces)
        lines_before += lines
        rows += len(table)
        if len(table):
            yield table
    if not rows:
        raise InputError(f"{path}, line {above + 1}: there are no rows below the header. The file may be cut off.")


def _find_header(path: Path, text: str, wanted: Wanted) -> tuple[int, str, list[str]]:
    """The first line that names every required column: its number from 0, its delimiter and its fields."""
    nearest: tuple[int, int, list[str]] = (len(wanted.required) + 1, 0, [])
    other_format = text_format(text)
    for number, line in enumerate(text[:_HEADER_WITHIN].split("\n", TITLE_ROWS)[:TITLE_ROWS]):
        for delimiter in ",;\t|" if line.strip() else "":
            header = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
            missing = len(wanted.missing(header))
            if not missing:
                return number, delimiter, header
            nearest = min(nearest, (missing, number, header), key=lambda option: option[0])
    if other_format:
        raise other_format.refusal(path)
    raise wanted.no_column(f"{path}, line {nearest[1] + 1}", nearest[2])


def _sample(body: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(body[:100_000]), delimiter=delimiter, skipinitialspace=True)
    return list(itertools.islice((row for row in reader if "".join(row).strip()), SAMPLE_ROWS))


def _regular(layout: _Layout, text: str, lines_before: int) -> tuple[Table, int] | None:
    """The quick way, for text with no quotation marks and every wanted field filled. Also its number of lines."""
    if '"' in text:
        return None
    lines, fields = text.removesuffix("\n").split("\n"), len(layout.header)
    if set(map(str.count, lines, itertools.repeat(layout.delimiter))) != {fields - 1}:
        return None
    values = layout.delimiter.join(lines).split(layout.delimiter)
    columns = {name: list(map(str.strip, values[index::fields])) for name, index in layout.found.items()}
    if any("" in column for column in columns.values()):
        return None
    numbers = range(lines_before + 1, lines_before + 1 + len(lines))
    return Table(layout.path, columns, numbers, "line", layout.delimiter), len(lines)


def _row_by_row(layout: _Layout, text: str, lines_before: int, later: Iterator[str]) -> tuple[Table, int]:
    """The table and the number of lines read. A quoted value that goes on beyond `text` takes from `later`."""
    path, delimiter, width = layout.path, layout.delimiter, layout.width
    waiting = deque(io.StringIO(text))

    def lines() -> Iterator[str]:
        while waiting:
            yield waiting.popleft()
            if not waiting:
                waiting.extend(io.StringIO(next(later, "")))

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    columns: dict[str, list[str]] = {name: [] for name in layout.found}
    numbers = []
    try:
        while waiting:
            row = next(reader)
            line, joined = lines_before + reader.line_num, "".join(row)
            if not joined.strip() or (len(row) < width and row[0].startswith("#")):
                continue
            if len(row) < width or "".join(row[len(layout.header) :]).strip():
                cure = "The file may be cut off" if len(row) < width else f"Quote values that hold {delimiter!r}"
                raise InputError(
                    f"{path}, line {line}: {len(row)} fields, but the header has {width}. {cure}; "
                    "otherwise mend the shifted columns."
                )
            if "\n" in joined and any("\n" in value and value.count(delimiter) >= width - 1 for value in row):
                raise InputError(f"{path}, line {line}: an open quotation mark swallows the rows above. Close it.")
            for name, index in layout.found.items():
                columns[name].append(row[index].strip() if index < len(row) else "")
            numbers.append(line)
    except csv.Error as error:
        line = lines_before + reader.line_num
        raise InputError(f"{path}, line {line}: {error}. Look for a quotation mark that is not closed.") from None
    return Table(path, columns, numbers, "line", delimiter), reader.line_num
