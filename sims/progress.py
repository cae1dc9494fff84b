"""Stages of work that may be long. They only say that they run; whoever listens decides what to show."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, field


@dataclass(eq=False)
class Stage:
    what: str
    """Such as "reading people.tif"."""
    total: float | None = None
    done: float = 0
    """Of `total`, in any unit. The work sets it as it goes."""
    began_s: float = field(default_factory=time.monotonic)


_running: list[Stage] = []


@contextlib.contextmanager
def stage(what: str, total: float | None = None) -> Iterator[Stage]:
    current = Stage(what, total)
    _running.append(current)
    try:
        yield current
    finally:
        _running.remove(current)


def running_stages() -> list[Stage]:
    """From the outermost to the innermost."""
    return _running.copy()
