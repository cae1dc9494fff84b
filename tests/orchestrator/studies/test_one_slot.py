import json
from pathlib import Path

import fairbeam
import numpy as np
import pytest
from pytest import approx
from run_folders import rows_of
from worlds import POLICIES


@pytest.mark.parametrize("policy", POLICIES[:3])
def test_solve_keeps_ids_as_text_and_proves_its_bound(policy, cli):
    Path("l.csv").write_text("cell,satellite,users,rate_bps\n007,10,30,1e8\n=1+1,10,10,1e8\n7,9,5,1e8\n7,10,5,1e8\n")
    result = json.loads(cli("solve", "l.csv", "--policy", policy, "--frames", 8, "--beams", 1, "--json").out)
    assert [list(row.values()) for row in rows_of("schedule.csv")] == [
        ["007", "10", "6"],
        ["'=1+1", "10", "2"],
        ["7", "9", "8"],
    ]
    assert result["utility"] == approx((40 * np.log(1e8 / 40) + 5 * np.log(1e8 / 5)) / 45) and result["gap"] < 1e-6
    assert cli("solve", "l.csv", "--frames", 8, "--beams", 1, "--out", "l.csv").code == 2


def test_solve_from_arrays_reports_a_shortage():
    result = fairbeam.solve([0, 1, 2], ["a"] * 3, [5, 9, 7], [1e6] * 3, frames=2, beams=1)
    assert (result.frames.tolist(), result.status, result.gap) == ([0, 1, 1], "short of frames", None)
    assert (result.unserved_cells, result.unserved_users) == (1, 5)
    with pytest.raises(fairbeam.InputError, match="link 1: users is nan"):
        fairbeam.solve([0, 1], [0, 0], [1, np.nan], [1, 1], frames=2, beams=1)
