"""A slot's steps can be called apart, and need no last slot."""

import itertools

import pytest
from fairbeam.agents.policies import POLICIES
from fairbeam.orchestrator.engine.briefing import Briefer
from fairbeam.orchestrator.engine.judging import Judge
from fairbeam.orchestrator.engine.runtime import LocalRuntime
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.orchestrator.engine.simulation import simulate
from fairbeam.sims.building import build_world
from fairbeam.sims.world import Sky
from worlds import MARKETS, outcomes, same_schedules, small


@pytest.mark.parametrize("policy", MARKETS)
def test_a_run_with_no_end_goes_past_the_scenarios_slots(policy):
    world = build_world(small(slots=1))
    endless = simulate(world, settings_for(world.scenario, POLICIES[policy]), LocalRuntime(), endless=True)
    assert same_schedules(itertools.islice(endless, 5), outcomes(small(slots=5), policy))


def test_slots_are_briefed_ahead_and_judged_with_no_clock():
    sky, results = Sky(build_world(small())), outcomes(small(), "ground")
    briefer = Briefer(sky, settings_for(small(), POLICIES["ground"]), None)
    judge = Judge(sky, "ground", briefer)
    assignments = {slot: briefer.brief(slot) for slot in (3, 1, 2, 0)}
    verdicts = [judge.judge(assignments[result.slot].briefing, result.transmissions) for result in results]
    assert same_schedules([verdict.reception for verdict in verdicts], results)
