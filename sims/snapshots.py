"""The records of plain data that a checkpoint can hold."""

from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)
Snapshot = dict[str, Any]

RECORDS: dict[str, type] = {}
"""The only classes that a checkpoint can name."""


def storable(record: Kind) -> Kind:
    """Let a dataclass or a named tuple of plain data appear in snapshots."""
    RECORDS[record.__name__] = record
    return record
