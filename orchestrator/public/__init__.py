"""Fair downlink scheduling for LEO constellations. The names here are the whole public API.

Each loads on first use, so that a satellite's actor stays light, also where a user's agent imports this package.
"""

# pyright: reportMissingImports=false
import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fairbeam.agents.agent import Agent, Context
    from fairbeam.agents.allocation.backhaul.sharing import backhaul_shares
    from fairbeam.agents.baselines import best_links, share_frames
    from fairbeam.orchestrator.api import (
        Capacity,
        Episode,
        Result,
        Run,
        Scenario,
        capacity,
        compare,
        episode,
        load_scenario,
        open_run,
        run,
        solve,
    )
    from fairbeam.orchestrator.service.client import Client, Slot, connect
    from fairbeam.sims.errors import InputError, RunError
    from fairbeam.sims.network.delivery import CONTROLLER
    from fairbeam.sims.slot import BeamPlan, Problem

__all__ = [
    "CONTROLLER",
    "Agent",
    "BeamPlan",
    "Capacity",
    "Client",
    "Context",
    "Episode",
    "InputError",
    "Problem",
    "Result",
    "Run",
    "RunError",
    "Scenario",
    "Slot",
    "backhaul_shares",
    "best_links",
    "capacity",
    "compare",
    "connect",
    "episode",
    "load_scenario",
    "open_run",
    "run",
    "share_frames",
    "solve",
]

_MODULES = {
    "agents.agent": ("Agent", "Context"),
    "agents.allocation.backhaul.sharing": ("backhaul_shares",),
    "agents.baselines": ("best_links", "share_frames"),
    "orchestrator.service.client": ("Client", "Slot", "connect"),
    "sims.errors": ("InputError", "RunError"),
    "sims.network.delivery": ("CONTROLLER",),
    "sims.slot": ("BeamPlan", "Problem"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'fairbeam' has no attribute {name!r}")
    module = next((module for module, names in _MODULES.items() if name in names), "orchestrator.api")
    return getattr(importlib.import_module(f"fairbeam.{module}"), name)


def __dir__() -> list[str]:
    return __all__
