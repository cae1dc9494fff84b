"""Tables from workbooks: xlsx, xlsb, xls and ods."""

import importlib.util
import itertools
import json
import logging
import math
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, listed, quote, suggest
from . import workbook_cells
from .columns import SAMPLE_ROWS, TITLE_ROWS, Wanted
from .footers import Footer
from .rows import Table
from .source import Source
from .text import plain_letters
from .workbook_faults import Faults, sheet_faults

log = logging.getLogger("fairbeam")

Cell = str | float | int | bool

_PATIENCE_S = 600

_UNSOUND = (
    "this is an office document but not a workbook, or one that is cut off, unsound or too large for memory. "
    "Open it, and save the sheet as CSV."
)


@dataclass(frozen=True)
class _Sheet:
    name: str
    number: int
    hidden: bool
    rows: list[list[Cell]]


def workbook_table(source: Source, wanted: Wanted, sheet_name: str | None) -> Table:
    """The sheet of that name, or else the only one that has the wanted columns. A hidden one comes last."""
    path, content = source.path, source.read()
    sheets = _sheets(path, content)
    if sheet_name is not None:
        named = [name for name in sheets if name.strip().lower() == sheet_name.strip().lower()]
        if not named:
            raise InputError(f"{path}: no sheet {quote(sheet_name)} has anything in it. {suggest(sheet_name, sheets)}")
        sheets = {named[0]: sheets[named[0]]}
    headers = {name: _nearest_header(sheet.rows, wanted) for name, sheet in sheets.items()}
    fitting = [name for name, (_, header) in headers.items() if not wanted.missing(header)]
    if not fitting and len(sheets) == 1:
        ((name, sheet),) = sheets.items()
        rows = [list(map(_text, row)) for row in sheet.rows[:SAMPLE_ROWS] if any(map(_text, row))]
        if header := wanted.assumed_header(str(path), rows):
            headers[name], fitting = (-1, header), [name]
    if not fitting:
        name = min(headers, key=lambda name: len(wanted.missing(headers[name][1])))
        raise wanted.no_column(f"{path}, sheet {quote(name)}, row {headers[name][0] + 1}", headers[name][1])
    shown = [name for name in fitting if not sheets[name].hidden] or fitting
    hidden, fitting = [name for name in fitting if name not in shown], shown
    if len(fitting) > 1:
        raise InputError(f"{path}: the sheets {listed(fitting)} each hold such a table. {wanted.choosing_a_sheet}")
    name = fitting[0]
    if hidden:
        log.warning(f"{path}: sheet {quote(name)} is read, and not the hidden {listed(hidden)}.")
    if others := [other for other in sheets if other != name and other not in hidden]:
        log.warning(f"{path}: only sheet {quote(name)} is read. The columns are not in {listed(others)}.")
    try:
        faults = sheet_faults(content, name, sheets[name].number)
    except ValueError:
        raise InputError(f"{path}: {_UNSOUND}") from None
    return _table(path, sheets[name], faults, *headers[name], wanted)


def _sheets(path: Path, content: bytes) -> dict[str, _Sheet]:
    """Those that are not empty."""
    if importlib.util.find_spec("python_calamine") is None:
        raise InputError(
            f"{path}: this is a workbook. Run pip install 'fairbeam[workbooks]', or save the sheet as CSV."
        )
    command = [sys.executable, "-P", workbook_cells.__file__]
    try:
        result = subprocess.run(command, input=content, capture_output=True, timeout=_PATIENCE_S)
    except subprocess.TimeoutExpired:
        raise InputError(f"{path}: the workbook was not read in {_PATIENCE_S} s. Save the sheet as CSV.") from None
    if result.returncode == workbook_cells.LOCKED:
        raise InputError(f"{path}: the workbook has a password. Save it without one, or save the sheet as CSV.")
    if result.returncode:
        raise InputError(f"{path}: {_UNSOUND}")
    every = (_Sheet(**sheet) for sheet in json.loads(result.stdout))
    sheets = {sheet.name: sheet for sheet in every if any(any(map(_text, row)) for row in sheet.rows)}
    if not sheets:
        raise InputError(f"{path}: every sheet is empty. Download or save it again.")
    return sheets


def _text(cell: Cell) -> str:
    if isinstance(cell, str):
        return plain_letters(cell).encode(errors="replace").decode().strip()
    return str(cell).removesuffix(".0")  # a workbook holds the id 7 as 7.0


def _nearest_header(sheet: list[list[Cell]], wanted: Wanted) -> tuple[int, list[str]]:
    """The first of the rows that lack the fewest required columns, and its number from 0."""
    rows = [(number, list(map(_text, row))) for number, row in enumerate(sheet[:TITLE_ROWS])]
    return min(rows, key=lambda row: (len(wanted.missing(row[1])), not any(row[1])))


def _table(path: Path, sheet: _Sheet, faults: Faults, above: int, header: list[str], wanted: Wanted) -> Table:
    row_word = f"sheet {quote(sheet.name)}, row"
    place = f"{path}, {row_word} {max(above, 0) + 1}"
    rows = {number: row for number, row in enumerate(sheet.rows[above + 1 :], above + 2) if any(map(_text, row))}
    filled = set(rows)
    faults = {
        (row + 1, column): fault for (row, column), fault in faults.items() if row > above and column < len(header)
    }
    for (number, column), fault in faults.items():
        rows.setdefault(number, [""] * len(header))[column] = fault
    rows = dict(sorted(rows.items())) if faults else rows
    # A formula most likely gives a number, and its column must not be passed over for another.
    sample = [
        ["0" if (number, n) in faults else _text(cell) for n, cell in enumerate(row)]
        for number, row in itertools.islice(rows.items(), SAMPLE_ROWS)
    ]
    no_rows = InputError(f"{place}: there are no rows below the header. Fill them in.")
    if not rows:
        raise no_rows
    wanted.note_titles([" ".join(map(_text, row)) for row in sheet.rows[: max(above, 0)]])
    located = wanted.locate(place, header, sample)
    found = located.columns
    # Spelling out a number is slow, and of those that are not read it only matters that they are numbers.
    by_column = (
        map(_text, column) if n in found.values() else [cell if isinstance(cell, str) else "0" for cell in column]
        for n, column in enumerate(zip(*rows.values(), strict=True))
    )
    texts = dict(zip(rows, zip(*by_column, strict=True), strict=True))
    if void := [
        number for number, row in texts.items() if number not in filled and not any(row[n] for n in found.values())
    ]:
        log.warning(
            f"{path}, {row_word} {void[0]}: it has no data, only errors or formulas with no stored value in columns "
            f"that are not read. Such rows are left out, {len(void):,} in all."
        )
    footer, skipped = Footer(f"{path}, {row_word}", found, len(header), sample), set(void)
    numbers = [
        n for n, row in texts.items() if n not in skipped and footer.keeps(n, row, n - 1 not in texts and n > above + 2)
    ]
    columns = {name: [texts[number][index] for number in numbers] for name, index in found.items()}
    stored = {
        name: np.array([cell if type(cell := rows[n][index]) in (int, float) else math.nan for n in numbers], float)
        for name, index in found.items()
    }
    # With no delimiter to go by, "1.234" typed as text could be either.
    table = Table(path, columns, numbers, row_word, delimiter="", stored=stored, units=located.units)
    unused = wanted.unused_cells(columns) if faults else set()
    for row, number in enumerate(numbers if faults else ()):
        for name in (name for name, index in found.items() if (number, index) in faults and (row, name) not in unused):
            raise table.fault(row, name, "")
    table = footer.without_totals(table, enumerate(zip(*(texts[number] for number in numbers), strict=True)))
    footer.tell()
    if not len(table):
        raise no_rows
    return table
