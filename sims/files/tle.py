"""Two-line elements, as records with OMM's keys. The columns are fixed; within its columns a number is spelt freely."""

import calendar
import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ..errors import InputError, quote

log = logging.getLogger("fairbeam")

Records = list[tuple[int, dict[str, str]]]
"""For each satellite, where it stands in its file and its values by OMM's keys in lower case."""

TLE_LINE = re.compile(r"^[ \t]*([12])[ \t]+[\dA-Z]\d{0,4}(?:[A-Z]\b|[ \t]+[\d.]{5})", re.MULTILINE)

_ID = r"[ \dA-HJ-NP-Z][ \d]{3}\d"
_DECIMAL = r" *[+-]?(?:\d+\.?\d*|\.\d+) *"
_POINTED = r" *[+-]?(?:\d+\.\d*|\.\d+) *"
_COUNT = r" *\d* *"
# The decimal point is implied before the digits. An exponent of two digits takes the place of the sign.
_IMPLIED = r"[ 0+-][ \d]{5}[ +-]\d|[ \d+-][ \d]{4}[+-]\d\d"
_TINY = rf"{_IMPLIED}| *[+-]?(?:\d+\.\d*|\.\d+)(?:[eE]?[+-]\d\d?)? *| *0? *"

_FIELDS = {  # for each line: a field's first and last column, counted from 1, and its spellings
    1: {
        "catalogue number": (3, 7, _ID),
        "classification": (8, 8, "[A-Z ]"),
        "designator": (10, 17, ".*"),
        "year": (19, 20, r"[ \d]\d"),
        "day": (21, 32, _DECIMAL),
        "first derivative": (34, 43, rf"{_DECIMAL}|{_TINY}"),
        "second derivative": (45, 52, _TINY),
        "drag term": (54, 61, _TINY),
        "ephemeris type": (63, 63, _COUNT),
        "element number": (65, 68, _COUNT),
    },
    2: {
        "catalogue number": (3, 7, _ID),
        "inclination": (9, 16, _DECIMAL),
        "ascending node": (18, 25, _DECIMAL),
        "eccentricity": (27, 33, rf"[ \d]{{7}}|{_POINTED}"),
        "argument of perigee": (35, 42, _DECIMAL),
        "mean anomaly": (44, 51, _DECIMAL),
        "mean motion": (53, 63, _DECIMAL),
        "revolution number": (64, 68, _COUNT),
    },
}


def _layout(which: int) -> re.Pattern[str]:
    """Matches a line that has blanks between its fields, with a group for each field."""
    pattern, column = str(which), 1
    for first, last, _ in _FIELDS[which].values():
        pattern += " " * (first - column - 1) + f"(.{{{last - first + 1}}})"
        column = last
    return re.compile(pattern + r"(?P<checksum>[ 0-9])(?: .*)?")


_LAYOUTS = {which: _layout(which) for which in _FIELDS}
_SPELLINGS = {
    which: {name: re.compile(spelling, re.ASCII) for name, (_, _, spelling) in fields.items()}
    for which, fields in _FIELDS.items()
}
_SHORTEST = {1: 61, 2: 63}
"""Without a checksum, the counts at the end of a line may be blank and trimmed away."""


@dataclass(frozen=True)
class _Line:
    row: int
    place: str
    fields: dict[str, str]
    has_checksum: bool


def catalogue_number(text: str) -> str:
    """Alpha-5 puts a letter, never I or O, for the ten-thousands from 10 to 33. Other text is left as it is."""
    if not re.fullmatch(r"[A-HJ-NP-Z][0-9]{4}", text):
        return text
    return f"{'ABCDEFGHJKLMNPQRSTUVWXYZ'.index(text[0]) + 10}{text[1:]}"


def tle_records(path: Path, lines: Iterable[tuple[int, str]], row_word: str) -> Records:
    """From lines of text, each with the number of the line or record that it came from."""
    records: Records = []
    unchecked: list[int] = []
    name, first, place = "", None, str(path)
    for row, line in lines:
        line = line.strip()
        if not line or line.startswith("#"):
            continue
        place = f"{path}, {row_word} {row}"
        if first is not None:
            records.append((first.row, _record(name, first, _line(row, place, line, 2))))
            if not first.has_checksum:
                unchecked.append(first.row)
            name, first = "", None
        elif TLE_LINE.match(line) or (len(line) > 60 and re.search(r"\d\.\d{8}|^[12] .*\d\.\d", line)):
            first = _line(row, place, line, 1)
        elif name and records:
            raise InputError(f"{place}: {quote(name)} has no elements below it. Download the file again.")
        else:
            name = line.removeprefix("0 ").strip()
    if first is not None or name:
        raise InputError(f"{place}: the file is cut off within a satellite. Download it again.")
    if unchecked:
        log.warning(
            f"{path}, {row_word} {unchecked[0]}: {len(unchecked):,} of {len(records):,} satellites have no checksum, "
            "so damage to their numbers cannot be noticed."
        )
    return records


def _line(row: int, place: str, line: str, which: int) -> _Line:
    if not line.startswith(f"{which} "):
        raise InputError(f"{place}: expected line {which} of a TLE, not {quote(line)}. Download the file again.")
    match = _LAYOUTS[which].fullmatch(line.ljust(69)) if len(line) >= _SHORTEST[which] else None
    if match is None:
        fault = f"has {len(line)} characters, not 69: it is cut off or" if len(line) != 69 else "is damaged or"
        raise InputError(
            f"{place}: the line {fault} its columns are shifted. Download the file again, with every space kept."
        )
    fields = dict(zip(_FIELDS[which], match.groups(), strict=False))
    for name, spelling in _SPELLINGS[which].items():
        if not spelling.fullmatch(fields[name]):
            first, last, _ = _FIELDS[which][name]
            raise InputError(
                f"{place}: the {name}, in columns {first} to {last}, is {quote(fields[name])}. The line is damaged or "
                "its columns are shifted. Correct it, or download the file again."
            )
    checksum = match["checksum"].strip()
    total = (sum(digit * line.count(str(digit), 0, 68) for digit in range(1, 10)) + line.count("-", 0, 68)) % 10
    if checksum and total != int(checksum):
        raise InputError(
            f"{place}: the checksum is {checksum} but the line adds up to {total}. Download the file again."
        )
    return _Line(row, place, fields, bool(checksum))


def _record(name: str, first: _Line, second: _Line) -> dict[str, str]:
    number, again = (line.fields["catalogue number"].replace(" ", "0") for line in (first, second))
    if number != again:
        raise InputError(f"{second.place}: line 2 is of another satellite than its line 1. Download the file again.")
    if first.has_checksum != second.has_checksum:
        raise InputError(
            f"{(second if first.has_checksum else first).place}: the line has no checksum, but its satellite's other "
            "line has one, so it is cut off or its columns are shifted. Download the file again."
        )
    eccentricity = second.fields["eccentricity"]
    return {
        "object_name": name,
        "norad_cat_id": catalogue_number(number),
        "epoch": _epoch(first).isoformat(),
        "bstar": _tiny(first.fields["drag term"]),
        "ephemeris_type": first.fields["ephemeris type"].strip(),
        "inclination": second.fields["inclination"].strip(),
        "ra_of_asc_node": second.fields["ascending node"].strip(),
        "eccentricity": eccentricity.strip() if "." in eccentricity else "0." + eccentricity.replace(" ", "0"),
        "arg_of_pericenter": second.fields["argument of perigee"].strip(),
        "mean_anomaly": second.fields["mean anomaly"].strip(),
        "mean_motion": second.fields["mean motion"].strip(),
    }


def _epoch(line: _Line) -> datetime:
    year, day = int(line.fields["year"]), float(line.fields["day"])
    year += 2000 if year < 57 else 1900
    if not 1 <= day < 366 + calendar.isleap(year):
        raise InputError(f"{line.place}: the epoch is day {day:g} of {year}. Download the file again.")
    return datetime.fromtimestamp(calendar.timegm((year, 1, 1, 0, 0, 0)) + (day - 1) * 86400, UTC)


def _tiny(field: str) -> str:
    """As a plain number: " 12345-3" is 0.12345e-3, and "87000-10" is 0.87e-10."""
    if not re.fullmatch(_IMPLIED, field):
        return re.sub(r"(?<=[\d.])(?=[+-])", "e", field.strip()) or "0"
    digits, exponent = (field[:5], field[5:]) if field[5] in "+-" else (field[:6], field[6:])
    if len(digits) == 6 or digits[0] in " +-":
        digits = digits[1:]
    return f"{'-' if field[0] == '-' else ''}0.{digits.replace(' ', '0')}e{exponent.strip()}"
