"""The paper's distributed algorithm (its Algorithm 3), and its rounding and repair (Algorithm 1)."""

import numpy as np

from ...sims.arrays import Floats, Ints, first_best
from ...sims.slot import Problem
from .sharing import water_fill


def match(problem: Problem) -> Ints:
    """[cells] The link of highest worth, and of lowest satellite id among equals."""
    return first_best(problem.worth, problem.links.start)


def share(users: Floats, budget: int, most: int, solver: str = "water-filling") -> Ints:
    """One satellite's convex problem over its matched cells, rounded and repaired."""
    if solver == "clarabel" and len(users):
        from .conic import share_by_clarabel

        relaxed = share_by_clarabel(users, budget, most)
    else:
        relaxed = water_fill(users, budget, most)
    return fit_budget(np.round(relaxed).astype(np.int64), relaxed, budget)


def fit_budget(frames: Ints, relaxed: Floats, budget: int) -> Ints:
    """While a satellite is over its budget, take a frame from the cell that rounding favoured most.

    Rounding adds at most half a frame to a cell, so no cell loses two. Frames that are left over stay unused.
    """
    frames = frames.copy()
    favour = np.where(frames > 0, frames - relaxed, -np.inf)
    frames[np.argsort(-favour, kind="stable")[: max(int(frames.sum()) - budget, 0)]] -= 1
    return frames


def solve_onboard(problem: Problem, solver: str = "water-filling") -> Ints:
    """What all satellites together decide when each knows who holds which cell."""
    links, rules = problem.links, problem.rules
    matched = np.zeros(len(links), bool)
    matched[match(problem)] = True
    frames = np.zeros(len(links), np.int64)
    for own in links.by_satellite.values():
        taken = own[matched[own]]
        frames[taken] = share(problem.users[links.cell[taken]], rules.budget, rules.most, solver)
    return frames
