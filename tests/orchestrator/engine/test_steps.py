"""A slot's steps can be called apart, and need no last slot."""

import collections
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


@pytest.mark.parametrize("dense_from", [0, 2])
def test_peers_are_those_that_share_a_cell_in_this_slot_or_the_last(dense_from, monkeypatch):
    monkeypatch.setattr("fairbeam.orchestrator.engine.briefing._DENSE", dense_from)
    scenario = small(region__east=40, cells__size_deg=1)
    sky, seen = Sky(build_world(scenario)), collections.defaultdict(set)
    for links in (sky.links(2), sky.links(3)):
        for name, own in links.by_satellite.items():
            seen[name] |= set(links.cells[links.cell[own]])
    peers = Briefer(sky, settings_for(scenario, POLICIES["onboard"]), None).brief(3).briefing.peers
    assert {name: own.tolist() for name, own in peers.items()} == {
        name: sorted(other for other in seen if other != name and seen[other] & cells) for name, cells in seen.items()
    }
