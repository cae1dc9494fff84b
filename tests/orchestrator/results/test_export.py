import hashlib
import json
from pathlib import Path

import fairbeam
import numpy as np
import pytest
import shapely
from locations import TESTS
from pytest import approx
from run_folders import rows_of


def test_exports_agree_with_the_run(quick, cli):
    site = "network.gateway=[{name='=cmd()',lat_deg=48,lon_deg=11}]"
    quick("run", "--out", "o", "--slots", 6, "--set", site)
    assert cli("export", "o").code == 0 and cli("export", "o").code == 2
    run = fairbeam.open_run("o")
    schedule = run.table("schedule", 0).to_pylist()
    assert len(rows_of("o/export/schedule.csv")) == len(run.table("schedule"))
    assert len(rows_of("o/export/handovers.csv")) == sum(run.table("slots")["handovers"].to_pylist()) > 0
    assert rows_of("o/export/gateways.csv")[0]["name"] == "'=cmd()"
    beams = rows_of("o/export/beams-0.csv")
    assert (
        len({(r["satellite"], r["frame"], r["beam"]) for r in beams})
        == len({(r["frame"], r["cell"]) for r in beams})
        == len(beams)
    )
    assert np.bincount([int(row["cell"]) for row in beams]).tolist() == [row["frames"] for row in schedule]
    features = json.loads(Path("o/export/cells-0.geojson").read_text())["features"]
    assert [f["properties"]["satellite"] for f in features] == [row["satellite"] for row in schedule]
    assert all(shapely.geometry.shape(f["geometry"]).area == approx(0.25) for f in features)


def test_geojson_cuts_a_cell_at_the_antimeridian(cli):
    Path("p.csv").write_text("lat,lon,users\n-17,179.9,5\n")
    keys = ("region.south=-18", "region.north=-16", "region.west=179.5", "region.east=-179.5", "cells.size_deg=1")
    cli(
        "run",
        "--runtime",
        "local",
        "--slots",
        1,
        "--out",
        "o",
        *(w for k in (*keys, "population.file=p.csv") for w in ("--set", k)),
    )
    cli("export", "o", "--format", "geojson")
    shape = shapely.geometry.shape(json.loads(Path("o/export/cells-0.geojson").read_text())["features"][0]["geometry"])
    assert (shape.geom_type, shape.area, shape.bounds) == ("MultiPolygon", 1, (-180, -17, 180, -16))


@pytest.mark.parametrize(
    ("frozen", "digest"), [("format-1", "45c55e2c170cb6f4"), ("format-2-unstaggered", "503a723a50e4f9ed")]
)
def test_an_older_folder_exports_the_beam_plan_that_its_release_did(frozen, digest, cli):
    assert cli("export", TESTS / frozen, "--format", "beams", "--out", "o").code == 0
    assert hashlib.sha256(Path("o/beams-0.csv").read_bytes()).hexdigest().startswith(digest)
