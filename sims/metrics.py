"""What the cells really received, and the figures that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints, first_best, offsets
from .errors import RunError
from .slot import NO_PLAN, Links, Plan, Rules


@dataclass(frozen=True)
class Schedule:
    """One entry for each cell that received frames, in ascending order of cell."""

    cell: Ints
    satellite: Ints
    frames: Ints
    rate_bps: Floats

    def holders(self, cells: int) -> Ints:
        """[cells] The satellite that served each cell, or -1."""
        holder = np.full(cells, -1)
        holder[self.cell] = self.satellite
        return holder

    def throughput_bps(self, users: Ints, frames: int) -> Floats:
        """[cells] What each user of a cell received."""
        throughput = np.zeros(len(users))
        throughput[self.cell] = self.rate_bps * self.frames / (frames * np.maximum(users[self.cell], 1))
        return throughput


def judge(
    links: Links, plans: Mapping[int, Plan], holder: Ints, rules: Rules, lasts: Mapping[int, float]
) -> tuple[Schedule, dict[str, int]]:
    """From what the satellites transmit to what the cells receive, and the cost of disagreement.

    A cell with two transmitters stays with its `holder`, or else takes the stronger. A satellite that fails
    within the slot delivers the share of its frames given in `lasts`.
    """
    ids = sorted(plans)
    satellite = np.repeat(np.array(ids, np.int64), [len(plans[name].cells) for name in ids])
    cell = np.concatenate([NO_PLAN.cells, *(plans[name].cells for name in ids)])
    frames = np.concatenate([NO_PLAN.frames, *(plans[name].frames for name in ids)])
    link = links.find(cell, satellite)
    order = np.argsort(link, kind="stable")
    link, cell, satellite, frames = link[order], cell[order], satellite[order], frames[order]
    for n in np.flatnonzero((link < 0) | (frames < 1) | (frames > rules.frames) | (np.diff(link, prepend=-2) == 0))[:1]:
        raise RunError(f"satellite {satellite[n]} cannot give cell {cell[n]} {frames[n]} frames")
    for s in np.flatnonzero(np.bincount(links.satellite[link], frames) > rules.budget)[:1]:
        raise RunError(f"satellite {links.satellites[s]} transmits more than its {rules.budget} frames")
    rate = links.rate_bps[link]
    transmitters = np.unique(cell, return_counts=True)[1]
    won = first_best(np.where(holder[cell] == satellite, np.inf, rate), offsets(transmitters))
    costs = {"contested_cells": int((transmitters > 1).sum()), "wasted_frames": int(frames.sum() - frames[won].sum())}
    for name, share in lasts.items():
        frames[satellite == name] = np.floor(frames[satellite == name] * share)
    won = won[frames[won] > 0]
    return Schedule(cell[won], satellite[won], frames[won], rate[won]), costs


def measure(schedule: Schedule, links: Links, users: Ints, holder: Ints, rules: Rules) -> dict[str, float]:
    """A slot's figures, over all users. `links` are the working ones, and `holder` is from the slot before."""
    throughput, total = schedule.throughput_bps(users, rules.frames), max(int(users.sum()), 1)
    mean, square = (users * throughput).sum() / total, (users * throughput**2).sum() / total
    before = holder[schedule.cell]
    return {
        "satellites": len(links.satellites),
        "users": int(users.sum()),
        "mean_bps": float(mean),
        "p5_bps": float(percentiles(throughput, users, [5])[0]),
        "jain": float(mean**2 / square) if square else 0.0,
        "handovers": int(((before >= 0) & (before != schedule.satellite)).sum()),
        "served_fraction": float(users[schedule.cell].sum() / total),
        "unserved_cells": int(((users[links.cells] > 0) & (throughput[links.cells] == 0)).sum()),
        "out_of_reach_cells": int((users > 0).sum() - (users[links.cells] > 0).sum()),
        "idle_frames": int(len(links.satellites) * rules.budget - schedule.frames.sum()),
    }


def percentiles(values: Floats, weights: Ints, which: list[float]) -> Floats:
    """The lowest values at or below which given percentages of the weight lie."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return values[order[np.minimum(np.searchsorted(below, np.array(which) / 100 * below[-1]), len(order) - 1)]]
