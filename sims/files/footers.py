"""Rows that are not data: totals, and notes below the table. What may be a damaged row of data is never one."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats
from ..errors import InputError, quote
from .angles import is_angle
from .rows import Table
from .values import CELL_ERROR, h3_index, readings

log = logging.getLogger("fairbeam")

TOTAL_HINTS = ("tota", r"summ?[ae]?\b", "gesamt", r"somme\b", "razem", "итого", "всего", "合计", "合計", "总计")
"""Text with none of these has no total. Each is sought alone, which is many times quicker than all in one pattern."""
_ANY_HINT = re.compile("|".join(TOTAL_HINTS))
_WORD = (
    r"(?:(?:grand|sub|overall)[ -]?)?totals?|totale|totaal|totalt|sum|summ?[ae]|(?:ins)?gesamt(?:summe)?|somme|razem"
    r"|итого|всего|合计|合計|总计"
)
_TOTAL = re.compile(rf"\W*(?:{_WORD})(?: population| users| people| \(.*\))?\W*", re.IGNORECASE)
_WITH_TOTAL = re.compile(rf"\W*(?:{_WORD})\b.*|.*\btotals?\W*", re.IGNORECASE)
"""Such as "Total North", which may also be a name."""
_NOTE = re.compile(
    r"(sources?|(foot)?notes?|n\.?b|quellen?|fuentes?|fonte|copyright|remarks?)\b *([:.-]|\d+\b|$)|[*†‡§©¹²³]|# "
    r"|[(\[]?(\d\d?|[a-z])[)\]] *\w|\d\d?[./] +[^\W\d]|[^:]*[^\W\d]: +\S",
    re.IGNORECASE,
)
_OF_UNITS = re.compile(
    r"\b(in +(thousands|millions|'?000s?|radians|[kmg]b(ps|it|/s))|degrees +(south|west)"
    r"|(south|west)\w* +(is +)?positive)",
    re.IGNORECASE,
)
_KEYS = ("latitude", "longitude", "cell", "satellite", "slot", "epoch", "line1")
_AMOUNTS = ("people", "users")
_BARE_NUMBER = re.compile(r" *(?!(19|20)\d\d$)[+-]?[0-9.,]*[0-9] *").fullmatch  # a year may be that of a note
_NOTHING = re.compile(r"[\s\u2013\u2014.-]*|n/?a|all", re.IGNORECASE)
_BLOCK_ROWS = 256
_ROUNDING = 0.005
"""How far a total may be from the sum of figures that were each rounded."""
_FEWEST_SUMMED = 3
"""Fewer rows add up to the next by chance."""


def may_hold_total(text: str) -> bool:
    text = text.lower()
    return any(re.search(hint, text) for hint in TOTAL_HINTS)


def has_label(row: Sequence[str]) -> bool:
    return _ANY_HINT.search(" ".join(row).lower()) is not None


def _labelled_rows(column: Sequence[str]) -> Iterator[int]:
    for start in range(0, len(column), _BLOCK_ROWS):
        block = column[start : start + _BLOCK_ROWS]
        if may_hold_total("\n".join(block)):
            yield from (row for row, text in enumerate(block, start) if _WITH_TOTAL.fullmatch(text.strip()))


@dataclass
class Footer:
    """Sees the rows of one table in order, and keeps back those that are not data."""

    place: str
    """Of any row, without its number."""
    found: Mapping[str, int]
    width: int
    sample: Sequence[Sequence[str]]
    left_out: list[tuple[int, str]] = field(default_factory=list)
    first_note: tuple[int, str] | None = None
    has_begun: bool = False
    """Whether the last row was a total or a note."""
    last_data: Sequence[str] = ()

    def __post_init__(self) -> None:
        self._keys = [index for name, index in self.found.items() if name in _KEYS]
        self._amount = next((name for name in _AMOUNTS if name in self.found), None)
        numeric = (self.found[name] for name in ("latitude", *_AMOUNTS, "mean_motion") if name in self.found)
        self._probe = next(numeric, next(iter(self.found.values())))
        whole = [row for row in self.sample if len(row) >= self.width and all(row[n].strip() for n in self._keys)]
        self._categories = {n for n in range(self.width) if whole and all(_WITH_TOTAL.fullmatch(r[n]) for r in whole)}
        """Columns in which every row says "Total", as one for sex or age may."""

    def is_data(self, row: Sequence[str]) -> bool:
        cells = [cell.strip() for cell in row]
        return any(cells) and not (self._is_total(cells) or self._is_note(cells, after_gap=False))

    def keeps(self, number: int, row: Sequence[str], after_gap: bool) -> bool:
        """Whether a row, which is not blank, is to be read as data."""
        # A quick look passes nearly every row of data.
        plain = len(row) >= self.width and _BARE_NUMBER(row[self._probe])
        if not (plain and ("latitude" in self.found or all(map(row.__getitem__, self._keys)))):
            cells = [cell.strip() for cell in row]
            total = self._is_total(cells)
            if total or self._is_note(cells, after_gap):
                if not total and (unit := _OF_UNITS.search(" ".join(cells))):
                    raise InputError(
                        f"{self.place} {number}: this note says {quote(unit[0])}, but a unit is read only in a title. "
                        "Put it in brackets after the title of its column, and remove the note."
                    )
                self.left_out.append((number, next(filter(None, cells))))
                self.first_note = self.first_note or (None if total else self.left_out[-1])
                self.has_begun = True
                return False
        if self.first_note:
            raise InputError(
                f"{self.place} {self.first_note[0]}: {quote(self.first_note[1])} stands among the data, and its "
                "values are missing. Fill them in, or remove it."
            )
        self.has_begun, self.last_data = False, row
        return True

    def _is_total(self, cells: list[str]) -> bool:
        """One that has no position."""
        labels = [cell for n, cell in enumerate(cells) if n not in self._categories and _WITH_TOTAL.fullmatch(cell)]
        if not labels:
            return False
        sure = any(map(_TOTAL.fullmatch, labels))
        if len(cells) < self.width:
            return (sure or ":" in labels[0]) and sum(map(_is_value, cells)) <= 1
        lacking = {
            name
            for name, n in self.found.items()
            if name in _KEYS and (_NOTHING.fullmatch(cells[n]) or cells[n] in labels or CELL_ERROR.fullmatch(cells[n]))
        }
        if not lacking or len(lacking & {"latitude", "longitude"}) == 1:
            return False
        if sure or self._amount is None or len(self.last_data) < self.width:
            return sure
        own, above = (readings(row[self.found[self._amount]].strip()).values() for row in (cells, self.last_data))
        return max(own, default=math.inf) >= min(above, default=0)

    def _is_note(self, cells: list[str], after_gap: bool) -> bool:
        text = next(filter(None, cells))
        marked = bool(_NOTE.match(text))
        values = [cell for cell in cells if _is_value(cell) or CELL_ERROR.fullmatch(cell)]
        # A comma in a note may set its year apart.
        dated = marked and (len(cells) != self.width or not self._amount or not cells[self.found[self._amount]])
        if any(not (dated and re.fullmatch(r"(19|20)\d\d\.?", value)) for value in values):
            return False
        words = " ".join(cells).split()
        sentence = text.count(" ") >= 2 and sum(word.islower() and len(word) > 3 for word in words) >= 2
        if sum(map(bool, cells)) > 1 and not marked:
            return sentence and text.count(" ") >= 3
        return marked or sentence or self.has_begun or (after_gap and len(words) > 1)

    def without_totals(self, table: Table, columns: Iterable[tuple[int, Sequence[str]]]) -> Table:
        """Leaves out totals that have a position. `columns` are those that may hold the word, by their index."""
        labels: dict[int, str] = {}
        for n, column in columns:
            if n not in self._categories:
                labels |= {row: column[row].strip() for row in _labelled_rows(column)}
        name = self._amount or "latitude"
        if not labels or name not in table:
            self._refuse_sum_of_every_column(table)
            return table
        amounts = table.bare_numbers(name, 0, math.inf) if self._amount else _loosely(table.columns[name])
        keep = np.ones(len(table), bool)
        for row, label in sorted(labels.items()):
            sure = self._amount is not None and _TOTAL.fullmatch(label)
            start = 0 if row == len(table) - 1 else max(row - 1000, 0)
            others = amounts[start:row][keep[start:row]][::-1] if row else amounts[1:]
            sums = np.cumsum(others)[0 if sure else 1 :]
            if amounts[row] and np.isclose(sums, amounts[row], rtol=_ROUNDING if sure else 1e-9).any():
                self.left_out.append((table.rows[row], label))
                keep[row] = False
            elif sure and amounts[row] >= others[:1].sum():
                raise InputError(
                    f"{table.place(row)}: {quote(label)} looks like a total, but it has a position and is not the sum "
                    "of the rows above. Remove it or, if it is a place, give it another name."
                )
        return table.take(keep)

    def _refuse_sum_of_every_column(self, table: Table) -> None:
        """In a long table, such a row is out of range."""
        names = ("latitude", "longitude", self._amount or "")
        if _FEWEST_SUMMED < len(table) <= len(self.sample) and all(name in table for name in names):
            columns = (_loosely(table.columns[name]) for name in names)
            if all(values[-1] and math.isclose(values[:-1].sum(), values[-1]) for values in columns):
                raise InputError(f"{table.place(len(table) - 1)}: it is the sum of the rows above. Remove it.")

    def tell(self) -> None:
        if self.left_out:
            (number, text), *others = sorted(self.left_out)
            numbers = ", ".join(str(number) for number, _ in others[:10]) + (", ..." if len(others) > 10 else "")
            also = f" So too at {numbers}." if others else ""
            log.warning(f"{self.place} {number}: {quote(text)} is taken as a total or a note, and left out.{also}")


def _is_value(cell: str) -> bool:
    return bool(readings(cell)) or is_angle(cell) or (cell[:1].isdigit() and h3_index(cell) is not None)


def _loosely(texts: list[str]) -> Floats:
    return np.array([min(readings(text).values(), default=math.nan) for text in texts])
