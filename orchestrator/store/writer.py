"""Writing a run folder so that it opens at every moment, also after a power cut.

A file is synced under another name, then renamed, and then its folder is synced. So it appears whole or not at all, a
part that is replaced gives way only to one that is on the disk, and what is written later cannot overtake it.
"""

import contextlib
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ...sims.errors import InputError, RunError
from ...sims.snapshots import Snapshot
from ...sims.world import World
from ..build import build_digest
from ..engine.outcome import Outcome
from .changes import CHANGES
from .checkpoint import CHECKPOINT, Checkpoint, pack
from .folder import FORMAT, Run, parts_in, read_table
from .syncing import make_folders, sync_each, sync_file, sync_folder
from .tables import BY_SLOT, FIXED, OPTIONAL, fixed_tables, is_stored, slot_tables

_FLUSH_S = 1.0
"""Slots that finish quicker than this are written together."""
_FLUSH_BYTES = 16 * 2**20
_SAVING_SHARE = 0.02
_PART_BYTES = 2**20
"""A part is written again with the new slots until it has this size, so that a long run has few files."""
RUN_FILES = ("run.json", CHANGES, CHECKPOINT, *(f"{name}.parquet" for name in (*BY_SLOT, *FIXED, *OPTIONAL)))


def check_free(folder: Path, names: tuple[str, ...], cure: str = "Choose another --out, or add --resume.") -> None:
    """Refuse a folder where writing `names` would replace something, or cannot work."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: this is not a folder that can be written to. Choose another --out.")
    for name in names:
        if os.path.lexists(folder / name):
            what = "a run" if name.endswith("run.json") else name
            raise InputError(f"{folder}: it already holds {what}, and nothing was changed. {cure}")


def write_whole(path: Path, write: Callable[[Path], Any]) -> None:
    """Write beside `path`, under a name that readers skip, and then rename. It is on the disk when this returns."""
    _write_together({path: write})


def _write_together(files: Mapping[Path, Callable[[Path], Any]]) -> None:
    """They reach the disk in any order."""
    drafts = {path: path.with_name(f".{os.getpid()}.{path.name}") for path in files}
    folders, path = {path.parent for path in files}, next(iter(files), None)
    try:
        make_folders(folders)
        for path, write in files.items():
            write(drafts[path])
        sync_each(sync_file, drafts.values())
        for path, draft in drafts.items():
            os.replace(draft, path)
        sync_each(sync_folder, folders)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise RunError(f"{path}: cannot be written ({reason}). Free some space, or check the permissions.") from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def write_json(path: Path, content: Any) -> None:
    write_whole(path, lambda draft: draft.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n"))


def write_table(path: Path, table: pa.Table) -> None:
    _write_tables({path: table})


def _write_tables(tables: Mapping[Path, pa.Table]) -> None:
    """The last reaches the disk after all the others, so it can stand for them."""
    writes = [(path, partial(pq.write_table, table)) for path, table in tables.items()]
    _write_together(dict(writes[:-1]))
    _write_together(dict(writes[-1:]))


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second fairbeam out of a folder. The lock ends with the process, however that ends."""
    try:
        make_folders([folder])
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another --out.") from None
    if os.name != "posix":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network file systems cannot lock
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{folder}: another fairbeam is writing here. Wait, or choose another --out."
                ) from None
        yield
    finally:
        os.close(handle)


class RunWriter:
    def __init__(self, folder: Path, world: World, facts: dict[str, Any], finished: int) -> None:
        """Start a folder, or go on after its first `finished` slots. `facts` go into run.json."""
        self._folder, self._baseline = folder, world.cells.users
        self._record = {
            "format": FORMAT,
            "version": version("fairbeam"),
            "build": build_digest(),
            **facts,
            "complete": False,
        }
        self._record |= {"scenario": world.scenario.resolved(), "area": world.area.record(), "inputs": world.inputs}
        self._record |= {"ut1": vars(world.ut1), "staggered": world.staggered}
        self._waiting: list[dict[str, pa.Table]] = []
        self.finished, self._flushed_s, self._began_s = finished, -_FLUSH_S, time.monotonic()
        self._next_save_s = 0.0
        self.saved = 0
        """How many slots the last checkpoint of this writer covers."""
        self._open: dict[str, tuple[int, pa.Table]] = {}
        """For each table whose last part is still small: that part's first slot, and its rows."""
        write_json(folder / "run.json", self._record | {"summary": None})
        if not finished:
            (folder / CHECKPOINT).unlink(missing_ok=True)
        self._names = [name for name in BY_SLOT if is_stored(name, world.scenario)]
        for name in self._names:
            self._drop_unfinished(name)
        tables = {
            self._part(name, 0): BY_SLOT[name].empty_table() for name in self._names if not parts_in(folder, name)
        }
        if not finished:
            tables |= {folder / f"{name}.parquet": table for name, table in fixed_tables(world).items()}
        _write_tables(tables)

    def _part(self, name: str, first: int) -> Path:
        return self._folder / f"{name}.parquet" / f"{first:07d}.parquet"

    def _drop_unfinished(self, name: str) -> None:
        """After a kill, a table can be ahead of `slots`."""
        parts = sorted((self._folder / f"{name}.parquet").glob("*.parquet"))
        kept = [part for part in parts if part.stem.isdecimal() and int(part.stem) < self.finished]
        for part in set(parts) - set(kept):
            part.unlink()
        if parts:  # a kill may also have come between a renaming and its sync
            sync_folder(parts[0].parent)
        if kept and name != "slots":
            table = read_table(kept[-1], name)
            if (ahead := table["slot"].to_numpy() >= self.finished).any():
                write_table(kept[-1], table.filter(pa.array(~ahead)))

    def add(self, outcome: Outcome) -> bool:
        """Returns whether the slot has been written, and not only kept for the next writing."""
        self._waiting.append(slot_tables(outcome, self._baseline))
        size = len(self._waiting) * sum(table.nbytes for table in self._waiting[-1].values())
        if time.monotonic() - self._flushed_s > _FLUSH_S or size > _FLUSH_BYTES:
            self.flush()
        return not self._waiting

    def flush(self) -> None:
        waiting, self._waiting, parts = self._waiting, [], {}
        for name in self._names if waiting else ():
            first, earlier = self._open.pop(name, (self.finished, BY_SLOT[name].empty_table()))
            table = pa.concat_tables([earlier, *(tables[name] for tables in waiting)])
            if len(table) > len(earlier) or not self._part(name, first).exists():
                parts[self._part(name, first)] = table
            if table.nbytes < _PART_BYTES:
                self._open[name] = first, table.combine_chunks()
        _write_tables(parts)
        self.finished, self._flushed_s = self.finished + len(waiting), time.monotonic()

    def save(self, snapshot: Callable[[], Snapshot | None]) -> None:
        """Store the state after the last slot that was written, unless that would take much of the run's time."""
        began_s = time.monotonic()
        if began_s >= self._next_save_s and (state := snapshot()):
            content = pack(Checkpoint(self.finished, state))
            write_whole(self._folder / CHECKPOINT, lambda draft: draft.write_bytes(content))
            self._next_save_s = began_s + (time.monotonic() - began_s) / _SAVING_SHARE
            self.saved = self.finished

    @property
    def kept_from(self) -> int:
        return self._record.get("kept_from", 0)

    def keep_from(self, slot: int) -> None:
        """Declare the bulky tables of all earlier slots gone."""
        self._record["kept_from"] = slot
        write_json(self._folder / "run.json", self._record | {"summary": None})

    def finish(self) -> Run:
        """A served run can go on, so it keeps its checkpoint. Its length is what it has come to."""
        self.flush()
        summary = Run(self._folder).summary | {"complete": True}
        wall_s = round(time.monotonic() - self._began_s, 3)
        self._record["scenario"]["slots"] = self.finished
        write_json(self._folder / "run.json", self._record | {"complete": True, "summary": summary, "wall_s": wall_s})
        if not self._record.get("served"):
            (self._folder / CHECKPOINT).unlink(missing_ok=True)
        return Run(self._folder)
