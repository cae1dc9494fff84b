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

__all__ = [
    "BeamPlan",
    "InputError",
    "Problem",
    "Result",
    "Run",
    "RunError",
    "Scenario",
    "compare",
    "load_scenario",
    "open_run",
    "run",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module("fairbeam.orchestrator.api"), name)
    raise AttributeError(f"module 'fairbeam' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
