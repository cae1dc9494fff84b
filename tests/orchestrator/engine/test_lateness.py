"""The warning of computing that cannot fit the lead time, against the plans that real runs miss."""

import re

import fairbeam
import pytest
from fairbeam.agents.policies import find_policy
from fairbeam.orchestrator.engine.lateness import late_computing
from fairbeam.orchestrator.engine.reach import warn_before_running
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.sims.building import build_world
from worlds import column, outcomes, small

COARSE = {"slots": 3, "frame_ms": 500, "cells__size_deg": 1}
ON = {"radio__interference": True}
BRIEF = {"slot_s": 0.1, "frame_ms": 5}
SHORT_FLAGS = ["--slots", 1, "--set", "slot_s=3", "--set", "radio.interference=true"]


@pytest.mark.parametrize(
    ("policy", "keys", "cure"),
    [
        ("ground-market", ON | {"slot_s": 3}, "compute.controller_beams_ms"),
        ("ground-market", ON | {"slot_s": 3, "network__lead_s": 1.6}, None),
        ("ground-market", {"slot_s": 3}, None),
        ("ground", ON | {"slot_s": 3}, None),
        ("onboard-market", ON | {"slot_s": 3}, None),
        ("ground", BRIEF, "compute.controller_ms"),
        ("onboard", BRIEF | ON, None),
        ("onboard-market", BRIEF, None),
        ("onboard-market", BRIEF | ON, "slot_s and network.lead_s"),
        ("ground-market", {"slot_s": 3, "ground__look_ahead_slots": 100}, "ground.look_ahead_slots"),
        ("ground-market", {"slot_s": 3, "ground__look_ahead_slots": 90}, None),
        ("ground", {"slot_s": 3, "ground__look_ahead_slots": 100}, None),
        ("ground-market", ON | {"ground__horizon_slots": 4, "slots": 4}, "ground.horizon_slots"),
        ("ground-market", ON | {"ground__horizon_slots": 4}, None),  # the run has three slots to plan
        ("onboard", {"compute__controller_ms": 9000}, None),
        ("ground", {"compute__controller_ms": 4950}, None),
        ("ground", {"compute__controller_ms": 4995}, "each way"),
        ("ground", {"compute__controller_ms": 3100, "network__ground_latency_ms": 1000}, "each way"),
        ("ground", {"compute__controller_ms": 2900, "network__ground_latency_ms": 1000}, None),
        ("ground", {"compute__satellite_ms": 4900}, None),
        ("ground", {"compute__satellite_ms": 5100}, "compute.satellite_ms"),
        ("onboard", {"compute__satellite_ms": 1600}, None),
        ("onboard", {"compute__satellite_ms": 1700}, "compute.satellite_ms"),
        ("onboard-market", {"compute__satellite_ms": 450}, None),
        ("onboard-market", {"compute__satellite_ms": 600}, "compute.satellite_ms"),
        ("onboard-market", {"compute__satellite_ms": 250, "onboard__rounds": 60}, "onboard.rounds"),
        ("onboard-market", ON | {"compute__satellite_beams_ms": 4700}, None),
        ("onboard-market", ON | {"compute__satellite_beams_ms": 4900}, "compute.satellite_beams_ms"),
        ("onboard-market", {"compute__satellite_beams_ms": 4900}, None),
    ],
)
def test_it_warns_exactly_when_a_run_misses_plans(policy, keys, cure, caplog):
    scenario = small(**COARSE | keys)
    warn_before_running(build_world(scenario), settings_for(scenario, find_policy(policy)))
    said = [message for message in caplog.messages if "lead time" in message]
    assert bool(said) == bool(cure) == column(outcomes(scenario, policy), "missed_plans").any()
    assert all(message.startswith(f"{policy}: ") and cure in message for message in said)


def test_a_slow_network_is_not_blamed_on_computing():
    scenario = small(**COARSE, network__ground_latency_ms=3000)
    assert column(outcomes(scenario, "ground"), "missed_plans").all()
    assert late_computing(scenario, settings_for(scenario, find_policy("ground")), delay_s=3.0) == []


def test_in_real_time_it_names_only_what_declared_times_still_steer():
    def said(policy, **keys):
        scenario = small(**keys)
        return " ".join(late_computing(scenario, settings_for(scenario, find_policy(policy), realtime=True)))

    assert "without waiting" in said("ground-market", **ON, slot_s=3)
    assert "will be missed" in said("onboard-market", **ON, **BRIEF)
    assert said("ground-market", **ON, ground__horizon_slots=4) == said("onboard", compute__satellite_ms=9000) == ""


@pytest.mark.parametrize("command", ["compare", "sweep"])
def test_it_comes_before_the_first_policy_runs_and_stops_nothing(command, quick):
    result = quick(command, *SHORT_FLAGS, "--policy", "onboard", "--policy", "ground-market")
    (warning,) = re.findall(r"warning: .*lead time.*", result.err)
    assert result.code == 0 and result.err.index(warning) < re.search(r"(onboard|points): 0/", result.err).start()
    assert all(words in warning for words in ("ground-market:", "1,550 ms", "1,500 ms", "Raise network.lead_s"))


def test_the_python_api_warns_and_the_report_says_why_nobody_is_served(caplog, tmp_path):
    run = fairbeam.run(small(**COARSE, **ON, slot_s=3), out=tmp_path, runtime="local")
    assert run.summary["lowest_served_fraction"] == 0 and caplog.text.count("1,550 ms") == 1
    assert "1,550 ms" in (tmp_path / "report.html").read_text()
