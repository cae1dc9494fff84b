"""The markets within the backhaul's limits, against their blind forms; and CosmoSim's published capacities."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
from fairbeam import load_scenario
from fairbeam.agents.allocation.backhaul.solver import solve_within_backhaul
from fairbeam.agents.allocation.market.solver import solve_market
from fairbeam.agents.policies import find_policy
from fairbeam.agents.protocols.backhaul_sharing import BackhaulSharing
from fairbeam.orchestrator.engine.outcome import Outcome
from fairbeam.orchestrator.engine.runtime import LocalRuntime
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.orchestrator.engine.simulation import simulate
from fairbeam.sims.building import build_world
from fairbeam.sims.judge import judge
from fairbeam.sims.slot import Problem, plans_of
from fairbeam.sims.world import Sky, World
from measuring import DATA, POPULATION, row

EUROPE = POPULATION | {
    "slots": 4,
    "cells.size_deg": 0.5,
    "constellation.preset": "starlink",
    "radio.preset": "starlink-like",
    "network.min_elevation_deg": 25,
}
STARLINK = {"backhaul.feeder_gbps": 20.8, "backhaul.gateway_gbps": 166.4, "backhaul.laser_gbps": 100}
CASES = {
    "Lasers of 100": STARLINK,
    "Lasers of 2": STARLINK | {"backhaul.laser_gbps": 2},
    "Bent pipe": STARLINK | {"backhaul.laser_gbps": 0},
    "Bent pipe, sites of 1,000": STARLINK | {"backhaul.laser_gbps": 0, "backhaul.gateway_gbps": 1000},
}
SETTLED = slice(2, None)

SITES = DATA / "starlink_ground_stations_2026-03.json"
COSMOSIM_GBPS = {"Lithuania": 1767, "Ghana": 2072}
COSMOSIM_SHELLS = ((550, 53, 72, 22), (540, 53.2, 72, 22), (570, 70, 36, 20), (560, 97.6, 6, 58), (530, 43, 28, 76))
COSMOSIM_TERMINALS, INSTANTS = 200_000, 47
COSMOSIM = STARLINK | {
    "slots": 86_400,
    "slot_s": 1,
    "frame_ms": 1,
    "cells.h3_resolution": 5,
    "constellation.shell": [
        dict(zip(("altitude_km", "inclination_deg", "planes", "satellites_per_plane"), shell, strict=True), phasing=1)
        for shell in COSMOSIM_SHELLS
    ],
    "constellation.shell.0.lasers": False,
    "constellation.min_elevation_deg": 21.5,
    "network.min_elevation_deg": 21.5,
    "network.gateway_file": str(SITES),
    "network.gateway_filter": ["type=gateway", "status=operational"],
    "radio.preset": "starlink-like",
    "radio.flux_dbw_m2_mhz": -105,
    "radio.roll_off": 0,
    "radio.bandwidth_mhz": 216.9177,
    "demand.user_mbps": 100,
}


def blind(problem: Problem) -> Any:
    return solve_market(problem).frames


def slots(world: World, policy: Any) -> Iterator[tuple[Outcome, float]]:
    """Each with the processor time of the whole slot."""
    began = time.process_time()
    for outcome in simulate(world, settings_for(world.scenario, find_policy(policy)), LocalRuntime()):
        yield outcome, time.process_time() - began
        began = time.process_time()


def share_of_unlimited(outcomes: list[Outcome]) -> float:
    """The geometric mean over that of the same links with no limits and no handover to pay for."""
    shares = []
    for outcome in outcomes:
        problem = outcome.reception.truth.problem
        unlimited = solve_market(replace(problem, rules=replace(problem.rules, handover_cost=0)))
        shares.append(outcome.figures["geometric_mean_bps"] / np.exp(unlimited.utility or np.nan))
    return float(np.mean(shares))


def blind_on_board(world: World) -> list[Outcome]:
    start = BackhaulSharing.__init__

    def unaware(sharing: BackhaulSharing, *arguments: Any) -> None:
        start(sharing, *arguments)
        sharing.is_counted = False

    with mock.patch.object(BackhaulSharing, "__init__", unaware):
        return [outcome for outcome, _ in slots(world, "onboard-market")]


def times_s(results: list[tuple[Outcome, float]]) -> Any:
    """Of planning, and of the whole slot."""
    return np.median([(outcome.solve_s, slot_s) for outcome, slot_s in results[1:]], axis=0)


def markets() -> None:
    free = build_world(load_scenario("europe", EUROPE))
    for name, keys in CASES.items():
        world = build_world(load_scenario("europe", EUROPE | keys))
        free_s, results = times_s(list(slots(free, "ground-market"))), list(slots(world, "ground-market"))
        ground, own_s = [outcome for outcome, _ in results], times_s(results)
        on_board = [outcome for outcome, _ in slots(world, "onboard-market")]
        runs = [outcome for outcome, _ in slots(world, blind)], ground, blind_on_board(world), on_board
        shares = [share_of_unlimited(run[SETTLED]) for run in runs]
        row(
            name,
            "ground blind {:.1%}, priced {:.1%}; on board blind {:.1%}, priced {:.1%}; ".format(*shares)
            + f"worst gap {max(outcome.figures['gap'] for outcome in ground):.2%}; planning {own_s[0]:.2f} s "
            f"({own_s[0] / free_s[0]:.1f} times), a slot {own_s[1]:.2f} s ({own_s[1] / free_s[1]:.1f} times)",
        )


def cosmosim() -> None:
    for country, published in COSMOSIM_GBPS.items():
        keys = POPULATION | COSMOSIM | {"region.country": country}
        people = build_world(load_scenario("europe", keys)).cells.people.sum()
        keys["population.active_fraction"] = COSMOSIM_TERMINALS / people
        began = time.perf_counter()
        sky, carried = Sky(build_world(load_scenario("europe", keys))), []
        built_s, began = time.perf_counter() - began, time.perf_counter()
        for slot in range(0, 86_400, 86_400 // INSTANTS + 1):
            truth = sky.truth(slot, sky.links(slot))
            frames = solve_within_backhaul(truth.problem).frames
            carried.append(judge(truth, plans_of(truth.problem.links, frames)).carried_bps / 1e9)
        row(
            f"{country}, {len(carried)} instants",
            f"{np.mean(carried):,.0f} Gbit/s ({min(carried):,.0f} to {max(carried):,.0f}), "
            f"{np.mean(carried) / published - 1:+.1%} against {published:,}; "
            f"{(time.perf_counter() - began) / len(carried):.2f} s an instant, after {built_s:.1f} s for the world",
        )


def main() -> None:
    markets()
    if SITES.exists():
        cosmosim()
