"""Signed degrees from a table's latitudes or longitudes, in however many columns and whatever notation."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, first
from ..errors import InputError
from .angles import LETTERS, Angle, hemisphere, is_angle, parse_angle
from .titled_units import Unit
from .values import readings

if TYPE_CHECKING:
    from .rows import Table

Letters = NDArray[np.str_]

_EXAMPLES = {"latitude": "-33.9 or 33°54'S", "longitude": "-70.7 or 70°42'W"}


def signed_degrees(table: "Table", axis: str, low: float, high: float) -> Floats:
    """The range only settles a number with two readings."""
    unit = table.units.get(axis, Unit())
    values, own = _written(table, axis, low / unit.factor, high / unit.factor)
    if unit.sexagesimal:
        packed = np.array([bool(readings(text)) for text in table.columns[axis]]) & (values % 1 != 0)
        _refuse(table, axis, packed, "is one number, but its title speaks of minutes. Write it as {}.")
    values = _with_minutes(table, axis, values) * unit.factor
    has_column = f"{axis} hemisphere" in table
    if own is None and not has_column and not unit.hemisphere:
        return values
    letters = np.full(len(table), "") if own is None else own
    positive, negative = LETTERS[axis]
    _refuse(table, axis, ~np.isin(letters, ["", positive, negative]), "is of the other axis. Swap the columns.")
    for other in (_hemispheres(table, axis) if has_column else "", unit.hemisphere):
        clash = (letters != "") & (other != "") & (letters != other)
        _refuse(table, axis, clash, f"is given as both {positive} and {negative}. Give its hemisphere once.")
        letters = np.where(letters == "", other, letters)
    if has_column and (letters != "").any():
        _refuse(table, f"{axis} hemisphere", (letters == "") & (values > 0), "")
    # -33.9 beside S repeats the sign, but under a title of "degrees west" it may mean the east.
    signed = ((letters == positive) | bool(unit.hemisphere)) & (values < 0)
    _refuse(table, axis, signed, "has a minus sign and also a hemisphere, in its row or its title. Keep one, as in {}.")
    return np.where(letters == negative, -np.abs(values), values)


def _refuse(table: "Table", name: str, wrong: Bools, complaint: str) -> None:
    if (row := first(wrong)) is not None:
        raise table.fault(row, name, complaint.format(_EXAMPLES[name.split()[0]]))


def _written(table: "Table", axis: str, low: float, high: float) -> tuple[Floats, Letters | None]:
    """The values of the column itself, and their letters if any is more than a number."""
    try:
        return table.bare_numbers(axis, low, high), None
    except InputError:
        texts = table.columns[axis]
        marked = [text for text in dict.fromkeys(table.spelt(axis)) if not readings(text) and is_angle(text)]
        if not marked:
            raise
    angles: dict[str, Angle] = {}
    for text in marked:
        try:
            angles[text] = parse_angle(text)
        except ValueError as error:
            raise table.fault(texts.index(text), axis, f"{error}. Write it as {_EXAMPLES[axis]}.") from None
    rest = replace(table, columns=table.columns | {axis: ["0" if text in angles else text for text in texts]})
    values, letters = rest.bare_numbers(axis, low, high), np.full(len(table), "")
    for row, text in enumerate(texts):
        if text in angles:
            values[row], letters[row] = angles[text].degrees, angles[text].letter
    return values, letters


def _with_minutes(table: "Table", axis: str, values: Floats) -> Floats:
    if f"{axis} minutes" not in table:
        return values
    seconds, larger, larger_name = np.abs(values) * 3600, values, axis
    for name, size in ((f"{axis} minutes", 60), (f"{axis} seconds", 1)):
        if name in table:
            # Nothing can follow a fraction, so a blank there is not a gap.
            ended = (larger % 1 != 0).tolist()
            texts = [
                text.rstrip("'\"\u2032\u2033") or "0" * end
                for text, end in zip(table.columns[name], ended, strict=True)
            ]
            part = replace(table, columns=table.columns | {name: texts}).bare_numbers(name, 0, 60)
            _refuse(table, name, ~((part >= 0) & (part < 60)), "is out of range. It must be at least 0 and under 60.")
            complaint = f"has a fraction, and there are {name} too. Keep one or the other."
            _refuse(table, larger_name, (larger % 1 != 0) & (part != 0), complaint)
            seconds, larger, larger_name = seconds + part * size, part + values % 1, name
    return np.copysign(seconds / 3600, values)  # the sign of "-0" counts


def _hemispheres(table: "Table", axis: str) -> Letters:
    name, (positive, negative) = f"{axis} hemisphere", LETTERS[axis]
    signs = {"+": positive, "1": positive, "+1": positive, "-": negative, "-1": negative}
    texts = table.columns[name]
    letters = {text: signs.get(text) or hemisphere(text, axis) for text in dict.fromkeys(texts)}
    for text in (text for text, letter in letters.items() if text and not letter):
        raise table.fault(texts.index(text), name, f"is neither {positive} nor {negative}. Write one of them.")
    return np.array([letters[text] for text in texts], "U1")
