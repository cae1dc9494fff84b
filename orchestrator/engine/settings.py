"""From a scenario and a policy to the settings that agents are built with."""

import numpy as np

from ...agents.allocation.paper.reweighted import Reweighting
from ...agents.base import Policy, Settings
from ...agents.policies import find_policy, stored_policy
from ...agents.satellite import HOLD
from ...proto.messages import COLUMNS, MAX_CALL_BYTES
from ...sims.errors import InputError
from ...sims.scenario.keys import Scenario

_RESERVE = 0.13
"""In real time, the share of the lead time that a satellite keeps for its last step. It may have to wait for a core."""


def settings_for(scenario: Scenario, policy: Policy, realtime: bool = False, stored: bool = False) -> Settings:
    """With `stored` no agent will run, and no code of the user's is loaded."""
    ground, onboard, compute = scenario.ground, scenario.onboard, scenario.compute
    policy = policy.form(scenario.radio.interference)
    fallback = (
        None
        if ground.fallback == HOLD
        else _fallback(ground.fallback, stored or bool(policy.agent)).form(scenario.radio.interference)
    )
    on_board = policy if policy.agent else fallback
    controller_places = policy.places_beams and policy.agent is None
    satellites_place = on_board is not None and on_board.places_beams
    if controller_places or satellites_place:
        _check_beam_plans_fit(scenario, ground.horizon_slots if controller_places else 1)
    ahead = scenario.look_ahead_slots * policy.looks_ahead
    controller_ms = compute.controller_ms + compute.controller_beams_ms * controller_places
    return Settings(
        policy=policy,
        rules=scenario.rules,
        slot_s=scenario.slot_s,
        lead_s=scenario.lead_s,
        horizon_slots=ground.horizon_slots,
        look_ahead_slots=ahead,
        fallback=fallback,
        reweighting=Reweighting(ground.solver, ground.iterations, ground.beta, ground.tau),
        onboard_solver=onboard.solver,
        rounds=onboard.rounds,
        neighbours=onboard.neighbours,
        controller_s=(controller_ms + compute.controller_ahead_ms * ahead) / 1000,
        satellite_s=compute.satellite_ms / 1000,
        satellite_beams_s=compute.satellite_beams_ms * satellites_place / 1000,
        reserve_s=_RESERVE * scenario.lead_s * realtime,
        measured=compute.measured or realtime,
        seed=scenario.seed,
        agent_timeout_s=scenario.cluster.agent_timeout_s,
        has_backhaul=scenario.backhaul.is_on,
    )


def _fallback(name: str, unused: bool) -> Policy:
    try:
        policy = stored_policy(name, "onboard") if unused else find_policy(name)
    except InputError as error:
        raise InputError(str(error).replace("--policy", "ground.fallback")) from error
    if policy.kind != "onboard":
        raise InputError(
            f"ground.fallback: {name} needs the ground. Give a subclass of fairbeam.Agent with no controller."
        )
    return policy


def _check_beam_plans_fit(scenario: Scenario, slots: int) -> None:
    most = (MAX_CALL_BYTES - 2**20) // sum(np.dtype(kind).itemsize for kind in COLUMNS["beams"].values())
    if scenario.rules.budget * slots > most:
        raise InputError(
            f"radio.interference: a satellite's beam plan could light {scenario.rules.budget * slots:,} beams, and a "
            f"message holds {most:,}. Raise frame_ms, or lower radio.beams or ground.horizon_slots."
        )
