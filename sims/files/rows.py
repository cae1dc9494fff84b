"""The rows of a table, whatever its format, and their values as numbers, truths and times."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, quote
from .angles import LETTERS
from .marks import plain_column, shown_marks, shows_its_point
from .positions import signed_degrees
from .titled_units import Unit
from .values import CELL_ERROR, NO_VALUE, TRUTHS, h3_index, parse_time, readings, shown_order


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file as trimmed text, and where each row stood."""

    path: Path
    columns: dict[str, list[str]]
    rows: Sequence[int]
    row_word: str = "line"
    delimiter: str = ","
    stored: Mapping[str, Floats] = field(default_factory=dict)
    """The values that Parquet or a workbook holds as numbers, with NaN for the others."""
    marks_of_file: Callable[[], Mapping[str, set[str]]] | None = None
    """If this is one piece of a file, the decimal marks that each column shows in the whole."""
    units: Mapping[str, Unit] = field(default_factory=dict)
    _marks: dict[str, set[str]] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.rows)

    def place(self, row: int) -> str:
        return f"{self.path}, {self.row_word} {self.rows[row]}"

    def take(self, keep: Bools) -> "Table":
        rows = np.flatnonzero(keep).tolist()
        columns = {name: [column[row] for row in rows] for name, column in self.columns.items()}
        stored = {name: values[keep] for name, values in self.stored.items()}
        return replace(self, columns=columns, rows=[self.rows[row] for row in rows], stored=stored, _marks={})

    def fault(self, row: int, name: str, complaint: str) -> InputError:
        value = self.columns[name][row]
        if not value:
            unit = self.row_word.rpartition(", ")[2]
            return InputError(f"{self.place(row)}: {name} is empty. Fill it in or remove the {unit}.")
        if value == NO_VALUE:
            cure = "Open the workbook in a spreadsheet program, and save it again."
            return InputError(f"{self.place(row)}: {name} is a formula with no stored value. {cure}")
        if CELL_ERROR.fullmatch(value):
            complaint = "is a spreadsheet's error. Mend its formula, or remove the row."
        return InputError(f"{self.place(row)}: {name} {quote(value)} {complaint}")

    def text(self, name: str) -> list[str]:
        for text in dict.fromkeys(self.columns[name]):
            if not text or CELL_ERROR.fullmatch(text):
                raise self.fault(self.columns[name].index(text), name, "")
        return self.columns[name]

    def bare_numbers(self, name: str, low: float, high: float) -> Floats:
        """A column as it is written, whatever its unit. The range only settles a number with two readings."""
        values = self._read_numbers(name, self.spelt(name), low, high)
        if name in self.stored:
            spelt, values = values, self.stored[name].copy()
            values[np.isnan(values)] = spelt
        return values

    def numbers(self, name: str, low: float = -math.inf, high: float = math.inf) -> Floats:
        """A column of finite numbers from `low` to `high`, once the unit in its title is converted."""
        factor = self.units.get(name, Unit()).factor
        with np.errstate(over="ignore", invalid="ignore"):  # what is not finite is refused below
            if name in LETTERS:
                values = signed_degrees(self, name, low, high)
            else:
                values = self.bare_numbers(name, low / factor, high / factor) * factor
        for row in np.flatnonzero(~(np.isfinite(values) & (values >= low) & (values <= high)))[:1].tolist():
            allowed = f"from {low:g} to {high:g}" if high < math.inf else f"finite and at least {low:g}"
            converted = factor != 1 or (
                name in LETTERS and values[row] not in readings(self.columns[name][row]).values()
            )
            allowed += f", and comes to {values[row]:g}" if converted else ""
            raise self.fault(row, name, f"is out of range. It must be {allowed}; check the order of the columns too.")
        return values

    def whole_numbers(self, name: str, low: float, high: float) -> Ints:
        values = self.numbers(name, low, high)
        for row in np.flatnonzero(values != np.round(values))[:1].tolist():
            raise self.fault(row, name, "is not a whole number. Round it.")
        return values.astype(np.int64)

    def spelt(self, name: str) -> list[str]:
        """The values of a column that the file holds as text."""
        if name not in self.stored:
            return self.columns[name]
        return list(itertools.compress(self.columns[name], np.isnan(self.stored[name]).tolist()))

    def _read_numbers(self, name: str, texts: list[str], low: float, high: float) -> Floats:
        if (lines := plain_column(texts, ".")) is not None:
            whole_csv = self.delimiter == "," and self.marks_of_file is None
            if whole_csv or "." not in lines or shows_its_point(lines):
                return np.array(texts, float)
        elif (lines := plain_column(texts, ",")) is not None and self._shown_marks(name) == {","}:
            return np.array(lines.split(), float)
        return self._settled_numbers(name, texts, low, high)

    def _settled_numbers(self, name: str, texts: list[str], low: float, high: float) -> Floats:
        """Numbers in any spelling. One with two readings is settled by its column, its range, or the other columns."""
        row_of = self.columns[name].index
        meanings = {text: readings(text) for text in dict.fromkeys(texts)}
        for text, options in meanings.items():
            if not options:
                raise self.fault(row_of(text), name, "is not a number. Correct it or remove the row.")
        own = self._shown_marks(name)
        if len(own) > 1:
            for text in (text for text, options in meanings.items() if list(options) == [","]):
                complaint = "has a decimal comma, but others in its column have a point. Use one mark."
                raise self.fault(row_of(text), name, complaint)
            raise InputError(f"{self.path}: {name} has both decimal commas and decimal points. Use one mark.")
        marks = own or set().union(*(self._shown_marks(other) for other in self.columns if other not in _LABELS))
        chosen = {}
        for text, options in meanings.items():
            fitting = {value for mark, value in options.items() if own != {".,".replace(mark, "")}}
            if len(fitting) > 1:
                fitting = {value for value in fitting if low <= value <= high} or {options["."]}
            if len(fitting) > 1 and len(marks) == 1:
                fitting = {options[next(iter(marks))]}
            if len(fitting) > 1 and self.delimiter == "," and "," not in text:
                fitting = {options["."]}
            if len(fitting) > 1:
                either = f"{min(fitting):g} or {max(fitting):g}"
                cure = "Save the file with no thousands separators, and with commas between the columns."
                raise self.fault(row_of(text), name, f"is ambiguous: it could be {either}. {cure}")
            chosen[text] = fitting.pop()
        return np.array([chosen[text] for text in texts], float)

    def _shown_marks(self, name: str) -> set[str]:
        if self.marks_of_file is not None:
            return self.marks_of_file()[name]
        if name not in self._marks:
            self._marks[name] = shown_marks(self.spelt(name))
        return self._marks[name]

    def hexagons(self, name: str) -> Ints:
        """A column of H3 indices."""
        indices = [h3_index(text) for text in self.columns[name]]
        if None in indices:
            complaint = "is not an H3 index, such as 851fae8ffffffff. A spreadsheet keeps one only as text."
            raise self.fault(indices.index(None), name, complaint)
        return np.array(indices, np.int64)

    def truths(self, name: str) -> Bools:
        values = [TRUTHS.get(text.lower()) for text in self.columns[name]]
        if None in values:
            raise self.fault(values.index(None), name, "is neither true nor false. Write true, false, 1 or 0.")
        return np.array(values, bool)

    def times(self, name: str) -> list[datetime]:
        orders = {shown_order(text) for text in self.columns[name]} - {None}
        day_first = orders.pop() if len(orders) == 1 else None
        moments = []
        for row, text in enumerate(self.columns[name]):
            try:
                moments.append(parse_time(text, day_first))
            except ValueError as error:
                raise self.fault(row, name, f"{error}. Write it as 2026-03-26T09:59:45.") from None
        return moments


_LABELS = ("name", "cell", "satellite")
"""Columns of ids and names, whose dots and commas say nothing about numbers."""
