"""`ground-market` against interference: choose each cell's satellite, and then place the frames."""

import math
from dataclasses import replace

import numpy as np

from ....sims.arrays import Ints
from ....sims.slot import NO_BEAM_PLAN, BeamPlan, Problem
from ....sims.threads import in_threads
from ..backhaul.sharing import OfferedLoad, allowances_bps, cells_by_satellite, reserves, with_allowances
from ..backhaul.solver import solve_within_backhaul
from ..draws import lasting_bonus
from .association import Association, associate
from .placing import place, trial_utility
from .requests import Requests

_CAUTION = 0.6
"""The share of the mean interference cost that is left once frames are placed, where cells lie all over the ground.
From 0.5 to 0.7 the result is the same within 0.3%."""
_CAUTIONS = (0.3, 0.7, 1.4, 2.8)
"""The same ranges from nothing, if beams are few, to more than the whole, if a few large cells lie under one beam."""
_UNAIDED = 1.5
"""The same between beams that meet by chance. It is over 1 because a rate's logarithm falls faster than the rate."""
FEW_CELLS = 2000
_TRIAL_FRAMES = 48
"""A trial's slot is cut short to about this many frames for each cell, and has at least this many in all."""


def plan_beams(problem: Problem) -> BeamPlan:
    """Every cell gets a frame, or, with too few frames for that, the cells that hold most users."""
    if not len(problem.links):
        return NO_BEAM_PLAN
    admitted, part, association = choose_satellites(problem)
    plan = place_links(part, association)
    return replace(plan, link=admitted[plan.link])


def choose_satellites(problem: Problem) -> tuple[Ints, Problem, Association]:
    """The links of the cells that can have a frame, the problem on those, and each such cell's satellite in that."""
    links = problem.links
    if problem.foresight is None:
        problem = replace(problem, foresight=lasting_bonus(links, problem.rules))
    blind = solve_within_backhaul(problem).frames
    admitted = (np.add.reduceat(blind, links.start[:-1]) > 0)[links.cell]
    part, link = problem.where(admitted), np.flatnonzero(blind[admitted])
    return np.flatnonzero(admitted), part, best_association(_budgeted(part, link), link)


def _budgeted(problem: Problem, link: Ints) -> Problem:
    """The search for satellites knows only frames, so each has those that its share of the backhaul would fill."""
    if problem.backhaul is None:
        return problem
    load = OfferedLoad.joined([reserves(problem), *(own.load() for _, own in cells_by_satellite(problem, link))])
    return with_allowances(problem, allowances_bps(problem.backhaul, load))


def place_links(problem: Problem, association: Association) -> BeamPlan:
    assert problem.airspace is not None
    requests = Requests.of(problem, association)
    if problem.backhaul is not None:
        parts = [own for _, own in cells_by_satellite(problem, association.link, association.rate_share)]
        allowed_bps = allowances_bps(problem.backhaul, OfferedLoad.joined([own.load() for own in parts]))
        short = [own for own in parts if own.satellite in allowed_bps]
        levels_bps = {own.satellite: own.level_bps(allowed_bps[own.satellite]) for own in short}
        requests = requests.within(levels_bps, problem.rules, problem.links.rate_bps[association.link])
    plan = place(requests, problem.airspace, problem.rules)
    return replace(plan, link=association.link[plan.link])


def improved_association(problem: Problem, link: Ints) -> Association:
    """One search from `link` ([cells])."""
    return associate(problem, link, _CAUTION)


def districted_association(problem: Problem, link: Ints) -> Association:
    """The same for satellites that have no time to hear of each other's beams. Each can then keep only its own beams
    apart, so neighbours do better on one satellite."""
    return associate(problem, link, _UNAIDED, shared=_CAUTION / _UNAIDED)


def best_association(problem: Problem, link: Ints) -> Association:
    """Improve on `link` ([cells]). Among few cells several searches are made, and judged by placing their frames."""
    assert problem.airspace is not None
    if len(link) > FEW_CELLS:  # dishes are best dealt out anew, each to a satellite that its neighbours lack
        return associate(problem, link, _CAUTION, afresh=problem.airspace.antennas.dish_dbi is not None)
    rules, improved = problem.rules, improved_association(problem, link)
    if len(link) == len(problem.links):
        return improved
    others = in_threads(lambda caution: associate(problem, link, caution, afresh=True), _CAUTIONS)
    unchanged = as_chosen(problem, link)
    distinct = list({own.link.tobytes(): own for own in (unchanged, *others, improved)}.values())
    most_cells = max(np.bincount(problem.links.satellite[own.link]).max() for own in distinct)
    if len(distinct) == 1 or most_cells > rules.budget:
        return improved
    share = max(
        _TRIAL_FRAMES * max(len(link) / improved.frames.sum(), most_cells / rules.budget), _TRIAL_FRAMES / rules.frames
    )
    frames = math.ceil(rules.frames * min(share, 1))
    return distinct[int(np.argmax(in_threads(lambda own: _utility(problem, own, frames), distinct)))]


def as_chosen(problem: Problem, link: Ints) -> Association:
    """What to expect if no cell moves."""
    return associate(problem, link, _CAUTION, sweeps=0)


def _utility(problem: Problem, association: Association, frames: int) -> float:
    assert problem.airspace is not None
    factor = problem.worth[association.link] / problem.links.rate_bps[association.link]
    placed = trial_utility(Requests.of(problem, association), problem.airspace, problem.rules, frames)
    return placed + float(np.average(np.log(factor), weights=problem.users))
