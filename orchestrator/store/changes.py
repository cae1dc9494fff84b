"""The changes that were made to a run while it ran: a line of JSON for each, in the order in which they came."""

import json
import os
from datetime import UTC, datetime
from pathlib import Path

from ...sims.errors import InputError, RunError, quote
from ...sims.scenario.changes import LIVE_KEYS, Change

CHANGES = "changes.jsonl"


def read_changes(folder: Path) -> tuple[Change, ...]:
    """A last line with no end was cut off before its change was accepted, and is left out."""
    path, changes = folder / CHANGES, []
    lines = path.read_bytes().split(b"\n")[:-1] if path.is_file() else []
    for number, line in enumerate(lines, 1):
        try:
            content = json.loads(line)
            slot, keys = content["slot"], dict(content["keys"])
            if type(slot) is not int or not all(key in LIVE_KEYS or key.startswith("event.") for key in keys):
                raise ValueError("no such change can be made")
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{path}, line {number}: damaged ({quote(error)}). Copy the run folder again.") from None
        changes.append(Change(slot, keys))
    return tuple(changes)


def drop_torn_change(folder: Path) -> None:
    if (path := folder / CHANGES).is_file():
        os.truncate(path, path.read_bytes().rfind(b"\n") + 1)


def append_change(folder: Path, change: Change) -> None:
    """It is on the disk when this returns."""
    line = json.dumps(change._asdict() | {"made": datetime.now(UTC).isoformat(timespec="seconds")}, allow_nan=False)
    try:
        with open(folder / CHANGES, "a", encoding="ascii") as file:
            file.write(line + "\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        drop_torn_change(folder)
        raise RunError(f"{folder / CHANGES}: cannot be written ({error.strerror}). Free some space.") from None
