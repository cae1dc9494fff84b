import runpy

import fairbeam
import numpy as np
import pytest
from fairbeam.agents.baselines import longest_visible
from gymnasium.utils.env_checker import check_env
from locations import EXAMPLES
from pytest import approx
from worlds import outcomes, small


@pytest.mark.parametrize("keys", [{}, {"radio__interference": True, "demand__user_mbps": 0.05}])
def test_an_episode_gives_the_figures_of_a_run_with_the_same_function(keys):
    names = ("slot", "mean_bps", "handovers", "utility", "bound", "missed_plans")
    expected = [{"slot": result.slot} | result.figures for result in outcomes(small(**keys), longest_visible)]
    with fairbeam.episode(small(**keys)) as episode:
        for _ in range(2):
            stepped = []
            while not episode.done:
                stepped.append(episode.step(longest_visible(episode.problem)))
            for name in names:
                assert [row[name] for row in stepped] == approx([row[name] for row in expected], rel=1e-5)
            with pytest.raises(fairbeam.InputError, match="are over"):
                episode.step([])
            episode.reset()


def test_bad_frames_step_nothing_and_the_callers_problem_is_its_own():
    episode = fairbeam.episode(small())
    frames = longest_visible(episode.problem)
    episode.problem.links.rate_bps[:] = 1e12
    with pytest.raises(fairbeam.InputError, match=r"slot 0: cell \d+ has \d+ satellites"):
        episode.step(np.ones(len(frames)))
    assert episode.step(frames)["mean_bps"] == outcomes(small(), longest_visible)[0].figures["mean_bps"]


def test_the_gymnasium_example():
    env = runpy.run_path(str(EXAMPLES / "gym_env.py"))["Pricing"](small())
    check_env(env, skip_render_check=True)
    env.reset()
    assert -10 < env.step(np.zeros(env.action_space.shape))[1] < 0
