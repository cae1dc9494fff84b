"""From a file's bytes to clean text. Every reader of text starts here."""

import codecs
import hashlib
import itertools
import json
import logging
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import MAX_FILE_BYTES, MAX_NESTING, MAX_STREAM_BYTES, InputError
from ..progress import Stage
from .source import Source, head_of, source_in

log = logging.getLogger("fairbeam")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LONGEST_LINE = 64 * 2**20
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\x9f\xa1-\xbf]")
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b\u2060]")
_HTML = re.compile(r"\s*(<\?xml[^>]*>\s*)?<(!doctype\s+html|html|head|body|title|h1)\b", re.IGNORECASE)


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """A file's text, with plain spaces and plain line ends. It may be the one file of data in a zip archive."""
    return text_of(source_in(path), limit)


def text_of(source: Source, limit: int = MAX_FILE_BYTES) -> str:
    _refuse_other_formats(source)
    return "".join(_pieces(source.path, iter([source.read(limit)])))


def text_pieces(source: Source, size: int, progress: Stage) -> Iterator[str]:
    """The text of a file of any length, in pieces of whole lines from about `size` bytes each."""
    _refuse_other_formats(source)
    return _pieces(source.path, source.chunks(size, MAX_STREAM_BYTES, progress))


def plain_letters(text: str) -> str:
    """Without invisible characters, with plain spaces, and with one spelling of each accent."""
    return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", _ODD_SPACE.sub(" ", text)))


def _refuse_other_formats(source: Source) -> None:
    if found := source.format():
        raise found.refusal(source.path)


def _pieces(path: Path, chunks: Iterator[bytes]) -> Iterator[str]:
    lines_before, blank, rest = 0, True, ""
    for decoded, is_last in _decoded(path, chunks):
        text = rest + decoded
        # A carriage return at the end may be half of a line end.
        end = len(text) if is_last else max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1
        text, rest = text[:end], text[end:]
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{path}, line {lines_before + 1}: the line does not end. Give a table of rows.")
        text = plain_letters(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
        if "\0" in text:
            line = lines_before + line_at(text, text.index("\0"))
            raise InputError(f"{path}, line {line}: this is neither text nor a known format. Save it as UTF-8 text.")
        if blank and _HTML.match(text):
            raise InputError(
                f"{path}, line 1: this is an HTML page, perhaps an error page. Download the raw file again."
            )
        blank = blank and not text.strip()
        if blank and is_last:
            raise InputError(f"{path}: the file is empty. Download or save it again.")
        lines_before += text.count("\n")
        if text:
            yield text


def _decoded(path: Path, chunks: Iterator[bytes]) -> Iterator[tuple[str, bool]]:
    """The text of each chunk, and whether it is the last."""
    first = next(chunks, b"")
    encoding = _shown_encoding(first[:512])
    decoder, bytes_before = codecs.getincrementaldecoder(encoding or "utf-8")(), 0
    for chunk, following in itertools.pairwise(itertools.chain([first], chunks, [b""])):
        try:
            text = decoder.decode(chunk, final=not following)
        except UnicodeDecodeError as error:
            if encoding:
                place = f"{path}, byte {bytes_before + error.start}"
                raise InputError(f"{place}: damaged or cut-off text. Save it again as UTF-8.") from None
            # Numbers and column names are the same in every code page, so a wrong guess can only misspell a name.
            # In a file that mixes the two, a name must come out the same from both.
            guess = "utf-8" if _UTF8_LETTER.search(error.object) else "cp1252"
            log.warning("%s is not UTF-8; read as Windows-1252. If names look wrong, save it as UTF-8.", path)
            decoder = codecs.getincrementaldecoder(guess)("as-windows-1252")
            text = decoder.decode(error.object, final=not following)
        bytes_before += len(chunk)
        yield text, not following


def _shown_encoding(head: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1  # it leaves five undefined


codecs.register_error("as-windows-1252", _as_windows_1252)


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
