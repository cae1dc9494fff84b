"""The solvers, beside CVXPY with Clarabel on the same slots."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
from fairbeam import Problem, load_scenario
from fairbeam.agents.allocation.market.solver import Solution, solve_market
from fairbeam.agents.allocation.paper.reweighted import penalised, relax
from fairbeam.agents.base import TOY
from fairbeam.sims.building import build_world
from fairbeam.sims.world import Sky
from measuring import GIB, POPULATION, STARLINK, command, row, timed


def slots(name: str, count: int, keys: dict[str, Any]) -> Iterator[tuple[Problem, Solution, float]]:
    """Each slot's problem, the market's solution, and the time that its links took."""
    sky, prices = Sky(build_world(load_scenario(name, POPULATION | keys))), {}
    holder = np.full(len(sky.world.cells), -1)
    for slot in range(count):
        links_s, links = timed(sky.links, slot)
        problem = sky.truth(slot, links, holder).problem
        solution = solve_market(problem, prices)
        yield problem, solution, links_s
        used, holder = solution.frames > 0, np.full(len(holder), -1)
        holder[links.cells[links.cell[used]]] = links.satellites[links.satellite[used]]
        prices = dict(zip(links.satellites.tolist(), solution.prices, strict=True))


def gaps(results: list[tuple[Problem, Solution, float]]) -> str:
    values = np.array([solution.gap for _, solution, _ in results], float)  # an unserved cell would show as nan
    return f"mean {values.mean():.4%}, worst {values.max():.4%}"


def median_s(results: list[tuple[Problem, Solution, float]]) -> float:
    return float(np.median([solution.solve_s for _, solution, _ in results]))


def shell(planes: int, per_plane: int) -> dict[str, Any]:
    keys = {"altitude_km": 550, "inclination_deg": 53, "planes": planes, "satellites_per_plane": per_plane}
    return {"constellation.shell": [keys | {"phasing": 1}]}


def iterations(problem: Problem, solver: str) -> Iterator[tuple[float, tuple[Any, Any]]]:
    """The time of each of `ground`'s two iterations, with its weights and its answer."""
    weights = np.zeros(len(problem.links))
    for _ in range(2):
        solve_s, frames = timed(relax, problem, weights, solver)
        yield solve_s, (weights, frames)
        weights = 0.1 / (1 + frames)


def references(problems: list[Problem]) -> float:
    clarabel, native, margins = [], [], []
    for problem in problems:
        for their_s, (weights, theirs) in iterations(problem, "clarabel"):
            our_s, ours = timed(relax, problem, weights, "native")
            clarabel.append(their_s)
            native.append(our_s)
            margins.append(penalised(problem, weights, ours) - penalised(problem, weights, theirs))
    unit_s = float(np.median(clarabel))
    row("One Clarabel", f"{unit_s:.2f} s")
    row(
        "Native `ground`, one iteration",
        f"{np.median(native) * 1e3:.0f} ms, {unit_s / np.median(native):.0f} times faster",
    )
    row(
        "Its objective for a user, less Clarabel's",
        f"at worst {min(margins[::2]):+.0e} with no weights, {min(margins[1::2]):+.0e} with",
    )
    return unit_s


def scaling(what: str, small: dict[str, Any], large: dict[str, Any]) -> None:
    figures = []
    for keys in (small, large):
        results = list(slots("europe", 7, keys))
        tracemalloc.start()
        solve_market(results[-1][0])
        figures.append([len(results[-1][0].links), median_s(results), tracemalloc.get_traced_memory()[1]])
        tracemalloc.stop()
    links, time, memory = np.divide(figures[1], figures[0])
    row(
        f"{links:.1f} times the links, by more {what}",
        f"{time:.1f} times the time ({figures[1][1] * 1e3:.0f} ms), {memory:.1f} times the memory",
    )


def main() -> None:
    solve_market(TOY)
    relax(TOY, np.zeros(4), "native")
    europe = list(slots("europe", 100, {}))
    unit_s = references([europe[slot][0] for slot in (0, 33, 66)])
    row(
        "`ground-market`, Europe, median slot",
        f"{median_s(europe) * 1e3:.1f} ms, {unit_s / median_s(europe):,.0f} times faster",
    )
    row("That slot's links, from the orbits", f"{np.median([result[2] for result in europe]) * 1e3:.1f} ms")
    row("Gap over 100 slots, cost 0.3", gaps(europe))
    row("Gap over 100 slots, cost 0", gaps(list(slots("europe", 100, {"handover_cost": 0}))))
    dense = list(slots("europe", 10, shell(100, 100)))
    row("Gap with 10,000 satellites, 10 slots", f"{gaps(dense)}; {median_s(dense) * 1e3:.0f} ms a slot")
    earth = list(slots("earth", 3, {}))
    slowest_s = max(solution.solve_s + links_s for _, solution, links_s in earth)
    row(
        "`earth`, slowest of 3 slots, with its links",
        f"{slowest_s:.2f} s, {slowest_s / unit_s:.2f} Clarabels; gap {gaps(earth)}",
    )
    with command("earth", "ground-market", {"slots": 3}) as whole:
        row("`earth`, 3 slots, the whole process", f"{whole.wall_s:.1f} s, {max(whole.memory) / GIB:.2f} GiB")
    scaling("cells", {}, {"cells.size_deg": 0.25 / 10**0.5})
    scaling("satellites", shell(40, 25), shell(100, 100))
    if STARLINK.exists():
        row("Gap with real Starlink, 10 slots", gaps(list(slots("europe", 10, {"constellation.file": STARLINK}))))
