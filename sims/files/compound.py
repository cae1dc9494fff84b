"""A stream from a compound file, the container of an Excel 97-2003 workbook."""

import struct
from collections.abc import Sequence

_LAST_SECTOR = 0xFFFFFFFA
_ENTRY_BYTES, _SMALL_SECTOR_BYTES = 128, 64


def compound_stream(content: bytes, names: Sequence[str]) -> bytes:
    """The first of the names that is there. Damage raises ValueError, LookupError or struct.error."""
    size = 1 << struct.unpack_from("<H", content, 30)[0]
    directory, _, small_below, small_table, _, more = struct.unpack_from("<6I", content, 48)
    body, listed = content[size:], list(_numbers(content[76:512]))
    for _ in range(len(body) // size):
        if more >= _LAST_SECTOR:
            break
        *sectors, more = _numbers(body[more * size : (more + 1) * size])
        listed += sectors
    table = _numbers(b"".join(body[n * size : (n + 1) * size] for n in listed[: len(body) // size]))
    listing = _chain(body, size, table, directory)
    entries = [listing[at : at + _ENTRY_BYTES] for at in range(0, len(listing), _ENTRY_BYTES)]
    named = {entry[:64].decode("utf-16-le", "replace").partition("\0")[0].lower(): entry for entry in entries[::-1]}
    entry = next((named[name.lower()] for name in names if name.lower() in named), b"")
    start, length = struct.unpack_from("<II", entry, 116)
    if length >= small_below:
        return _chain(body, size, table, start)[:length]
    small = _chain(body, size, table, struct.unpack_from("<I", entries[0], 116)[0])
    return _chain(small, _SMALL_SECTOR_BYTES, _numbers(_chain(body, size, table, small_table)), start)[:length]


def _numbers(data: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(data) // 4}I", data)


def _chain(body: bytes, size: int, table: Sequence[int], sector: int) -> bytes:
    parts = []
    while sector < _LAST_SECTOR:
        if len(parts) > len(body) // size:
            raise ValueError("its sectors run in a circle")
        parts.append(body[sector * size : (sector + 1) * size])
        sector = table[sector]
    return b"".join(parts)
