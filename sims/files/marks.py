"""Which decimal mark a column of numbers shows. "1.5" and "1.234,5" show one, and "1.234" and "12" show none."""

import re

from .values import PLAIN, readings

_PLAIN_COLUMN = re.compile(rf"(?:{PLAIN}\n)*+")
_COLUMN_WITHOUT_A_SURE_POINT = re.compile(r"(?:[+-]?(?:[1-9][0-9]{0,2}\.[0-9]{3}|[0-9]+)(?:[eE][+-]?[0-9]+)?\n)*+")


def plain_column(texts: list[str], mark: str) -> str | None:
    """The column as lines with decimal points, if every value is bare digits with at most that decimal mark."""
    lines = "\n".join([*texts, ""])
    if mark == ",":
        if "." in lines:
            return None
        lines = lines.replace(",", ".")
    return lines if lines.count("\n") == len(texts) and _PLAIN_COLUMN.fullmatch(lines) else None


def shows_its_point(lines: str) -> bool:
    """Whether the points in a plain column are sure not to separate thousands."""
    return not _COLUMN_WITHOUT_A_SURE_POINT.fullmatch(lines)


def shown_marks(texts: list[str]) -> set[str]:
    """The decimal marks of those numbers that have only one reading."""
    for mark in ".,":
        if (lines := plain_column(texts, mark)) is not None:
            return {mark} if shows_its_point(lines) else set()
    options = (readings(text) for text in set(texts) if "." in text or "," in text)
    return {next(iter(option)) for option in options if len(option) == 1}
