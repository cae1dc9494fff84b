"""Checking the frames or the beam plan that a user's code gives. A broken rule is a `ValueError` that names it."""

from typing import Any

import numpy as np

from ..sims.arrays import Bools, Floats, Ints
from ..sims.slot import NO_PLAN, BeamPlan, Plan, Problem, beams_by_satellite, plans_of, usable
from .base import Answer


def checked(answer: Any, problem: Problem, counting: Bools | None = None) -> Answer:
    """`counting` marks the links whose frames are transmitted, if not all are."""
    counting = np.ones(len(problem.links), bool) if counting is None else counting
    if isinstance(answer, BeamPlan):
        found = _beams(answer, problem, counting)
    else:
        found = Answer(_frames(answer, problem) * counting)
    if violation := problem.violation(found.frames):
        raise ValueError(violation)
    if problem.rules.capped and found.beams is None:  # the code need not know of the cap on demand
        return Answer(np.minimum(found.frames, usable(problem.enough)))
    return found


def plan_of(answer: Any, problem: Problem, own: Bools) -> Plan:
    """That of the one satellite whose links are `own`."""
    name = int(problem.links.satellites[problem.links.satellite[own.argmax()]])
    return plans_in(checked(answer, problem, own), problem).get(name, NO_PLAN)


def plans_in(answer: Answer, problem: Problem) -> dict[int, Plan]:
    plans = plans_of(problem.links, answer.frames)
    if answer.beams is None:
        return plans
    beams = beams_by_satellite(problem.links, answer.beams)
    return {name: Plan(plan.cells, plan.frames, beams[name]) for name, plan in plans.items()}


def _frames(answer: Any, problem: Problem) -> Ints:
    frames, links = _numbers(answer), len(problem.links)
    if frames.shape != (links,):
        got = f"an array of shape {frames.shape}" if frames.ndim else f"a {type(answer).__name__}"
        raise ValueError(f"it returned {got}. Return the frames of each of the {links} links")
    if not _whole(frames):
        raise ValueError("it returned frames that are not whole numbers. Round them down")
    return frames.astype(np.int64)


def _beams(answer: BeamPlan, problem: Problem, counting: Bools) -> Answer:
    columns = {column: _numbers(values) for column, values in vars(answer).items()}
    ends = {"link": len(problem.links), "frame": problem.rules.frames, "channel": problem.rules.channels}
    for column, values in columns.items():
        if values.ndim != 1 or values.shape != columns["link"].shape:
            raise ValueError("give the beam plan's link, frame and channel one entry for each lit beam")
        if not _whole(values) or (values < 0).any() or (values >= ends[column]).any():
            raise ValueError(f"the beam plan's {column} must be whole, from 0 to {ends[column] - 1}")
    kept = counting[columns["link"].astype(np.int64)]
    plan = BeamPlan(**{column: values[kept].astype(np.int64) for column, values in columns.items()})
    for satellite, beams in beams_by_satellite(problem.links, plan).items():
        if violation := beams.violation(problem.rules):
            raise ValueError(f"on satellite {satellite}, {violation}")
    return Answer.of_beams(problem, plan)


def _numbers(values: Any) -> Floats:
    """An array with no dimension stands for anything else."""
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        return np.zeros(())


def _whole(values: Floats) -> bool:
    return bool((np.abs(values) < 2**53).all() and (values == np.round(values)).all())
