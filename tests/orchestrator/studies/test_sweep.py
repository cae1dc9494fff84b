import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from fairbeam.orchestrator import build
from fairbeam.orchestrator.studies import points
from locations import COMMAND, ROOT
from run_folders import rows_of
from worlds import SMALL_FLAGS

pytestmark = pytest.mark.slow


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


def sweep_in_a_new_process(*words, **environment):
    words = [COMMAND, "sweep", "--runtime", "local", "--out", "s", "--json", *SMALL_FLAGS, "--slots", "1", *words]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | environment
    return json.loads(subprocess.run(words, env=environment, capture_output=True, check=True).stdout)[0]


def test_a_users_policy_is_never_taken_from_an_earlier_sweep(cli):
    Path("mine.py").write_text(
        "import functools, numpy as np, tuning\n"
        "def each(count, problem):\n"
        "    frames = np.zeros(len(problem.links), int)\n"
        "    frames[problem.links.start[:-1]] = count\n"
        "    return frames\n"
        "policy = functools.partial(each, tuning.FRAMES)\n"
    )
    means = []
    for frames in (1, 2):
        Path("tuning.py").write_text(f"FRAMES = {frames}\n")
        means.append(sweep_in_a_new_process("--policy", "mine:policy")["mean_bps"])
    assert means[1] == pytest.approx(2 * means[0])


def test_points_are_run_again_after_fairbeam_has_changed(quick, monkeypatch, tmp_path):
    for package in ("sims", "proto", "agents", "orchestrator"):
        shutil.copytree(ROOT / package, f"fairbeam.{package}", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(build, "files", lambda package: tmp_path / package)
    monkeypatch.setattr(build, "build_name", build.build_name.__wrapped__)
    monkeypatch.setattr(points, "build_digest", build.build_digest.__wrapped__)
    ran, run_point = [], points.run_point
    monkeypatch.setattr(points, "run_point", lambda *job: ran.append(job) or run_point(*job))
    words = ["sweep", "--policy", "onboard", "--slots", 1, "--out", "s"]
    assert quick(*words).code == quick(*words).code == 0 and len(ran) == 1
    with Path("fairbeam.sims/radio/budget.py").open("a") as source:
        source.write("rate_bps = None\n")
    assert quick(*words).code == 0 and len(ran) == 2


def test_rays_own_copy_of_a_library_makes_no_other_build(monkeypatch, tmp_path):
    before = build.build_digest.__wrapped__()
    for folder, is_same in (("thirdparty_files", True), ("site", False)):
        (info := tmp_path / folder / "psutil-0.1.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text("Name: psutil\nVersion: 0.1\n")
        monkeypatch.syspath_prepend(info.parent)
        assert (build.build_digest.__wrapped__() == before) == is_same
