"""What an object must remember from one slot to the next, as plain data that a checkpoint can hold."""

from typing import Any, ClassVar, TypeVar

Kind = TypeVar("Kind", bound=type)
Snapshot = dict[str, Any]

RECORDS: dict[str, type] = {}
"""The only classes that a checkpoint can name."""


def storable(record: Kind) -> Kind:
    """Let a dataclass or a named tuple of plain data appear in snapshots."""
    RECORDS[record.__name__] = record
    return record


class Remembering:
    REMEMBERED: ClassVar[tuple[str, ...]] = ()
    """The attributes that outlast a slot and do not follow from the constructor's arguments."""

    def snapshot(self) -> Snapshot:
        """It shares arrays with the object, so it must be written before the next slot."""
        values = {name: getattr(self, name) for name in self.REMEMBERED}
        return {name: own.snapshot() if isinstance(own, Remembering) else own for name, own in values.items()}

    def restore(self, snapshot: Snapshot) -> None:
        """On a new object, made with the same arguments."""
        for name in self.REMEMBERED:
            if isinstance(own := getattr(self, name), Remembering):
                own.restore(snapshot[name])
            else:
                setattr(self, name, snapshot[name])
