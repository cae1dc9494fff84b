"""The arena's scenarios, and what a policy scores on one. The release runs this file too, so it uses what that has.

python benchmarks/arena_cases.py SEED...    prints `ground-market`'s score on each, as a line of JSON
"""

import contextlib
import json
import logging
import math
import random
import statistics
import sys
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from fairbeam import InputError, load_scenario
from fairbeam.agents.base import Policy
from fairbeam.agents.policies import POLICIES
from fairbeam.orchestrator.engine.runtime import LocalRuntime
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.orchestrator.engine.simulation import simulate
from fairbeam.sims.building import build_world
from fairbeam.sims.scenario.loading import known_keys
from fairbeam.sims.world import Sky, World

BLIND_MARKET = replace(POLICIES["ground-market"], against_interference=None)
"""The market that ignores interference, under a judge that counts it."""
AS_RELEASED = {"population.model": "places", "population.rounding": "up"} if "population.model" in known_keys() else {}
"""The keys that give the users which the release has."""

_CENTRES = [
    *((48.2, 11.6), (51.5, -0.1), (40.4, -3.7), (52.2, 21.0), (30.0, 31.2), (-1.3, 36.8), (9.1, 7.4), (28.6, 77.2)),
    *((35.7, 139.7), (13.8, 100.5), (-33.8, 151.0), (41.9, -87.7), (19.4, -99.1), (-23.5, -46.6), (4.7, -74.1)),
]
"""Cities, so that a small region has users."""
_SIZES = [
    (0.45, {"cells.h3_resolution": 6}),
    (1.6, {"cells.h3_resolution": 5}),
    (5, {"cells.size_deg": 0.5}),
    (5, {"cells.size_deg": 0.25}),
    (18, {"cells.size_deg": 1}),
]
"""A region's height in degrees, from a city to a part of a continent, and its cells."""


class Score(NamedTuple):
    """For each slot."""

    utility: list[float]
    """The objective for each user: minus infinity with an unserved cell."""
    unserved_cells: list[int]


@cache
def draw(seed: int) -> dict[str, Any]:
    """Scenario keys. Two seeds in three count interference."""
    rng = random.Random(seed)
    while True:
        keys, load = _keys(rng, interference=seed % 3 > 0), rng.choice([None, None, None, 0.03, 0.3, 1])
        with contextlib.suppress(InputError):  # no satellite reaches the region
            world = world_of(keys)
            return keys if load is None else keys | {"demand.user_mbps": _demand_mbps(world, load)}


def _keys(rng: random.Random, interference: bool) -> dict[str, Any]:
    (lat, lon), (height, cells) = rng.choice(_CENTRES), rng.choice(_SIZES)
    radio = rng.choice(["paper", "paper", "3gpp-s-band", "3gpp-ka-band", "starlink-like", "starlink-like"])
    keys = {
        "slots": 3,
        "start": f"2026-03-01T{rng.randrange(24):02}:{rng.randrange(60):02}:00Z",
        "frame_ms": rng.choice([20, 50, 50]),
        "handover_cost": rng.choice([0, 0.1, 0.3, 0.3, 0.6]),
        "region.south": round(lat - height / 2, 2),
        "region.north": round(lat + height / 2, 2),
        "region.west": round(lon - 0.6 * height, 2),
        "region.east": round(lon + 0.6 * height, 2),
        **cells,
        "population.active_fraction": float(f"{10 ** rng.uniform(-4.5, -2):.2g}"),
        "constellation.preset": rng.choice(["paper", "paper", "starlink", "oneweb", "kuiper", "telesat"]),
        "constellation.min_elevation_deg": rng.choice([25, 25, 35, 40]),
        "radio.preset": radio,
        "radio.interference": interference,
        "radio.modcod": rng.choice(["shannon", "shannon", "attenuated", "dvb-s2", "dvb-s2x"]),
        "radio.beams": rng.choice([1, 2, 4, 10, 32]),
        "radio.channels": rng.choice([1, 1, 2, 4, 8]),
    }
    if rng.random() < 0.25:  # the terminal that the radio was not made for, at the same gain where a dish allows it
        dish = radio in ("paper", "3gpp-s-band")
        keys |= {"radio.terminal": "dish", "radio.user_gain_dbi": 24} if dish else {"radio.terminal": "omni"}
    if rng.random() < 0.25:
        keys["radio.beamwidth_deg"] = rng.choice([0.5, 1, 3, 8])
    return keys


def _demand_mbps(world: World, load: float) -> float:
    """What each user wants if all together want a share `load` of what the beams could carry."""
    links, rules = Sky(world).links(0), world.scenario.rules
    beams = min(len(links.satellites) * rules.beams, len(links.cells) * rules.most / rules.frames)
    capacity_bps = beams * float(np.median(links.rate_bps)) if len(links) else 1e6
    return float(f"{load * capacity_bps / world.cells.users.sum() / 1e6:.2g}")


def world_of(keys: dict[str, Any]) -> World:
    return build_world(load_scenario("europe", keys | AS_RELEASED))


def score(world: World, policy: Policy) -> Score:
    outcomes = simulate(world, settings_for(world.scenario, policy), LocalRuntime())
    receptions = [outcome.reception for outcome in outcomes]
    return Score(
        [-math.inf if reception.utility is None else reception.utility for reception in receptions],
        [reception.unserved_cells for reception in receptions],
    )


def play(seed: int) -> dict[str, Score]:
    keys = draw(seed)
    world = world_of(keys)
    scores = {name: score(world, policy) for name, policy in POLICIES.items()}
    if keys["radio.interference"]:
        scores["the blind market"] = score(world, BLIND_MARKET)
    if keys["radio.beams"] > 1:
        fewer = world_of(keys | {"radio.beams": keys["radio.beams"] // 2})
        scores["half the beams"] = score(fewer, POLICIES["ground-market"])
    return scores


def _share(ours: list[float], theirs: list[float]) -> float:
    """Of the geometric means of the users' worth. NaN if both leave a cell out, or no cell is in reach."""
    return math.exp(statistics.mean(ours) - statistics.mean(theirs))


def ground_share(scores: dict[str, Score]) -> float:
    """`ground-market` over the best of all but `onboard-market`, by the objective."""
    others = [own.utility for name, own in scores.items() if not name.endswith("-market")]
    return _share(scores["ground-market"].utility, max(others, key=statistics.mean))


def onboard_share(scores: dict[str, Score]) -> float:
    """`onboard-market` over `ground-market`, after the first slot."""
    return _share(scores["onboard-market"].utility[1:], scores["ground-market"].utility[1:])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for argument in sys.argv[1:]:
        print(json.dumps(score(world_of(draw(int(argument))), POLICIES["ground-market"])), flush=True)
