"""The paper's distributed algorithm (its Algorithm 3), and its rounding and repair (Algorithm 1).

Each cell takes its link of highest worth. Each satellite then maximises sum(users * log(x)) over its cells, with
sum(x) <= budget and x <= most, rounds x, and takes frames back until it is within its budget.
"""

import numpy as np

from ....sims.arrays import Floats, Ints, first_best
from ....sims.slot import Problem, usable
from ..sharing import capped_fill, water_fill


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


def share_links(problem: Problem, taken: Ints, solver: str = "water-filling") -> Ints:
    """`share` for some links of one satellite. The paper has no cap on demand; with one, water-filling stops at it."""
    users, rules = problem.users[problem.links.cell[taken]], problem.rules
    if not rules.capped:
        return share(users, rules.budget, rules.most, solver)
    relaxed = capped_fill(users, rules.budget, usable(problem.enough[taken]).astype(float))
    return fit_budget(np.round(relaxed).astype(np.int64), relaxed, rules.budget)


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
    links = problem.links
    matched = np.zeros(len(links), bool)
    matched[match(problem)] = True
    frames = np.zeros(len(links), np.int64)
    for own in links.by_satellite.values():
        taken = own[matched[own]]
        frames[taken] = share_links(problem, taken, solver)
    return frames
