"""Listing, cancelling and refusing changes, on a clock that the test moves."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
from fairbeam.agents.policies import find_policy
from fairbeam.orchestrator.engine.faults import scenario_faults
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.orchestrator.service.steering import Steering
from fairbeam.orchestrator.store.changes import read_changes
from fairbeam.sims.building import build_world
from fairbeam.sims.errors import InputError
from fairbeam.sims.world import Sky
from worlds import small


@pytest.fixture(scope="module")
def world():
    return build_world(small())


@pytest.fixture
def start(world, tmp_path):
    """Each call is a new start on the same folder. Gives its steering, its timeline and its clock."""

    def started(policy="ground-market"):
        sky, clock = Sky(replace(world, changes=read_changes(tmp_path))), SimpleNamespace(slot=2, revised=[])
        clock.open_slot, clock.revise = lambda: clock.slot, clock.revised.append
        return Steering(sky, clock, settings_for(world.scenario, find_policy(policy)), tmp_path), sky.timeline, clock

    return started


def listed(steering):
    return [(own.number, own.slot, own.action) for own in steering.pending.listed()]


@pytest.mark.parametrize(("number", "loss"), [(1, 0.1), (2, 0.1), (3, 0.2)])
def test_a_cancelled_change_never_holds_also_after_a_restart(number, loss, start):
    steering = start()[0]
    for value in (0.1, 0.2, 0.1):
        steering.set({"network.loss": value}, 5)
    steering, timeline, clock = start()
    assert timeline.at(5).network.loss == 0.1
    revision = timeline.revision(5)
    assert steering.cancel(number).slot == 5 and timeline.revision(5) > revision and clock.revised == [2]
    for own, slots, _ in ((steering, timeline, clock), start()):
        assert listed(own) == [(other, 5, "set") for other in (1, 2, 3) if other != number]
        assert [slots.at(slot).network.loss for slot in (4, 5)] == [0, loss]
        with pytest.raises(InputError, match=f"no change {number}"):
            own.cancel(number)


def test_a_change_that_is_being_planned_stays(start):
    steering, timeline, clock = start()
    steering.set({"demand.factor": 2}, None)
    clock.slot += 1
    with pytest.raises(InputError, match="being planned"):
        steering.cancel(1)
    assert timeline.at(2).demand.factor == 2


def test_an_events_end_and_its_start_are_cancelled(start):
    def struck():
        scenarios = [[own.at(slot) for slot in range(2, 12)] for own in (timeline, start()[1])]
        assert scenarios[0] == scenarios[1]
        return [slot for slot, own in enumerate(scenarios[0], 2) if scenario_faults(own, slot)]

    steering, timeline, _ = start()
    steering.start_event({"kind": "satellite", "satellite": 290}, 5, 5)
    steering.end_event(0, 8)
    steering.end_event(0, 7)
    assert listed(steering) == [(1, 5, "start"), (3, 7, "end"), (2, 8, "end")] and struck() == [5, 6]
    with pytest.raises(InputError, match="Cancel change 3 first"):
        steering.cancel(2)
    steering.cancel(3)
    assert struck() == [5, 6, 7]
    steering.cancel(1)
    assert struck() == listed(steering) == listed(start()[0]) == []
    steering.end_event(steering.start_event({"kind": "controller"}, 5, None).event, None)
    assert struck() == listed(steering) == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "Controller"}, "no controller to fail"),
        ({"kind": "slow", "delay_ms": 5}, "Name a satellite"),
        ({"kind": "slow", "delay_ms": 0, "satellite": 290}, "slows nothing"),
        ({"kind": "noise", "loss": 0}, "changes nothing"),
        ({"kind": "link", "between": [290, 290]}, "no link joins"),
    ],
)
def test_an_event_that_can_have_no_effect_is_refused(keys, message, start, tmp_path):
    with pytest.raises(InputError, match=message):
        start("onboard-market")[0].start_event(keys, None, None)
    assert read_changes(tmp_path) == ()
