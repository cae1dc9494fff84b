"""The run folder: it stands alone, survives a stop, and shows tampering."""

import errno
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import fairbeam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fairbeam.orchestrator.store import writer
from fairbeam.orchestrator.store.tables import BY_SLOT, FIXED
from worlds import SMALL_FLAGS, small

COMMAND = str(Path(sys.executable).with_name("fairbeam"))
PROMISED = {
    "cells": "cell lat_deg lon_deg users",
    "schedule": "slot satellite cell frames rate_bps users",
    "slots": "slot satellites mean_bps p5_bps jain handovers unserved_cells contested_cells "
    "missed_plans gap solve_s messages bytes",
    "messages": "slot kind sender receiver sent_s arrived_s bytes",
}
ROUGH = {"network__loss": 0.1, "network__jitter_ms": 30, "demand__drift": 0.1}
ROUGH_FLAGS = [word for key, value in ROUGH.items() for word in ("--set", f"{key.replace('__', '.')}={value}")]


def assert_equal_runs(one, other):
    for name in (*BY_SLOT, *FIXED):
        a, b = (pq.read_table(Path(folder, f"{name}.parquet")) for folder in (one, other))
        columns = [column for column in a.column_names if column != "solve_s"]
        assert a.select(columns).equals(b.select(columns)), name


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return fairbeam.run(small(**ROUGH), out=tmp_path_factory.mktemp("run"), runtime="local").path


def test_plain_pyarrow_finds_the_promised_columns(stored):
    for name, columns in PROMISED.items():
        assert set(columns.split()) <= set(pq.read_table(stored / f"{name}.parquet").column_names)
    assert pq.read_table(stored / "messages.parquet")["arrived_s"].null_count > 0


@pytest.mark.parametrize(
    ("name", "column", "change"),
    [
        ("schedule", "frames", 1), ("schedule", "rate_bps", 100), ("schedule", "satellite", 1),
        ("schedule", "users", 1),
        ("schedule", "slot", 50), ("plans", "frames", 500), ("plans", "cell", 10**6), ("prices", "price", 0.5),
        ("prices", "price", -99), ("slots", "jain", 1e-4), ("slots", "gap", -1e-5), ("slots", "bound", -1e-5),
        ("slots", "handovers", 1), ("slots", "slot", 1), ("demand", "users", 1), ("messages", "bytes", 1),
        ("cells", "lat_deg", 1), ("cells", "users", 50), ("schedule", "frames", None),
    ],
)  # fmt: skip
def test_verify_fails_on_a_tampered_run(name, column, change, stored, cli):
    path = Path(shutil.copytree(stored, "copy"), f"{name}.parquet")
    table = pq.read_table(path)
    shutil.rmtree(path) if path.is_dir() else None
    pq.write_table(table, path)
    assert cli("verify", "copy").code == 0
    values = table[column].to_pylist()
    values[-1] = None if change is None else values[-1] + change
    pq.write_table(
        table.set_column(table.column_names.index(column), column, pa.array(values, table[column].type)), path
    )
    result = cli("verify", "copy")
    assert result.code == 1 and "FAILED" in result.out


def test_verify_fails_on_a_tampered_record_and_a_newer_format_is_named(stored, cli):
    path = Path(shutil.copytree(stored, "copy"), "run.json")
    record = json.loads(path.read_text())
    for change in (
        {"summary": record["summary"] | {"jain": 1.0}},
        {"scenario": record["scenario"] | {"handover_cost": 0.1}},
    ):
        path.write_text(json.dumps(record | change))
        assert cli("verify", "copy").code == 1
    path.write_text(json.dumps({"format": 99}))
    for command in ("verify", "report", "export"):
        result = cli(command, "copy")
        assert result.code == 2 and "newer fairbeam" in result.err


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_run_stopped_midway_and_resumed_equals_one_never_stopped(stop, cli):
    Path("people.csv").write_text(
        "lat,lon,users\n" + "".join(f"{46.1 + n % 8 / 2},{8.1 + n // 8},{n * 7 + 1}\n" for n in range(40))
    )
    words = ["run", "--runtime", "local", "--policy", "onboard-market", "--slots", "25", *SMALL_FLAGS, *ROUGH_FLAGS]
    words += ["--set", "population.file=people.csv"]
    assert cli(*words, "--out", "whole").code == 0
    with subprocess.Popen([COMMAND, *words, "--out", "cut"], stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and len(list(Path("cut/slots.parquet").glob("0*"))) < 2:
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


def test_a_folder_of_format_1_keeps_opening(cli):
    """tests/format-1 was written once, and is never written again."""
    shutil.copytree(Path(__file__).parent / "format-1", "old")
    assert fairbeam.open_run("old").summary["slots"] == 2
    for words in (["verify"], ["report"], ["export"], ["explain", "--cell", "48.1,11.6"]):
        assert cli(*words, "old").code == 0
