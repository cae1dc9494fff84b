"""Numbers, truth values and dates, as they are spelt around the world. What has two readings is refused."""

import calendar
import re
from datetime import UTC, datetime, timedelta, timezone

_EXPONENT = r"(?:[eE][+-]?[0-9]{1,4})?"
PLAIN = rf"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}"


def _spelling(mark: str, group: str) -> re.Pattern[str]:
    grouped = "|".join(rf"[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+" for gap in (group, " ", "'"))
    if group == ",":
        grouped += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
    return re.compile(rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:{mark}[0-9]*)?|{mark}[0-9]+){_EXPONENT}")


_SPELLINGS = {".": _spelling(r"\.", ","), ",": _spelling(",", r"\.")}


def readings(text: str) -> dict[str, float]:
    """What a number means under each decimal mark that fits its spelling: "1,234" has two meanings."""
    text = text.replace("\u2212", "-").replace("\u2019", "'")
    return {
        mark: float(re.sub(f"[ '{other}]", "", text).replace(",", "."))
        for mark, other in (".,", ",.")
        if _SPELLINGS[mark].fullmatch(text)
    }


NO_VALUE = "#FORMULA!"
"""Stands in a cell whose formula has no stored value."""
CELL_ERROR = re.compile(r"#(N/A|NV|DIV/0!|[A-Z_]+[!?])|Err:\d{3}")

_H3 = re.compile(r"(?:0[xX])?0?(?P<hexadecimal>8[0-9a-fA-F]{14})|(?P<decimal>[56][0-9]{17})")


def h3_index(text: str) -> int | None:
    """An H3 cell's index, in hexadecimal or in decimal, or None if the text is not one."""
    from h3.api.basic_int import is_valid_cell

    match = _H3.fullmatch(text)
    if match is None:
        return None
    index = int(match["decimal"]) if match["decimal"] else int(match["hexadecimal"], 16)
    return index if is_valid_cell(index) else None


_TRUE = ("true", "t", "yes", "y", "1", "1.0", "1,0", "wahr", "vrai", "verdadero", "vero")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "0,0", "", "falsch", "faux", "falso")
TRUTHS: dict[str, bool] = {word: word in _TRUE for word in (*_TRUE, *_FALSE)}

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MOMENT = re.compile(
    r"(?P<date>.+?)"
    r"(?:(?:T|,? +(?:at )?|_)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" *(?P<half>[AP]M)? *(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?| *(?:Z|UTC|GMT))?",
    re.IGNORECASE | re.ASCII,
)


def parse_time(text: str, day_first: bool | None = None) -> datetime:
    """A moment, in UTC unless it names an offset. Raises ValueError with the reason.

    `day_first` settles a date such as 03/04/2026, when other dates in the file have shown the order.
    """
    text = text.strip()
    try:
        if re.fullmatch(r"\d{8}T\d{4,6}(\.\d+)?(Z|[+-]\d{4})?", text):
            return as_utc(datetime.fromisoformat(text))
        match = _MOMENT.fullmatch(text) if len(text) < 80 else None
        if match is None:
            raise ValueError("is not a date")
        hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
        second = float((match["second"] or "0").replace(",", "."))
        if hour > (12 if match["half"] else 23) or minute > 59 or second >= 61:
            raise ValueError("is not a time of day")
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].upper() == "PM")
        offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
        day = _parse_day(match["date"], day_first).replace(tzinfo=timezone(-offset if match["sign"] == "-" else offset))
        return as_utc(day + timedelta(hours=hour, minutes=minute, seconds=second))
    except (ValueError, OverflowError) as error:
        raise ValueError(str(error) if str(error).startswith("is ") else "is not a date") from None


def as_utc(moment: datetime) -> datetime:
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def shown_order(text: str) -> bool | None:
    """True if a date can only be day first, False if only month first, None if it does not tell."""
    match = re.match(r"(\d{1,2})[-/.](\d{1,2})[-/.]\d{4}", text)
    if match and max(int(match[1]), int(match[2])) > 12:
        return int(match[1]) > 12
    return None


def _parse_day(text: str, day_first: bool | None) -> datetime:
    if match := re.fullmatch(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})|(\d{4})(\d\d)(\d\d)", text):
        year, month, day = (int(part) for part in match.groups() if part)
        return datetime(year, month, day)
    if match := re.fullmatch(r"(\d{4})-(\d{3})", text):  # CCSDS allows the day of the year
        if not 1 <= int(match[2]) <= 365 + calendar.isleap(int(match[1])):
            raise ValueError("is not a date")
        return datetime(int(match[1]), 1, 1) + timedelta(days=int(match[2]) - 1)
    if match := re.fullmatch(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4})", text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        # Nobody puts the month first between dots.
        order = True if match[2] == "." or first == second else shown_order(text)
        order = day_first if order is None else order
        if order is None:
            raise ValueError("is ambiguous: the day or the month could come first")
        return datetime(year, second, first) if order else datetime(year, first, second)
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text.lower())
    words, numbers = re.findall(r"[a-z]+", text), sorted(re.findall(r"\d+", text), key=len)
    months = [n + 1 for n, name in enumerate(_MONTHS) for word in words if len(word) > 2 and name.startswith(word)]
    if len(words) == len(months) == 1 and len(numbers) == 2 and len(numbers[1]) == 4:
        return datetime(int(numbers[1]), months[0], int(numbers[0]))
    raise ValueError("is not a date with a four-digit year")
