"""Which columns of a table a reader wants, found by their usual names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from ..errors import InputError, quote
from .axes import AXES, Position, axes_in, find_position
from .titled_units import Quantity, Unit, refuse_column_of_units, stated_unit

Names = Mapping[str, Sequence[str]]
"""For each column that a reader wants, the other names that it goes by."""

TITLE_ROWS = 200
"""How far down a header may stand."""
SAMPLE_ROWS = 200


def plain_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


@dataclass(frozen=True)
class Located:
    columns: dict[str, int]
    """The position of each column to read."""
    units: dict[str, Unit]


@dataclass(frozen=True)
class Wanted:
    required: Names
    optional: Names
    choosing_a_sheet: str = "Save the one that you want as a file of its own."
    quantities: Mapping[str, Quantity] = field(default_factory=dict, kw_only=True)
    """For the columns whose titles may state a unit."""
    READS_MULTIPLIERS: ClassVar[bool] = False
    """Whether the reader itself applies a column of "thousands" or "millions"."""

    def missing(self, header: Sequence[str]) -> list[str]:
        present = {plain_name(name) for name in header}
        absent = [name for name in self.required if present.isdisjoint(self._plain_names(name))]
        axes = axes_in(header) if AXES.keys() & absent else set()
        return [name for name in absent if name not in axes and not self._with_units(header, name)]

    def assumed_header(self, place: str, rows: Sequence[Sequence[str]]) -> list[str] | None:
        """For a table that has no header, if its first rows show a known layout."""
        return None

    def no_column(self, place: str, header: Sequence[str]) -> InputError:
        name = self.missing(header)[0]
        others = f" (or {', '.join(self.required[name][:4])})" if self.required[name] else ""
        return InputError(
            f'{place}: no column "{name}"{others} in {quote(", ".join(header))}. '
            f"The header must name: {', '.join(self.required)}."
        )

    def note_titles(self, lines: Sequence[str]) -> None:
        """Told the lines above the header before `choose`, since they may state a unit."""

    def unused_cells(self, columns: Mapping[str, Sequence[str]]) -> set[tuple[int, str]]:
        """By row and column, those in which a spreadsheet's error does no harm."""
        return set()

    def choose(self, place: str, header: Sequence[str], sample: Sequence[Sequence[str]]) -> dict[str, int]:
        """The position of each wanted column that is there. `sample` is the first rows, for those who go by them."""
        return match_columns(place, header, self._names)

    def locate(self, place: str, header: Sequence[str], sample: Sequence[Sequence[str]]) -> Located:
        """What `choose` finds, with the units that the titles state and the other columns of a position.

        `choose` is shown a title with a unit under its plain name, and is not shown minutes or hemispheres at all.
        """
        position = find_position(place, header, sample) if "latitude" in self._names else Position()
        titles, units = list(header), dict(position.units)
        parts = {name: n for name, n in position.columns.items() if name not in AXES}
        for axis in AXES.keys() & position.columns.keys():
            titles[position.columns[axis]] = axis
        for name, quantity in self.quantities.items():
            plain = match_columns(place, header, {name: self._names[name]})
            stated = {plain[name]: ""} if plain else self._with_units(header, name)
            if len(stated) > 1:
                raise _rivals(place, [header[n] for n in stated], name)
            for n, unit in stated.items():
                titles[n], units[name] = name, stated_unit(place, header[n], unit, quantity)
        shown = [n for n in range(len(header)) if n not in position.spare and n not in parts.values()]
        rows = [[row[n] for n in shown if n < len(row)] for row in sample]
        found = {name: shown[n] for name, n in self.choose(place, [titles[n] for n in shown], rows).items()}
        names = {plain_name(header[n]) for n in found.values()}.union(*map(self._plain_names, self._names))
        refuse_column_of_units(place, header, sample, names, self.READS_MULTIPLIERS)
        return Located(found | (parts if "latitude" in found else {}), units)

    @property
    def _names(self) -> Names:
        return {**self.required, **self.optional}

    def _plain_names(self, name: str) -> list[str]:
        return [plain_name(other) for other in (name, *self._names[name])]

    def _with_units(self, header: Sequence[str], name: str) -> dict[int, str]:
        """By position, the unit in each title that is the name with a known unit, or with anything in brackets."""
        if name not in self.quantities:
            return {}
        # A name that ends in a unit, such as "capacity_bps", stands for the same with any other.
        found, stems = {}, [stem.removesuffix("bps") for stem in self._plain_names(name)]
        for n, title in enumerate(header):
            plain, before_bracket = plain_name(title), plain_name(re.split(r"[(\[]", title)[0])
            for stem in filter(plain.startswith, stems):
                if (stem == before_bracket != plain) or self.quantities[name].factor(plain.removeprefix(stem)):
                    found[n] = plain.removeprefix(stem)
        return found


def _rivals(place: str, titles: Sequence[str], name: str) -> InputError:
    both = " and ".join(map(quote, titles[:2]))
    return InputError(f"{place}: the columns {both} could both be {name}. Rename or remove one.")


def match_columns(place: str, header: Sequence[str], wanted: Names) -> dict[str, int]:
    plain = [plain_name(name) for name in header]
    found = {}
    for name, others in wanted.items():
        exact = [n for n, word in enumerate(plain) if word == plain_name(name)]
        usual = [n for n, word in enumerate(plain) if word in map(plain_name, others)]
        # A bare x or y yields to a column that says what it is.
        matches = exact or [n for n in usual if len(plain[n]) > 1] or usual
        if len(matches) > 1:
            raise _rivals(place, [header[n] for n in matches], name)
        if matches:
            found[name] = matches[0]
    return found
