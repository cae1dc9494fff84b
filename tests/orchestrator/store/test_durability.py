"""A power cut after each step of writing, on a model of a disk that promises no more than POSIX does."""

import errno
import os
import random
import shutil
import stat
import threading
from pathlib import Path

import fairbeam
import pytest
from fairbeam.orchestrator.store import changes, writer
from fairbeam.orchestrator.store.retention import Retention
from fairbeam.orchestrator.store.tables import BY_SLOT
from fairbeam.sims.building import build_world
from fairbeam.sims.errors import RunError
from fairbeam.sims.scenario.changes import Change
from worlds import ROUGH, outcomes, small

FACTS = {"policy": "ground-market", "compared": ["ground-market"], "served": True}
ENTRY = changes.Entry(Change(99, {"network.loss": 0.5}))


class Disk:
    """A file has the content of its last sync. A name that changed since its folder's last sync may be old or new."""

    def __init__(self, root, monkeypatch):
        self.root, self.contents, self.names, self.cuts = root, {}, {}, []
        self.promised = {"slots": 0, "changes": 0}
        self._lock, self._held = threading.Lock(), {}
        monkeypatch.setattr(os, "fsync", self._sync)

    def _listing(self, folder):
        listing = {}
        for path in folder.iterdir():
            listing[path.name] = inode = path.stat().st_ino
            if inode not in self._held:  # an open file's number is not given to another
                self._held[inode] = os.open(path, os.O_RDONLY)
        return listing

    def _sync(self, handle):
        with self._lock:
            status, now = os.fstat(handle), self.note()
            if stat.S_ISDIR(status.st_mode):
                self.names[status.st_ino] = now[status.st_ino]
            else:
                self.contents[status.st_ino] = os.pread(handle, status.st_size, 0)

    def note(self):
        folders = [self.root, *(path for path in self.root.rglob("*") if path.is_dir())]
        now = {folder.stat().st_ino: self._listing(folder) for folder in folders}
        self.cuts.append((now, dict(self.names), dict(self.contents), dict(self.promised)))
        return now

    def restore(self, cut, place, is_new, inode=None):
        now, names, contents, _ = cut
        inode = inode or self.root.stat().st_ino
        if inode not in now:
            return place.write_bytes(contents.get(inode, b""))
        place.mkdir()
        new, old = now[inode], names.get(inode, {})
        for name in sorted({*new, *old}):
            if own := (new if is_new(place / name) else old).get(name):
                self.restore(cut, place / name, is_new, own)

    def close(self):
        for handle in self._held.values():
            os.close(handle)


@pytest.mark.slow
def test_no_cut_loses_or_damages_what_was_finished(tmp_path, monkeypatch):
    scenario = small(**ROUGH, slots=5, ground__horizon_slots=1)
    world, slots, folder = build_world(scenario), outcomes(scenario, "ground-market"), tmp_path / "disk" / "live"
    truth = [writer.slot_tables(outcome, world.cells.users) for outcome in slots]
    monkeypatch.setattr(writer, "_FLUSH_S", 0)
    monkeypatch.setattr(writer, "_SAVING_SHARE", 1)
    monkeypatch.setattr(writer, "_PART_BYTES", truth[0]["schedule"].nbytes * 1.5)  # two slots a part
    folder.parent.mkdir()
    disk = Disk(folder.parent, monkeypatch)
    for first, end in ((0, 1), (1, 5)):
        with writer.locked(folder):
            own = writer.RunWriter(folder, world, FACTS, first)
            retention = Retention(folder, own, scenario, hours=1e-9)
            for outcome in slots[first:end]:
                own.add(outcome)
                disk.promised["slots"] += 1
                own.save(lambda: {"judge": None})
                if first:
                    retention.prune()
            changes.append_entry(folder, ENTRY)
            disk.promised["changes"] += 1
            own.finish()
    disk.note()
    disk.close()
    assert not (folder / "schedule.parquet/0000000.parquet").exists()

    rng, place = random.Random(0), tmp_path / "cut"
    luck = [lambda path: False, lambda path: "slots.parquet" in path.parts, lambda path: rng.random() < 0.5]
    for number, cut in enumerate(disk.cuts):
        for is_new in (luck[1], luck[2 * (number % 2)]) if cut != disk.cuts[number - 1] else ():
            shutil.rmtree(place, ignore_errors=True)
            disk.restore(cut, place, is_new)
            if not (cut[3]["slots"] or (place / "live/run.json").exists()):
                continue
            run = fairbeam.open_run(place / "live")
            assert run.finished_slots >= cut[3]["slots"] and len(run.changes) >= cut[3]["changes"]
            assert not run.complete or run.record["summary"]["slots"] == run.finished_slots
            assert not run.has_world or len(run.table("elements")) == len(world.elements)
            for name in filter(run.has, BY_SLOT) if run.finished_slots else ():
                for slot in range(max(run.kept_from - 1, 0), run.finished_slots):
                    assert run.table(name, slot).equals(truth[slot][name]), (number, name, slot)


@pytest.mark.parametrize("tail", [b'{"slot": 1, "ke', b"\0" * 9, b'\0\0\0\0": 0.5}}\n'])
def test_a_torn_change_is_left_out_and_the_next_follows_the_whole_ones(tail, tmp_path):
    changes.append_entry(tmp_path, ENTRY)
    with open(tmp_path / changes.CHANGES, "ab") as file:
        file.write(tail)
    assert changes.read_entries(tmp_path) == [ENTRY]
    changes.drop_torn_change(tmp_path)
    changes.append_entry(tmp_path, ENTRY)
    assert changes.read_entries(tmp_path) == [ENTRY, ENTRY]


def test_what_cannot_be_synced_is_refused_and_leaves_the_old_content(tmp_path, monkeypatch):
    def fail(handle):
        raise OSError(errno.EIO, "Input/output error")

    changes.append_entry(tmp_path, ENTRY)
    writer.write_json(path := Path(tmp_path, "run.json"), "old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(RunError, match="Input/output"):
        changes.append_entry(tmp_path, ENTRY)
    with pytest.raises(RunError, match="Input/output"):
        writer.write_json(path, "new")
    assert changes.read_entries(tmp_path) == [ENTRY] and "old" in path.read_text()
