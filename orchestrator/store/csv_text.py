"""CSV that a spreadsheet shows as it is."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...sims.files.values import PLAIN
from .writer import write_whole


def as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. A leading apostrophe keeps it text."""
    if isinstance(value, list):
        return " ".join(map(str, value))
    if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) and not re.fullmatch(PLAIN, value):
        return "'" + value
    return value


def write_csv(path: Path, names: Sequence[str], tables: Iterable[pa.Table]) -> None:
    """Write tables with the columns `names` one after another, holding one at a time."""

    def write(draft: Path) -> None:
        with draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(as_text, names))
            for batch in (batch for table in tables for batch in table.select(names).to_batches(2**16)):
                columns = [
                    column.to_pylist() if pa.types.is_primitive(column.type) else map(as_text, column.to_pylist())
                    for column in batch.columns
                ]
                writer.writerows(zip(*columns, strict=True))

    write_whole(path, write)
