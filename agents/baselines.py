"""The field's usual baselines. Each picks a link for every cell by its rule, and shares the frames fairly."""

from typing import Any

import numpy as np

from ..sims.arrays import Floats, Ints, first_best
from ..sims.slot import Problem
from .allocation.sharing import capped_whole_frames, whole_frames


def best_links(problem: Problem, score: Floats) -> Ints:
    """[cells] The index of each cell's link with the highest of some scores ([links]). The first wins a tie."""
    score = np.asarray(score, float)
    if score.shape != (len(problem.links),) or np.isnan(score).any():
        raise ValueError(f"best_links needs a score that is not NaN for each of the {len(problem.links)} links")
    return first_best(score, problem.links.start)


def share_frames(problem: Problem, chosen: Any) -> Ints:
    """[links] Each satellite's frames, shared among its `chosen` links so that sum(users * log(frames)) is highest.

    `chosen` are indices of links, or a mark for each. With more cells than frames, the largest get one each.
    """
    links, rules, frames = problem.links, problem.rules, np.zeros(len(problem.links), np.int64)
    marked = np.zeros(len(links), bool)
    marked[chosen if len(chosen) else []] = True
    for own in links.by_satellite.values():
        if len(own := own[marked[own]]):
            users = problem.users[links.cell[own]]
            if rules.capped:
                frames[own] = capped_whole_frames(users, rules.budget, problem.enough[own])
            else:
                frames[own] = whole_frames(users, rules.budget, rules.most)
    return frames


def highest_elevation(problem: Problem) -> Ints:
    return share_frames(problem, best_links(problem, problem.elevation_deg))


def longest_visible(problem: Problem) -> Ints:
    """A cell keeps its satellite for as long as it can, and then takes the one that will stay longest."""
    return share_frames(problem, best_links(problem, np.where(problem.previous, np.inf, problem.remaining_s)))


def least_loaded(problem: Problem) -> Ints:
    """The largest cells first, each to the satellite that has the fewest users so far."""
    links, load, chosen = problem.links, np.zeros(len(problem.links.satellites)), []
    for cell in np.argsort(-problem.users, kind="stable").tolist():
        first, end = links.start[cell : cell + 2]
        chosen.append(first + load[links.satellite[first:end]].argmin())
        load[links.satellite[chosen[-1]]] += problem.users[cell]
    return share_frames(problem, chosen)


def at_random(problem: Problem, rng: np.random.Generator) -> Ints:
    return share_frames(problem, best_links(problem, rng.random(len(problem.links))))
