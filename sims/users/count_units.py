"""The unit of a table's count, from its title, a row or columns of units, the lines above and the file's name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..arrays import Bools, Floats
from ..errors import MAX_USERS
from ..files.columns import plain_name
from ..files.rows import Table
from ..files.units import (
    Role,
    Statement,
    Unit,
    area_unit_km2,
    meaning_of,
    multiplier_statement,
    names_people,
    unit_of,
    warn_of_unit,
    warn_of_unused,
    words_of,
)
from ..files.values import readings

_EXPONENT = re.compile(r"unitmult.*|powercode(code)?|exponent|poweroften|scalarid")
_MULTIPLIER = re.compile(r"multiplier|mult|scalarfactor|scal(e|ing)factor|unit(scale|factor)")
_UNIT = re.compile(r"units?((of)?measure(ment)?.*|name|label)?|uom|measure(ment)?unit|scale|magnitude|einheit|unidad")
_DEGREES = re.compile(r"\W*(°|(decimal |arc)?deg|dd\b|grad)", re.IGNORECASE)
_NO_UNIT = {"-", "[-]", "(-)", "\u2013"}
_NO_SUBJECT = ("lat", "latitude", "lon", "longitude", "name", "city", "year", "unit", "units")
_MONEY = re.compile(r"[$€£]|\b(gdp|usd|eur|euros?|dollars?|income|revenue)\b")


def is_unit_column(title: str) -> bool:
    return any(pattern.fullmatch(plain_name(title)) for pattern in (_EXPONENT, _MULTIPLIER, _UNIT))


@dataclass(frozen=True)
class Amounts:
    """The people or users of some rows."""

    value: Floats
    is_density: Bools
    """Where `value` is for each km2, and still needs its area."""

    def over(self, km2: Floats) -> Floats:
        return np.where(self.is_density, self.value * km2, self.value)


@dataclass
class CountUnits:
    """Gathers what one table says of its count, and applies it to each piece."""

    place: str
    names: list[Statement]
    """Of the file, and of its layer."""
    titles: list[str] = field(default_factory=list)
    """The lines above the header."""
    of_columns: dict[str, list[Statement]] = field(default_factory=dict)
    """From a format's metadata, by title."""
    _statements: list[Statement] = field(default_factory=list)
    _unit_columns: dict[str, str] = field(default_factory=dict)
    _area: tuple[str, float] | None = None
    _unit_row: str | None = None
    _units: dict[tuple[str, ...], Unit] = field(default_factory=dict)
    _unused: dict[Statement, None] = field(default_factory=dict)

    def read_first_row(self, row: Sequence[str], count: int, position: list[int]) -> None:
        """It is a row of units if it has no position, and has degrees in its stead or a unit for the count."""
        text, *where = (row[n].strip() if n < len(row) else "" for n in (count, *position))
        statement = Statement(Role.UNIT, text)
        meaning = meaning_of(statement)
        is_unit = meaning.factor != 1 or meaning.is_density or meaning.says_count or meaning.no_count
        in_degrees = all(map(_DEGREES.match, where)) or (set(where) <= _NO_UNIT and text in _NO_UNIT)
        if not re.search(r"\d", "".join(where)) and (in_degrees or (is_unit and not readings(text))):
            self._unit_row = text
            self._statements.append(statement)

    def read_header(self, header: Sequence[str], count: int) -> dict[str, int]:
        """Returns the further columns that are needed."""
        title, others = header[count], {n: name for n, name in enumerate(header) if n != count and name.strip()}
        self._statements += [Statement(Role.COLUMN, title), *self.of_columns.get(title, ())]
        around = [*_clauses_about(self.titles, title, list(others.values())), *self.names]
        if any(meaning_of(Statement(Role.COLUMN, name)).is_density for name in others.values()):
            around = [each for each in around if not meaning_of(each).is_density or meaning_of(each).factor != 1]
        self._statements += around
        found = {}
        for n, name in others.items():
            own = re.fullmatch(r"(.+?)(units?|mult|multiplier|unitmult|scale)", plain_name(name))
            is_own = own and (own[1] in ("pop", "population", "value") or plain_name(title).startswith(own[1]))
            if is_unit_column(name) or is_own:
                key = f"the unit in column {n + 1}"
                found[key], self._unit_columns[key] = n, plain_name(name) if is_unit_column(name) or not own else own[2]
        areas = [(n, km2) for n, name in others.items() if (km2 := _area_column(name))]
        if len(areas) == 1 and (found or any(meaning_of(each).is_density for each in self._statements)):
            found["area"], self._area = areas[0][0], (header[areas[0][0]], areas[0][1])
        return found

    def without_unit_row(self, table: Table) -> Table:
        text, self._unit_row = self._unit_row, None
        if text is None or not len(table) or table.columns[counted_in(table)][0] != text:
            return table
        if any(re.search(r"\d", table.columns[name][0]) for name in ("latitude", "cell") if name in table):
            return table
        columns = {name: column[1:] for name, column in table.columns.items()}
        stored = {name: column[1:] for name, column in table.stored.items()}
        return replace(table, columns=columns, rows=table.rows[1:], stored=stored)

    def amounts(self, table: Table) -> Amounts:
        value = table.numbers(counted_in(table), 0, MAX_USERS)
        if self._unit_columns:
            rows = list(zip(*(table.columns[key] for key in self._unit_columns), strict=True))
            first = dict(reversed([(texts, row) for row, texts in enumerate(rows)]))
            known = {texts: self._unit(table, first[texts], texts) for texts in sorted(first, key=first.__getitem__)}
            units = [known[texts] for texts in rows]
        else:
            units = [self._unit(table, 0, ())]
        value = value * [unit.factor / (unit.per_km2 or 1) for unit in units]
        is_density = np.broadcast_to([unit.per_km2 is not None for unit in units], value.shape)
        if self._area is not None and is_density.any():
            value = Amounts(value, is_density).over(table.numbers("area", 0) * self._area[1])
            is_density = np.zeros(len(value), bool)
        return Amounts(value, is_density)

    def _unit(self, table: Table, row: int, texts: tuple[str, ...]) -> Unit:
        if texts not in self._units:
            stated = [self._cell(table, row, key) for key in self._unit_columns]
            place = table.place(row) if texts else self.place
            self._units[texts], unused = unit_of(place, [*stated, *self._statements])
            self._unused |= dict.fromkeys(unused)
        return self._units[texts]

    def _cell(self, table: Table, row: int, key: str) -> Statement:
        name, text = self._unit_columns[key], table.columns[key][row]
        statement = multiplier_statement(text, is_exponent=bool(_EXPONENT.fullmatch(name)))
        if not _UNIT.fullmatch(name):
            if meaning_of(statement).doubtful or (not text and any(table.columns[key])):
                raise table.fault(row, key, 'is not a known multiplier. Write it as "thousands", or as 1000.')
        elif text.isdigit() and text != "1" and any(re.fullmatch(r"\d*[2-9]\d*", each) for each in table.columns[key]):
            return Statement(Role.UNIT, f"number {text} of several")  # of flats or districts, say, and so no multiplier
        return statement

    @property
    def density(self) -> Unit:
        return next(unit for unit in self._units.values() if unit.per_km2 is not None)

    def tell(self, area: str) -> None:
        """Warn of how the values were read. `area` is what a density was spread over."""
        warn_of_unused(self.place, list(self._unused))
        area = f"the column {self._area[0]!r}" if self._area else area
        for unit in {(unit.factor, unit.per_km2): unit for unit in self._units.values()}.values():
            warn_of_unit(self.place, unit, area)


def counted_in(table: Table) -> Literal["people", "users"]:
    return "users" if "users" in table else "people"


def _area_column(title: str) -> float | None:
    """Its unit in km2, if it gives each row's area."""
    meaning = meaning_of(Statement(Role.COLUMN, title))
    is_area = re.match(r"(land |total |cell |pixel )?(area|surface)", words_of(title))
    km2 = area_unit_km2(re.sub("(?i)area", "area ", title))
    return km2 * meaning.factor if is_area and km2 else None


def _clauses_about(lines: Sequence[str], count: str, others: list[str]) -> list[Statement]:
    """The titles, less what they say of other columns: "Population in thousands; area in km2"."""
    subjects = {words[0] for name in others if (words := re.findall(r"[a-z]{3,}", words_of(name)))}
    subjects -= {*words_of(count).split(), *_NO_SUBJECT}
    found = []
    for line in lines:
        for clause in re.split(r";|(?<=[a-z)])[,.] |\t|\|| and (?=\w+ (?:in |\())", line.strip(',;\t|"# ')):
            words = words_of(clause)
            of_another = _MONEY.search(words) or subjects.intersection(re.findall(r"[a-z]+", words)[:2])
            if not of_another or names_people(clause):
                found.append(Statement(Role.TITLE, clause.strip(',"')))
            elif meaning_of(Statement(Role.TITLE, clause)).factor != 1:
                found.append(Statement(Role.NAME, clause))  # whose multiplier is only warned of
    return found
