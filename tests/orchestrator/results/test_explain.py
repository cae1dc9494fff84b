import json

import fairbeam
import numpy as np
import pyarrow.parquet as pq
import pytest
from fairbeam.orchestrator.results.explain.cell import explain
from worlds import small


def test_explain_says_who_served_a_cell_and_why(quick, cli):
    quick("compare", "--out", "o", "--set", "event=[{kind='controller',start_s=-5,end_s=1}]")

    def why(policy, slot, place="48.14,11.58"):
        return json.loads(cli("explain", f"o/{policy}", "--cell", place, "--slot", slot, "--json").out)

    answer = why("ground-market", 2)
    row = next(
        r
        for r in pq.read_table("o/ground-market/schedule.parquet").to_pylist()
        if (r["slot"], r["cell"]) == (2, answer["cell"])
    )
    assert (answer["served_by"], answer["frames"], answer["lat_deg"]) == (row["satellite"], row["frames"], 48.25)
    assert answer["satellites"][0]["offer"] == 1 and f"Satellite {row['satellite']} served it" in answer["reason"]
    assert "highest worth" in why("onboard", 0)["reason"]
    assert "no plan in time" in why("ground", 0)["reason"]
    assert "Mbit/s" in cli("explain", "o/onboard-market", "--cell", "48.14,11.58").out
    for words, message in (
        (["--cell", "-10,11"], "nearest"),
        (["--cell", "x"], "LAT,LON"),
        (["--cell", "48,11", "--slot", 9], "0 to 3"),
    ):
        result = cli("explain", "o/ground", *words)
        assert result.code == 2 and message in result.err


def test_explain_names_rounding_and_reach(quick, cli):
    quick(
        "run",
        "--policy",
        "onboard",
        "--out",
        "o",
        "--set",
        "constellation.min_elevation_deg=60",
        "--set",
        "frame_ms=1000",
    )
    cells = pq.read_table("o/cells.parquet").to_pylist()[::4]
    reasons = " ".join(cli("explain", "o", "--cell", f"{c['lat_deg']},{c['lon_deg']}").out for c in cells)
    assert "under half a frame" in reasons and "out of reach" in reasons


@pytest.mark.parametrize("frame_ms", [50, 2000])
def test_explain_gives_no_reason_for_a_users_choices(frame_ms, tmp_path):
    def market(problem):
        frames = np.zeros(len(problem.links), int)
        frames[problem.links.start[:-1:16]] = 1
        return frames

    run = fairbeam.run(small(slots=1, frame_ms=frame_ms), market, out=tmp_path, runtime="local")
    answers = [explain(run, cell, 0) for cell in range(0, len(run.world.cells), 8)]
    for answer in answers:
        if answer["served_by"] is None:
            assert answer["reason"] == f"Nobody sent it a frame: {run.policy} gave it none."
        else:
            assert f"because {run.policy} chose it." in answer["reason"] or len(answer["satellites"]) == 1
    assert {answer["served_by"] is None for answer in answers} == {True, False}
