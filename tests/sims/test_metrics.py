"""The judge, and the figures of a slot."""

import numpy as np
import pytest
from fairbeam.sims.errors import RunError
from fairbeam.sims.metrics import judge, measure
from fairbeam.sims.slot import Plan
from pytest import approx
from worlds import problem_of


def test_the_judge_and_the_metrics_by_hand():
    problem = problem_of([[100, 200], [100, 200], [100, 0], [0, 0]], [1, 1, 2, 4], 10, 2)
    plans = {0: Plan(np.array([0, 1]), np.array([4, 6])), 1: Plan(np.array([0, 1]), np.array([3, 5]))}
    holder, users = np.array([0, 7, -1, -1]), np.array([1, 1, 2, 4])
    schedule, costs = judge(problem.links, plans, holder, problem.rules, {})
    # Cell 0 stays with the weaker satellite that it had, and cell 1 takes the stronger.
    assert (schedule.satellite.tolist(), costs) == ([0, 1], {"contested_cells": 2, "wasted_frames": 9})
    figures = measure(schedule, problem.links, users, holder, problem.rules)
    assert (figures["mean_bps"], figures["jain"]) == approx((140 / 8, 140**2 / (8 * (40**2 + 100**2))))
    assert [figures[key] for key in ("p5_bps", "handovers", "unserved_cells", "out_of_reach_cells")] == [0, 1, 1, 1]


@pytest.mark.parametrize(("cells", "frames"), [([3], [1]), ([0], [11]), ([0, 1, 2], [10, 10, 1]), ([0, 0], [1, 1])])
def test_the_judge_stops_an_impossible_transmission(cells, frames):
    problem = problem_of([[1], [1], [1], [0]], [1, 1, 1, 1], 10, 2)
    with pytest.raises(RunError):
        judge(problem.links, {0: Plan(np.array(cells), np.array(frames))}, np.full(4, -1), problem.rules, {})
