"""The changes that were made to a run while it ran: a line of JSON for each, in the order in which they came."""

import contextlib
import json
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from ...sims.errors import InputError, RunError, quote
from ...sims.scenario.changes import LIVE_KEYS, Change
from .syncing import sync_file, sync_folder

CHANGES = "changes.jsonl"


class Entry(NamedTuple):
    """A line of the file. Its number counts from 1."""

    change: Change
    due: int | None = None
    """Of an event, which enters the scenario at once: the slot with which it starts or ends."""
    before: dict[str, Any] | None = None
    """Of an event's end: the event as it was."""
    cancels: tuple[int, ...] = ()
    """The numbers of earlier lines. A change of keys is then void. An event's is not, since slots may have run with
    it: this line's own keys undo it."""


def read_entries(folder: Path) -> list[Entry]:
    path, entries = folder / CHANGES, []
    for number, line in enumerate(_whole_lines(path).split(b"\n")[:-1], 1):
        try:
            entries.append(_entry(json.loads(line), number))
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{path}, line {number}: damaged ({quote(error)}). Copy the run folder again.") from None
    return entries


def _entry(content: Any, number: int) -> Entry:
    slot, keys = content["slot"], dict(content["keys"])
    if type(slot) is not int or not all(key in LIVE_KEYS or key.startswith("event.") for key in keys):
        raise ValueError("no such change can be made")
    entry = Entry(Change(slot, keys), content.get("due"), content.get("before"), tuple(content.get("cancels", ())))
    if not (isinstance(entry.due, int | None) and isinstance(entry.before, dict | None)):
        raise TypeError("a value has the wrong type")
    if not all(type(earlier) is int and 0 < earlier < number for earlier in entry.cancels):
        raise ValueError("it cancels no earlier line")
    return entry


def read_changes(folder: Path) -> tuple[Change, ...]:
    """Those that hold, or will."""
    entries = read_entries(folder)
    cancelled = {number for entry in entries for number in entry.cancels}
    changes = enumerate((entry.change for entry in entries), 1)
    return tuple(own for number, own in changes if own.event is not None or (own.keys and number not in cancelled))


def _whole_lines(path: Path) -> bytes:
    """A last line with no end, or with a hole of zeros, was cut off before its change was accepted."""
    data = path.read_bytes() if path.is_file() else b""
    last = data.rfind(b"\n", 0, -1) + 1
    return data if data.endswith(b"\n") and b"\0" not in data[last:] else data[:last]


def drop_torn_change(folder: Path) -> None:
    """What is left is synced, since a kill may have come between a line and its sync."""
    if (path := folder / CHANGES).is_file():
        os.truncate(path, len(_whole_lines(path)))
        sync_file(path)
        sync_folder(folder)


def append_entry(folder: Path, entry: Entry) -> None:
    """It is on the disk when this returns, and not in the file if this fails."""
    extras = {name: value for name, value in entry._asdict().items() if name != "change" and value not in (None, ())}
    made = datetime.now(UTC).isoformat(timespec="seconds")
    line, path = json.dumps(entry.change._asdict() | extras | {"made": made}, allow_nan=False), folder / CHANGES
    size = path.stat().st_size if path.is_file() else 0
    try:
        with open(path, "a", encoding="ascii") as file:
            file.write(line + "\n")
        sync_file(path)
        if not size:
            sync_folder(folder)
    except OSError as error:
        with contextlib.suppress(OSError):
            os.truncate(path, size)
        raise RunError(f"{path}: cannot be written ({error.strerror}). Free some space.") from None
