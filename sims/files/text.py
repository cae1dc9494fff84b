"""From a file's bytes to clean text. Every reader of text starts here."""

import codecs
import gzip
import hashlib
import json
import logging
import re
import unicodedata
import zlib
from pathlib import Path
from typing import Any

from ..errors import MAX_FILE_BYTES, MAX_NESTING, InputError

log = logging.getLogger("fairbeam")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b\u2060]")
_HTML = re.compile(r"\s*(<\?xml[^>]*>\s*)?<(!doctype\s+html|html|head|body|title|h1)\b", re.IGNORECASE)


def head_of(path: Path, size: int = 4096) -> bytes:
    """The first bytes of a file, for telling its format."""
    if not path.is_file():
        problem = "this is not a file" if path.exists() else "no such file"
        raise InputError(f"{path}: {problem}. Check the path; in a scenario it is relative to the scenario's folder.")
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, unpacked if it is gzip."""
    packed = head_of(path, 2) == b"\x1f\x8b"
    too_large = InputError(f"{path}: larger than the limit of {limit // 2**20} MiB. Cut it down to what you need.")
    if path.stat().st_size > limit:
        raise too_large
    if not packed:
        return path.read_bytes()
    try:
        with gzip.open(path) as file:
            size = 0
            while size <= limit and (chunk := file.read(2**20)):  # measured first, so that a bomb takes no memory
                size += len(chunk)
            if size > limit:
                raise too_large
            file.seek(0)
            return file.read()
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is damaged or cut off. Download or pack it again.") from None


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """A file's text, with plain spaces and plain line ends."""
    data = read_bytes(path, limit)
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: this is a zip archive or a workbook. Unpack it, or save the sheet as CSV.")
    text = _decode(path, data).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", _ODD_SPACE.sub(" ", text)))
    if "\0" in text:
        raise InputError(f"{path}, line {line_at(text, text.index(chr(0)))}: this is not text. Save it as UTF-8 text.")
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Download or save it again.")
    if _HTML.match(text):
        raise InputError(f"{path}, line 1: this is an HTML page, perhaps an error page. Download the raw file again.")
    return text


def _decode(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:512]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}, byte {error.start}: damaged or cut-off text. Save it again as UTF-8.") from None
    # Numbers and column names are the same in every code page, so a wrong guess can only misspell a name.
    log.warning("%s is not UTF-8; read as Windows-1252. If names look wrong, save it as UTF-8.", path)
    return data.decode("cp1252", errors="latin-1-gaps")


def _fill_gap(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("latin-1-gaps", _fill_gap)  # Windows-1252 leaves five bytes undefined


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def check_nesting(path: Path | str, text: str) -> None:
    """Refuse brackets nested so deeply that a recursive parser would overflow."""
    depth = 0
    for match in re.finditer(r'"(?:[^"\\\n]|\\.)*+"?|#.*|[][{}]', text):
        depth += (match[0] in "[{") - (match[0] in "]}" and depth > 0)
        if depth > MAX_NESTING:
            line = line_at(text, match.start())
            raise InputError(f"{path}, line {line}: nested more than {MAX_NESTING} deep. Check that the file is right.")


def json_start(text: str) -> int | None:
    """Where JSON begins, below any title, or None if the text is not JSON."""
    match = re.search(r'^[ \t]*(\{\s*["}]|\[\s*[\[\]{])', text[:4096], re.MULTILINE)
    return match.start() if match else None


def parse_json(path: Path, text: str) -> Any:
    start = json_start(text) or 0
    text = "\n" * text.count("\n", 0, start) + text[start:]
    check_nesting(path, text)

    def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = {key.strip().lower(): value for key, value in pairs}
        if len(record) < len(pairs):
            keys = [key.strip().lower() for key, _ in pairs]
            record["fairbeam:twice"] = {key for key in keys if keys.count(key) > 1}
        return record

    try:
        return json.loads(text, object_pairs_hook=once)
    except ValueError as error:
        where = f", line {error.lineno}: {error.msg}" if isinstance(error, json.JSONDecodeError) else f": {error}"
        raise InputError(f"{path}{where}. The JSON is damaged or cut off; download or save it again.") from None


def json_field(place: str, record: dict[str, Any], key: str) -> Any:
    """A member of an object from `parse_json`, whose keys are lower case, or None."""
    if key in record.get("fairbeam:twice", ()):
        raise InputError(f'{place}: "{key}" is given twice. Keep one.')
    return record.get(key)


def sha256(path: Path) -> str:
    head_of(path)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
