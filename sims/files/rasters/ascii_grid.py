"""ESRI ASCII grids. GDAL reads a damaged number in one as zero, so we parse the text ourselves."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import InputError, quote
from ...progress import stage
from ..marks import shown_marks
from ..values import readings

_KEY = re.compile(r"ncols|nrows|[xy]ll\w+|cellsize|d[xy]|nodata\w*")
_OTHER_NAN = re.compile(r"[+-]?(1[.,]#(qnan|ind)0*|nan\(ind\)|null)", re.IGNORECASE)
"""As Microsoft's C library and GRASS write it."""


@dataclass(frozen=True)
class AsciiGrid:
    values: Floats
    """[rows, columns] from the north-west."""
    transform: tuple[float, float, float, float, float, float]
    nodata: float


def is_ascii_grid(head: bytes) -> bool:
    return bool(re.search(rb"ncols[ \t\xc2\xa0]+\+?\d", head.replace(b"\0", b""), re.IGNORECASE))


def parse_ascii_grid(path: Path, text: str) -> AsciiGrid:
    lines = text.split("\n")
    header: dict[str, float] = {}
    header_words, rows, body_start = [], [], 0
    with stage(f"reading {path.name}", len(lines)) as progress:
        for number, line in enumerate(lines, 1):
            place, words = f"{path}, line {number}", line.split()
            if words and not rows and _KEY.fullmatch(words[0].lower()):
                key = words[0].lower().partition("_")[0].replace("centre", "center")
                value = float(_numbers(place, " ".join(words[1:]), [" ".join(words[1:])])[0])
                if key in header and header[key] != value:
                    raise InputError(f"{place}: {key} is given twice. Keep one.")
                header[key] = value
                header_words += words[1:]
                body_start = number
            elif words and header:
                rows.append(_numbers(place, line, words))
            progress.done = number
    width, height, transform = _geometry(path, header)
    if (count := sum(map(len, rows))) != width * height:
        raise InputError(f"{path}: {count:,} values, but the header promises {width * height:,}. It may be cut off.")
    if any("," in line for line in (*header_words, *lines[body_start:])):
        _check_marks(path, lines, body_start, header_words)
    return AsciiGrid(np.concatenate(rows).reshape(height, width), transform, header.get("nodata", -9999))


def _numbers(place: str, line: str, words: list[str]) -> Floats:
    if "," in line:
        if re.search(r",\d{3}\b", line) and "." in line:
            raise InputError(f"{place}: it has both commas and points. Remove thousands separators.")
        words = [word.replace(",", ".") for word in words]
    try:
        return np.array(words, float)
    except ValueError:
        return np.array([_rare_number(place, word) for word in words])


def _rare_number(place: str, word: str) -> float:
    if _OTHER_NAN.fullmatch(word):
        return math.nan
    try:
        return float(word.replace("\u2212", "-").upper().replace("D", "E"))  # Fortran writes 1.5D+03
    except ValueError:
        raise InputError(f"{place}: {quote(word)} is not a number. Download the file again.") from None


def _geometry(path: Path, header: dict[str, float]) -> tuple[int, int, tuple[float, float, float, float, float, float]]:
    try:
        width, height = int(header["ncols"]), int(header["nrows"])
        dx, dy = (header[key] if key in header else header["cellsize"] for key in ("dx", "dy"))
        west = header["xllcorner"] if "xllcorner" in header else header["xllcenter"] - dx / 2
        south = header["yllcorner"] if "yllcorner" in header else header["yllcenter"] - dy / 2
        whole = (width, height) == (header["ncols"], header["nrows"])
        if not (whole and min(width, height, dx, dy) > 0 and math.isfinite(west + south + dx + dy)):
            raise ValueError
    except (KeyError, ValueError, OverflowError):
        raise InputError(
            f"{path}: the header needs ncols, nrows, xllcorner, yllcorner and cellsize. Mend it."
        ) from None
    return width, height, (dx, 0, west, 0, -dy, south + height * dy)


def _check_marks(path: Path, lines: list[str], body_start: int, header_words: list[str]) -> None:
    """The mark in "1,234" or "1.234" is taken as decimal only if the other values, or else the header, show it so."""
    body = list(enumerate(lines[body_start:], body_start + 1))
    marks = set().union(*(shown_marks(line.split()) for _, line in body)) or shown_marks(header_words)
    for mark in {",", "."} - (marks or {"."}):
        for number, line in body:
            for word in line.split() if mark in line else ():
                if len(set(readings(word).values())) > 1:
                    raise InputError(
                        f"{path}, line {number}: {quote(word)} is ambiguous. Save the grid with decimal points, and "
                        "with no thousands separators."
                    )
