import json
from pathlib import Path

from fairbeam.orchestrator.studies import points
from run_folders import rows_of


def test_a_sweep_gives_one_row_a_point_and_skips_finished_ones(quick, monkeypatch):
    words = [
        "--vary",
        "handover_cost=0,0.5",
        "--vary",
        "ground.fallback=hold",
        "--seeds",
        2,
        "--policy",
        "onboard",
        "--out",
        "s",
    ]
    words += ["--set", "demand.drift=0.2"]
    assert quick("sweep", *words).code == 0
    rows = rows_of("s/sweep.csv")
    assert [(row["handover_cost"], row["seed"]) for row in rows] == [
        ("0.0", "0"),
        ("0.0", "1"),
        ("0.5", "0"),
        ("0.5", "1"),
    ]
    alone = quick("run", "--policy", "onboard", "--set", "handover_cost=0.5", "--set", "seed=1", *words[-2:], "--json")
    assert float(rows[3]["mean_bps"]) == json.loads(alone.out)["mean_bps"] != float(rows[2]["mean_bps"])
    assert Path("s/handover_cost.png").read_bytes().startswith(b"\x89PNG")
    ran, run_point = [], points.run_point
    monkeypatch.setattr(points, "run_point", lambda *job: ran.append(job) or run_point(*job))
    next(Path("s/points").iterdir()).unlink()
    assert quick("sweep", *words).code == 0 and len(ran) == 1
    assert quick("sweep", *words, "--slots", 2).code == 2
