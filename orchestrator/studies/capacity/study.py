"""From a scenario and a question to a folder with the answer and its report."""

import dataclasses
import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ....sims.errors import InputError
from ....sims.inputs import hash_inputs
from ....sims.progress import stage
from ....sims.scenario.keys import Scenario
from ...engine.kernels import compiling_ahead
from ...store.writer import check_free, locked, write_json
from ..runtimes import Options
from .answer import Capacity, Question, answer_of
from .assumptions import left_out
from .instants import Coverage, coverage, instants
from .load import Load
from .page import write_page
from .running import Trials
from .search import FEWEST_TRIALS, Finding, Goal, first_guess, search
from .trial import Probe, Trial

log = logging.getLogger("fairbeam")

PLAN = "search.json"
_FORMAT = 1
_MOST_INSTANTS = 2000
_COVERAGE_INSTANTS = 120
_INSTANTS = {True: 16, False: 48}
"""The least that the search takes by itself: with interference, and without, when a trial is far cheaper."""


def find_capacity(scenario: Scenario, question: Question, out: Path, options: Options) -> Capacity:
    _check(scenario, question)
    options.runtime_for(scenario)
    plan = {
        "format": _FORMAT,
        "inputs": hash_inputs(scenario),
        "question": dataclasses.asdict(question),
        "scenario": scenario.resolved(),
    }
    _claim(out, plan, options.resume)
    if ignored := left_out(scenario):
        log.warning(f"capacity sets a steady load, so it leaves out {', '.join(ignored)}.")
    with compiling_ahead():
        load = Load.of(scenario)
        with stage("looking for gaps in coverage"):
            covered = coverage(load.full, instants(load.full, max(question.instants or 0, _COVERAGE_INSTANTS)))
    with locked(out):
        _claim(out, plan, options.resume)  # it may have changed before we had the lock
        write_json(out / PLAN, plan)
        finding = None
        if covered.share > question.satisfied:
            with Trials(load, out / "trials", options) as trials:
                finding = _searched(_goal(scenario, question, load, covered), trials, options)
        capacity, shortfall = answer_of(scenario, question, load, covered, finding, out)
        write_json(out / "capacity.json", capacity.summary)
        write_page(capacity, shortfall, finding, load, scenario)
    return capacity


def stored_plan(out: Path) -> dict[str, Any] | None:
    """What was asked in a folder, if anything."""
    try:
        plan = json.loads((out / PLAN).read_bytes())
        if plan["format"] > _FORMAT:
            raise InputError(f"{out}: the search there is from a newer fairbeam. Upgrade fairbeam.")
        return {"inputs": plan["inputs"], "question": Question(**plan["question"]), "scenario": dict(plan["scenario"])}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _check(scenario: Scenario, question: Question) -> None:
    if scenario.demand.user_mbps is None:
        raise InputError(
            "demand.user_mbps: capacity must know what satisfies a user, and the scenario does not say. "
            "Add --set demand.user_mbps=5, or start from broadband."
        )
    if not 0 < question.satisfied < 1:
        raise InputError(
            f"--satisfied: {question.satisfied:g} is not above 0 and below 1. Write 95% as 0.95, and all as 0.999."
        )
    count = question.instants
    if count is not None and not (isinstance(count, int) and 1 <= count <= _MOST_INSTANTS):
        raise InputError(f"--instants: {count} is out of range. Use a whole number from 1 to {_MOST_INSTANTS:,}.")
    if not 1 <= question.contention <= 1e6:
        raise InputError(
            f"--contention: {question.contention:g} is out of range. Write 20:1 as 20, from 1 to 1,000,000."
        )


def _claim(out: Path, plan: dict[str, Any], resume: bool) -> None:
    earlier = stored_plan(out)
    if earlier is None:
        check_free(out, (PLAN, "capacity.json", "report.html", "run.json", "sweep.json"), "Choose another --out.")
    elif _world_of(earlier) != _world_of(plan):
        raise InputError(
            f"{out}: it holds the search of another scenario, and nothing was changed. Choose another --out."
        )
    elif earlier["question"].satisfied != plan["question"]["satisfied"] and not resume:
        raise InputError(
            f"{out}: it holds the search for another --satisfied, and nothing was changed. Choose another --out, "
            "or add --resume to replace its answer."
        )


def _world_of(plan: dict[str, Any]) -> tuple[Any, Any]:
    """All that a trial depends on: the keys but for where it runs, and the content of the files."""
    return plan["scenario"] | {"cluster": None}, plan["inputs"]


def _goal(scenario: Scenario, question: Question, load: Load, covered: Coverage) -> Goal:
    share = scenario.demand.factor * (1 if load.from_users else scenario.population.active_fraction)
    return Goal(
        satisfied=question.satisfied / covered.share,
        first_users=round(load.people * share),
        most_users=load.most_users,
        slots=covered.served_slots[: question.instants],
        trials=max(question.instants or _INSTANTS[scenario.radio.interference], FEWEST_TRIALS),
        to_precision=question.instants is None,
    )


def _searched(goal: Goal, trials: Trials, options: Options) -> Finding:
    done = 0

    def measure(probes: Sequence[Probe]) -> list[Trial]:
        nonlocal done
        before, total = done, max(goal.trials, done + len(probes))
        done += len(probes)
        return trials.measure(probes, lambda count: options.progress("trials", before + count, total))

    with stage("finding the neighbourhood of the answer"):
        guess = first_guess(goal, trials.measure)
    options.progress("trials", 0, goal.trials)
    return search(goal, guess, measure)
