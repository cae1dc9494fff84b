"""Small worlds and problems that the tests share."""

import itertools

import numpy as np
from fairbeam.agents.policies import find_policy
from fairbeam.orchestrator.engine.runtime import LocalRuntime
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.orchestrator.engine.simulation import simulate
from fairbeam.sims.building import build_world
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.slot import Links, Problem, Rules

POLICIES = ("onboard", "ground", "ground-market", "onboard-market")
MARKETS = POLICIES[2:]

# Southern Germany and the Alps: about 100 cells, each in view of a few of some eight satellites.
SMALL = {
    "slots": 4,
    "frame_ms": 50,
    "radio.beams": 2,
    "region.south": 46,
    "region.north": 50,
    "region.west": 8,
    "region.east": 14,
    "cells.size_deg": 0.5,
    "constellation.min_elevation_deg": 45,
    "population.model": "places",
    "population.rounding": "up",
}
SMALL_FLAGS = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
# Keys for `small`: Munich in 62 cells, all under one or two beams.
CITY = {"region__south": 48, "region__north": 48.4, "region__west": 11.3, "region__east": 11.9}
CITY |= {"cells__h3_resolution": 6}
# Keys for `small` that bring chance into a run.
ROUGH = {"network__loss": 0.1, "network__jitter_ms": 30, "demand__drift": 0.1}
ROUGH_FLAGS = [word for key, value in ROUGH.items() for word in ("--set", f"{key.replace('__', '.')}={value}")]


def small(**keys):
    """The small scenario. A double underscore in a key stands for a dot."""
    keys = SMALL | {key.replace("__", "."): value for key, value in keys.items()}
    if "cells.h3_resolution" in keys:
        del keys["cells.size_deg"]
    return load_scenario("europe", keys)


def outcomes(scenario, policy, runtime=None):
    world = build_world(scenario)
    return list(simulate(world, settings_for(world.scenario, find_policy(policy)), runtime or LocalRuntime()))


def column(results, name):
    return np.array([result.figures[name] for result in results], float)


def same_schedules(one, other):
    pairs = zip(one, other, strict=True)
    return all(
        np.array_equal(vars(a.schedule)[key], value) for a, b in pairs for key, value in vars(b.schedule).items()
    )


def same_beams(one, other):
    def beams(result):
        return {
            name: np.array(list(vars(plan.beams).values())).tolist() for name, plan in result.reception.plans.items()
        }

    return list(map(beams, one)) == list(map(beams, other))


def problem_of(rates, users, frames, beams, holder=None, cost=0.0):
    """From a dense [cells, satellites] table of rates, where 0 is no link."""
    rates = np.asarray(rates, float)
    cell, satellite = np.nonzero(rates)
    counts = np.count_nonzero(rates, axis=1)
    links = Links.compact(np.arange(len(rates)), np.arange(rates.shape[1]), counts, satellite, rates[cell, satellite])
    previous = np.zeros(len(links), bool) if holder is None else np.asarray(holder)[cell] == satellite
    return Problem(links, np.asarray(users, float)[links.cells], previous, Rules(frames, beams, cost))


def random_problem(seed, cells, satellites, frames, beams):
    """By turns: exact ties, satellites that are worth little, equal users, and users from one to a million."""
    rng = np.random.default_rng(seed)
    cells, satellites, frames, beams = (int(rng.integers(1, most + 1)) for most in (cells, satellites, frames, beams))
    shape = cells, satellites
    rates = rng.choice([1e8, 2e8], shape) if seed % 3 == 0 else rng.uniform(5e7, 1.5e8, shape)
    rates[:, -1] *= 1e-3 if seed % 5 == 0 else 1
    rates *= rng.random(shape) < 0.7
    rates[np.arange(cells), rng.integers(satellites, size=cells)] = 1e8
    users = np.round(10 ** rng.uniform(0, (0, 1, 3, 6)[seed % 4], cells))
    return problem_of(rates, users, frames, beams, rng.integers(-1, satellites, cells), rng.choice([0, 0.3]))


def brute_force(problem):
    """The best utility with every cell served (or None), and the most users that can be served, by trying all."""
    links, rules = problem.links, problem.rules
    options = [
        [(0, 0, 0.0)]
        + [
            (
                links.satellite[k],
                x,
                users * np.log(problem.worth[k] / rate * min(rate * x / (rules.frames * users), rules.user_bps)),
            )
            for k, rate in zip(
                range(links.start[c], links.start[c + 1]), links.rate_bps[links.start[c] :], strict=False
            )
            for x in range(1, rules.frames * rules.channels + 1)
        ]
        for c, users in enumerate(problem.users)
    ]
    best, most = None, 0
    for choice in itertools.product(*options):
        load = [0] * len(links.satellites)
        for s, x, _ in choice:
            load[s] += x
        if max(load) <= rules.budget:
            most = max(most, sum(users for users, (_, x, _) in zip(problem.users, choice, strict=True) if x))
            if all(x for _, x, _ in choice):
                value = sum(term for _, _, term in choice) / problem.users.sum()
                best = value if best is None else max(best, value)
    return best, most


def assert_feasible(problem, frames):
    """The three constraints, written out apart from the product's own check."""
    dense = np.zeros((len(problem.links.cells), len(problem.links.satellites)), int)
    dense[problem.links.cell, problem.links.satellite] = frames
    assert (
        frames.dtype.kind == "i" and dense.min() >= 0 and dense.max() <= problem.rules.frames * problem.rules.channels
    )
    assert dense.sum(axis=0).max() <= problem.rules.frames * problem.rules.beams
    assert (dense > 0).sum(axis=1).max() <= 1
    return dense
