"""What the cells really received, and the figures that follow from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Bools, Floats, Ints
from .network.backhaul import Backhaul
from .network.carriage import Delivery
from .radio.airspace import Airspace
from .radio.lit_beams import LitBeams
from .radio.pfair import beams_of
from .slot import Links, Plan, Problem, Rules

SATISFIED = 0.99
"""A user with this share of what it wants counts as satisfied."""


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

    def take(self, which: Bools | Ints | slice) -> "Schedule":
        return Schedule(**{name: column[which] for name, column in vars(self).items()})

    def throughput_bps(self, users: Ints, rules: Rules) -> Floats:
        """[cells] What each user of a cell received and wanted."""
        throughput = np.zeros(len(users))
        throughput[self.cell] = self.rate_bps * self.frames / (rules.frames * np.maximum(users[self.cell], 1))
        return np.minimum(throughput, rules.user_bps)

    def frames_on(self, links: Links) -> Ints:
        """[links] The schedule as an allocation. Entries with no link are left out."""
        link, frames = links.find(self.cell, self.satellite), np.zeros(len(links), np.int64)
        frames[link[link >= 0]] = self.frames[link >= 0]
        return frames


@dataclass(frozen=True)
class SlotTruth:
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
    airspace: Callable[[], Airspace] | None = None
    """Worked out only when it is needed."""
    interference: bool = False
    neighbours: int = 0
    """How many of the cells, at their end, are not the region's own."""
    staggered: bool = True
    """See `World.staggered`."""
    people: float = 0
    """In the region's own cells."""
    backhaul_states: Sequence[tuple[float, Backhaul]] = ()
    """Each with the share of the slot at which it begins: at 0, and after each failure. Empty if it has no limit."""
    spares_neighbours: bool = False
    """Whether the neighbours are taken to suffer no interference. They still cause it."""

    @property
    def backhaul(self) -> Backhaul | None:
        return self.backhaul_states[0][1] if self.backhaul_states else None

    @property
    def own_cells(self) -> int:
        return len(self.users) - self.neighbours

    @cached_property
    def own_links(self) -> Links:
        return self.links.of_cells(np.flatnonzero(self.links.cells < self.own_cells)) if self.neighbours else self.links

    def lit_beams(self, plans: Mapping[int, Plan]) -> LitBeams:
        assert self.airspace is not None
        beams = LitBeams.of(self.airspace(), self.links, self.rules, self.with_beams(plans), self.lasts)
        return replace(beams, spared_from=self.own_cells) if self.spares_neighbours else beams

    def with_beams(self, plans: Mapping[int, Plan]) -> dict[int, Plan]:
        """A plan with no beams of its own gets Pfair's."""
        return {
            name: replace(plan, beams=beams_of(name, plan, self.rules, self.staggered)) for name, plan in plans.items()
        }

    @cached_property
    def problem(self) -> Problem:
        """What a policy would solve if it knew all this."""
        links = self.links
        if not self.users.all():
            links = links.of_cells(np.flatnonzero(self.users[links.cells]))
        users, previous = self.users[links.cells].astype(float), links.held_by(self.holder[links.cells])
        return Problem(links, users, previous, self.rules, backhaul=self.backhaul)


@dataclass(frozen=True)
class Reception:
    """What the cells received in a slot. Figures are over the region's own users, with the unserved at zero."""

    truth: SlotTruth
    whole: Schedule
    """With the neighbours."""
    contested_cells: int
    wasted_frames: int
    plans: Mapping[int, Plan]
    """As they were transmitted. With interference, each has its beams."""
    lit_beams: LitBeams | None
    """None unless interference is counted."""
    delivery: Delivery | None = None
    """None unless backhaul is."""

    @property
    def users(self) -> Ints:
        return self.truth.users[: self.truth.own_cells]

    @cached_property
    def schedule(self) -> Schedule:
        return self.whole.take(slice(np.searchsorted(self.whole.cell, self.truth.own_cells)))

    @cached_property
    def throughput_bps(self) -> Floats:
        return self.schedule.throughput_bps(self.users, self.truth.rules)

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
        before = self.truth.holder[self.schedule.cell]
        return int(((before >= 0) & (before != self.schedule.satellite)).sum())

    @property
    def unserved_cells(self) -> int:
        in_reach = self.truth.own_links.cells
        return int(((self.users[in_reach] > 0) & (self.throughput_bps[in_reach] == 0)).sum())

    @property
    def out_of_reach_cells(self) -> int:
        return int((self.users > 0).sum() - (self.users[self.truth.own_links.cells] > 0).sum())

    @property
    def idle_frames(self) -> int:
        """Of the satellites that the region can use."""
        satellites = self.truth.own_links.satellites
        return int(
            len(satellites) * self.truth.rules.budget
            - self.whole.frames[np.isin(self.whole.satellite, satellites)].sum()
        )

    @property
    def carried_bps(self) -> float:
        return float((self.users * self.throughput_bps).sum())

    @property
    def unmet_bps(self) -> float:
        return float((self.users * (self.truth.rules.user_bps - self.throughput_bps)).sum())

    @property
    def satisfied_fraction(self) -> float:
        return self._over_users((self.throughput_bps >= SATISFIED * self.truth.rules.user_bps).astype(float))

    @property
    def spare_fraction(self) -> float:
        return self.idle_frames / max(len(self.truth.own_links.satellites) * self.truth.rules.budget, 1)

    @cached_property
    def utility(self) -> float | None:
        """That of the whole problem, with the neighbours and at the rates that were delivered."""
        problem = self.truth.problem
        if self.lit_beams is not None or problem.backhaul is not None:
            link, rate_bps = problem.links.find(self.whole.cell, self.whole.satellite), problem.links.rate_bps.copy()
            rate_bps[link[link >= 0]] = self.whole.rate_bps[link >= 0]
            problem = replace(problem, links=replace(problem.links, rate_bps=rate_bps))
        return problem.utility(self.whole.frames_on(problem.links))

    @cached_property
    def _served(self) -> tuple[Schedule, Ints]:
        """The schedule of the cells that have users, and those users."""
        users = self.users[self.schedule.cell]
        return self.schedule.take(users > 0), users[users > 0]

    @cached_property
    def _entries(self) -> Ints | None:
        """Where those cells are in `lit_beams`. None if there is nothing to say of interference."""
        served = self._served[0]
        return (
            None
            if self.lit_beams is None or not len(served.cell)
            else self.lit_beams.find(served.cell, served.satellite)
        )

    @cached_property
    def delivered_fraction(self) -> float | None:
        """The geometric mean of the served users' throughput, over that of the same frames with no interference."""
        if self.lit_beams is None or self._entries is None:
            return None
        served, users = self._served
        left = self._left(served, self.lit_beams.rate_bps[self._entries])
        return float(np.exp(np.average(np.log(left), weights=users)))

    def _left(self, served: Schedule, rate_bps: Floats) -> Floats:
        """For each entry, its throughput at a rate over that at its link's own."""
        links, rules = self.truth.links, self.truth.rules
        enough_bps = rules.user_bps * rules.frames * self.users[served.cell] / served.frames
        clear_bps = links.rate_bps[links.find(served.cell, served.satellite)]
        return np.minimum(rate_bps, enough_bps) / np.minimum(clear_bps, enough_bps)

    def estimated_fraction(self) -> float | None:
        """Where interference is not counted: what `delivered_fraction` would be, from a sample of frames.

        Where backhaul is counted, a lower rate need not cost anything, so there is no estimate.
        """
        served, users = self._served
        if self.lit_beams is not None or self.delivery is not None or not len(users):
            return None
        lit_beams = self.truth.lit_beams(self.plans)
        entries = lit_beams.find(served.cell, served.satellite)
        lit = lit_beams.frames[entries] > 0  # a failure can come before a cell's first frame
        if not lit.any():
            return None
        drawn, copies, rate_bps = lit_beams.estimate_rates(entries[lit], users[lit])
        left = self._left(served.take(np.searchsorted(served.cell, lit_beams.cell[drawn])), rate_bps)
        return float(np.exp(np.average(np.log(left[left > 0]), weights=copies[left > 0]))) if left.any() else 0.0

    @cached_property
    def sinr_db(self) -> dict[int, float]:
        """Percentiles over the served users, each of whom counts every frame of its cell alike."""
        if self.lit_beams is None or self._entries is None:
            return {}
        served, users = self._served
        weights, which = np.repeat(users / served.frames, served.frames), [5, 50, 95]
        values = percentiles(self.lit_beams.sinr[self.lit_beams.rows_of(self._entries)], weights, which)
        return dict(zip(which, (10 * np.log10(values)).tolist(), strict=True))

    @property
    def beams_lit(self) -> float | None:
        """In a frame, on average."""
        return (
            None
            if self.lit_beams is None
            else int(self.lit_beams.frames[self.lit_beams.cell < self.truth.own_cells].sum()) / self.truth.rules.frames
        )

    @property
    def wait_frames(self) -> float | None:
        """The longest that a cell goes without a frame, on average over the served users."""
        if self.lit_beams is None or self._entries is None:
            return None
        return float(np.average(self.lit_beams.longest_waits(self._entries).clip(0), weights=self._served[1]))


def percentiles(values: Floats, weights: Ints | Floats, which: Sequence[float]) -> Floats:
    """The lowest values at or below which given percentages of the weight lie."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return values[order[np.minimum(np.searchsorted(below, np.array(which) / 100 * below[-1]), len(order) - 1)]]
