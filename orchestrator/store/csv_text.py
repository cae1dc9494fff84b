"""CSV that a spreadsheet shows as it is."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

import pyarrow as pa

from ...sims.files.values import PLAIN
from .writer import write_whole

_FORMULA = re.compile(r"(?:\A|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])|\A(?=[\t\r])")
"""Where a spreadsheet could start a formula. One that splits at semicolons or tabs does not see our quotation marks
after a line's first field, so a cell or a row can begin in the middle of a text."""


def as_text(value: Any) -> Any:
    """An apostrophe keeps text from being run as a formula."""
    if isinstance(value, list):
        return " ".join(map(str, value))
    if isinstance(value, str) and not re.fullmatch(PLAIN, value):
        return _FORMULA.sub("'", value)
    return value


class _Lines:
    """The csv module quotes only the line ends that it writes itself. So it is told of both, and this drops one."""

    END = "\r\n"

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def write(self, line: str) -> None:
        self._file.write(line.removesuffix(self.END) + "\n")


def write_csv(path: Path, names: Sequence[str], tables: Iterable[pa.Table]) -> None:
    """Write tables with the columns `names` one after another, holding one at a time."""

    def write(draft: Path) -> None:
        with draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(_Lines(file), lineterminator=_Lines.END)
            writer.writerow(map(as_text, names))
            for batch in (batch for table in tables for batch in table.select(names).to_batches(2**16)):
                columns = [
                    column.to_pylist() if pa.types.is_primitive(column.type) else map(as_text, column.to_pylist())
                    for column in batch.columns
                ]
                writer.writerows(zip(*columns, strict=True))

    write_whole(path, write)
