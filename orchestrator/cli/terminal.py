"""What the command line shows. Results go to standard output, and all else to standard error."""

import contextlib
import json
import logging
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any
from weakref import WeakKeyDictionary

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from ...sims.progress import Stage, running_stages

_PATIENCE_S = 3
_is_log = threading.Event()


def printable(text: object) -> str:
    """Text from users' files must not steer the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in str(text))


def say(text: object) -> None:
    lines = printable(text)
    if _is_log.is_set():
        lines = textwrap.indent(lines, f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}Z ")
    print(lines, file=sys.stderr, flush=True)


def keep_a_log() -> None:
    """From now until the command ends, each line has its time, and a warning is said each time that it comes."""
    _is_log.set()


@contextlib.contextmanager
def warnings_said() -> Iterator[None]:
    """Say each warning once, however many points of a sweep raise it."""
    said: set[str] = set()
    _is_log.clear()

    def show(record: logging.LogRecord) -> bool:
        if _is_log.is_set() or record.getMessage() not in said:
            said.update(() if _is_log.is_set() else [record.getMessage()])
            say("warning: " * (record.levelno > logging.INFO) + record.getMessage())
        return False

    log = logging.getLogger("fairbeam")
    level = log.level
    log.addFilter(show)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeFilter(show)
        log.setLevel(level)


@contextlib.contextmanager
def stages_said() -> Iterator[None]:
    """Say what is being done whenever it has taken a few seconds, and again at longer and longer intervals."""
    over = threading.Event()

    def watch() -> None:
        due_s: WeakKeyDictionary[Stage, float] = WeakKeyDictionary()
        while not over.wait(0.25):
            for current in running_stages()[-1:]:
                taken_s = time.monotonic() - current.began_s
                if taken_s >= due_s.get(current, _PATIENCE_S):
                    due_s[current] = taken_s + min(max(taken_s / 2, 5), 60)
                    share = f"{current.done / current.total:.0%}, " if current.total else ""
                    say(f"{current.what} ({share}{taken_s:.0f} s so far)")

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def show_notes(notes: Iterable[str]) -> None:
    print(printable("\n".join(["", *notes])))


def show_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are text, and the rest numbers, which are never cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_header=any(header), show_edge=False, pad_edge=False)
    for number, name in enumerate(header):
        table.add_column(Text(printable(name)), justify="left" if number < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(value)) for value in row))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


@contextlib.contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A bar with the time left for each piece of work; in a log, a line for each quarter of it."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    tasks: dict[str, TaskID] = {}
    bars = Progress(*columns, console=console, speed_estimate_period=600, disable=not console.is_terminal)

    def advance(name: str, done: int, total: int) -> None:
        if name not in tasks:
            tasks[name] = bars.add_task(name, total=total, completed=done)
        bars.update(tasks[name], completed=done, total=total)
        if not console.is_terminal and (done == total or done % max(total // 4, 1) == 0):
            left_s = next(task.time_remaining for task in bars.tasks if task.id == tasks[name])
            say(f"{name}: {done}/{total}" + (f", about {left_s:.0f} s left" if left_s else ""))

    # A user's policy may print, and standard output is for the result.
    with bars if console.is_terminal else contextlib.nullcontext(), contextlib.redirect_stdout(sys.stderr):
        yield advance
