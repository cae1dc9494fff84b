"""Fair downlink scheduling for LEO constellations. The names here are the whole public API.

They load on first use, so that a satellite's actor, which imports this package too, stays light.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fairbeam.orchestrator.api import (  # pyright: ignore[reportMissingImports]
        BeamPlan,
        InputError,
        Problem,
        Result,
        Run,
        RunError,
        Scenario,
        compare,
        load_scenario,
        open_run,
        run,
        solve,
    )
    from fairbeam.orchestrator.service.client import Client, Slot, connect  # pyright: ignore[reportMissingImports]

__all__ = [
    "BeamPlan",
    "Client",
    "InputError",
    "Problem",
    "Result",
    "Run",
    "RunError",
    "Scenario",
    "Slot",
    "compare",
    "connect",
    "load_scenario",
    "open_run",
    "run",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'fairbeam' has no attribute {name!r}")
    module = "service.client" if name in ("Client", "Slot", "connect") else "api"
    return getattr(importlib.import_module(f"fairbeam.orchestrator.{module}"), name)


def __dir__() -> list[str]:
    return __all__
