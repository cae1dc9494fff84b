"""Users' own policies: finding the function, calling it, and checking its answer."""

import copy
import importlib
import os
import re
import sys
import traceback

import numpy as np

from ..sims.arrays import Ints
from ..sims.errors import InputError, suggest
from ..sims.slot import Problem
from .base import PolicyFunction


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


def run_plugin(name: str, function: PolicyFunction, problem: Problem) -> Ints:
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
