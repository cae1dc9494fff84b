"""The columns that make up a latitude or a longitude: its degrees, minutes, seconds and hemisphere."""

import functools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..errors import InputError, quote
from .angles import LETTERS, hemisphere, plain_marks
from .titled_units import Unit
from .values import TRUTHS, readings

LATITUDE = ("lat", "lat_deg", "latitude_deg", "latitude_degrees", "y")
LONGITUDE = ("lon", "lng", "long", "lon_deg", "longitude_deg", "longitude_degrees", "x")
AXES = {"latitude": LATITUDE, "longitude": LONGITUDE}

_WORDS = {
    "latitude": "latitude|lat",
    "longitude": "longitude|long|lon|lng",
    "hemisphere": "hemisphere|hemis|hemi|hem|northsouth|eastwest|ns|ew",
    "direction": "direction|dir|reference|ref|sign|cardinal|indicator|letter|suffix",
    "sexagesimal": "dms|ddmmss|ddmm|ddm|dm",
    "degrees": "degrees?|degs?|dd",
    "radians": "radians?|rads?",
    "minutes": "(?:arc)?(?:minutes?|mins?)|mm",
    "seconds": "(?:arc)?(?:seconds?|secs?)|ss",
    "bound": "maximum|max",
    "N": "north",
    "S": "south",
    "E": "east",
    "W": "west",
    "decimal": "decimal|dec",
    "filler": "arc|wgs|84|epsg|4326|gps|geodetic|positive|in|of|or|site|station|gateway",
}
"""What a title may be made of. One with any other word is not of a position."""
_WORD = re.compile("|".join(f"(?P<{meaning}>{spellings})" for meaning, spellings in _WORDS.items()))
_SHORT = {"d": "degrees", "m": "minutes", "n": "N", "s": "S", "e": "E", "w": "W", "h": "hemisphere", "x": "x", "y": "y"}
_PARTS = ("minutes", "seconds", "hemisphere")


@dataclass(frozen=True)
class _Title:
    axis: str | None
    part: str
    """"degrees", "minutes", "seconds", "hemisphere", "direction" or "bound"."""
    words: frozenset[str]

    @property
    def unit(self) -> Unit:
        letter = next((letter for letter in "SW" if letter in self.words), "")
        return Unit(math.degrees(1) if "radians" in self.words else 1, letter, "sexagesimal" in self.words)


@dataclass
class Position:
    """Where a table has its positions."""

    columns: dict[str, int] = field(default_factory=dict)
    """By names such as "latitude" and "latitude minutes"."""
    units: dict[str, Unit] = field(default_factory=dict)
    spare: set[int] = field(default_factory=set)
    """Columns that give the position once more, or its bounds."""


def _words(title: str) -> set[str] | None:
    title = plain_marks(title).strip()
    if re.search(r"[(\[].*-", title):  # "(-W)" means the opposite of "(W)"
        title = re.sub(r"(?i)\b([NSEW]|north|south|east|west)\b", "signed", title)
    title = re.sub(r"""^(['"])(\w.*)\1$""", r"\2", title)
    title = title.replace("°", " deg ").replace("'", " min ").replace('"', " sec ")
    title = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()
    title = re.sub(r"^(lat|long?)([dm])$", r"\1 \2", re.sub(r"[._ ]?\b\d$|(?<=[a-z_])\d$", "", title))
    words = set()
    for word in re.findall(r"[a-z0-9]+", title):
        matches = list(_WORD.finditer(word))
        if word in _SHORT:
            words.add(_SHORT[word])
        elif word in ("lats", "lons", "longs"):  # seconds beside "latm", and otherwise a plural
            words |= {"latitude" if word == "lats" else "longitude", "seconds"}
        elif "".join(match[0] for match in matches) == word:
            words |= {match.lastgroup or "" for match in matches}
        else:
            return None
        if word in ("ns", "northsouth", "ew", "eastwest"):
            words |= set("NS" if word[0] == "n" else "EW")
    return words


@functools.lru_cache(4096)
def _title(title: str) -> _Title | None:
    words = _words(title) if len(title) < 80 else None
    if not words:
        return None
    if words & {"x", "y"} and not words & AXES.keys():
        if words - {"x", "y", "degrees", "decimal", "radians", "filler"}:
            return None
        words.add("longitude" if "x" in words else "latitude")
    if {"longitude", "S"} <= words and not words & set("NEW"):  # lon_s
        words = words - {"S"} | {"seconds"}
    axes = {axis for axis in AXES if axis in words or words & set(LETTERS[axis])}
    if len(axes) > 1:
        return None
    if len(words & set("NSEW")) == 2:
        words = words - set("NSEW") | {"hemisphere"}
    if {"degrees", "minutes"} <= words:
        words.add("sexagesimal")
    parts = ("bound", "minutes", "seconds", "hemisphere", "direction")
    part = "degrees" if "sexagesimal" in words else next((part for part in parts if part in words), "degrees")
    if part == "hemisphere" and words & {"degrees", "radians"}:
        part = "degrees"
    if part == "degrees" and not (axes and words & {*AXES, "degrees"}):
        return None
    axis = axes.pop() if axes else None
    return _Title(axis, "hemisphere" if axis and part == "direction" else part, frozenset(words))


def _titles(header: Sequence[str]) -> dict[int, _Title]:
    """The titles that are of positions, each as the others settle it."""
    titles = {n: title for n, name in enumerate(header) if (title := _title(name))}
    for n, name in enumerate(header):
        if name.strip().lower() == "s" and n - 1 in titles and titles[n - 1].part == "minutes":
            titles[n] = _Title(None, "seconds", frozenset())
    for axis in AXES:
        own = {n: title for n, title in titles.items() if title.axis == axis}
        parts = [title.part for title in own.values()]
        for n, title in own.items():
            if title.part == "minutes" and "bound" in parts:  # lat_min beside lat_max
                titles[n] = replace(title, part="bound")
            elif "minutes" in parts[: list(own).index(n)] and re.search(r"(?i)lat\w*?[\W_]+s\W*$", header[n]):
                titles[n] = replace(title, part="seconds")
            elif "hemisphere" in title.words and axis in title.words and "degrees" not in parts:
                titles[n] = replace(title, part="degrees")  # "Latitude (N/S)", with the letters in its values
    return titles


def axes_in(header: Sequence[str]) -> set[str]:
    return {title.axis for title in _titles(header).values() if title.axis and title.part == "degrees"}


def find_position(place: str, header: Sequence[str], sample: Sequence[Sequence[str]]) -> Position:
    titles, position = _titles(header), Position()
    values = [[text for row in sample if n < len(row) and (text := row[n].strip())] for n in range(len(header))]
    degrees: dict[str, int] = {}
    for axis in AXES:
        own = [n for n, title in titles.items() if title.axis == axis and title.part == "degrees"]
        if own:
            chosen = position.columns[axis] = _likeliest(place, header, titles, axis, own)
            position.units[axis] = titles[chosen].unit
            whole = [n for n in own if "degrees" in titles[n].words and "decimal" not in titles[n].words]
            degrees[axis] = whole[0] if whole and chosen not in whole and _whole(values[whole[0]]) else chosen
    if len(degrees) < 2:
        return position
    parts = _Parts(place, header, values, titles, degrees)
    parts.find()
    for (axis, part), n in parts.found.items():
        if degrees[axis] == position.columns[axis] or part == "hemisphere":
            position.columns[f"{axis} {part}"] = n
    named = {n for n, title in titles.items() if title.axis and not title.words & {"x", "y"}}
    position.spare = (named | set(parts.found.values())) - set(position.columns.values())
    return position


def _likeliest(place: str, header: Sequence[str], titles: dict[int, _Title], axis: str, among: list[int]) -> int:
    def rank(n: int) -> tuple[bool, bool, bool, bool]:
        plain = re.sub("[^a-z0-9]", "", header[n].lower())
        usual = plain in (name.replace("_", "") for name in AXES[axis])
        # A bare x or y yields to a column that says what it is.
        return (
            plain != axis,
            bool(titles[n].words & {"x", "y"}),
            not usual,
            bool(titles[n].words & {"radians", "sexagesimal"}),
        )

    first, *others = sorted(among, key=rank)
    if others and rank(others[0]) == rank(first):
        short = [n for n in (first, others[0]) if "degrees" not in titles[n].words]
        if len(short) == 1 and any(title.axis == axis and title.part == "minutes" for title in titles.values()):
            return short[0]
        both = f"{quote(header[first])} and {quote(header[others[0]])}"
        raise InputError(f"{place}: the columns {both} could both be {axis}. Rename or remove one.")
    return first


def _whole(texts: list[str]) -> bool:
    return all(re.fullmatch(r"[+-]?\d+([.,]0*)?°?", text) for text in texts)


@dataclass
class _Parts:
    """The search for minutes, seconds and hemispheres: by title, then by place, then by what a column holds."""

    place: str
    header: Sequence[str]
    values: list[list[str]]
    titles: dict[int, _Title]
    degrees: dict[str, int]
    found: dict[tuple[str, str], int] = field(default_factory=dict)

    def find(self) -> None:
        for n, title in self.titles.items():
            if title.axis and title.part in _PARTS and not self._is_something_else(n):
                self._take(title.axis, title.part, n)
        self._bare_minutes()
        for n, title in self.titles.items():
            if not title.axis and title.part == "hemisphere" and not all(map(readings, self.values[n])):
                held = [axis for axis in AXES if any(hemisphere(text, axis) for text in self.values[n])]
                if not held and len(self.header[n].strip()) == 1:
                    continue
                for axis in held or ["longitude" if n == self._next_to("longitude") else "latitude"]:
                    self._take(axis, "hemisphere", n)
        self._untitled_hemispheres()
        for (axis, part), n in self.found.items():
            if part == "seconds" and (axis, "minutes") not in self.found:
                raise self._doubt(n, f"the seconds of the {axis}, which has no minutes", f"{axis}_min")

    def _take(self, axis: str, part: str, n: int) -> None:
        if (other := self.found.setdefault((axis, part), n)) != n:
            both = f"{quote(self.header[other])} and {quote(self.header[n])}"
            raise InputError(f"{self.place}: the columns {both} could both be the {part} of the {axis}. Keep one.")

    def _doubt(self, n: int, what: str, title: str) -> InputError:
        return InputError(
            f"{self.place}: column {n + 1}, {quote(self.header[n])}, may hold {what}. If so, give a column the title "
            f'"{title}", or write signed decimal degrees. If not, remove it.'
        )

    def _is_something_else(self, n: int) -> bool:
        """Such as "ns" for nanoseconds."""
        title, texts = self.titles[n], self.values[n]
        numbers = bool(texts) and all(map(readings, texts)) and not set(texts) <= {"1", "-1", "0"}
        return title.part == "hemisphere" and title.axis not in title.words and numbers

    def _next_to(self, axis: str) -> int:
        own = {self.degrees[axis], *(n for (owner, _), n in self.found.items() if owner == axis)}
        return next(n for n in range(self.degrees[axis], len(self.header) + 1) if n not in own)

    def _is_bare(self, n: int, part: str) -> bool:
        return n in self.titles and self.titles[n].axis is None and self.titles[n].part == part

    def _bare_minutes(self) -> None:
        """Titles such as "min" and "sec" may be of time, so they count only where both axes are followed by them."""
        for part in ("minutes", "seconds"):
            beside = {axis: n for axis in AXES if self._is_bare(n := self._next_to(axis), part)}
            if all(axis in beside or (axis, part) in self.found for axis in AXES):
                for axis, n in beside.items():
                    self._take(axis, part, n)
        if not all(_whole(self.values[n]) for n in self.degrees.values()):
            return
        untitled = [n for n in map(self._next_to, AXES) if n < len(self.header) and not self.header[n].strip()]
        for n in range(min(self.degrees.values()), len(self.header)):
            seconds = self._is_bare(n, "seconds") and any(part == "minutes" for _, part in self.found)
            minutes = self._is_bare(n, "minutes") and not self._is_bare(n + 1, "bound")
            foreign = n not in self.titles and re.search(r"(?i)^(lat|lon).*(min|se[ckg])", self.header[n])
            doubtful = minutes or seconds or foreign or n in untitled
            if doubtful and n not in self.found.values() and any(map(readings, self.values[n])):
                raise self._doubt(n, "minutes or seconds of arc", 'lat_min", "lat_sec", "lon_min" or "lon_sec')

    def _untitled_hemispheres(self) -> None:
        """Letters may be of a region or a size, so they count only where they stand beside both axes."""
        lacking = [axis for axis in AXES if (axis, "hemisphere") not in self.found]
        taken = {*self.degrees.values(), *self.found.values()}
        holding = {
            axis: [n for n in range(len(self.header)) if n not in taken and self._holds(n, axis)] for axis in lacking
        }
        beside = {
            axis: n for axis in lacking for n in (self.degrees[axis] - 1, self._next_to(axis)) if n in holding[axis]
        }
        for axis in lacking:
            if len(beside) == len(lacking):
                self._take(axis, "hemisphere", beside[axis])
            elif not any(text.startswith("-") for text in self.values[self.degrees[axis]]):
                self._refuse_loose_letters(axis, holding[axis], beside.get(axis), all(holding.values()))

    def _refuse_loose_letters(self, axis: str, holding: list[int], beside: int | None, paired: bool) -> None:
        negative = LETTERS[axis][1]
        for n in holding:
            telling = paired or self._is_bare(n, "direction") or (n == beside and len(self.values[n][0]) == 1)
            if telling and any(hemisphere(text, axis) == negative for text in self.values[n]):
                raise self._doubt(n, f"the hemisphere of the {axis}", "/".join(LETTERS[axis]))
        for n, name in enumerate(self.header):
            flag = re.fullmatch(r"(?:l[ao]\w+?.?)?(is.?)?(south|west)(ern)?", name.strip(), re.IGNORECASE)
            if (
                flag
                and flag[2][0].upper() == negative
                and n != self.degrees[axis]
                and any(TRUTHS.get(text.lower()) for text in self.values[n])
            ):
                raise self._doubt(n, f"the hemisphere of the {axis}", "/".join(LETTERS[axis]))

    def _holds(self, n: int, axis: str) -> bool:
        (other,) = AXES.keys() - {axis}
        texts = self.values[n]
        return bool(texts) and all(hemisphere(text, axis) and not hemisphere(text, other) for text in texts)
