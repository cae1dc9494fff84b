"""The judge, and the figures of a slot."""

import numpy as np
import pytest
from fairbeam.sims.errors import RunError
from fairbeam.sims.judge import judge
from fairbeam.sims.metrics import SlotTruth
from fairbeam.sims.slot import Plan
from pytest import approx
from worlds import problem_of


def test_the_judge_and_the_metrics_by_hand():
    problem = problem_of([[100, 200], [100, 200], [100, 0], [0, 0]], [1, 1, 2, 4], 10, 2)
    plans = {0: Plan(np.array([0, 1]), np.array([4, 6])), 1: Plan(np.array([0, 1]), np.array([3, 5]))}
    holder, users = np.array([0, 7, -1, -1]), np.array([1, 1, 2, 4])
    got = judge(SlotTruth(problem.links, users, holder, problem.rules, {}), plans)
    # Cell 0 stays with the weaker satellite that it had, and cell 1 takes the stronger.
    assert (got.schedule.satellite.tolist(), got.contested_cells, got.wasted_frames) == ([0, 1], 2, 9)
    assert (got.mean_bps, got.jain) == approx((140 / 8, 140**2 / (8 * (40**2 + 100**2))))
    assert (got.percentile_bps(5), got.handovers, got.unserved_cells, got.out_of_reach_cells) == (0, 1, 1, 1)


@pytest.mark.parametrize(("cells", "frames"), [([3], [1]), ([0], [11]), ([0, 1, 2], [10, 10, 1]), ([0, 0], [1, 1])])
def test_the_judge_stops_an_impossible_transmission(cells, frames):
    problem = problem_of([[1], [1], [1], [0]], [1, 1, 1, 1], 10, 2)
    truth = SlotTruth(problem.links, np.ones(4, int), np.full(4, -1), problem.rules, {})
    with pytest.raises(RunError):
        judge(truth, {0: Plan(np.array(cells), np.array(frames))})


def test_the_geometric_mean_is_over_the_served_users():
    problem = problem_of([[800], [100], [100]], [1, 2, 5], 10, 2)
    truth = SlotTruth(problem.links, np.array([1, 2, 5]), np.full(3, -1), problem.rules, {})
    assert judge(truth, {0: Plan(np.array([0, 1]), np.array([10, 2]))}).geometric_mean_bps == approx(80_000 ** (1 / 3))
    assert judge(truth, {}).geometric_mean_bps is None
