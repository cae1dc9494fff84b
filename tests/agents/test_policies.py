"""A policy is one row of the registry."""

import json
from pathlib import Path

import fairbeam
import numpy as np
import pytest
from fairbeam.agents.base import Answer, Policy
from fairbeam.agents.policies import POLICIES, find_policy


def one_frame_each(problem, hints):
    frames = np.zeros(len(problem.links), int)
    frames[problem.links.start[:-1]] = 1
    return Answer(frames)


def test_a_new_row_works_in_every_command(quick, cli, monkeypatch):
    monkeypatch.setitem(POLICIES, "meagre", Policy("meagre", one_frame_each))
    summaries = json.loads(quick("compare", "--slots", 2, "--out", "o", "--json").out)
    assert list(summaries)[-1] == "meagre" and summaries["meagre"]["missed_plans"] == 0
    assert set(fairbeam.open_run("o/meagre").table("schedule")["frames"].to_pylist()) == {1}
    assert cli("verify", "o").code == cli("explain", "o/meagre", "--cell", "48.1,11.6").code == 0
    assert "meagre" in Path("o/report.html").read_text()
    assert "meagre" in quick("sweep", "--slots", 1, "--policy", "meagre").out
    assert fairbeam.solve([0], [0], [5], [1e6], frames=9, beams=1, policy="meagre").frames.tolist() == [1]


@pytest.mark.parametrize("name", ["", "Ground", "market", "ground-market ", "hold", "onboard:"])
def test_an_unknown_name_is_an_error(name):
    with pytest.raises(fairbeam.InputError, match="there is no policy"):
        find_policy(name)


def test_a_users_function_is_a_record_of_the_same_kind():
    policy = find_policy(len)
    assert isinstance(policy, Policy) and (policy.plugin, policy.protocol) == (len, None)
