"""Latitudes and longitudes written with a degree sign, minutes and seconds, or a hemisphere."""

import re
from dataclasses import dataclass

LETTERS = {"latitude": "NS", "longitude": "EW"}
"""For each axis, its positive and its negative hemisphere."""

_SIDE = r"(?:north|south|east|west)(?:ern)?|[NSEW]"
_PART = r"[0-9]{1,2}(?:[.,][0-9]+)?"
_ANGLE = re.compile(
    rf"(?P<before>{_SIDE})? *(?P<sign>[+-])? *(?P<degrees>[0-9]{{1,3}}(?:[.,][0-9]+)?)"
    rf"(?:(?: *(?:°|deg(?:rees?)?|d|:) *| +|-)(?P<minutes>{_PART})"
    rf"(?:(?: *(?P<minute_mark>'|min|m|:) *| +|-)(?P<seconds>{_PART}) *(?P<second_mark>\"|sec|(?-i:s))?| *(?:'|min|m))?"
    rf"| *(?:°|deg(?:rees?)?))? *(?P<after>{_SIDE})?",
    re.IGNORECASE,
)
_MARKS = str.maketrans(
    dict.fromkeys("\u00ba\u02da", "°")
    | dict.fromkeys("\u2032\u2019\u2018\u00b4\u02b9", "'")
    | dict.fromkeys("\u2033\u201d\u201c\u02ba", '"')
    | {"\u2212": "-"}
)


@dataclass(frozen=True)
class Angle:
    degrees: float
    """With the sign that is written, and not that of the letter."""
    letter: str
    """N, S, E, W or nothing."""


def plain_marks(text: str) -> str:
    """With one spelling of each of the marks for degrees, minutes and seconds."""
    return text.translate(_MARKS).replace("''", '"')


def is_angle(text: str) -> bool:
    return _ANGLE.fullmatch(plain_marks(text)) is not None


def parse_angle(text: str) -> Angle:
    """Raises ValueError with the reason."""
    match = _ANGLE.fullmatch(plain_marks(text))
    if match is None:
        raise ValueError("is not a number or an angle")
    sides = [side for side in (match["before"], match["after"]) if side]
    if not sides and match["second_mark"] == "s" and (match["minute_mark"] or "").lower() not in ("m", "min"):
        sides = ["S"]
    if not match["second_mark"] and match["minute_mark"] == "M" and match["after"] == "S":
        raise ValueError("ends in an S that could be seconds or south")
    if len(sides) > 1:
        raise ValueError("has two hemispheres")
    parts = [float(part.replace(",", ".")) for part in match.group("degrees", "minutes", "seconds") if part]
    if any(part >= 60 for part in parts[1:]):
        raise ValueError("has minutes or seconds of 60 or more")
    if any(part % 1 for part in parts[:-1]):
        raise ValueError("has a fraction before its minutes or seconds")
    size = sum(part * 60 ** (2 - n) for n, part in enumerate(parts)) / 3600 if len(parts) > 1 else parts[0]
    return Angle(-size if match["sign"] == "-" else size, sides[0][0].upper() if sides else "")


def hemisphere(text: str, axis: str) -> str:
    """The letter that a cell such as "S", "Southern" or "SW" gives for an axis, or nothing."""
    words = re.sub(r"hemisphere|[\s./,-]", "", text.lower())
    match = re.fullmatch(r"(?P<latitude>(north|south)(ern)?|[ns])?(?P<longitude>(east|west)(ern)?|[ew])?", words)
    return (match[axis] or "")[:1].upper() if match else ""
