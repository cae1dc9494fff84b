"""`verify` shows tampering."""

import json
import shutil
from pathlib import Path

import fairbeam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from worlds import small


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
    assert "FAILED" in verify_tampered(stored, name, column, change, cli)


@pytest.fixture(scope="module")
def with_neighbours(tmp_path_factory):
    scenario = small(slots=1, region__neighbours_km=100)
    return fairbeam.run(scenario, out=tmp_path_factory.mktemp("run"), runtime="local").path


@pytest.mark.parametrize(("column", "change"), [("frames", 1), ("rate_bps", 100), ("satellite", 1), ("users", 1)])
def test_verify_fails_on_a_tampered_schedule_of_the_neighbours(column, change, with_neighbours, cli):
    """It is the last slot's, on which no figure and no later slot depends."""
    said = verify_tampered(with_neighbours, "neighbour_schedule", column, change, cli)
    assert f"neighbour_schedule.parquet: {column}" in said


def verify_tampered(folder, name, column, change, cli):
    """What `verify` says once a column's last value is changed. It must pass before, and fail after."""
    path = Path(shutil.copytree(folder, "copy"), f"{name}.parquet")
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
    assert result.code == 1
    return result.out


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
