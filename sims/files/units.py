"""What the words beside a population's values say of them: a multiplier, a density, or something other than people."""

import enum
import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError, quote

log = logging.getLogger("fairbeam")


class Role(enum.Enum):
    """Where words stand. The looser the place, the more plainly they must speak to be believed."""

    UNIT = "the unit"
    COLUMN = "the column"
    LABEL = "the description"
    TITLE = "the title"
    REMARK = "the remark"
    NAME = "the name"


@dataclass(frozen=True)
class Statement:
    role: Role
    text: str

    def __str__(self) -> str:
        return f"{self.role.value} {quote(self.text.strip())}"


@dataclass(frozen=True)
class Unit:
    """people = value * factor, and for a density, times the area in km2 / per_km2."""

    factor: float = 1.0
    per_km2: float | None = None
    reason: str = ""
    """The statements that make it other than a plain count."""

    def __str__(self) -> str:
        times = f"times {self.factor:,.10g}"
        if self.per_km2 is None:
            return f"the values are taken {times}"
        area = "km2" if self.per_km2 == 1 else f"{self.per_km2:.4g} km2"
        return f"the values{f', {times},' * (self.factor != 1)} are read as a density per {area}"


@dataclass(frozen=True)
class Meaning:
    """Of one statement."""

    factor: float = 1.0
    per_km2: float | None = None
    says_density: bool = False
    says_count: bool = False
    no_count: bool = False
    """Such as a percentage, from which no number of people follows."""
    doubtful: bool = False
    rest: str = ""
    """The words, less the multiplier and the area."""

    @property
    def is_density(self) -> bool:
        return self.says_density or self.per_km2 is not None


_PEOPLE = (
    r"(?:people|persons?|pers|pop|populations?|inhabitants?|inhab|inh|hab|habitante?s|residents?|individuals?|humans?"
    r"|einwohner|personen|personnes|personas|users?|subscribers?|terminals?)"
)
_POWERS = {
    r"hundreds?": 1e2,
    r"thousands?|thous|thou|ths|thsd|tsd|tausend|milliers?|en miles|miles de|milhares|migliaia|тыс\w*|千人?": 1e3,
    r"[万萬]人?": 1e4,
    r"lakhs?": 1e5,
    r"millions?|millionen|millones|milhoes|milioni|mio|mln|mn|млн|百万人?": 1e6,
    r"crores?": 1e7,
    r"billions?|bn": 1e9,
}
_WORD = rf"(?:{'|'.join(_POWERS)})"
_TEN_TO = r"(?:1(?:\.0*)?e\+?\d\d?|10 ?\^ ?\d\d?|1(?:[,. ']000)+|100+)"
_MULTIPLIER = re.compile(
    rf"\b(?:(?:tens|hundreds) of |10+ ?)?{_WORD}\b|\bk\b|(?<![\d,.])(?:' ?|\b)000(?:[,' ]000)*(?:'?s)?\b"
    rf"|(?:\bx|\*|\b(?:in|en|times|units of) ) ?{_TEN_TO}(?:'?s)?\b(?![.,]\d| ?k?m\b)"
    rf"|\b{_TEN_TO}(?:'?s\b|(?= {_PEOPLE}\b))"
    rf"|(?<=[(\[]){_TEN_TO}(?=[)\]/])|\b1e\+?\d\d?\b|\b10 ?\^ ?\d\d?\b"
)
_ANNOUNCED = re.compile(r"(?:\b(?:in|en|em|units?|figures|values|numbers)|[(\[:=,;]|\s-)\s*$|^\W*$")
_CLOSED = re.compile(rf"\s*(?:(?:of |de )?{_PEOPLE}\b|[^\w\s]|$|(?:by|per|at|as|for|in|on|unless|except)\b|\d{{4}})")
_KM2 = {"km|kilomet(?:er|re)s?": 1.0, "mi|miles?": 2.589988110336, "m|met(?:er|re)s?": 1e-6}
_LENGTH = rf"(?:{'|'.join(_KM2)})"
_SURFACE = (
    rf"(?:(?:sq\.?|square|squared) ?{_LENGTH}|qkm|ha|hectares?|acres?"
    rf"|{_LENGTH} ?(?:\^?2|sq|squared?|carres?|cuadrados?))\b"
)
_PER_AREA = re.compile(
    rf"(?:/|\b(?:per|pro|par|por|je)) ?(?P<many>\d+(?:\.\d+)?)? ?(?:{_SURFACE}|(?:km|kilomet(?:er|re))\b)"
    rf"|(?<![a-z])(?:{_LENGTH} ?\^?-2|ha ?\^?-1)\b|\bpp(?:ha?|km2?|sqkm)\b"
)
_PER_PIXEL = re.compile(r"(?:/|\bper |\bin each )[\w .^-]{0,24}?\b(?:pixel|px|(?:grid ?)?cell|grid square|hexagon)\b")
_DENSITY = re.compile(r"\bdens(?:it[yea]?|ities|idade?)?\b|dichte\b|\bpop (?:den|d)\b|\bpd\b")
_COUNT = re.compile(r"\b(?:counts?|number of|ppp)\b")
_NO_COUNT = re.compile(
    r"[%‰]|\b(?:per ?cent\w*|pct|perc|share|fraction|proportion|ratio|log(?:2|10|1p|arithm\w*)?|ln|sqrt"
    r"|normali[sz]ed|per capita|per mille)\b"
)
_RATE = re.compile(rf"(?:/|\bper) ?(?:\d[\d,. ]*k?|{_WORD})(?:\b|$)(?! ?k?m\b)")
_UNCLEAR = re.compile(rf"[(\[](?:in )?(?:m|mil|mill)\.?[)\]]|^m {_PEOPLE}")
"""An "M" may be millions or males, and "mil" a thousand or a million."""
_OTHER_THING = re.compile(r"\b(?:households?|hh|dwellings?|famil(?:y|ies)|buildings?|growth|change|rates?|rank)\b")
_PLAIN = re.compile(
    rf"\b(?:{_PEOPLE}|counts?|numbers?|num|no|nr|n|ps|per|of|de|in|en|the|total|estimated?s?|units?|none|unitless"
    r"|dimensionless|absolute|head|headcount|all|census|ones|1|(?:19|20|21)\d\d)\b|[\W_]"
)


def words_of(text: str) -> str:
    """In lower case and without accents, with spaces for the joints of `pop_k`, `PopDensity` and `popdens`."""
    text = re.sub("(?<=10)(?=[²³⁴-⁹])", "^", text[:2000]).replace("**", "^")
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    text = text.translate(str.maketrans("\u00d7\u2019\u2018`\u2212_", "x'''- "))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    text = re.sub(r"\b(population|pop(?!ul)|people|persons|users|log(?=pop))(?=\w)", r"\1 ", text)
    text = re.sub(r"(density|dens|thousands|millions)(?=\d)", r"\1 ", text)
    text = re.sub(r"((?:19|20)\d\d)(?=k\b|thousand|million)", r"\1 ", text)
    return " ".join(text.split())


def names_people(text: str) -> bool:
    return bool(re.search(rf"\b{_PEOPLE}\b", words_of(text)))


def area_unit_km2(text: str) -> float | None:
    """The unit of area that a text names."""
    found = re.search(rf"(?<![a-z]){_SURFACE}", words_of(text))
    return _km2(found[0]) if found else None


def _km2(words: str) -> float:
    if re.search(r"(?<![a-z])(?:per)?ha\b|hectare|pph", words):
        return 0.01
    if "acre" in words:
        return 0.0040468564224
    return next(km2 for name, km2 in _KM2.items() if re.search(rf"(?:{name})(?![a-z])|(?:{name})sq", words))


def _factor(words: str) -> float:
    if power := re.search(r"(?:\d\.?e\+?|\^ ?)(\d+)", words):
        return 10.0 ** int(power[1])
    named = [factor for name, factor in _POWERS.items() if re.search(rf"(?<![^\W\d])(?:{name})\b", words)]
    factor = 10.0 ** (words.count("0") + words.startswith("tens")) * (1e3 if words == "k" else 1)
    for each in named:
        factor *= each
    return factor


def meaning_of(statement: Statement) -> Meaning:
    role, words = statement.role, words_of(statement.text)
    is_terse = role in (Role.UNIT, Role.COLUMN)
    words, per_pixel = _PER_PIXEL.subn(" ", words)
    area = _PER_AREA.search(words)
    if area is None and (is_terse or role is Role.LABEL) and (names_people(words) or _DENSITY.search(words)):
        area = None if "area" in words else re.search(rf"(?P<many>)(?<![a-z\d])(?<!\d ){_SURFACE}", words)
    per_km2 = area and (float(area["many"] or 1) * _km2(area[0]) or None)
    words = words.replace(area[0], " ") if area else words
    no_count = bool(_NO_COUNT.search(words) or _RATE.search(words) or (is_terse and area_unit_km2(words)))
    factors, rest, doubtful = _multipliers(role, _RATE.sub(" ", words))
    unclear = len(factors) > 1 or bool(_UNCLEAR.search(rest))
    says_density = bool(_DENSITY.search(rest)) and not per_pixel
    says_count = bool(per_pixel or _COUNT.search(rest) or (is_terse and names_people(rest) and not says_density))
    # All of a unit must be understood, and of a column's title what it has in brackets.
    brackets = " ".join(re.findall(r"[(\[](.*?)[)\]]", rest)) if role is Role.COLUMN else ""
    doubtful |= bool(_PLAIN.sub("", _DENSITY.sub("", rest if role is Role.UNIT else brackets)))
    doubtful |= bool(role is Role.COLUMN and re.search(r" (?:m|mil|1000|1000000)$", rest))
    doubtful |= role not in (Role.NAME, Role.REMARK) and bool(no_count or unclear or _OTHER_THING.search(rest))
    return Meaning(
        factor=factors.pop() if len(factors) == 1 else 1.0,
        per_km2=per_km2,
        says_density=says_density,
        says_count=says_count and per_km2 is None,
        no_count=is_terse and (no_count or unclear),
        doubtful=doubtful,
        rest=rest,
    )


def _multipliers(role: Role, words: str) -> tuple[set[float], str, bool]:
    """Those stated, the other words, and whether something was passed over that may have been one."""
    if role is Role.UNIT:  # in UDUNITS, any number may lead
        if lead := re.match(rf"{_TEN_TO}(?![\w.,^']| ?{_WORD})", words):
            return {_factor(lead[0])}, words[lead.end() :], bool(_MULTIPLIER.search(words[lead.end() :]))
        if lead := re.match(r"(?:0\.0*1|1e-\d\d?)\b", words):
            return {float(lead[0])}, words[lead.end() :], False
    factors, rest, passed_over = set(), words, False
    for found in _MULTIPLIER.finditer(words):
        before, after = words[: found.start()], words[found.end() :]
        if role is Role.UNIT:
            believed = True
        elif re.search(r"(?:\d|\b(?:over|under|above|below|than|least|a|one|half)|[<>]) ?$", before) and not re.search(
            r"\b(?:19|20)\d\d $", before
        ):
            believed = False  # "towns of over 5 thousand people"
        elif role is Role.COLUMN:
            believed = True
        else:
            announced = _ANNOUNCED.search(before) or re.match(r"in |en |[x*']|(thousand|million)s", found[0])
            announced = announced or (role is Role.LABEL and re.search(rf"{_PEOPLE} $", before))
            believed = role is not Role.NAME and bool(announced and _CLOSED.match(after))
        if believed:
            factors.add(_factor(found[0]))
            rest = rest.replace(found[0], " ", 1)
        passed_over |= not believed and found[0] != "k"
    return factors, rest.strip(), passed_over


def name_of(path: Path) -> list[Statement]:
    """That of a file and, if it is in one, that of its zip archive."""
    names = [path.name, *(parent.name for parent in path.parents if parent.suffix.lower() == ".zip")]
    return [Statement(Role.NAME, name) for name in names]


def tag_statements(tags: Iterable[tuple[str, str]], of_the_values: bool) -> list[Statement]:
    """From metadata: that of one band, variable or column, or else that of the whole file."""
    found = []
    for key, text in tags:
        name = re.sub(r"[^a-z#]", "", key.lower().removeprefix("nc_global#"))
        if re.fullmatch(r"(data|values?|band|pixel|pop|population)?(units?(type|name|(of)?measure)?|uom)", name):
            found.append(Statement(Role.UNIT, text))
        elif re.fullmatch(r"unitmult(iplier)?|multiplier", name):
            found.append(multiplier_statement(text, is_exponent=name != "multiplier"))
        elif re.fullmatch(r"longname|standardname|netcdfvarname|(tifftagimage)?description|title|(band)?name", name):
            found.append(Statement(Role.LABEL if of_the_values else Role.TITLE, text))
        elif re.fullmatch(r"comments?|notes?|summary|abstract|remarks?", name):
            found.append(Statement(Role.REMARK, text))
    return found


def multiplier_statement(text: str, is_exponent: bool) -> Statement:
    """SDMX gives a power of ten, at times with its name: "3" or "3: Thousands"."""
    power = re.fullmatch(r"\s*(\d|1[0-2])(?:[.,]0+)?\s*(:.*)?", text) if is_exponent else None
    return Statement(Role.UNIT, f"1e{power[1]}" if power else text.strip().removesuffix(".0"))


def unit_of(place: str, statements: Sequence[Statement]) -> tuple[Unit, list[Statement]]:
    """What the statements say together, and those that may change the meaning but are not used."""
    meanings = {each: meaning_of(each) for each in statements if each.text.strip()}
    for statement, meaning in meanings.items():
        if meaning.no_count:
            raise InputError(
                f"{place}: by {statement}, the values are not a number of people, or not clearly so. Give a count or a "
                'density; if they are one, write its unit as "people", "thousands", "millions" or "people per km2".'
            )
    scaled = _agreed(place, {each: m.factor for each, m in meanings.items() if m.factor != 1})
    dense, unused = _density(place, meanings)
    unused += [each for each, meaning in meanings.items() if meaning.doubtful]
    unit = Unit(reason=" and ".join(map(str, dict.fromkeys(filter(None, (scaled, dense))))))
    if scaled:
        unit = replace(unit, factor=meanings[scaled].factor)
        unused = [each for each in unused if each.role is not Role.NAME or meanings[each].is_density]
    return (replace(unit, per_km2=meanings[dense].per_km2 or 1.0) if dense else unit), unused


def _agreed(place: str, values: dict[Statement, float]) -> Statement | None:
    """The first. A unit that is stated twice counts once."""
    first = next(iter(values), None)
    for other, value in values.items():
        if first and value != values[first]:
            raise _contradiction(place, first, other)
    return first


def _contradiction(place: str, one: Statement, other: Statement) -> InputError:
    return InputError(f"{place}: {one} and {other} give the values different units. Correct or remove one.")


def _density(place: str, meanings: dict[Statement, Meaning]) -> tuple[Statement | None, list[Statement]]:
    """The statement that makes the values a density, or else those that speak of one and are overruled."""
    dense = [each for each, meaning in meanings.items() if meaning.is_density]
    counts = [each for each, meaning in meanings.items() if meaning.says_count and each.role is not Role.REMARK]
    own = [each for each in dense if each.role in (Role.UNIT, Role.COLUMN, Role.LABEL) and each not in counts]
    areas = {each: km2 for each in dense if (km2 := meanings[each].per_km2)}
    if own_areas := {each: km2 for each, km2 in areas.items() if each in own}:
        return _agreed(place, own_areas), []
    counting_unit = next((each for each in counts if each.role is Role.UNIT), None)
    if counting_unit and own and not _PER_PIXEL.search(words_of(counting_unit.text)):
        raise _contradiction(place, own[0], counting_unit)
    if counting_unit or (not own and any(each.role is Role.LABEL for each in counts)):
        return None, dense
    # A column of "population" is a density under a title that gives the area, but not under a vague one.
    vague = own or ([] if counts else [each for each in dense if each.role is not Role.REMARK])
    chosen = _agreed(place, areas) or next(iter(vague), None)
    return chosen, [] if chosen else dense


def warn_of_unused(place: str, unused: Sequence[Statement]) -> None:
    if unused:
        more = f", like {len(unused) - 1:,} more," if len(unused) > 1 else ""
        log.warning(
            f"{place}: {unused[0]}{more} may change what the values mean, but that is not applied. If it should be, "
            'convert them to people, or state a unit such as "thousands" or "people per km2".'
        )


def warn_of_unit(place: str, unit: Unit, area: str) -> None:
    """`area` says which area a density is multiplied by."""
    if unit.per_km2 is not None:
        cure = "If they are counts, change those words."
        log.warning(f"{place}: by {unit.reason}, {unit}, and multiplied by the area of {area}. {cure}")
    elif unit.factor != 1:
        log.warning(f"{place}: by {unit.reason}, {unit}.")
