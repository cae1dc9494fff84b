"""From a policy's name and a scenario to the settings that agents are built with."""

import importlib
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...agents.allocation.reweighted import Reweighting
from ...agents.base import POLICIES, Settings
from ...sims.errors import InputError, quote, suggest
from ...sims.scenario.keys import Scenario
from ...sims.slot import Problem

PolicyFunction = Callable[[Problem], Any]


@dataclass(frozen=True)
class Policy:
    name: str
    function: PolicyFunction | None = None
    """A user's own ground policy."""

    @property
    def folder(self) -> str:
        return re.sub(r"[^\w.-]+", "-", self.name)


def find_policy(policy: str | PolicyFunction) -> Policy:
    """A built-in name, a function, or "module:function" with the module in the working directory or installed."""
    if not isinstance(policy, str):
        return Policy(f"{policy.__module__}:{getattr(policy, '__name__', type(policy).__name__)}", policy)
    if policy in POLICIES:
        return Policy(policy)
    if not re.fullmatch(r"\w[\w.]*:\w+", policy):
        raise InputError(
            f"--policy: there is no policy {quote(policy)}. {suggest(policy, POLICIES)} Your own is module:function."
        )
    module_name, function_name = policy.split(":")
    sys.path.insert(0, os.getcwd())
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(module_name.removesuffix(".py"))
    except Exception as error:
        raise InputError(
            f"--policy {policy}: the module cannot be imported ({type(error).__name__}: {error}). "
            "Put it in the working directory or on PYTHONPATH, and check that it runs."
        ) from error
    finally:
        sys.path.remove(os.getcwd())
    function = getattr(module, function_name, None)
    if not callable(function):
        known = [name for name, value in vars(module).items() if callable(value)]
        raise InputError(f"--policy {policy}: the module has no such function. {suggest(function_name, known)}")
    return Policy(policy, function)


def settings_for(scenario: Scenario, policy: Policy, realtime: bool = False) -> Settings:
    ground, onboard, compute = scenario.ground, scenario.onboard, scenario.compute
    return Settings(
        policy=policy.name,
        rules=scenario.rules,
        slot_s=scenario.slot_s,
        lead_s=scenario.lead_s,
        horizon_slots=ground.horizon_slots,
        fallback=ground.fallback,
        reweighting=Reweighting(ground.solver, ground.iterations, ground.beta, ground.tau),
        onboard_solver=onboard.solver,
        rounds=onboard.rounds,
        neighbours=onboard.neighbours,
        controller_s=compute.controller_ms / 1000,
        satellite_s=compute.satellite_ms / 1000,
        measured=compute.measured or realtime,
        plugin=policy.function,
    )
