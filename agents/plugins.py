"""Users' own policies: finding the function, calling it, and checking its answer."""

import copy
import importlib
import os
import re
import sys
import traceback
from typing import Any

import numpy as np

from ..sims.arrays import Floats, Ints
from ..sims.errors import InputError, suggest
from ..sims.slot import BeamPlan, Problem, beams_by_satellite, usable
from .base import Answer, PolicyFunction


def names_a_plugin(name: str) -> bool:
    return re.fullmatch(r"\w[\w.]*:\w+", name) is not None


def import_plugin(name: str) -> PolicyFunction:
    """The function "module:function", with the module in the working directory or installed."""
    module_name, function_name = name.split(":")
    sys.path.insert(0, os.getcwd())
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(module_name.removesuffix(".py"))
    except Exception as error:
        raise InputError(
            f"--policy {name}: the module cannot be imported ({type(error).__name__}: {error}). "
            "Put it in the working directory or on PYTHONPATH, and check that it runs."
        ) from error
    finally:
        sys.path.remove(os.getcwd())
    function = getattr(module, function_name, None)
    if not callable(function):
        known = [other for other, value in vars(module).items() if callable(value)]
        raise InputError(f"--policy {name}: the module has no such function. {suggest(function_name, known)}")
    return function


def run_plugin(name: str, function: PolicyFunction, problem: Problem) -> Answer:
    """Call a user's policy on its own copy of the problem, and check what it returns."""
    links = problem.links
    if not len(links):
        return Answer(np.zeros(0, np.int64))
    try:
        answer = function(copy.deepcopy(problem))
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[:2][-1]
        raise InputError(
            f"policy {name}: {frame.filename}, line {frame.lineno}: {type(error).__name__}: {error}. Mend the function."
        ) from error
    checked = _beams(name, answer, problem) if isinstance(answer, BeamPlan) else Answer(_frames(name, answer, problem))
    if violation := problem.violation(checked.frames):
        raise InputError(f"policy {name}: {violation}. Mend the function.")
    if problem.rules.capped and checked.beams is None:  # a function need not know of the cap on demand
        return Answer(np.minimum(checked.frames, usable(problem.enough)))
    return checked


def _frames(name: str, answer: Any, problem: Problem) -> Ints:
    frames, links = _numbers(answer), len(problem.links)
    if frames.shape != (links,):
        got = f"an array of shape {frames.shape}" if frames.ndim else f"a {type(answer).__name__}"
        raise InputError(f"policy {name}: it returned {got}. Return the frames of each of the {links} links.")
    if not _whole(frames):
        raise InputError(f"policy {name}: it returned frames that are not whole numbers. Round them down.")
    return frames.astype(np.int64)


def _beams(name: str, answer: BeamPlan, problem: Problem) -> Answer:
    columns = {column: _numbers(values) for column, values in vars(answer).items()}
    ends = {"link": len(problem.links), "frame": problem.rules.frames, "channel": problem.rules.channels}
    for column, values in columns.items():
        if values.ndim != 1 or values.shape != columns["link"].shape:
            raise InputError(
                f"policy {name}: give the beam plan's link, frame and channel one entry for each lit beam."
            )
        if not _whole(values) or (values < 0).any() or (values >= ends[column]).any():
            raise InputError(f"policy {name}: the beam plan's {column} must be whole, from 0 to {ends[column] - 1}.")
    plan = BeamPlan(**{column: values.astype(np.int64) for column, values in columns.items()})
    for satellite, beams in beams_by_satellite(problem.links, plan).items():
        if violation := beams.violation(problem.rules):
            raise InputError(f"policy {name}: on satellite {satellite}, {violation}. Mend the function.")
    return Answer.of_beams(problem, plan)


def _numbers(values: Any) -> Floats:
    """An array with no dimension stands for anything else."""
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        return np.zeros(())


def _whole(values: Floats) -> bool:
    return bool((np.abs(values) < 2**53).all() and (values == np.round(values)).all())
