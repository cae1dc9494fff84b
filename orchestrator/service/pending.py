"""The changes that a service has accepted, and whose slots have not begun."""

from pathlib import Path
from typing import Any, NamedTuple

from ...sims.errors import InputError
from ..store.changes import Entry, append_entry, read_entries


class PendingChange(NamedTuple):
    number: int
    """Its line in changes.jsonl."""
    slot: int
    """The first for which it holds."""
    action: str
    """One of "set", "start" and "end"."""
    event: int | None
    keys: dict[str, Any]


class PendingChanges:
    """It writes changes.jsonl, and remembers the lines that still wait."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lines = folder, 0
        self.entries: dict[int, Entry] = {}
        """By number, in order."""
        for entry in read_entries(folder):
            self._note(entry)

    def add(self, entry: Entry) -> None:
        append_entry(self._folder, entry)
        self._note(entry)

    def _note(self, entry: Entry) -> None:
        self._lines += 1
        for number in entry.cancels:
            self.entries.pop(number, None)
        if not entry.cancels and (entry.change.event is None or entry.due is not None):
            self.entries[self._lines] = entry

    def forget_before(self, slot: int) -> None:
        self.entries = {number: entry for number, entry in self.entries.items() if due_slot(entry) >= slot}

    def of_event(self, event: int) -> tuple[int, ...]:
        return tuple(number for number, entry in self.entries.items() if entry.change.event == event)

    def find(self, number: int) -> Entry:
        if number not in self.entries:
            cure = "`fairbeam control DIR pending` lists those that do." if self.entries else "None does."
            raise InputError(f"there is no change {number} that waits for its slot. {cure}")
        return self.entries[number]

    def listed(self) -> list[PendingChange]:
        """In the order in which they will hold."""
        return sorted((_listed(*pair) for pair in self.entries.items()), key=lambda own: own.slot)


def due_slot(entry: Entry) -> int:
    return entry.change.slot if entry.due is None else entry.due


def _listed(number: int, entry: Entry) -> PendingChange:
    event, keys = entry.change.event, entry.change.keys
    if event is None:
        return PendingChange(number, due_slot(entry), "set", None, keys)
    action = "end" if entry.before else "start"
    return PendingChange(number, due_slot(entry), action, event, entry.before or keys[f"event.{event}"])
