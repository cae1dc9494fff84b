"""Bringing a run back to where it stopped."""

import itertools
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ...agents.base import Settings
from ...sims.errors import InputError
from ...sims.metrics import Reception
from ...sims.progress import stage
from ...sims.world import Sky, World
from ..build import build_digest
from ..engine.judging import Judge
from ..engine.outcome import Outcome
from ..engine.runtime import Runtime
from ..engine.simulation import Simulation
from ..store.checkpoint import read_checkpoint
from ..store.folder import Run
from ..store.tables import schedule_table

log = logging.getLogger("fairbeam")


def exact_resumption(
    run: Run, world: World, settings: Settings, runtime: Runtime, progress: Callable[[int], None]
) -> Simulation | None:
    """The simulation as it was after the last finished slot, or None if that cannot be had.

    The slots after the checkpoint are replayed. A user's policy may keep state that no checkpoint holds, or may have
    been edited, so all its slots are.
    """
    if run.record.get("build") != build_digest():
        return None
    checkpoint = None if settings.plugins else read_checkpoint(run.path)
    first = checkpoint.slots if checkpoint and checkpoint.slots <= run.finished_slots else 0
    upset = any(row["slot"] >= first and row["cause"] != "scenario" for row in run.table("faults").to_pylist())
    if upset or (settings.measured and first < run.finished_slots):
        return None
    simulation = Simulation(world, settings, runtime, first)
    if checkpoint and first:
        simulation.restore(checkpoint.state)
    for outcome in itertools.islice(simulation.outcomes(), run.finished_slots - first):
        if not _is_stored(outcome, run):
            if not settings.plugins:
                return None
            raise InputError(
                f"{run.path}: slot {outcome.slot} does not replay as it was stored, so {settings.plugins[0].name} has "
                "changed, or draws at random. Nothing was changed. Run it again in another --out."
            )
        progress(outcome.slot + 1)
    return simulation


def _is_stored(outcome: Outcome, run: Run) -> bool:
    fresh, stored = schedule_table(outcome), run.table("schedule", outcome.slot)
    same = fresh.drop_columns("rate_bps").equals(stored.drop_columns("rate_bps"))
    return same and np.allclose(fresh["rate_bps"].to_numpy(), stored["rate_bps"].to_numpy(), rtol=1e-9)


def interruptions_of(run: Run | None, restarting: bool) -> list[Any]:
    """For run.json: each time that all agents started afresh in mid-run, with this one if they do now."""
    earlier = run.record.get("interruptions") if run else None
    earlier = earlier if isinstance(earlier, list) else []
    if run is None or not run.finished_slots or not restarting:
        return earlier
    now = datetime.now(UTC).isoformat(timespec="seconds")
    return [*earlier, {"slot": run.finished_slots, "was": "stopped" if run.complete else "cut off", "resumed": now}]


def catch_up(judge: Judge, sky: Sky, run: Run) -> None:
    """Have a new judge know the finished slots: from the checkpoint, and after that from the tables."""
    first, cells = 0, len(sky.world.all_cells)
    if (checkpoint := read_checkpoint(run.path)) and checkpoint.slots <= run.finished_slots:
        first = checkpoint.slots
        judge.restore(checkpoint.state["judge"])
    if first < run.kept_from and judge.state.run_bound.holds:
        judge.state.run_bound.holds = False
        if run.table("slots", run.finished_slots - 1)["run_bound"].null_count == 0:
            log.warning(
                f"{run.path}: the checkpoint is lost or of another release, and {run.what_is_gone}. So later slots "
                "have no run_utility, run_bound or run_gap."
            )
    with stage("reading the finished slots", run.finished_slots) as reading:
        for slot in range(first, run.finished_slots):
            if not judge.state.run_bound.holds:
                break
            reading.done = slot
            truth = sky.truth(slot, sky.links(slot), run.whole_schedule(slot - 1).holders(cells))
            rows = run.table("run_prices", slot) or run.table("prices", slot)
            prices = dict(zip(rows["satellite"].to_pylist(), rows["price"].to_pylist(), strict=True))
            reception = Reception(truth, run.whole_schedule(slot), 0, 0, {}, None)
            judge.state.run_bound.add(reception, prices, run.bit_prices(slot))
    judge.state.holder = run.whole_schedule(run.finished_slots - 1).holders(cells)
