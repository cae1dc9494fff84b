"""The cells of a sheet that hold an error, or a formula with no stored value. Calamine gives both as empty."""

import io
import itertools
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from .compound import compound_stream
from .values import CELL_ERROR, NO_VALUE

Faults = dict[tuple[int, int], str]
"""By row and column, from 0: the error, or `NO_VALUE`."""

_ERROR = "#ERROR!"
_XLS_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_BOF, _EOF, _SHEET, _FORMULA, _TRUTH_OR_ERROR = 0x809, 0x0A, 0x85, 0x06, 0x205
# Walking through the XML is slow, so it is done only where one of these shows that there may be a fault.
_FORMULA_END = rb"<(?:/(?:\w+:)?f>|(?:\w+:)?f\b[^>]*/>)"
_XLSX_UNSTORED = re.compile(_FORMULA_END + rb"(?!\s*<(?:\w+:)?v>[^<\s])")
_XLSX_ZERO = re.compile(_FORMULA_END + rb"\s*<(?:\w+:)?v>0<")
_ODS_UNSTORED = re.compile(rb""":formula=(?:"[^"]*"(?![^>]*value=)|')""")
_MOST_ROWS = 2**20
_MOST_REPEATS = 64
"""Of a cell that stands for many alike, this many are enough to find the first row that is wrong."""


def sheet_faults(content: bytes, name: str, number: int) -> Faults:
    """`number` counts every kind of sheet, from 0. Raises ValueError if the workbook is unsound."""
    try:
        if content.startswith(b"\xd0\xcf"):
            return _xls_faults(compound_stream(content, ("Workbook", "Book")), number)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return _xlsx_faults(archive, number)
            return _ods_faults(archive.read("content.xml"), name) if "content.xml" in archive.namelist() else {}
    except Exception as error:  # zip, zlib, expat and struct each have errors of their own
        raise ValueError(error) from None


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    text: str = ""
    children: dict[str, str] = field(default_factory=dict)
    """The text of each, by its tag."""

    def get(self, name: str, default: str = "") -> str:
        """An attribute, whatever its prefix."""
        return next((value for key, value in self.attributes.items() if key.rpartition(":")[2] == name), default)


def _walk(xml: bytes, ended: Callable[[_Element, list[_Element]], None]) -> None:
    """Calls `ended` with each element and those around it. A document type is refused, so there are no entities."""
    stack, parser = [_Element("", {})], expat.ParserCreate()

    def end(_: str) -> None:
        element = stack.pop()
        stack[-1].children[element.tag] = element.text
        ended(element, stack)

    def text(data: str) -> None:
        stack[-1].text = (stack[-1].text + data).lstrip()[:40]

    def refuse(*_: object) -> None:
        raise ValueError("it declares a document type")

    parser.StartElementHandler = lambda tag, attributes: stack.append(_Element(tag.rpartition(":")[2], attributes))
    parser.EndElementHandler, parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = end, text, refuse
    parser.Parse(xml, True)


def _elements(xml: bytes, tag: str) -> list[_Element]:
    found: list[_Element] = []
    _walk(xml, lambda element, _: found.append(element) if element.tag == tag else None)
    return found


def _xlsx_faults(archive: zipfile.ZipFile, number: int) -> Faults:
    book, links = archive.read("xl/workbook.xml"), _elements(archive.read("xl/_rels/workbook.xml.rels"), "Relationship")
    targets = {link.get("Id"): link.get("Target").lstrip("/").removeprefix("xl/") for link in links}
    members = {name.lower(): name for name in archive.namelist()}
    xml = archive.read(members[f"xl/{targets[_elements(book, 'sheet')[number].get('id')]}".lower()])
    # Programs that cannot calculate store 0 for every formula, and ask for a calculation on loading.
    uncalculated = any(element.get("fullCalcOnLoad") in ("1", "true") for element in _elements(book, "calcPr"))
    if not any(sign in xml for sign in (b'"e"', b"'e'", b"<f", b":f")):
        return {}
    if not (b'"e"' in xml or b"'e'" in xml or _XLSX_UNSTORED.search(xml) or (uncalculated and _XLSX_ZERO.search(xml))):
        return {}
    faults: Faults = {}
    formulas: Faults = {}
    row, column = 0, 0

    def ended(element: _Element, around: list[_Element]) -> None:
        nonlocal row, column
        if element.tag == "row":
            row, column = int(element.attributes.get("r", row + 1)), 0
        elif element.tag == "c":
            kind, value = element.attributes.get("t"), element.children.get("v")
            if kind == "e" or "f" in element.children:
                at = _cell_at(element.attributes.get("r")) or (int(around[-1].attributes.get("r", row + 1)) - 1, column)
                formulas[at] = value or ""
                if kind == "e":
                    faults[at] = value if value and CELL_ERROR.fullmatch(value) else _ERROR
                elif not (value or "is" in element.children or (kind == "str" and value is not None)):
                    faults[at] = NO_VALUE
            column += 1

    _walk(xml, ended)
    return dict.fromkeys(formulas, NO_VALUE) if uncalculated and set(formulas.values()) == {"0"} else faults


def _cell_at(reference: str | None) -> tuple[int, int] | None:
    if not (match := re.fullmatch(r"([A-Z]{1,3})(\d+)", (reference or "").upper())):
        return None
    return int(match[2]) - 1, sum((ord(letter) - 64) * 26**n for n, letter in enumerate(match[1][::-1])) - 1


def _ods_faults(xml: bytes, name: str) -> Faults:
    if not (any(sign in xml for sign in (b"error", b">#", b">Err:")) or _ODS_UNSTORED.search(xml)):
        return {}
    faults: Faults = {}
    row, column = 0, 0

    def ended(element: _Element, around: list[_Element]) -> None:
        nonlocal row, column
        if element.tag == "table":
            row = 0
        elif element.tag == "table-row":
            row, column = row + int(element.get("number-rows-repeated", "1")), 0
        elif element.tag in ("table-cell", "covered-table-cell"):
            columns, fault = int(element.get("number-columns-repeated", "1")), _ods_fault(element)
            if fault and any(outer.tag == "table" and outer.get("name") == name for outer in around):
                rows = int(around[-1].get("number-rows-repeated", "1"))
                for down, across in itertools.product(*(range(min(n, _MOST_REPEATS)) for n in (rows, columns))):
                    faults[row + down, column + across] = fault
                if len(faults) > 16 * _MOST_ROWS:
                    raise ValueError("it has too many errors")
            column += columns

    _walk(xml, ended)
    return faults


def _ods_fault(cell: _Element) -> str | None:
    kinds = [value for key, value in cell.attributes.items() if key.endswith(":value-type")]
    shown = cell.children.get("p")
    if "error" in kinds or (cell.get("formula") and CELL_ERROR.fullmatch(shown or "")):
        return shown if shown and CELL_ERROR.fullmatch(shown) else _ERROR
    stored = any(key.endswith("value") for key in cell.attributes) or shown == "" or (shown and "string" in kinds)
    return NO_VALUE if cell.get("formula") and not stored else None


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Those of the part that begins at `at`, without any chart within it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        depth += (kind == _BOF) - (kind == _EOF)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _xls_faults(stream: bytes, number: int) -> Faults:
    starts = [int.from_bytes(data[:4], "little") for kind, data in _records(stream, 0) if kind == _SHEET]
    faults: Faults = {}
    empty: Faults = {}
    calculated = False
    for kind, data in _records(stream, starts[number]):
        if kind == _TRUTH_OR_ERROR and data[7]:
            faults[struct.unpack_from("<HH", data)] = _XLS_ERRORS.get(data[6], _ERROR)
        elif kind == _FORMULA:
            result = data[6] if data[12:14] == b"\xff\xff" else None
            calculated |= result != 3
            if result == 2:
                faults[struct.unpack_from("<HH", data)] = _XLS_ERRORS.get(data[8], _ERROR)
            elif result == 3:
                empty[struct.unpack_from("<HH", data)] = NO_VALUE
    # The format has no way to say "no value": programs that cannot calculate store empty text for every formula.
    return faults if calculated else faults | empty
