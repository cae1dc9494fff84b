"""The paper's convex problems through CVXPY: the reference for the native solvers."""

import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from ....sims.arrays import Floats
from ....sims.errors import RunError
from ....sims.slot import Problem
from ..bound import relaxed_gap

CLARABEL_TRIES: tuple[dict[str, Any], ...] = (
    {"max_step_fraction": 0.9},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
    {"max_step_fraction": 0.7},
    {"max_step_fraction": 0.5, "equilibrate_enable": False},
)
"""With its default step of 0.99 Clarabel stalls on most full-size slots. A smaller step is slower and surer."""
# At the default 1e-8 it often runs to its iteration limit, taking twice as long to gain 1e-7 for each user.
_CLARABEL = {"tol_gap_rel": 1e-6, "tol_feas": 1e-6, "max_threads": 1, "accept_unknown": True}
_ACCEPTED_GAP = 1e-4


def _attempts(program: cp.Problem, variable: cp.Variable, solver: str) -> Iterator[tuple[Floats, bool]]:
    """Each answer that the solver gives, and whether it vouches for it."""
    tolerances = _CLARABEL | {"tol_gap_abs": 1e-8 * variable.size}
    tries = [tolerances | options for options in CLARABEL_TRIES]
    for options in tries if solver == "CLARABEL" else [{}]:
        try:
            with warnings.catch_warnings(action="ignore"):
                program.solve(solver=solver, warm_start=False, **options)
        except cp.SolverError:
            continue
        if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) and variable.value is not None:
            yield np.maximum(variable.value, 1e-12), program.status == cp.OPTIMAL


def relax_by_cvxpy(problem: Problem, weights: Floats, solver: str = "CLARABEL") -> Floats:
    """See `reweighted.relax`. Everything is scaled to be near 1, without which the solver fails."""
    links, users, rules = problem.links, problem.users, problem.rules
    satellites, index = len(links.satellites), np.arange(len(links))
    unit = np.minimum(users * satellites * rules.budget / users.sum(), rules.most)[links.cell]
    worth = problem.worth / np.maximum.reduceat(problem.worth, links.start[:-1])[links.cell]
    received = csr_array((worth, (links.cell, index)))
    load = csr_array((unit / rules.budget, (links.satellite, index)))
    x = cp.Variable(len(links), nonneg=True)
    objective = (users / users.mean()) @ cp.log(received @ x) - (weights * unit / users.mean()) @ x
    budgets: Any = load @ x <= 1
    program = cp.Problem(cp.Maximize(objective), [budgets, x <= rules.most / unit])
    for answer, sure in _attempts(program, x, solver):
        frames = np.minimum(answer * unit, rules.most)
        frames /= np.maximum(np.bincount(links.satellite, frames) / rules.budget, 1)[links.satellite]
        prices = np.maximum(np.asarray(budgets.dual_value), 0) * users.mean() / rules.budget
        if sure or relaxed_gap(problem, weights, frames, prices) < _ACCEPTED_GAP:
            return frames
    raise RunError(f'{solver.title()} failed on this slot at every step size. Set ground.solver = "native".')


def share_by_clarabel(users: Floats, budget: int, most: int) -> Floats:
    """See `sharing.water_fill`."""
    unit = np.minimum(users * budget / users.sum(), most)
    x = cp.Variable(len(users))
    objective = cp.Maximize((users / users.mean()) @ cp.log(x))
    program = cp.Problem(objective, [(unit / budget) @ x <= 1, x <= most / unit])
    for answer, sure in _attempts(program, x, "CLARABEL"):
        frames = np.minimum(answer * unit, most)
        frames /= max(frames.sum() / budget, 1)
        # At the optimum the budget is spent, and every cell below the cap has the same frames for each user.
        each = (frames / users)[frames < 0.999 * most]
        if sure or not len(each) or (frames.sum() > 0.999 * budget and each.max() < 1.01 * each.min()):
            return frames
    raise RunError('Clarabel failed on this satellite at every step size. Set onboard.solver = "water-filling".')
