"""The units that the title of a column may state."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..errors import InputError, quote


@dataclass(frozen=True)
class Unit:
    """What a title says of the values below it."""

    factor: float = 1
    hemisphere: str = ""
    """S or W, where a latitude or a longitude is counted that way."""
    sexagesimal: bool = False


@dataclass(frozen=True)
class Quantity:
    usual: str
    """The units to name in a message."""
    factors: Mapping[str, float]
    """By a pattern for the unit's letters and digits, in lower case."""

    def factor(self, plain_unit: str) -> float | None:
        return next((by for unit, by in self.factors.items() if re.fullmatch(f"(in)?({unit})", plain_unit)), None)


_BITS = "(bps|bits?(per|p)?s(ec(ond)?)?|bs)"
_PREFIXES = {"": 1, "(k|kilo)": 1e3, "(m|mega)": 1e6, "(g|giga)": 1e9, "(t|tera)": 1e12}

COUNT = Quantity(
    "ones, thousands or millions",
    {"count|number|n|no|total|active|users|persons": 1, "thousands?|k|x?1?000s?": 1e3, "millions?|mn|mio": 1e6},
)
BIT_RATE = Quantity("bit/s, kbit/s, Mbit/s or Gbit/s", {prefix + _BITS: by for prefix, by in _PREFIXES.items()})
ANGLE = Quantity("degrees or radians", {"degs?|degrees?": 1, "rads?|radians?": math.degrees(1)})

_BYTES = re.compile(r"(?<![A-Za-z])[kKMGT]Bps|[(\[] *Bps|B/s")
_SYMBOLS = re.compile("[%‰千万萬億亿]|тыс|млн")
"""Units with no Latin letter, which a comparison of plain names would not see."""
_SCALING = re.compile(
    r"rad(ian)?s?|gons?|grads?|arc.?(min|sec).*|thousands?|millions?|[kmgt](bps|b/s|bits?/s)|bytes?/s", re.IGNORECASE
)


def stated_unit(place: str, title: str, plain_unit: str, quantity: Quantity) -> Unit:
    """`plain_unit` is what is left of the title without the column's name."""
    factor = quantity.factor(plain_unit) if plain_unit else 1
    if factor is None or _BYTES.search(title) or _SYMBOLS.search(title):
        raise InputError(
            f"{place}: the unit of the column {quote(title)} is not one that is read. Convert it to {quantity.usual}, "
            "and say so in the title."
        )
    return Unit(factor)


def refuse_column_of_units(
    place: str, header: Sequence[str], sample: Sequence[Sequence[str]], names: set[str], multipliers_are_read: bool
) -> None:
    """`names` are the plain names of the columns that are read. A unit of any other changes nothing."""
    for n, title in enumerate(header):
        match = re.fullmatch(r"(.*?)(units?|uom)", re.sub("[^a-z]", "", title.lower()))
        if match and match[1] in {"", "angle", "coord", "coordinate", *names}:
            for unit in (row[n].strip() for row in sample if n < len(row) and _SCALING.fullmatch(row[n].strip())):
                if multipliers_are_read and COUNT.factor(unit.lower()):
                    continue
                raise InputError(
                    f"{place}: the column {quote(title)} gives the unit {quote(unit)}, but a unit is read only in a "
                    "title. Put it in brackets after the title of its values, and remove this column."
                )
