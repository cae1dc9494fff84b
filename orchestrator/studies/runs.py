"""Runs and comparisons: choose the folders, start a runtime, and record each slot, from the start or after a stop."""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ...agents.base import Policy, PolicyFunction, Settings
from ...agents.policies import find_policy
from ...sims.building import build_world
from ...sims.errors import InputError
from ...sims.inputs import hash_inputs
from ...sims.scenario.keys import Scenario
from ...sims.snapshots import Snapshot
from ...sims.world import Sky, World
from ..engine.kernels import compiling_ahead
from ..engine.outcome import Outcome
from ..engine.reach import warn_before_running
from ..engine.realtime import RealTime
from ..engine.settings import settings_for
from ..engine.simulation import Simulation
from ..results.conditions import different_worlds
from ..results.report.page import write_report
from ..store.folder import Run, is_compared
from ..store.worlds import check_same_world
from ..store.writer import RUN_FILES, RunWriter, check_free, locked
from .resuming import catch_up, exact_resumption, interruptions_of
from .runtimes import free_runtime, stepped_runtime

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
    kind = options.runtime_for(scenario)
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
    facts = {"compared": [policy.name for policy, _ in folders], "runtime": kind, "realtime": options.realtime}
    runs = []
    with (free_runtime if options.realtime else stepped_runtime)(kind, options.address) as runtime:
        batch = _Batch(world, runtime, facts, options)
        for policy, folder in folders:
            with locked(folder):  # what it holds may have changed before we had the lock
                if folder not in stored:
                    check_free(folder, RUN_FILES)
                run = Run(folder) if folder in stored else None
                runs.append(run if run and run.complete else _record(batch, policy, folder, run))
    return runs


def _stored_world(run: Run) -> World:
    if run.record["format"] == 1:  # it has no hashes of side files, and what is written now must
        with contextlib.suppress(InputError):
            return dataclasses.replace(run.world, inputs=hash_inputs(run.scenario))
    return run.world


@dataclass(frozen=True)
class _Batch:
    """What the runs of one comparison share."""

    world: World
    runtime: Any
    """A `FreeRuntime` in real time, and otherwise a `Runtime`."""
    facts: dict[str, Any]
    """For run.json."""
    options: Options


class _Opened(NamedTuple):
    outcomes: Iterator[Outcome]
    """Of the slots that are left."""
    snapshot: Callable[[], Snapshot | None]
    restarted: bool = False


def _open(batch: _Batch, settings: Settings, stopped: Run | None) -> _Opened:
    """Start a run's clock, or have it go on: exactly if that can be, and otherwise with agents that know nothing."""
    world, total, first = batch.world, batch.world.scenario.slots, stopped.finished_slots if stopped else 0
    if first == total:
        return _Opened(iter(()), lambda: None)
    if batch.options.realtime:
        sky = Sky(world)
        clock = RealTime(sky, settings, batch.runtime, total)
        if stopped:
            catch_up(clock.judge, sky, stopped)
        clock.prepare(first)
        clock.start()
        return _Opened(clock.outcomes(), lambda: {"judge": clock.judge.snapshot()}, bool(stopped))

    def replayed(done: int) -> None:
        batch.options.progress(settings.policy.name, done, total)

    if stopped and (simulation := exact_resumption(stopped, world, settings, batch.runtime, replayed)):
        return _Opened(simulation.outcomes(), simulation.snapshot)
    simulation = Simulation(world, settings, batch.runtime, first)
    if stopped:
        catch_up(simulation.judge, simulation.sky, stopped)
    return _Opened(simulation.outcomes(), simulation.snapshot, bool(stopped))


def _record(batch: _Batch, policy: Policy, folder: Path, stopped: Run | None) -> Run:
    world, options = batch.world, batch.options
    total, finished = world.scenario.slots, stopped.finished_slots if stopped else 0
    options.progress(policy.name, 0, total)
    settings = settings_for(world.scenario, policy, options.realtime)
    warn_before_running(world, settings)
    outcomes, snapshot, restarted = _open(batch, settings, stopped if finished else None)
    if restarted:
        log.warning(f"{folder}: its agents' memory cannot be restored, so they start afresh at slot {finished}.")
    facts = {"policy": policy.name, **batch.facts, "interruptions": interruptions_of(stopped, restarted)}
    # Nothing is written until a slot has worked, so that a policy that fails at once leaves nothing in the way.
    first = next(outcomes, None)
    writer = RunWriter(folder, world, facts, finished)
    try:
        for outcome in itertools.chain([first] if first else [], outcomes):
            if writer.add(outcome) and writer.finished < total:
                writer.save(snapshot)
            options.progress(policy.name, outcome.slot + 1, total)
        return writer.finish()
    except BaseException:
        with contextlib.suppress(Exception):
            writer.flush()
        log.warning(f"{folder} is incomplete, and keeps its finished slots. --resume finishes it.")
        raise


def _check_resumable(run: Run, scenario: Scenario, policy: Policy, options: Options) -> None:
    if run.served:
        raise InputError(f"{run.path}: it is a service's run. To go on with it, give it to fairbeam serve as --out.")
    if run.policy != policy.name:
        raise InputError(f"{run.path}: it holds a run of {run.policy}, not {policy.name}. Choose another --out.")
    if run.complete and policy.plugin is not None:
        log.warning(f"{run.path} is complete and is kept. It does not show changes made to {policy.name} since.")
    if options.realtime and not run.complete and not run.record.get("realtime"):
        raise InputError(f"{run.path}: it was begun on the virtual clock. Drop --realtime, or choose another --out.")
