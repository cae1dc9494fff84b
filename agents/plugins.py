"""Users' own policies: finding the function or the class, and calling a function."""

import copy
import importlib
import os
import re
import sys
import traceback

import numpy as np

from ..sims.errors import InputError, suggest
from ..sims.slot import Problem
from .answers import checked
from .base import Answer, PolicyFunction


def names_a_plugin(name: str) -> bool:
    return re.fullmatch(r"\w[\w.]*:\w+", name) is not None


def import_plugin(name: str) -> PolicyFunction:
    """The function or class "module:name", with the module in the working directory or installed."""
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
        raise InputError(f"--policy {name}: the module has no such function or class. {suggest(function_name, known)}")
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
    try:
        return checked(answer, problem)
    except ValueError as error:
        raise InputError(f"policy {name}: {error}." + " Mend the function." * (". " not in str(error))) from None
