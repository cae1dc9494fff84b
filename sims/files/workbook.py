"""Tables from workbooks: xlsx, xlsb, xls and ods."""

import importlib.util
import json
import logging
import math
import subprocess
import sys
from pathlib import Path

import numpy as np

from ..errors import InputError, listed, quote, suggest
from . import workbook_cells
from .columns import SAMPLE_ROWS, TITLE_ROWS, Wanted
from .rows import Table
from .source import Source
from .text import plain_letters

log = logging.getLogger("fairbeam")

Cell = str | float | int | bool
Sheet = list[list[Cell]]

_PATIENCE_S = 600


def workbook_table(source: Source, wanted: Wanted, sheet_name: str | None) -> Table:
    """The sheet of that name, or else the only one that has the wanted columns."""
    path, sheets = source.path, _sheets(source)
    if sheet_name is not None:
        named = [name for name in sheets if name.strip().lower() == sheet_name.strip().lower()]
        if not named:
            raise InputError(f"{path}: no sheet {quote(sheet_name)} has anything in it. {suggest(sheet_name, sheets)}")
        sheets = {named[0]: sheets[named[0]]}
    headers = {name: _nearest_header(sheet, wanted) for name, sheet in sheets.items()}
    fitting = [name for name, (_, header) in headers.items() if not wanted.missing(header)]
    if not fitting:
        name = min(headers, key=lambda name: len(wanted.missing(headers[name][1])))
        raise wanted.no_column(f"{path}, sheet {quote(name)}, row {headers[name][0] + 1}", headers[name][1])
    if len(fitting) > 1:
        raise InputError(f"{path}: the sheets {listed(fitting)} each hold such a table. {wanted.choosing_a_sheet}")
    name = fitting[0]
    if others := [other for other in sheets if other != name]:
        log.warning(f"{path}: only sheet {quote(name)} is read. The columns are not in {listed(others)}.")
    return _table(path, f"sheet {quote(name)}, row", sheets[name], headers[name][0], wanted)


def _sheets(source: Source) -> dict[str, Sheet]:
    """Those that are not empty."""
    path = source.path
    if importlib.util.find_spec("python_calamine") is None:
        raise InputError(
            f"{path}: this is a workbook. Run pip install 'fairbeam[workbooks]', or save the sheet as CSV."
        )
    command = [sys.executable, "-P", workbook_cells.__file__]
    try:
        result = subprocess.run(command, input=source.read(), capture_output=True, timeout=_PATIENCE_S)
    except subprocess.TimeoutExpired:
        raise InputError(f"{path}: the workbook was not read in {_PATIENCE_S} s. Save the sheet as CSV.") from None
    if result.returncode == workbook_cells.LOCKED:
        raise InputError(f"{path}: the workbook has a password. Save it without one, or save the sheet as CSV.")
    if result.returncode:
        raise InputError(
            f"{path}: this is an office document but not a workbook, or one that is cut off, unsound or too large "
            "for memory. Open it, and save the sheet as CSV."
        )
    sheets = {
        name: rows for name, rows in json.loads(result.stdout).items() if any(any(map(_text, row)) for row in rows)
    }
    if not sheets:
        raise InputError(f"{path}: every sheet is empty. Download or save it again.")
    return sheets


def _text(cell: Cell) -> str:
    if isinstance(cell, str):
        return plain_letters(cell).encode(errors="replace").decode().strip()
    return str(cell).removesuffix(".0")  # a workbook holds the id 7 as 7.0


def _nearest_header(sheet: Sheet, wanted: Wanted) -> tuple[int, list[str]]:
    """The first of the rows that lack the fewest required columns, and its number from 0."""
    rows = [(number, list(map(_text, row))) for number, row in enumerate(sheet[:TITLE_ROWS])]
    return min(rows, key=lambda row: (len(wanted.missing(row[1])), not any(row[1])))


def _table(path: Path, row_word: str, sheet: Sheet, above: int, wanted: Wanted) -> Table:
    place = f"{path}, {row_word} {above + 1}"
    rows = {number: row for number, row in enumerate(sheet[above + 1 :], above + 2) if any(map(_text, row))}
    if not rows:
        raise InputError(f"{place}: there are no rows below the header. Fill them in.")
    sample = [list(map(_text, row)) for row in list(rows.values())[:SAMPLE_ROWS]]
    found = wanted.choose(place, list(map(_text, sheet[above])), sample)
    cells = {name: [row[index] for row in rows.values()] for name, index in found.items()}
    columns = {name: list(map(_text, column)) for name, column in cells.items()}
    stored = {
        name: np.array([cell if type(cell) in (int, float) else math.nan for cell in column], float)
        for name, column in cells.items()
    }
    # With no delimiter to go by, "1.234" typed as text could be either.
    return Table(path, columns, list(rows), row_word, delimiter="", stored=stored)
