"""The paper's global algorithm: reweighted l1 (its Algorithm 2), then rounding and repair (Algorithm 1)."""

from dataclasses import dataclass

import numpy as np

from ....sims.arrays import Floats, Ints, first_best
from ....sims.slot import Problem
from .onboard import fit_budget, share_links


@dataclass(frozen=True)
class Reweighting:
    solver: str = "native"
    iterations: int = 2
    beta: float = 0.1
    tau: float = 1.0


def relax(problem: Problem, weights: Floats, solver: str) -> Floats:
    """[links] Real frames x that maximise `penalised`, with x <= frames and each satellite within its budget."""
    if solver == "clarabel":
        from .conic import relax_by_cvxpy

        return relax_by_cvxpy(problem, weights)
    from .interior import relax_natively

    return relax_natively(problem, weights)


def penalised(problem: Problem, weights: Floats, relaxed: Floats) -> float:
    """sum(users * log(sum(worth * x) / (frames * users))) - sum(weights * x), for each user."""
    received = np.add.reduceat(problem.worth * relaxed, problem.links.start[:-1])
    logs = np.log(received / (problem.rules.frames * problem.users))
    return float(((problem.users * logs).sum() - (weights * relaxed).sum()) / problem.users.sum())


def solve_reweighted(problem: Problem, settings: Reweighting) -> tuple[Ints, list[int]]:
    """The allocation, and for each iteration the number of cells that rounding leaves with several satellites."""
    links = problem.links
    if not len(links):
        return np.zeros(0, np.int64), [0] * settings.iterations
    weights = relaxed = np.zeros(len(links))
    conflicts = []
    for _ in range(settings.iterations):
        relaxed = relax(problem, weights, settings.solver)
        weights = settings.beta / (settings.tau + relaxed)
        conflicts.append(int((np.bincount(links.cell[np.round(relaxed) > 0]) > 1).sum()))
    if problem.rules.capped:
        return _share_again(problem, relaxed), conflicts
    return round_and_repair(problem, relaxed), conflicts


def _share_again(problem: Problem, relaxed: Floats) -> Ints:
    """The paper has no cap on demand. Its answer picks the links, and each satellite then shares up to the cap."""
    kept, frames = np.zeros(len(relaxed), bool), np.zeros(len(relaxed), np.int64)
    kept[first_best(relaxed * problem.worth, problem.links.start)] = True
    for own in problem.links.by_satellite.values():
        frames[own[kept[own]]] = share_links(problem, own[kept[own]])
    return frames


def round_and_repair(problem: Problem, relaxed: Floats) -> Ints:
    """Each cell keeps the link that brings it most worth; then each satellite gives back what it is over."""
    rounded = np.round(relaxed).astype(np.int64)
    kept = first_best(rounded * problem.worth, problem.links.start)
    frames = np.zeros_like(rounded)
    frames[kept] = rounded[kept]
    for own in problem.links.by_satellite.values():
        if frames[own].sum() > problem.rules.budget:
            frames[own] = fit_budget(frames[own], relaxed[own], problem.rules.budget)
    return frames
