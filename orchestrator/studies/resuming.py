"""Bringing a run back to where it stopped."""

from ...sims.metrics import Reception
from ...sims.progress import stage
from ...sims.world import Sky
from ..engine.judging import Judge
from ..store.checkpoint import read_checkpoint
from ..store.folder import Run


def catch_up(judge: Judge, sky: Sky, run: Run) -> None:
    """Have a new judge know the finished slots: from the checkpoint, and after that from the tables."""
    first, cells = 0, len(sky.world.all_cells)
    if (checkpoint := read_checkpoint(run.path)) and checkpoint.slots <= run.finished_slots:
        first = checkpoint.slots
        judge.restore(checkpoint.state["judge"])
    with stage("reading the finished slots", run.finished_slots) as reading:
        for slot in range(first, run.finished_slots):
            if not judge.run_bound.holds:
                break
            reading.done = slot
            scene = sky.scene(slot, sky.links(slot), run.whole_schedule(slot - 1).holders(cells))
            rows = run.table("run_prices", slot) or run.table("prices", slot)
            prices = dict(zip(rows["satellite"].to_pylist(), rows["price"].to_pylist(), strict=True))
            judge.run_bound.add(Reception(scene, run.whole_schedule(slot), 0, 0, {}, None), prices)
    judge.holder = run.whole_schedule(run.finished_slots - 1).holders(cells)
