"""TOML as people type it: any letter case, a title, decimal commas, curly quotes and bare dates."""

import logging
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..errors import MAX_NESTING, InputError, quote
from .text import check_nesting
from .values import readings

log = logging.getLogger("fairbeam")

_SETTING = re.compile(r"(?P<key>\s*[\w.-]+\s*=\s*)(?P<value>[^#\n]*?)\s*(?P<comment>#.*)?")
_WINDOWS_PATH = re.compile(r'"(?:[A-Za-z]:|\.\.?|[\w-]+)(?:\\[^\\"]+)+\.\w{2,8}"')
"""Its backslashes are not escapes."""


def parse_toml(path: Path | str, text: str, top_keys: Collection[str]) -> dict[str, Any]:
    """The file's tables, with lower-case keys. A line above the first setting is a title, unless it names a key."""
    check_nesting(path, text)
    lines = text.split("\n")
    for number, line in enumerate(lines):
        first_word = re.split(r"\W", line.strip().lower(), maxsplit=1)[0]
        if line.lstrip().startswith("#"):
            continue
        if "=" in line or "[" in line or (first_word in top_keys and re.search(r'[\d"]', line)):
            for at, title in enumerate(lines[:number], 1):  # it might be a setting that lacks its "="
                if title.strip() and not title.lstrip().startswith("#"):
                    log.warning(f"{path}, line {at}: {quote(title.strip())} is taken as a title. Start it with #.")
            lines[:number] = [""] * number
            break
    for number, line in enumerate(lines):
        if len(line) < 500 and (match := _SETTING.fullmatch(line)):
            lines[number] = match["key"] + respell(f"{path}, line {number + 1}", match["value"])
            lines[number] = line if lines[number] == match["key"] + match["value"] else lines[number]
    try:
        return lower_keys(path, tomllib.loads("\n".join(lines)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        reason, _, where = str(error).partition(" (at ")
        cure = 'Write each setting as key = value, with text in "quotes" and paths with forward slashes.'
        raise InputError(f"{path}, {where.rstrip(')') or 'somewhere'}: {reason}. {cure}") from None


def respell(place: str, value: str) -> str:
    """One value as TOML wants it."""
    if match := re.fullmatch("[\u201c\u201e\u2018]([^\"'\u201c\u201d]*)[\u201d\u201c\u2019]", value):
        value = f'"{match[1]}"'
    if _WINDOWS_PATH.fullmatch(value) or value.startswith("["):
        return _WINDOWS_PATH.sub(lambda path: path[0].replace("\\", "/"), value)
    if value.lower() in ("true", "false"):
        return value.lower()
    options = set(readings(value).values())
    if options and re.search(r"[, '\u2212\u2019]|^[+-]?\.|\.$|\.[eE]|^[+-]?0\d", value):
        if len(options) > 1:
            raise InputError(f"{place}: {quote(value)} is ambiguous. Write {min(options):g} or {max(options):g}.")
        return repr(options.pop())
    if re.match(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}|\d{1,2} [A-Za-z]{3,9} \d{4}", value) and '"' not in value:
        return f'"{value}"'
    return value


def lower_keys(path: Path | str, value: Any, depth: int = 0) -> Any:
    if depth > MAX_NESTING:
        raise InputError(f"{path}: nested more than {MAX_NESTING} deep. Check that the file is right.")
    if isinstance(value, list):
        return [lower_keys(path, item, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        plain = key.strip().lower()
        if plain in table:
            raise InputError(f"{path}: {quote(plain)} is given twice, in different letter case. Keep one.")
        table[plain] = lower_keys(path, item, depth + 1)
    return table
