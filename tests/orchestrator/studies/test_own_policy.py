"""A policy that the user writes."""

from pathlib import Path

import fairbeam
import numpy as np
import pytest
from worlds import small


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("problem.users * 0", "Return the frames of each"),
        ("None", "a NoneType"),
        ("problem.worth * 0 + 0.5", "not whole numbers"),
        ("problem.worth * 0 + 1", "satellites, and may have one"),
        ("problem.worth * 0 - 1", "outside 0 to 200"),
        ("problem.worth * 0 + 200", "but has 400"),
        ("1 / 0", "line 2: ZeroDivisionError"),
    ],
)
def test_a_users_policy_is_checked(body, message, quick, tmp_path):
    module = f"policy_{abs(hash(body))}"
    Path(f"{module}.py").write_text(f"def choose(problem):\n    print('noise'); return {body}\n")
    result = quick("run", "--policy", f"{module}:choose", "--out", "o")
    assert (result.code, result.out) == (2, "") and message in result.err and not Path("o/run.json").exists()


def test_a_users_policy_is_scored_against_the_bound_and_cannot_spoil_the_world(tmp_path):
    def one_frame_each(problem):
        frames = np.zeros(len(problem.links), int)
        frames[problem.links.start[:-1]] = 1
        problem.links.rate_bps[:] = 1e12
        return frames

    run = fairbeam.run(small(), one_frame_each, out=tmp_path, runtime="local")
    assert 0.5 < run.summary["gap"] < 1 and max(run.table("schedule")["rate_bps"].to_pylist()) < 2e8
