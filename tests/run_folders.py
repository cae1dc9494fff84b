"""Reading and comparing what runs write."""

import csv
from pathlib import Path

import pyarrow.parquet as pq
from fairbeam import Run
from fairbeam.orchestrator.store.tables import BY_SLOT, FIXED, OPTIONAL


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def finished_in(folder):
    """How many slots a run that is being written has so far."""
    return Run(folder).finished_slots if Path(folder, "run.json").exists() else 0


def assert_equal_runs(one, other):
    for name in filter(Run(one).has, (*BY_SLOT, *FIXED, *OPTIONAL)):
        a, b = (pq.read_table(Path(folder, f"{name}.parquet")) for folder in (one, other))
        columns = [column for column in a.column_names if column != "solve_s"]
        assert a.select(columns).equals(b.select(columns)), name
