"""Tables from delimited text or Parquet, with columns found by their usual names."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import MAX_FILE_BYTES, InputError, quote
from .text import head_of, read_bytes, read_text
from .values import PLAIN, TRUTHS, parse_time, readings, shown_order

Names = Mapping[str, Sequence[str]]
"""For each column that a reader wants, the other names that it goes by."""

LATITUDE = ("lat", "lat_deg", "latitude_deg", "latitude_degrees", "y")
LONGITUDE = ("lon", "lng", "long", "lon_deg", "longitude_deg", "longitude_degrees", "x")
USERS = ("user", "active_users", "n_users", "num_users", "user_count", "subscribers", "terminals", "demand")

_PLAIN_COLUMN = re.compile(rf"(?:{PLAIN}\n)*+")
_TITLE_LINES = 200


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file as trimmed text, and where each row stood."""

    path: Path
    columns: dict[str, list[str]]
    rows: Sequence[int]
    row_word: str = "line"
    delimiter: str = ","
    _marks: dict[str, set[str]] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.rows)

    def place(self, row: int) -> str:
        return f"{self.path}, {self.row_word} {self.rows[row]}"

    def fault(self, row: int, name: str, complaint: str) -> InputError:
        value = self.columns[name][row]
        if not value:
            return InputError(f"{self.place(row)}: {name} is empty. Fill it in or remove the {self.row_word}.")
        return InputError(f"{self.place(row)}: {name} {quote(value)} {complaint}")

    def text(self, name: str) -> list[str]:
        if "" in self.columns[name]:
            raise self.fault(self.columns[name].index(""), name, "")
        return self.columns[name]

    def numbers(self, name: str, low: float = -math.inf, high: float = math.inf) -> Floats:
        """A column of finite numbers from `low` to `high`."""
        texts = self.columns[name]
        if self.delimiter == "," and _PLAIN_COLUMN.fullmatch("\n".join([*texts, ""])) and "\n" not in "".join(texts):
            values = np.array(texts, float)
        else:
            values = self._spelt_numbers(name, texts, low, high)
        for row in np.flatnonzero(~(np.isfinite(values) & (values >= low) & (values <= high)))[:1].tolist():
            allowed = f"from {low:g} to {high:g}" if high < math.inf else f"finite and at least {low:g}"
            raise self.fault(row, name, f"is out of range. It must be {allowed}; check the order of the columns too.")
        return values

    def whole_numbers(self, name: str, low: float, high: float) -> Ints:
        values = self.numbers(name, low, high)
        for row in np.flatnonzero(values != np.round(values))[:1].tolist():
            raise self.fault(row, name, "is not a whole number. Round it.")
        return values.astype(np.int64)

    def _spelt_numbers(self, name: str, texts: list[str], low: float, high: float) -> Floats:
        meanings = {text: readings(text) for text in dict.fromkeys(texts)}
        for text, options in meanings.items():
            if not options:
                raise self.fault(texts.index(text), name, "is not a number. Correct it or remove the row.")
        own = self._shown_marks(name)
        if len(own) > 1:
            row = next(row for row, text in enumerate(texts) if list(meanings[text]) == [","])
            raise self.fault(row, name, "has a decimal comma, but others in its column have a point. Use one mark.")
        marks = own or set().union(*(self._shown_marks(other) for other in self.columns if other not in _LABELS))
        chosen = {}
        for text, options in meanings.items():
            fitting = {value for mark, value in options.items() if own != {".,".replace(mark, "")}}
            if len(fitting) > 1:
                fitting = {value for value in fitting if low <= value <= high} or {options["."]}
            if len(fitting) > 1 and len(marks) == 1:
                fitting = {options[next(iter(marks))]}
            if len(fitting) > 1 and self.delimiter == "," and "," not in text:
                fitting = {options["."]}
            if len(fitting) > 1:
                either = f"{min(fitting):g} or {max(fitting):g}"
                cure = "Save the file with no thousands separators, and with commas between the columns."
                raise self.fault(texts.index(text), name, f"is ambiguous: it could be {either}. {cure}")
            chosen[text] = fitting.pop()
        return np.array([chosen[text] for text in texts], float)

    def _shown_marks(self, name: str) -> set[str]:
        """The decimal marks shown by those numbers of a column that have only one reading."""
        if name not in self._marks:
            options = (readings(text) for text in set(self.columns[name]) if "." in text or "," in text)
            self._marks[name] = {next(iter(option)) for option in options if len(option) == 1}
        return self._marks[name]

    def truths(self, name: str) -> Bools:
        values = [TRUTHS.get(text.lower()) for text in self.columns[name]]
        if None in values:
            raise self.fault(values.index(None), name, "is neither true nor false. Write true, false, 1 or 0.")
        return np.array(values, bool)

    def times(self, name: str) -> list[datetime]:
        orders = {shown_order(text) for text in self.columns[name]} - {None}
        day_first = orders.pop() if len(orders) == 1 else None
        moments = []
        for row, text in enumerate(self.columns[name]):
            try:
                moments.append(parse_time(text, day_first))
            except ValueError as error:
                raise self.fault(row, name, f"{error}. Write it as 2026-03-26T09:59:45.") from None
        return moments


_LABELS = ("name", "cell", "satellite")
"""Columns of ids and names, whose dots and commas say nothing about numbers."""


def is_parquet(path: Path) -> bool:
    head = head_of(path, 4)
    if head.startswith(b"\x1f\x8b"):
        head = read_bytes(path)[:4]
    return head == b"PAR1"


def read_table(path: Path, required: Names, optional: Names) -> Table:
    """Read delimited text or Parquet, told apart by content."""
    if is_parquet(path):
        return _read_parquet(path, required, optional)
    return parse_table(path, read_text(path), required, optional)


def parse_table(path: Path, text: str, required: Names, optional: Names) -> Table:
    above, delimiter, header = _find_header(path, text, required)
    found = _match(f"{path}, line {above + 1}", header, {**required, **optional})
    body = "".join(text.split("\n", above + 1)[above + 1 :])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    width = max(n for n, name in enumerate(header) if name.strip()) + 1
    columns: dict[str, list[str]] = {name: [] for name in found}
    lines = []
    try:
        for row in reader:
            line = above + 1 + reader.line_num
            if not "".join(row).strip() or (len(row) < width and row[0].startswith("#")):
                continue
            if len(row) < width or "".join(row[len(header) :]).strip():
                cure = "The file may be cut off" if len(row) < width else f"Quote values that hold {delimiter!r}"
                raise InputError(
                    f"{path}, line {line}: {len(row)} fields, but the header has {width}. {cure}; "
                    "otherwise mend the shifted columns."
                )
            if any("\n" in value and value.count(delimiter) >= width - 1 for value in row):
                raise InputError(f"{path}, line {line}: an open quotation mark swallows the rows above. Close it.")
            for name, index in found.items():
                columns[name].append(row[index].strip())
            lines.append(line)
    except csv.Error as error:
        line = above + 1 + reader.line_num
        raise InputError(f"{path}, line {line}: {error}. Look for a quotation mark that is not closed.") from None
    if not lines:
        raise InputError(f"{path}, line {above + 1}: there are no rows below the header. The file may be cut off.")
    return Table(path, columns, lines, "line", delimiter)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _missing(header: Sequence[str], required: Names) -> list[str]:
    present = {_plain(name) for name in header}
    return [name for name, others in required.items() if present.isdisjoint(map(_plain, (name, *others)))]


def _no_column(place: str, header: Sequence[str], required: Names) -> InputError:
    name = _missing(header, required)[0]
    others = f" (or {', '.join(required[name][:4])})" if required[name] else ""
    return InputError(
        f'{place}: no column "{name}"{others} in {quote(", ".join(header))}. '
        f"The header must name: {', '.join(required)}."
    )


def _find_header(path: Path, text: str, required: Names) -> tuple[int, str, list[str]]:
    """The first line that names every required column: its number from 0, its delimiter and its fields."""
    nearest: tuple[int, int, list[str]] = (len(required) + 1, 0, [])
    for number, line in enumerate(text[: 2**20].split("\n")[:_TITLE_LINES]):
        for delimiter in ",;\t|" if line.strip() else "":
            header = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
            missing = len(_missing(header, required))
            if not missing:
                return number, delimiter, header
            nearest = min(nearest, (missing, number, header), key=lambda option: option[0])
    raise _no_column(f"{path}, line {nearest[1] + 1}", nearest[2], required)


def _match(place: str, header: Sequence[str], wanted: Names) -> dict[str, int]:
    plain = [_plain(name) for name in header]
    found = {}
    for name, others in wanted.items():
        exact = [n for n, word in enumerate(plain) if word == _plain(name)]
        usual = [n for n, word in enumerate(plain) if word in map(_plain, others)]
        # A bare x or y yields to a column that says what it is.
        matches = exact or [n for n in usual if len(plain[n]) > 1] or usual
        if len(matches) > 1:
            both = " and ".join(quote(header[n]) for n in matches[:2])
            raise InputError(f"{place}: the columns {both} could both be {name}. Rename or remove one.")
        if matches:
            found[name] = matches[0]
    return found


def _read_parquet(path: Path, required: Names, optional: Names) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(read_bytes(path)))
        header = file.schema_arrow.names
        if _missing(header, required):
            raise _no_column(str(path), header, required)
        found = _match(str(path), header, {**required, **optional})
        rows = file.metadata.num_rows
        if not 0 < rows <= MAX_FILE_BYTES // 16:
            raise InputError(f"{path}: {rows:,} rows, but a table must have 1 to {MAX_FILE_BYTES // 16:,}.")
        data = file.read([header[index] for index in found.values()])
        texts = {name: data[header[index]].cast(pa.string()).to_pylist() for name, index in found.items()}
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: the Parquet data is damaged or cut off ({quote(error)}). Save it again.") from None
    columns = {name: [(text or "").strip() for text in column] for name, column in texts.items()}
    return Table(path, columns, range(1, rows + 1), "row")
