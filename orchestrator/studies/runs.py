"""Runs and comparisons: choose the folders, start a runtime, and record each slot, from the start or after a stop."""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...agents.base import Policy, PolicyFunction
from ...agents.policies import find_policy, stored_policy
from ...sims.errors import InputError
from ...sims.scenario.keys import Scenario
from ...sims.world import World, build_world
from ..engine.outcome import Outcome
from ..engine.runtime import LocalRuntime, Runtime
from ..engine.settings import settings_for
from ..engine.simulation import simulate
from ..results.report.page import write_report
from ..store.folder import Run
from ..store.tables import slot_tables
from ..store.writer import RUN_FILES, RunWriter, check_free, locked

log = logging.getLogger("fairbeam")

Progress = Callable[[str, int, int], None]
"""Told what is being worked on, how many parts of it are done, and how many there are."""


@dataclass(frozen=True)
class Options:
    runtime: str | None = None
    """"ray" or "local". None leaves it to the scenario."""
    address: str | None = None
    realtime: bool = False
    resume: bool = False
    progress: Progress = lambda name, done, total: None

    def runtime_for(self, scenario: Scenario) -> str:
        if self.runtime not in (None, "ray", "local"):
            raise InputError(f'--runtime: there is no runtime "{self.runtime}". Use ray or local.')
        if self.address is not None and self.runtime == "local":
            raise InputError("--address joins a Ray cluster, which --runtime local does not use. Drop one of the two.")
        return self.runtime or ("ray" if self.address is not None else scenario.cluster.runtime)


def free_folder(name: str) -> Path:
    """A default for --out that holds nothing yet."""
    names = (name if number == 1 else f"{name}-{number}" for number in itertools.count(1))
    return next(Path("runs", name) for name in names if not Path("runs", name).exists())


def run_into(out: Path, scenario: Scenario, policy: str | PolicyFunction, options: Options) -> Run:
    if not (options.resume and (out / "run.json").exists()):
        check_free(out, ("run.json", "report.html"))
    runs = run_policies(scenario, [(find_policy(policy), out)], options)
    write_report(runs, out / "report.html")
    return runs[0]


def compare_into(
    out: Path, scenario: Scenario, policies: Sequence[str | PolicyFunction], options: Options
) -> list[Run]:
    folders = [(policy, out / policy.folder) for policy in dict.fromkeys(map(find_policy, policies))]
    if len({folder for _, folder in folders}) < max(len(folders), 1):
        raise InputError("a comparison needs policies with different names. Give each function its own.")
    earlier = tuple(f"{file.parent.name}/run.json" for file in out.glob("*/run.json") if _is_compared(file))
    check_free(out, ("run.json",) if options.resume and earlier else (*earlier, "run.json", "report.html"))
    runs = run_policies(scenario, folders, options)
    write_report(runs, out / "report.html")
    return runs


def _is_compared(record: Path) -> bool:
    """Whether a run lies in the folder that a comparison would give it."""
    with contextlib.suppress(InputError):
        return stored_policy(Run(record.parent).policy).folder == record.parent.name
    return True


def run_policies(scenario: Scenario, folders: Sequence[tuple[Policy, Path]], options: Options) -> list[Run]:
    """Run each policy into its folder, on one world and one runtime. All input is checked before any is written."""
    kind = options.runtime_for(scenario)
    stored = {folder: Run(folder) for _, folder in folders if options.resume and (folder / "run.json").exists()}
    for policy, folder in folders:
        if folder in stored:
            _check_resumable(stored[folder], scenario, policy, options)
        else:
            check_free(folder, RUN_FILES)
    if all(folder in stored and stored[folder].complete for _, folder in folders):
        return list(stored.values())
    begun = [run for run in stored.values() if (run.path / "cells.parquet").exists()]
    world = begun[0].world if begun else build_world(scenario)
    world = dataclasses.replace(world, scenario=world.scenario.model_copy(update={"cluster": scenario.cluster}))
    facts = {"compared": [policy.name for policy, _ in folders], "runtime": kind, "realtime": options.realtime}
    runs = []
    with _runtime(kind, options.address) as runtime:
        batch = _Batch(world, runtime, facts, options)
        for policy, folder in folders:
            with locked(folder):  # what it holds may have changed before we had the lock
                if folder not in stored:
                    check_free(folder, RUN_FILES)
                run = Run(folder) if folder in stored else None
                runs.append(run if run and run.complete else _record(batch, policy, folder, run))
    return runs


@contextlib.contextmanager
def _runtime(kind: str, address: str | None) -> Iterator[Runtime]:
    if kind == "local":
        yield LocalRuntime()
        return
    from ..distributed.cluster import ray_session

    with ray_session(address):
        from ..distributed.actors import RayRuntime

        with contextlib.closing(RayRuntime()) as runtime:
            yield runtime


@dataclass(frozen=True)
class _Batch:
    """What the runs of one comparison share."""

    world: World
    runtime: Runtime
    facts: dict[str, Any]
    """For run.json."""
    options: Options


def _record(batch: _Batch, policy: Policy, folder: Path, stopped: Run | None) -> Run:
    world, options = batch.world, batch.options
    total, finished = world.scenario.slots, stopped.finished_slots if stopped else 0
    options.progress(policy.name, 0, total)
    settings = settings_for(world.scenario, policy, options.realtime)
    outcomes = simulate(world, settings, batch.runtime, options.realtime)
    for outcome in itertools.islice(outcomes, finished):  # a replay brings every agent back to where it was
        _check_replay(stopped or Run(folder), outcome, world)
        options.progress(policy.name, outcome.slot + 1, total)
    # Nothing is written until a slot has worked, so that a policy that fails at once leaves nothing in the way.
    first = next(outcomes, None)
    writer = RunWriter(folder, world, {"policy": policy.name, **batch.facts}, finished)
    try:
        for outcome in itertools.chain([first] if first else [], outcomes):
            writer.add(outcome)
            options.progress(policy.name, outcome.slot + 1, total)
        return writer.finish()
    except BaseException:
        with contextlib.suppress(Exception):
            writer.flush()
        log.warning(f"{folder} is incomplete, and keeps its finished slots. --resume finishes it.")
        raise


def differences(stored: Any, given: Any, key: str = "") -> list[str]:
    """The dotted keys at which two resolved scenarios differ."""
    if isinstance(stored, dict) and isinstance(given, dict):
        keys = dict.fromkeys([*stored, *given])
        return [found for k in keys for found in differences(stored.get(k), given.get(k), f"{key}.{k}".lstrip("."))]
    return [] if stored == given else [key]


def _check_resumable(run: Run, scenario: Scenario, policy: Policy, options: Options) -> None:
    given = scenario.model_copy(update={"start": scenario.start or run.scenario.start})
    changed = [key for key in differences(run.scenario.resolved(), given.resolved()) if not key.startswith("cluster.")]
    if run.policy != policy.name:
        raise InputError(f"{run.path}: it holds a run of {run.policy}, not {policy.name}. Choose another --out.")
    if changed:
        raise InputError(
            f"{run.path}: its scenario differs in {', '.join(changed[:5])}. Resume with the same scenario and "
            "settings, or with none, or choose another --out."
        )
    if not run.complete and (run.record.get("realtime") or options.realtime or scenario.compute.measured):
        raise InputError(
            f"{run.path}: a run that depends on wall time cannot be replayed. Run it again in another --out."
        )


def _check_replay(run: Run, outcome: Outcome, world: World) -> None:
    if not slot_tables(outcome, world.cells.users)["schedule"].equals(run.table("schedule", outcome.slot)):
        raise InputError(
            f"{run.path}: slot {outcome.slot} does not replay as it was stored: a process crashed during the run, or "
            "the policy, fairbeam or the machine has changed. Nothing was changed. Run it again in another --out."
        )
