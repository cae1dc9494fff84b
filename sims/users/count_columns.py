"""Which columns of a population's table give the place, the count and its unit."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError, listed, quote, suggest
from ..files.columns import Wanted, match_columns, plain_name
from ..files.table import LATITUDE, LONGITUDE, USERS
from ..files.units import Meaning, Role, Statement, meaning_of, names_people
from ..files.values import h3_index, readings
from .count_units import CountUnits, is_unit_column

log = logging.getLogger("fairbeam")

_POSITION = {"latitude": LATITUDE, "longitude": LONGITUDE}
_COUNTS = {"people": ("population", "pop", "inhabitants", "persons", "residents", "population_count"), "users": USERS}
_HEXAGON = re.compile(r"h3.*|(cell|hex|id|index)h3|hex(agon)?(id|index|cell|code)?\d*|cell(id|index)?|index|id")
_NOT_A_COUNT = re.compile(
    r"(f|object|ogcf|g|u|geo|geoname|cell|site|row|point|terminal|user)?id|index|level0|unnamed\d*|no|nr|row|col(umn)?"
    r"|year|date|time|slot|zip|.*code|(h3)?res(olution)?|area.*|(alt(itude)?|elev(ation)?|height)(k?m|ft)?"
)
_OF_USERS = re.compile(r"user|subscriber|terminal")


def count_columns(column: str | None, units: CountUnits) -> Wanted:
    """`column` is population.column. `units` is told what the header says."""
    return _CountColumns(_POSITION, {}, "Name one in population.layer.", column=column, units=units)


@dataclass(frozen=True, kw_only=True)
class _CountColumns(Wanted):
    column: str | None
    units: CountUnits
    READS_MULTIPLIERS = True

    def missing(self, header: Sequence[str]) -> list[str]:
        named = [plain_name(name) for name in header if name.strip()]
        # A title that begins with "H3" is one field, and no header.
        by_hexagon = len(named) > 1 and any(_HEXAGON.fullmatch(name) and name not in ("id", "index") for name in named)
        return [] if by_hexagon and len(super().missing(header)) == 2 else super().missing(header)

    def no_column(self, place: str, header: Sequence[str]) -> InputError:
        return InputError(f"{str(super().no_column(place, header)).removesuffix('.')}; or else h3_index.")

    def note_titles(self, lines: Sequence[str]) -> None:
        self.units.titles = list(lines)

    def choose(self, place: str, header: Sequence[str], sample: Sequence[Sequence[str]]) -> dict[str, int]:
        values = [[row[n].strip() for row in sample if n < len(row)] for n in range(len(header))]
        if super().missing(header):
            where = {"cell": _hexagon_column(place, header, values)}
        else:
            where = match_columns(place, header, _POSITION)
        named_as_density = any(meaning_of(name).is_density for name in self.units.names)
        count = count_column(place, header, values, list(where.values()), self.column, named_as_density)
        (index,) = count.values()
        if sample:
            self.units.read_first_row(sample[0], index, list(where.values()))
        return where | count | self.units.read_header(header, index)


def count_column(
    place: str,
    header: Sequence[str],
    values: list[list[str]],
    taken: list[int],
    column: str | None,
    named_as_density: bool = False,
) -> dict[str, int]:
    """Its position, under "people" or "users". `values` has the first of each column."""
    others = [n for n in range(len(header)) if n not in taken]
    if column is not None:
        return _as_count(header, _named_column(place, header, others, column))
    counts = [name if _is_count(name) else "" for name in header]
    known = match_columns(place, counts, _COUNTS) or match_columns(place, list(map(_bare_name, counts)), _COUNTS)
    if len(known) > 1:
        raise InputError(
            f'{place}: its columns give both people and users. Name one in population.column: "users" counts as '
            'it is, and "people" is multiplied by population.active_fraction.'
        )
    if known:
        return known
    found = _lone_candidate(place, header, others, values)
    ((what, index),) = found.items()
    title = header[index].strip()
    is_density = _meaning(title).is_density or (named_as_density and not names_people(title))
    name, kind = quote(title), "density" if is_density else "count"
    log.warning(f"{place}: the column {name} is read as a {kind} of {what}. population.column settles it.")
    return found


def hexagon_columns(header: Sequence[str], values: list[list[str]]) -> list[int]:
    """Those that hold H3 indices, under a name that fits."""
    return [
        n for n, name in enumerate(header) if _HEXAGON.fullmatch(plain_name(name)) and any(map(h3_index, values[n]))
    ]


def _meaning(title: str) -> Meaning:
    return meaning_of(Statement(Role.COLUMN, title))


def _is_count(title: str) -> bool:
    meaning = _meaning(title)
    return not (meaning.is_density or meaning.no_count)


def _bare_name(title: str) -> str:
    """Without its multiplier."""
    meaning = _meaning(title)
    return plain_name(title if meaning.factor == 1 else re.sub(r"\b(in|of)\b", "", meaning.rest))


def _hexagon_column(place: str, header: Sequence[str], values: list[list[str]]) -> int:
    named = [n for n, name in enumerate(header) if _HEXAGON.fullmatch(plain_name(name))]
    holding = hexagon_columns(header, values)
    if len(holding) > 1:
        raise InputError(f"{place}: {listed([header[n] for n in holding])} each hold H3 indices. Keep one.")
    return (holding or sorted(named, key=lambda n: plain_name(header[n]) in ("id", "index")))[0]


def _named_column(place: str, header: Sequence[str], among: list[int], name: str) -> int:
    exact = [n for n in among if header[n].strip() == name.strip()]
    matches = exact or [n for n in among if header[n].strip().casefold() == name.strip().casefold()]
    if len(matches) > 1:
        raise InputError(f"{place}: two columns are called {quote(name)}. Rename one.")
    if not matches:
        cure = suggest(name, [header[n].strip() for n in among]) if among else "Add it."
        raise InputError(f"{place}: population.column is {quote(name)}, but there is no such column. {cure}")
    return matches[0]


def _lone_candidate(place: str, header: Sequence[str], among: list[int], values: list[list[str]]) -> dict[str, int]:
    named = [n for n in among if header[n].strip() and not _NOT_A_COUNT.fullmatch(plain_name(header[n]))]
    candidates = [n for n in named if _may_be_numbers(header[n], values[n])]
    candidates = [n for n in candidates if not is_unit_column(header[n])] or candidates
    counts = [n for n in candidates if _is_count(header[n])]
    if len(counts) == 1 and (
        names_people(header[counts[0]]) or not any(_meaning(header[n]).is_density for n in candidates)
    ):
        candidates = counts
    elif not counts:
        candidates = [n for n in candidates if not _meaning(header[n]).no_count] or candidates
    if len(candidates) > 1:
        names = listed([header[n].strip() for n in candidates])
        raise InputError(f"{place}: the people could be in any of {names}. Name one in population.column.")
    if not candidates:
        raise InputError(
            f'{place}: its columns give neither people nor users. Add one: "users" counts as it is (1 for a terminal), '
            'and "people" is multiplied by population.active_fraction. Or name another in population.column.'
        )
    return _as_count(header, candidates[0])


def _may_be_numbers(name: str, values: list[str]) -> bool:
    filled = [value for value in values if value]
    if re.match(r"pop|people", plain_name(name)):  # even if its first rows are blank or damaged
        return True
    return 2 * sum(bool(readings(value)) and h3_index(value) is None for value in filled) > len(filled)


def _as_count(header: Sequence[str], index: int) -> dict[str, int]:
    name = _bare_name(header[index])
    return {"users" if _OF_USERS.search(name) or name in map(plain_name, USERS) else "people": index}
