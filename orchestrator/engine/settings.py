"""From a scenario and a policy to the settings that agents are built with."""

from ...agents.allocation.reweighted import Reweighting
from ...agents.base import Policy, Settings
from ...agents.policies import POLICIES
from ...agents.satellite import HOLD
from ...sims.scenario.keys import Scenario


def settings_for(scenario: Scenario, policy: Policy, realtime: bool = False) -> Settings:
    ground, onboard, compute = scenario.ground, scenario.onboard, scenario.compute
    return Settings(
        policy=policy,
        rules=scenario.rules,
        slot_s=scenario.slot_s,
        lead_s=scenario.lead_s,
        horizon_slots=ground.horizon_slots,
        fallback=None if ground.fallback == HOLD else POLICIES[ground.fallback],
        reweighting=Reweighting(ground.solver, ground.iterations, ground.beta, ground.tau),
        onboard_solver=onboard.solver,
        rounds=onboard.rounds,
        neighbours=onboard.neighbours,
        controller_s=compute.controller_ms / 1000,
        satellite_s=compute.satellite_ms / 1000,
        measured=compute.measured or realtime,
    )
