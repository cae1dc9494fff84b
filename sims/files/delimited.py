"""Tables from text with commas, semicolons, tabs or bars between the columns."""

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from .columns import SAMPLE_ROWS, TITLE_ROWS, Located, Wanted
from .footers import Footer, has_label, may_hold_total
from .formats import text_format
from .rows import Table
from .values import CELL_ERROR

_HEADER_WITHIN = 2**20
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class _Layout:
    path: Path
    delimiter: str
    header: list[str]
    width: int
    """A row must reach the last column that has a name."""
    located: Located
    footer: Footer

    def table(self, columns: dict[str, list[str]], lines: Sequence[int]) -> Table:
        return Table(self.path, columns, lines, "line", self.delimiter, units=self.located.units)


def delimited_tables(path: Path, pieces: Iterator[str], wanted: Wanted) -> Iterator[Table]:
    """A table for each piece of text. Pieces end with a whole line, and the first holds the header."""
    text = next(pieces)
    above, delimiter, header = _find_header(path, text, wanted)
    body = "".join(text.split("\n", above)[above:])
    place, sample = f"{path}, line {max(above, 1)}", _sample(body, delimiter)
    wanted.note_titles(text.split("\n", above)[: max(above - 1, 0)])
    located = wanted.locate(place, header, sample)
    width = max(n for n, name in enumerate(header) if name.strip()) + 1
    footer = Footer(f"{path}, line", located.columns, width, sample)
    layout = _Layout(path, delimiter, header, width, located, footer)
    lines_before, rows = above, 0
    for piece in itertools.chain([body], pieces):
        table, lines = _regular(layout, piece, lines_before) or _row_by_row(layout, piece, lines_before, pieces)
        lines_before += lines
        rows += len(table)
        if len(table):
            yield table
    footer.tell()
    if not rows:
        raise InputError(f"{place}: there are no rows below the header. The file may be cut off.")


def _find_header(path: Path, text: str, wanted: Wanted) -> tuple[int, str, list[str]]:
    """The first line that names every required column: its number, its delimiter and its fields."""
    nearest: tuple[int, int, list[str]] = (len(wanted.required) + 1, 0, [])
    other_format = text_format(text)
    for number, line in enumerate(text[:_HEADER_WITHIN].split("\n", TITLE_ROWS)[:TITLE_ROWS]):
        for delimiter in _DELIMITERS if line.strip() else "":
            header = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
            missing = len(wanted.missing(header))
            if not missing:
                return number + 1, delimiter, header
            nearest = min(nearest, (missing, number, header), key=lambda option: option[0])
    if other_format:
        raise other_format.refusal(path)
    above, body = _below_title(text[:_HEADER_WITHIN])
    for delimiter in _DELIMITERS:
        if header := wanted.assumed_header(str(path), _sample(body, delimiter)):
            return above, delimiter, header
    raise wanted.no_column(f"{path}, line {nearest[1] + 1}", nearest[2])


def _below_title(text: str) -> tuple[int, str]:
    """How many lines at the top can be neither a header nor data, and the text below them."""
    lines = text.split("\n", TITLE_ROWS)
    titles = itertools.takewhile(
        lambda line: (
            line.startswith("#") or (not line.strip()[:1].isdigit() and len(re.findall(r"[^,;\t|]+", line)) < 3)
        ),
        lines[:TITLE_ROWS],
    )
    above = len(list(titles))
    return above, "\n".join(lines[above:])


def _sample(body: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(body[:100_000]), delimiter=delimiter, skipinitialspace=True)
    return list(itertools.islice((row for row in reader if "".join(row).strip()), SAMPLE_ROWS))


def _regular(layout: _Layout, text: str, lines_before: int) -> tuple[Table, int] | None:
    """The quick way, for text with no quotation marks and every wanted field filled. Also its number of lines."""
    if '"' in text or layout.footer.has_begun:
        return None
    lines, fields = text.removesuffix("\n").split("\n"), len(layout.header)
    if set(map(str.count, lines, itertools.repeat(layout.delimiter))) != {fields - 1}:
        return None
    values = layout.delimiter.join(lines).split(layout.delimiter)
    columns = {name: list(map(str.strip, values[index::fields])) for name, index in layout.located.columns.items()}
    if any("" in column for column in columns.values()) or not layout.footer.is_data(values[-fields:]):
        return None
    numbers = range(lines_before + 1, lines_before + 1 + len(lines))
    layout.footer.last_data = values[-fields:]
    labels = ((n, values[n::fields]) for n in range(fields)) if may_hold_total(text) else ()
    return layout.footer.without_totals(layout.table(columns, numbers), labels), len(lines)


def _row_by_row(layout: _Layout, text: str, lines_before: int, later: Iterator[str]) -> tuple[Table, int]:
    """The table and the number of lines read. A quoted value that goes on beyond `text` takes from `later`."""
    path, delimiter, width = layout.path, layout.delimiter, layout.width
    found, footer, has_totals = layout.located.columns, layout.footer, may_hold_total(text)
    waiting = deque(io.StringIO(text))

    def lines() -> Iterator[str]:
        nonlocal has_totals
        while waiting:
            yield waiting.popleft()
            if not waiting:
                waiting.extend(io.StringIO(next(later, "")))
                has_totals = has_totals or may_hold_total("".join(waiting))

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    columns: dict[str, list[str]] = {name: [] for name in found}
    numbers, labelled, after_gap = [], {}, False
    try:
        while waiting:
            row = next(reader)
            line, joined = lines_before + reader.line_num, "".join(row)
            if not joined.strip():
                after_gap = True
                continue
            if len(row) < width and row[0].startswith("#") and not CELL_ERROR.fullmatch(row[0].strip()):
                continue
            if "\n" in joined and any("\n" in value and value.count(delimiter) >= width - 1 for value in row):
                raise InputError(f"{path}, line {line}: an open quotation mark swallows the rows above. Close it.")
            is_data, after_gap = footer.keeps(line, row, after_gap), False
            if not is_data:
                continue
            if len(row) < width or "".join(row[len(layout.header) :]).strip():
                cure = "The file may be cut off" if len(row) < width else f"Quote values that hold {delimiter!r}"
                raise InputError(
                    f"{path}, line {line}: {len(row)} fields, but the header has {width}. {cure}; "
                    "otherwise mend the shifted columns."
                )
            if has_totals and has_label(row):
                labelled[len(numbers)] = row
            for name, index in found.items():
                columns[name].append(row[index].strip() if index < len(row) else "")
            numbers.append(line)
    except csv.Error as error:
        line = lines_before + reader.line_num
        raise InputError(f"{path}, line {line}: {error}. Look for a quotation mark that is not closed.") from None
    rows = (labelled.get(row, [""] * width) for row in range(len(numbers)))
    labels = enumerate(zip(*rows, strict=False)) if labelled else ()
    return footer.without_totals(layout.table(columns, numbers), labels), reader.line_num
