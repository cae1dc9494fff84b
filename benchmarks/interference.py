"""What interference costs, and what planning against it wins back. `radios.py` times it."""

import itertools
import time
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
from fairbeam import load_scenario
from fairbeam.agents.allocation.paper.reweighted import relax
from fairbeam.agents.policies import POLICIES
from fairbeam.orchestrator.engine.outcome import Outcome
from fairbeam.orchestrator.engine.runtime import LocalRuntime
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.orchestrator.engine.simulation import simulate
from fairbeam.sims.building import build_world
from measuring import POPULATION, STARLINK, row, timed

SLOTS = 3
ON = {"radio.interference": True}
SKIES: dict[str, dict[str, Any]] = {"Europe": {}, '`"visible"`': {"region.satellites": "visible"}}
if STARLINK.exists():
    SKIES["Real Starlink"] = {"constellation.file": STARLINK}


def slots(policy: str, keys: dict[str, Any], count: int = SLOTS) -> Iterator[tuple[Outcome, float]]:
    """Each slot, and the wall time from its links to its figures."""
    world = build_world(load_scenario("europe", POPULATION | {"slots": count, "handover_cost": 0} | keys))
    began = time.perf_counter()
    for outcome in simulate(world, settings_for(world.scenario, POLICIES[policy]), LocalRuntime()):
        assert outcome.figures
        yield outcome, time.perf_counter() - began
        began = time.perf_counter()


def mean(results: list[tuple[Outcome, float]], name: str) -> float:
    return float(np.mean([outcome.figures[name] for outcome, _ in results]))


def median_s(results: list[tuple[Outcome, float]]) -> float:
    return float(np.median([wall_s for _, wall_s in results]))


def one_clarabel_s() -> float:
    problems = [outcome.reception.truth.problem for outcome, _ in slots("ground-market", {"handover_cost": 0.3})]
    return float(np.median([timed(relax, own, np.zeros(len(own.links)), "clarabel")[0] for own in problems]))


def shares(title: str, keys: dict[str, Any]) -> None:
    clear = list(slots("ground-market", keys))
    clear_bps = mean(clear, "geometric_mean_bps")
    row(
        f"{title}, `ground-market`, key off",
        f"{clear_bps / 1e3:.1f} kbit/s; {mean(clear[:1], 'estimated_fraction'):.0%} would be left",
    )
    ground_bps = 0.0
    for policy in ("ground-market", "onboard-market")[: 1 if "constellation.file" in keys else 2]:
        results = list(slots(policy, keys | ON))
        bps = mean(results, "geometric_mean_bps")
        figures = f"{bps / clear_bps:.1%}; {mean(results, 'beams_lit'):.0f} beams lit"
        if ground_bps:
            figures += f"; {bps / ground_bps:.0%} of `ground-market`; {mean(results, 'bytes') / 1e6:.0f} MB of messages"
        row(f"{title}, `{policy}`", figures)
        ground_bps = bps


def scaling() -> None:
    figures = []
    for keys in (ON, ON | {"cells.size_deg": 0.25 / 10**0.5}):
        results = list(slots("ground-market", keys))
        later = slots("ground-market", keys, 2)
        next(later)
        tracemalloc.start()
        next(later)
        figures.append([len(results[0][0].reception.users), median_s(results), tracemalloc.get_traced_memory()[1]])
        tracemalloc.stop()
    cells, wall, memory = np.divide(figures[1], figures[0])
    row(f"{cells:.1f} times the cells", f"{wall:.1f} times the time, {memory:.1f} times the memory")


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
            figures.append(f"{latency_s:g} s: {mean(list(itertools.islice(results, 4, None)), 'p5_bps') / 1e3:.1f}")
        row(f"`{policy}`{', 4 slots ahead' * bool(keys)}, by `{key}`", ", ".join(figures))


def main() -> None:
    list(
        slots("ground-market", ON | {"cells.size_deg": 2, "ground.fallback": "onboard-market"}, 1)
    )  # loads the kernels
    for title, keys in SKIES.items():
        shares(title, keys)
    scaling()
    crossover()
