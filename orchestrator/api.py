"""What `import fairbeam` offers."""

from collections.abc import Sequence
from pathlib import Path

from ..agents.base import PolicyGiven
from ..agents.policies import POLICIES
from ..sims.errors import InputError
from ..sims.scenario.keys import Scenario
from ..sims.scenario.loading import load_scenario
from .store.folder import Run
from .studies.capacity.answer import Capacity, Question
from .studies.episodes import Episode
from .studies.one_slot import Result, solve
from .studies.runs import compare_into, free_folder, run_into
from .studies.runtimes import Options

__all__ = ["Capacity", "Episode", "Result", "Run", "Scenario", "load_scenario", "solve"]


def run(
    scenario: Scenario | str | Path = "europe",
    policy: PolicyGiven = "ground-market",
    *,
    out: str | Path | None = None,
    runtime: str | None = None,
    address: str | None = None,
    realtime: bool = False,
    resume: bool = False,
) -> Run:
    """Run one policy into the folder `out`, which defaults to a new one under ./runs.

    `policy` is a built-in name, a function from a `Problem` to the frames of each of its links, a subclass of
    `Agent`, or the address of a server that is one.
    """
    options = Options(runtime, address, realtime, resume)
    return run_into(_folder(out, "run", resume), _checked(scenario), policy, options)


def compare(
    scenario: Scenario | str | Path = "europe",
    policies: Sequence[PolicyGiven] = tuple(POLICIES),
    *,
    out: str | Path | None = None,
    runtime: str | None = None,
    address: str | None = None,
    realtime: bool = False,
    resume: bool = False,
) -> dict[str, Run]:
    """Run several policies on one world, each into a folder under `out`, beside one report.html."""
    options = Options(runtime, address, realtime, resume)
    policies = [policies] if isinstance(policies, str | type) else policies
    runs = compare_into(_folder(out, "compare", resume), _checked(scenario), policies, options)
    return {run.policy: run for run in runs}


def capacity(
    scenario: Scenario | str | Path = "broadband",
    *,
    satisfied: float = Question.satisfied,
    instants: int | None = None,
    contention: float = Question.contention,
    out: str | Path | None = None,
    runtime: str | None = None,
    address: str | None = None,
    resume: bool = False,
) -> Capacity:
    """The most active users of whom the share `satisfied` gets `demand.user_mbps`, on average over a day.

    `contention` is the subscribers for each active user. The same `out` goes on where it stopped.
    """
    from .studies.capacity.study import find_capacity

    question, options = Question(satisfied, instants, contention), Options(runtime, address, resume=resume)
    return find_capacity(_checked(scenario), question, _folder(out, "capacity", resume), options)


def episode(scenario: Scenario | str | Path = "europe") -> Episode:
    """Step a scenario from your own loop: read `problem`, call `step(frames)`, and go on until `done`."""
    return Episode(_checked(scenario))


def open_run(path: str | Path) -> Run:
    """Open a run folder. `Run.table` gives its tables in Arrow."""
    return Run(path)


def _checked(scenario: Scenario | str | Path) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def _folder(out: str | Path | None, name: str, resume: bool) -> Path:
    if resume and out is None:
        raise InputError("resume needs the folder to finish. Give it as out.")
    return free_folder(name) if out is None else Path(out)
