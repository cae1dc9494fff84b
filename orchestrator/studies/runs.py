"""Runs and comparisons: choose and check the folders, build the world, and start a runtime."""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Sequence
from pathlib import Path

from ...agents.base import Policy, PolicyGiven
from ...agents.policies import find_policy
from ...sims.building import build_world
from ...sims.errors import InputError
from ...sims.inputs import hash_inputs
from ...sims.scenario.keys import Scenario
from ...sims.world import World
from ..engine.kernels import compiling_ahead
from ..engine.reach import warn_before_running
from ..engine.settings import settings_for
from ..results.conditions import different_worlds
from ..results.report.page import write_report
from ..store.folder import Run, is_compared
from ..store.worlds import check_same_world
from ..store.writer import RUN_FILES, check_free, locked
from .recording import Batch, record
from .runtimes import Options, started_runtime

log = logging.getLogger("fairbeam")


def free_folder(name: str) -> Path:
    """A default for --out that holds nothing yet."""
    names = (name if number == 1 else f"{name}-{number}" for number in itertools.count(1))
    return next(Path("runs", name) for name in names if not Path("runs", name).exists())


def run_into(out: Path, scenario: Scenario, policy: PolicyGiven, options: Options) -> Run:
    if not (options.resume and (out / "run.json").exists()):
        check_free(out, ("run.json", "report.html"))
    runs = run_policies(scenario, [(find_policy(policy), out)], options)
    write_report(runs, out / "report.html")
    return runs[0]


def compare_into(out: Path, scenario: Scenario, policies: Sequence[PolicyGiven], options: Options) -> list[Run]:
    folders = [(policy, out / policy.folder) for policy in dict.fromkeys(map(find_policy, policies))]
    if len({folder for _, folder in folders}) < max(len(folders), 1):
        raise InputError("a comparison needs policies with different names. Give each function its own.")
    earlier = [file.parent for file in sorted(out.glob("*/run.json")) if is_compared(file.parent)]
    records = tuple(f"{folder.name}/run.json" for folder in earlier)
    check_free(out, ("run.json",) if options.resume and earlier else (*records, "run.json", "report.html"))
    runs = run_policies(scenario, folders, options, [Run(folder) for folder in earlier])
    write_report(runs, out / "report.html")
    return runs


def run_policies(
    scenario: Scenario, folders: Sequence[tuple[Policy, Path]], options: Options, beside: Sequence[Run] = ()
) -> list[Run]:
    """Run each policy into its folder, on one world and one runtime. All input is checked before any is written.

    The world is that of the runs in the folders and `beside` them, if there are any.
    """
    options.runtime_for(scenario)
    stored = {folder: Run(folder) for _, folder in folders if options.resume and (folder / "run.json").exists()}
    earlier = [*stored.values(), *(run for run in beside if run.path not in stored)]
    if mixed := different_worlds(earlier):
        raise InputError(f"{mixed[0]} Move one of them away, or choose another --out.")
    for run in earlier:
        check_same_world(run, scenario)
    if any(run.record.get("realtime") and not run.complete for run in stored.values()):
        options = dataclasses.replace(options, realtime=True)
    for policy, folder in folders:
        if folder in stored:
            _check_resumable(stored[folder], scenario, policy, options)
        else:
            check_free(folder, RUN_FILES)
    if all(folder in stored and stored[folder].complete for _, folder in folders):
        return list(stored.values())
    with compiling_ahead():
        world = next((_stored_world(run) for run in earlier if run.has_world), None) or build_world(scenario)
    world = dataclasses.replace(world, scenario=world.scenario.model_copy(update={"cluster": scenario.cluster}))
    to_run = [policy for policy, folder in folders if not (folder in stored and stored[folder].complete)]
    all_settings = [settings_for(world.scenario, policy, options.realtime) for policy in to_run]
    for settings in all_settings:
        warn_before_running(world, settings)
    runs = []
    with started_runtime(options, scenario, all_settings) as (kind, runtime):
        facts = {"compared": [policy.name for policy, _ in folders], "runtime": kind, "realtime": options.realtime}
        batch = Batch(world, runtime, options.realtime, facts, options.progress)
        for policy, folder in folders:
            with locked(folder):  # what it holds may have changed before we had the lock
                if folder not in stored:
                    check_free(folder, RUN_FILES)
                run = Run(folder) if folder in stored else None
                runs.append(run if run and run.complete else record(batch, policy, folder, run))
    return runs


def _stored_world(run: Run) -> World:
    if run.record["format"] == 1:  # it has no hashes of side files, and what is written now must
        with contextlib.suppress(InputError):
            return dataclasses.replace(run.world, inputs=hash_inputs(run.scenario))
    return run.world


def _check_resumable(run: Run, scenario: Scenario, policy: Policy, options: Options) -> None:
    if run.served:
        raise InputError(f"{run.path}: it is a service's run. To go on with it, give it to fairbeam serve as --out.")
    if run.policy != policy.name:
        raise InputError(f"{run.path}: it holds a run of {run.policy}, not {policy.name}. Choose another --out.")
    if run.complete and policy.plugin is not None:
        log.warning(f"{run.path} is complete and is kept. It does not show changes made to {policy.name} since.")
    if options.realtime and not run.complete and not run.record.get("realtime"):
        raise InputError(f"{run.path}: it was begun on the virtual clock. Drop --realtime, or choose another --out.")
