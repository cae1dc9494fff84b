"""The geometric mean of the served is marked wherever it leaves users out."""

import base64
import json
import re
from pathlib import Path

import fairbeam
import pytest
from fairbeam.orchestrator.engine.figures import FOOTNOTE
from fairbeam.orchestrator.studies import sweep
from run_folders import rows_of

# With 20 frames a slot, `onboard` rounds small cells down to nothing. `ground-market` gives each cell a frame.
FEW_FRAMES = ["--slots", 2, "--set", "frame_ms=500"]


@pytest.mark.parametrize("policies", [["ground-market"], ["onboard", "ground-market"]])
def test_the_table_and_the_report_mark_the_runs_with_unserved_users(policies, quick):
    out = quick("compare", "--out", "o", *FEW_FRAMES, *(word for name in policies for word in ("--policy", name))).out
    unserved = [any(fairbeam.open_run(f"o/{name}").table("slots")["unserved_cells"].to_pylist()) for name in policies]
    assert unserved == [name == "onboard" for name in policies]
    (line,) = (line for line in out.splitlines() if line.startswith("Geometric mean"))
    assert [value.endswith("*") for value in line.split()[-len(policies) :]] == unserved
    page = Path("o/report.html").read_text()
    assert page.count("*</td>") == out.count(FOOTNOTE) == page.count(FOOTNOTE) == sum(unserved)
    chart = base64.b64decode(re.findall(r'in each slot" src="[^,]*,([^"]*)', page)[0]).decode()
    assert chart.count("served users (kbit/s)*") == chart.count("This holds for onboard.") == sum(unserved)
    assert isinstance(
        json.loads(Path("o", policies[0], "run.json").read_text())["summary"]["geometric_mean_bps"], float
    )


def test_a_sweep_marks_its_rows_and_points_but_not_its_files(quick, monkeypatch):
    drawn = []
    monkeypatch.setattr(sweep, "save", lambda figure, path: drawn.append(figure))
    policies = ["--policy", "onboard", "--policy", "ground-market"]
    out = quick("sweep", "--out", "o", *FEW_FRAMES, "--vary", "handover_cost=0,0.3", *policies).out
    assert [line.split()[0] for line in out.splitlines() if "*" in line] == ["onboard", "onboard", "*"]
    assert all(float(row["geometric_mean_bps"]) for row in rows_of("o/sweep.csv"))
    (marked,) = (ax for ax in drawn[0].axes if ax.get_title().endswith("*"))
    assert [tuple(text.xy) for text in marked.texts] == [tuple(point) for point in marked.lines[0].get_xydata()]
    assert FOOTNOTE in drawn[0].get_supxlabel()
