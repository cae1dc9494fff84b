"""The policies that the controller can run, behind one function."""

import copy
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..sims.arrays import Ints
from ..sims.errors import InputError
from ..sims.slot import Links, Problem, Rules
from .allocation.reweighted import solve_reweighted
from .base import Note, Settings

_TOY_LINKS = Links(np.arange(2), np.arange(2), np.array([0, 2, 4]), np.array([0, 1, 0, 1], np.int32), np.arange(1.0, 5))
TOY = Problem(_TOY_LINKS, np.ones(2), np.zeros(4, bool), Rules(4, 1))


def solve_on_ground(problem: Problem, settings: Settings, warm: Mapping[int, float]) -> tuple[Ints, Note]:
    prices, bound, conflicts = {}, None, []
    if settings.plugin is not None:
        frames = run_plugin(settings.policy, settings.plugin, problem)
    elif settings.policy == "ground":
        frames, conflicts = solve_reweighted(problem, settings.reweighting)
    else:
        from .allocation.market import solve_market

        solution = solve_market(problem, warm)
        frames, bound = solution.frames, solution.bound
        prices = dict(zip(problem.links.satellites.tolist(), solution.prices.tolist(), strict=True))
    return frames, Note(problem.digest(), prices, bound, conflicts)


def load_solver(settings: Settings) -> None:
    """Solve a toy problem, so that loading compiled code is not counted as a slot's computing."""
    if settings.plugin is None:
        solve_on_ground(TOY, settings, {})


def run_plugin(name: str, function: Callable[[Problem], Any], problem: Problem) -> Ints:
    """Call a user's policy on its own copy of the problem, and check what it returns."""
    links = problem.links
    if not len(links):
        return np.zeros(0, np.int64)
    try:
        answer = function(copy.deepcopy(problem))
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[:2][-1]
        raise InputError(
            f"policy {name}: {frame.filename}, line {frame.lineno}: {type(error).__name__}: {error}. Mend the function."
        ) from error
    try:
        frames = np.asarray(answer, float)
    except (TypeError, ValueError):
        frames = np.zeros(())
    if frames.shape != (len(links),):
        got = f"an array of shape {frames.shape}" if frames.ndim else f"a {type(answer).__name__}"
        raise InputError(f"policy {name}: it returned {got}. Return the frames of each of the {len(links)} links.")
    if not (np.abs(frames) < 2**53).all() or (frames != np.round(frames)).any():
        raise InputError(f"policy {name}: it returned frames that are not whole numbers. Round them down.")
    if violation := problem.violation(frames.astype(np.int64)):
        raise InputError(f"policy {name}: {violation}. Mend the function.")
    return frames.astype(np.int64)
