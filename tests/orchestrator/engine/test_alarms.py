"""What a run in real time logs. Slots come from the virtual clock, with real faults put in."""

import logging
from dataclasses import replace

import pytest
from fairbeam.agents.policies import find_policy
from fairbeam.orchestrator.engine.alarms import Alarms
from fairbeam.orchestrator.engine.faults import Fault
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.sims.network.delivery import CONTROLLER
from worlds import outcomes, small


def watched(caplog, scenario, silent=lambda slot: (), roster=range(-1, 20)):
    """For each slot: whether there is trouble, and the lines."""
    alarms, found = Alarms(settings_for(scenario, find_policy("ground-market"))), []
    caplog.set_level(logging.INFO, "fairbeam")
    for outcome in outcomes(scenario, "ground-market"):
        caplog.clear()
        faults = [Fault.of_process("silence", 0, name) for name in silent(outcome.slot)]
        alarms.watch(replace(outcome, faults=outcome.faults + faults), set(roster), scenario)
        found.append((bool(alarms.trouble), [f"{line.levelname} {line.message}" for line in caplog.records]))
    return found


def test_each_silence_and_each_recovery_is_told_once(caplog):
    silent = {0: [3], 1: [3, 4, 5], 2: [3, 4, 5], 4: [CONTROLLER]}
    troubles, lines = zip(*watched(caplog, small(slots=5), lambda slot: silent.get(slot, ())), strict=True)
    assert troubles == (False, True, True, False, True) and [len(own) for own in lines] == [1, 1, 0, 1, 1]
    assert "no word from satellites 4, 5 " in lines[1][0] and "no word from the controller" in lines[4][0]
    assert lines[3] == ["INFO Slot 3: satellites 3, 4, 5 answered again, silent since slot 0."]


@pytest.mark.parametrize(
    "keys", [{"event": [{"kind": "controller", "start_s": 1}]}, {"network__ground_latency_ms": 4000}]
)
def test_what_the_user_asked_for_is_noted_and_is_no_failure(keys, caplog):
    found = watched(caplog, small(**keys))
    (line,) = (line for _, lines in found for line in lines)
    assert line.startswith("INFO") and "the scenario's own" in line and not any(trouble for trouble, _ in found)


def test_an_overrun_names_its_cures(caplog):
    (line,) = (line for _, lines in watched(caplog, small(compute__controller_ms=5100)) for line in lines)
    assert line.startswith("WARNING") and "overruns the lead time of 5 s" in line and "network.lead_s" in line
