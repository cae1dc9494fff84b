"""What the cells really received, and the figures that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats, Ints, first, first_best, offsets
from .errors import RunError
from .slot import NO_PLAN, Links, Plan, Problem, Rules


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

    def frames_on(self, links: Links) -> Ints:
        """[links] The schedule as an allocation. Entries with no link are left out."""
        link, frames = links.find(self.cell, self.satellite), np.zeros(len(links), np.int64)
        frames[link[link >= 0]] = self.frames[link >= 0]
        return frames


@dataclass(frozen=True)
class Scene:
    """How things really stand when a slot starts."""

    links: Links
    """Those of the working satellites."""
    users: Ints
    """[all cells]"""
    holder: Ints
    """[all cells] The satellite of the slot before, or -1."""
    rules: Rules
    lasts: Mapping[int, float]
    """For each satellite that fails within the slot, the share of the slot that passes first."""

    @cached_property
    def problem(self) -> Problem:
        """What a policy would solve if it knew all this."""
        links = self.links
        if not self.users.all():
            links = links.of_cells(np.flatnonzero(self.users[links.cells]))
        return Problem(
            links, self.users[links.cells].astype(float), links.held_by(self.holder[links.cells]), self.rules
        )


@dataclass(frozen=True)
class Reception:
    """What the cells received in a slot. Figures are over all users, with the unserved at zero."""

    scene: Scene
    schedule: Schedule
    contested_cells: int
    wasted_frames: int

    @property
    def users(self) -> Ints:
        return self.scene.users

    @cached_property
    def throughput_bps(self) -> Floats:
        return self.schedule.throughput_bps(self.users, self.scene.rules.frames)

    def _over_users(self, values: Floats) -> float:
        return float((self.users * values).sum() / max(int(self.users.sum()), 1))

    @property
    def mean_bps(self) -> float:
        return self._over_users(self.throughput_bps)

    @property
    def geometric_mean_bps(self) -> float | None:
        """Over the served users alone."""
        served = np.flatnonzero((self.throughput_bps > 0) & (self.users > 0))
        if not len(served):
            return None
        return float(np.exp(np.average(np.log(self.throughput_bps[served]), weights=self.users[served])))

    def percentile_bps(self, percent: float) -> float:
        return float(percentiles(self.throughput_bps, self.users, [percent])[0])

    @property
    def jain(self) -> float:
        square = self._over_users(self.throughput_bps**2)
        return self.mean_bps**2 / square if square else 0.0

    @property
    def served_fraction(self) -> float:
        return float(self.users[self.schedule.cell].sum() / max(int(self.users.sum()), 1))

    @property
    def handovers(self) -> int:
        before = self.scene.holder[self.schedule.cell]
        return int(((before >= 0) & (before != self.schedule.satellite)).sum())

    @property
    def unserved_cells(self) -> int:
        in_reach = self.scene.links.cells
        return int(((self.users[in_reach] > 0) & (self.throughput_bps[in_reach] == 0)).sum())

    @property
    def out_of_reach_cells(self) -> int:
        return int((self.users > 0).sum() - (self.users[self.scene.links.cells] > 0).sum())

    @property
    def idle_frames(self) -> int:
        return int(len(self.scene.links.satellites) * self.scene.rules.budget - self.schedule.frames.sum())

    @cached_property
    def utility(self) -> float | None:
        problem = self.scene.problem
        return problem.utility(self.schedule.frames_on(problem.links))


def judge(scene: Scene, plans: Mapping[int, Plan]) -> Reception:
    """From what the satellites transmit to what the cells receive.

    A cell with two transmitters stays with its holder, or else takes the stronger.
    """
    sent = _transmitted(scene, plans)
    transmitters = np.unique(sent.cell, return_counts=True)[1]
    strength = np.where(scene.holder[sent.cell] == sent.satellite, np.inf, sent.rate_bps)
    won = first_best(strength, offsets(transmitters))
    frames = sent.frames.copy()
    for name, share in scene.lasts.items():
        frames[sent.satellite == name] = np.floor(frames[sent.satellite == name] * share)
    kept = won[frames[won] > 0]
    return Reception(
        scene,
        Schedule(sent.cell[kept], sent.satellite[kept], frames[kept], sent.rate_bps[kept]),
        contested_cells=int((transmitters > 1).sum()),
        wasted_frames=int(sent.frames.sum() - sent.frames[won].sum()),
    )


def _transmitted(scene: Scene, plans: Mapping[int, Plan]) -> Schedule:
    """The plans' entries in the order of their links, with a cell repeated for each transmitter. Each is checked."""
    links, rules, ids = scene.links, scene.rules, sorted(plans)
    satellite = np.repeat(np.array(ids, np.int64), [len(plans[name].cells) for name in ids])
    cell = np.concatenate([NO_PLAN.cells, *(plans[name].cells for name in ids)])
    frames = np.concatenate([NO_PLAN.frames, *(plans[name].frames for name in ids)])
    link = links.find(cell, satellite)
    order = np.argsort(link, kind="stable")
    link, cell, satellite, frames = link[order], cell[order], satellite[order], frames[order]
    repeated = np.diff(link, prepend=-2) == 0
    if (n := first((link < 0) | repeated | (frames < 1) | (frames > rules.frames))) is not None:
        raise RunError(f"satellite {satellite[n]} cannot give cell {cell[n]} {frames[n]} frames")
    if (s := first(np.bincount(links.satellite[link], frames) > rules.budget)) is not None:
        raise RunError(f"satellite {links.satellites[s]} transmits more than its {rules.budget} frames")
    return Schedule(cell, satellite, frames, links.rate_bps[link])


def percentiles(values: Floats, weights: Ints, which: list[float]) -> Floats:
    """The lowest values at or below which given percentages of the weight lie."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return values[order[np.minimum(np.searchsorted(below, np.array(which) / 100 * below[-1]), len(order) - 1)]]
