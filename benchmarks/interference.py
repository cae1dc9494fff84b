"""What interference costs, and what planning against it wins back."""

from typing import Any

import numpy as np
from fairbeam import load_scenario
from fairbeam.agents.policies import POLICIES
from fairbeam.orchestrator.engine.outcome import Outcome
from fairbeam.orchestrator.engine.runtime import LocalRuntime
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.orchestrator.engine.simulation import simulate
from fairbeam.sims.building import build_world
from measuring import POPULATION, STARLINK, row

SLOTS = 3
ON = {"radio.interference": True}
SKIES: dict[str, dict[str, Any]] = {"Europe": {}, '`"visible"`': {"region.satellites": "visible"}}
if STARLINK.exists():
    SKIES["Real Starlink"] = {"constellation.file": STARLINK}


def slots(policy: str, keys: dict[str, Any], count: int = SLOTS, scenario: str = "europe") -> list[Outcome]:
    world = build_world(load_scenario(scenario, POPULATION | {"slots": count, "handover_cost": 0} | keys))
    return list(simulate(world, settings_for(world.scenario, POLICIES[policy]), LocalRuntime()))


def mean(results: list[Outcome], name: str) -> float:
    return float(np.mean([outcome.figures[name] for outcome in results]))


def shares(title: str, keys: dict[str, Any]) -> None:
    clear = slots("ground-market", keys)
    clear_bps = mean(clear, "geometric_mean_bps")
    row(
        f"{title}, `ground-market`, key off",
        f"{clear_bps / 1e3:.1f} kbit/s; {mean(clear[:1], 'estimated_fraction'):.0%} would be left",
    )
    ground_bps = 0.0
    for policy in ("ground-market", "onboard-market")[: 1 if "constellation.file" in keys else 2]:
        results = slots(policy, keys | ON)
        bps = mean(results, "geometric_mean_bps")
        figures = f"{bps / clear_bps:.1%}; {mean(results, 'beams_lit'):.0f} beams lit"
        if ground_bps:
            figures += f"; {bps / ground_bps:.0%} of `ground-market`; {mean(results, 'bytes') / 1e6:.0f} MB of messages"
        else:
            figures += f"; planning a slot takes {np.median([outcome.solve_s for outcome in results]):.2f} s"
        row(f"{title}, `{policy}`", figures)
        ground_bps = bps


def crossover() -> None:
    """The 5th percentile, as in the chart with no interference, over slots 4 and 5."""
    base = ON | {"demand.drift": 0.05, "handover_cost": 0.3}
    cases = [
        ("ground-market", "ground_latency", {}, (0, 1.5, 2)),
        ("ground-market", "ground_latency", {"ground.horizon_slots": 4}, (2, 10)),
        ("onboard-market", "satellite_latency", {}, (0, 0.2, 1, 2)),
        ("onboard", "satellite_latency", {}, (0,)),
    ]
    for policy, key, keys, latencies_s in cases:
        figures = []
        for latency_s in latencies_s:
            results = slots(policy, base | keys | {f"network.{key}_ms": latency_s * 1000}, 6)
            figures.append(f"{latency_s:g} s: {mean(results[4:], 'p5_bps') / 1e3:.1f}")
        row(f"`{policy}`{', 4 slots ahead' * bool(keys)}, by `{key}`", ", ".join(figures))


def main() -> None:
    slots("ground-market", ON | {"cells.size_deg": 2, "ground.fallback": "onboard-market"}, 1)  # loads the kernels
    for title, keys in SKIES.items():
        shares(title, keys)
    row("`earth`, planning a slot", f"{slots('ground-market', ON, 1, 'earth')[0].solve_s:.1f} s")
    crossover()
