"""Running one policy into its folder, slot by slot, from the start or after a stop."""

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ...agents.base import Policy, Settings
from ...sims.snapshots import Snapshot
from ...sims.world import Sky, World
from ..engine.outcome import Outcome
from ..engine.realtime import RealTime
from ..engine.runtime import Runtime
from ..engine.settings import settings_for
from ..engine.simulation import Simulation
from ..store.folder import Run
from ..store.writer import RunWriter
from .resuming import catch_up, exact_resumption, interruptions_of
from .runtimes import Progress

log = logging.getLogger("fairbeam")


@dataclass(frozen=True)
class Batch:
    """What the runs of one comparison share."""

    world: World
    runtime: Runtime
    realtime: bool
    facts: dict[str, Any]
    """For run.json."""
    progress: Progress


class _Opened(NamedTuple):
    outcomes: Iterator[Outcome]
    """Of the slots that are left."""
    snapshot: Callable[[], Snapshot | None]
    restarted: bool = False


def _open(batch: Batch, settings: Settings, stopped: Run | None) -> _Opened:
    """Start a run's clock, or have it go on: exactly if that can be, and otherwise with agents that know nothing."""
    world, total, first = batch.world, batch.world.scenario.slots, stopped.finished_slots if stopped else 0
    runtime = batch.runtime
    if first == total:
        return _Opened(iter(()), lambda: None)
    if batch.realtime:
        sky = Sky(world)
        clock = RealTime(sky, settings, runtime, total)
        if stopped:
            catch_up(clock.judge, sky, stopped)
        clock.prepare(first)
        clock.start()
        return _Opened(clock.outcomes(), lambda: {"judge": clock.judge.snapshot()}, bool(stopped))

    def replayed(done: int) -> None:
        batch.progress(settings.policy.name, done, total)

    if stopped and (simulation := exact_resumption(stopped, world, settings, runtime, replayed)):
        return _Opened(simulation.outcomes(), simulation.snapshot)
    simulation = Simulation(world, settings, runtime, first)
    if stopped:
        catch_up(simulation.judge, simulation.sky, stopped)
    return _Opened(simulation.outcomes(), simulation.snapshot, bool(stopped))


def record(batch: Batch, policy: Policy, folder: Path, stopped: Run | None) -> Run:
    world, progress = batch.world, batch.progress
    total, finished = world.scenario.slots, stopped.finished_slots if stopped else 0
    progress(policy.name, 0, total)
    settings = settings_for(world.scenario, policy, batch.realtime)
    outcomes, snapshot, restarted = _open(batch, settings, stopped if finished else None)
    if restarted:
        log.warning(f"{folder}: its agents' memory cannot be restored, so they start afresh at slot {finished}.")
    facts = {"policy": policy.name, "policy_kind": policy.kind, **batch.facts}
    facts["interruptions"] = interruptions_of(stopped, restarted)
    # Nothing is written until a slot has worked, so that a policy that fails at once leaves nothing in the way.
    first = next(outcomes, None)
    writer = RunWriter(folder, world, facts, finished)
    try:
        for outcome in itertools.chain([first] if first else [], outcomes):
            if writer.add(outcome) and writer.finished < total:
                writer.save(snapshot)
            progress(policy.name, outcome.slot + 1, total)
        return writer.finish()
    except BaseException:
        with contextlib.suppress(Exception):
            writer.flush()
        log.warning(f"{folder} is incomplete, and keeps its finished slots. --resume finishes it.")
        raise
