"""A policy is one row of the registry."""

import json
from functools import partial
from pathlib import Path

import fairbeam
import numpy as np
import pytest
from fairbeam import solve  # loads the API now, or its defaults would keep a row that a test has added
from fairbeam.agents.base import Answer, Policy
from fairbeam.agents.policies import POLICIES, find_policy
from fairbeam.agents.protocols.exchange import AssignmentExchange, askers_in
from fairbeam.agents.protocols.matching import plan_for
from fairbeam.agents.protocols.protocol import OnboardProtocol, ProtocolAgent
from fairbeam.agents.protocols.ticks import TickSchedule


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
    assert solve([0], [0], [5], [1e6], frames=9, beams=1, policy="meagre").frames.tolist() == [1]


class LowestId(OnboardProtocol):
    """Each cell gets one frame from the first satellite that covers it."""

    def __init__(self, context):
        super().__init__(context)
        self.ticks = TickSchedule(context)
        self.exchange = AssignmentExchange(context, self.ticks)

    def step(self, mail):
        self.exchange.read(mail)
        self.exchange.announce(self.context.now_s)
        self.exchange.tell(askers_in(mail))
        self.ticks.run(self.context.now_s, self.act, lambda: self.decision.plan is None)

    def act(self):
        links = self.exchange.problem().links
        mine = links.satellites[links.satellite[links.start[:-1]]] == self.context.id
        self.context.transmit(plan_for(links.cells, mine.astype(int)))


def test_a_new_protocol_misses_no_plan(quick, cli, monkeypatch):
    monkeypatch.setitem(POLICIES, "lowest-id", Policy("lowest-id", None, agent=partial(ProtocolAgent, LowestId)))
    summary = json.loads(quick("run", "--policy", "lowest-id", "--slots", 2, "--out", "o", "--json").out)
    run = fairbeam.open_run("o")
    assert summary["missed_plans"] == 0 and set(run.table("prices")["source"].to_pylist()) == {"lowest-id"}
    assert set(run.table("schedule")["frames"].to_pylist()) == {1}
    assert cli("verify", "o").code == 0


@pytest.mark.parametrize("name", ["", "Ground", "market", "ground-market ", "hold", "onboard:"])
def test_an_unknown_name_is_an_error(name):
    with pytest.raises(fairbeam.InputError, match="there is no policy"):
        find_policy(name)


def test_a_users_function_is_a_record_of_the_same_kind():
    policy = find_policy(len)
    assert isinstance(policy, Policy) and (policy.plugin, policy.agent) == (len, None)
