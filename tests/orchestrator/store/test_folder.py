"""The run folder: it stands alone and survives a stop."""

import errno
import shutil
import signal
import subprocess
import time
from pathlib import Path

import fairbeam
import pyarrow.parquet as pq
import pytest
from fairbeam.orchestrator.store import writer
from locations import COMMAND, TESTS
from run_folders import assert_equal_runs, finished_in
from worlds import ROUGH_FLAGS, SMALL_FLAGS

PROMISED = {
    "cells": "cell lat_deg lon_deg users",
    "schedule": "slot satellite cell frames rate_bps users",
    "slots": "slot satellites mean_bps p5_bps jain handovers unserved_cells contested_cells "
    "missed_plans gap solve_s messages bytes",
    "messages": "slot kind sender receiver sent_s arrived_s bytes",
}


def test_plain_pyarrow_finds_the_promised_columns(stored):
    for name, columns in PROMISED.items():
        assert set(columns.split()) <= set(pq.read_table(stored / f"{name}.parquet").column_names)
    assert pq.read_table(stored / "messages.parquet")["arrived_s"].null_count > 0


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_run_stopped_midway_and_resumed_equals_one_never_stopped(stop, cli):
    Path("people.csv").write_text(
        "lat,lon,users\n" + "".join(f"{46.1 + n % 8 / 2},{8.1 + n // 8},{n * 7 + 1}\n" for n in range(40))
    )
    words = ["run", "--runtime", "local", "--policy", "onboard-market", "--slots", "25", *SMALL_FLAGS, *ROUGH_FLAGS]
    words += ["--set", "population.file=people.csv"]
    assert cli(*words, "--out", "whole").code == 0
    with subprocess.Popen([COMMAND, *words, "--out", "cut"], stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and finished_in("cut") < 2:
            time.sleep(0.02)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    Path("people.csv").unlink()
    run = fairbeam.open_run("cut")
    assert not run.complete and 0 < run.finished_slots < 25
    assert "incomplete" in cli("verify", "cut").out and cli("report", "cut").code == 0
    assert "is incomplete" in Path("cut/report.html").read_text()
    assert "differs in seed" in cli("run", "--out", "cut", "--resume", "--set", "seed=1").err
    assert cli("run", "--out", "cut", "--resume", "--runtime", "local").code == 0
    assert_equal_runs("whole", "cut")


@pytest.mark.parametrize("room", [3, 9, 14, 22, 30, 45])
def test_a_comparison_survives_a_full_disk(room, quick, cli, monkeypatch):
    words, write, written = ["compare", "--policy", "onboard", "--policy", "ground", "--slots", 3], pq.write_table, []

    def fill(table, path):
        written.append(path)
        if len(written) > room:
            Path(path).write_bytes(b"PAR1")
            raise OSError(errno.ENOSPC, "")
        write(table, path)

    with monkeypatch.context() as patch:
        patch.setattr(writer, "_FLUSH_S", 0)
        patch.setattr(pq, "write_table", fill)
        result = quick(*words, "--out", "cut")
    assert result.code == 1 and "No space left" in result.err
    assert "incomplete" in cli("verify", "cut").out
    assert (
        cli("compare", "--out", "cut", "--resume", "--runtime", "local").code
        == quick(*words, "--out", "whole").code
        == 0
    )
    for policy in ("onboard", "ground"):
        assert_equal_runs(f"whole/{policy}", f"cut/{policy}")


def test_two_writers_cannot_share_a_folder(quick):
    with writer.locked(Path("o")):
        assert "another fairbeam" in quick("run", "--out", "o").err


@pytest.mark.drawn
@pytest.mark.parametrize(
    ("frozen", "slots"),
    [("format-1", 2), ("format-2", 2), ("format-2-served", 6), ("format-2-unstaggered", 1), ("format-3", 2)],
)
def test_a_folder_of_each_released_format_keeps_opening(frozen, slots, cli):
    """Each was written once, and is never written again."""
    shutil.copytree(TESTS / frozen, "old")
    assert fairbeam.open_run("old").summary["slots"] == slots
    for words in (["verify"], ["report"], ["export"], ["explain", "--cell", "48.1,11.6", "--slot", slots - 1]):
        assert cli(*words, "old").code == 0


def test_the_frozen_folders_keep_their_interference_and_their_changes():
    counted, served = (fairbeam.open_run(TESTS / name) for name in ("format-2", "format-2-served"))
    assert counted.summary["sinr_p50_db"] is not None
    assert (len(served.changes), served.record["interruptions"][0]["slot"]) == (2, 4)
    assert served.users(5).sum() == 2 * served.users(0).sum() and len(served.table("run_prices"))
