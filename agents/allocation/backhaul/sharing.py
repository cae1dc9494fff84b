"""Once each cell has its satellite: the traffic that each satellite may draw, and its frames within that.

The cells of a satellite draw, at a level of L bit/s for each user,

    d_s(L) = sum over its cells of clip(users L, one frame's worth, what the radio alone would give the cell)

Raising L everywhere, and stopping each satellite where a cut that holds it is full (`flows.py`), gives the allowances
that are best for the sum of logarithms. All is plain NumPy and SciPy, so that a satellite can do it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....sims.arrays import Bools, Floats, Ints, locate
from ....sims.network.backhaul import Backhaul
from ....sims.slot import Problem, usable
from ..sharing import capped_fill, capped_whole_frames, whole_frames

_RATIO = 1.1
"""From one level to the next."""
_CLASSES = 4
_GRAIN = 4
"""If an allowance has fewer frames than this for each cell, whole frames share it badly. All satellites then offer
more by one factor, which the backhaul takes off again."""
_RESERVE = 0.1
"""Of a satellite's even share of the users in view: what it asks for beyond its cells, to have room for others."""


@dataclass(frozen=True)
class OfferedLoad:
    """[rows] Cells, or classes of like cells."""

    satellite: Ints
    """Ids."""
    users: Floats
    least_bps: Floats
    """0 only for a reserve."""
    most_bps: Floats

    @classmethod
    def joined(cls, loads: Sequence["OfferedLoad"]) -> "OfferedLoad":
        return cls(*map(np.concatenate, zip(*(vars(load).values() for load in loads), strict=True)))

    def take(self, which: Ints | Bools) -> "OfferedLoad":
        return OfferedLoad(*(column[which] for column in vars(self).values()))

    def in_classes(self) -> "OfferedLoad":
        """One satellite's cells in a few rows, by the level at which they stop."""
        if len(self.users) <= _CLASSES:
            return self
        level = np.log(self.most_bps / self.users)
        row = np.unique(((level - level.min()) / (np.ptp(level) + 0.1) * _CLASSES).astype(int), return_inverse=True)[1]
        sums = (np.bincount(row, column).astype(float) for column in (self.users, self.least_bps, self.most_bps))
        return OfferedLoad(self.satellite[: row.max() + 1], *sums)


@dataclass(frozen=True)
class OwnCells:
    """[cells] Those of one satellite."""

    satellite: int
    users: Floats
    frame_bps: Floats
    """What one frame carries, as a mean over the slot."""
    enough: Floats
    radio_frames: Ints
    """What each would get if backhaul had no limit."""
    budget: int

    @classmethod
    def on(cls, problem: Problem, satellite: int, link: Ints, rate_share: Floats | float = 1.0) -> "OwnCells":
        """`rate_share` is what interference leaves of the links' rates."""
        rules, users = problem.rules, problem.users[problem.links.cell[link]]
        frame_bps = problem.links.rate_bps[link] * rate_share / rules.frames
        enough = np.minimum(users * rules.user_bps / frame_bps, rules.most)
        if rules.capped:
            frames = capped_whole_frames(users, rules.budget, enough)
        else:
            frames = whole_frames(users, rules.budget, rules.most)
        return cls(satellite, users, frame_bps, enough, frames, rules.budget)

    def carried_bps(self, frames: Ints | int) -> Floats:
        return self.frame_bps * np.minimum(frames, self.enough)

    def load(self) -> OfferedLoad:
        name = np.full(len(self.users), self.satellite)
        load = OfferedLoad(name, self.users, self.carried_bps(1), self.carried_bps(self.radio_frames))
        return load.take(self.radio_frames > 0)

    def level_bps(self, allowance_bps: float) -> float:
        """The most for each user at which the cells keep within an allowance."""
        return _scale_for(self.users, self.carried_bps(1), self.carried_bps(self.radio_frames), allowance_bps)

    def frames_within(self, allowance_bps: float) -> Ints:
        """The best whole frames. Each cell keeps one, even if that is too much."""
        if self.carried_bps(self.radio_frames).sum() <= allowance_bps or len(self.users) >= self.budget:
            return self.radio_frames
        frames = self._rounded_down(allowance_bps, 1.0)
        if frames.sum() > self.budget:  # both limits bind, so a frame's cost is partly its bits
            low, high, frames = 0.0, 1.0, np.minimum(frames, self.radio_frames)
            for _ in range(7):
                middle = (low + high) / 2
                trial = self._rounded_down(allowance_bps, middle)
                low, high, frames = (middle, high, trial) if trial.sum() <= self.budget else (low, middle, frames)
        now_bps = self.carried_bps(frames)
        more_bps = self.carried_bps(frames + 1) - now_bps
        (wanting,) = np.nonzero(frames < usable(self.enough))
        gain = self.users[wanting] * np.log1p(more_bps[wanting] / now_bps[wanting]) / more_bps[wanting]
        order = wanting[np.argsort(-gain, kind="stable")][: self.budget - frames.sum()]
        frames[order[np.cumsum(more_bps[order]) <= allowance_bps - now_bps.sum()]] += 1
        return frames

    def _rounded_down(self, allowance_bps: float, by_bits: float) -> Ints:
        """`by_bits` is the share of a frame's cost that follows what it carries."""
        weight = self.users * self.frame_bps / (by_bits * self.frame_bps + (1 - by_bits) * self.frame_bps.mean())
        most_bps = self.frame_bps * self.enough
        frames = weight * _scale_for(weight, self.carried_bps(1), most_bps, allowance_bps) / self.frame_bps
        return np.where(frames >= self.enough, usable(self.enough), frames.clip(1, self.enough + 1).astype(np.int64))


def cells_by_satellite(problem: Problem, link: Ints, rate_share: Floats | None = None) -> list[tuple[Ints, OwnCells]]:
    """For each satellite that `link` ([cells]) uses, the positions of its cells, and those cells."""
    links, chosen = problem.links, problem.links.satellite[link]
    order = np.argsort(chosen, kind="stable")
    share = np.ones(len(link)) if rate_share is None else rate_share
    return [
        (own, OwnCells.on(problem, int(links.satellites[chosen[own[0]]]), link[own], share[own]))
        for own in np.split(order, np.flatnonzero(np.diff(chosen[order])) + 1)
    ]


def _scale_for(weight: Floats, least: Floats, most: Floats, total: float) -> float:
    """The t at which sum(clip(t weight, least, most)) is `total`."""
    corners = np.concatenate([least / weight, most / weight])
    order = np.argsort(corners, kind="stable")
    slopes = np.cumsum(np.concatenate([weight, -weight])[order])[:-1].clip(0)
    return float(
        np.interp(total, least.sum() + np.append(0, np.cumsum(slopes * np.diff(corners[order]))), corners[order])
    )


def offered_bps(problem: Problem, frames: Ints) -> Floats:
    """[satellites] The traffic that some frames ([links]) would carry."""
    carried_bps = problem.links.rate_bps * np.minimum(frames, problem.enough) / problem.rules.frames
    return np.bincount(problem.links.satellite, carried_bps).astype(float)


def backhaul_shares(problem: Problem, frames: Ints) -> Floats:
    """[satellites] The share of that traffic which the backhaul delivers, if nobody beyond the problem draws any."""
    if problem.backhaul is None or not len(problem.links):
        return np.ones(len(problem.links.satellites))
    from ....sims.network.flows import shares_of

    return shares_of(problem.backhaul, problem.links.satellites, offered_bps(problem, frames))


def allowances_bps(backhaul: Backhaul, load: OfferedLoad) -> dict[int, float]:
    """By satellite, for those that cannot have all that they offer."""
    from ....sims.network.flows import demand_at, fill

    load = load.take((load.users > 0) & (load.most_bps > 0) & (locate(backhaul.satellites, load.satellite) >= 0))
    if not len(load.users):
        return {}
    satellites, demand_bps = _demand_by_level(load)
    rung = fill(backhaul, satellites, demand_bps).rung_of(satellites)
    allowed_bps = demand_at(demand_bps, rung)
    short = allowed_bps < demand_bps[:, -1] * (1 - 1e-9)
    excess = _GRAIN * demand_bps[short, 1].sum() / max(allowed_bps[short].sum(), 1)
    if excess > 1:
        allowed_bps = demand_at(demand_bps, fill(backhaul, satellites, demand_bps / excess).rung_of(satellites))
    return dict(zip(satellites[short].tolist(), allowed_bps[short].tolist(), strict=True))


def _demand_by_level(load: OfferedLoad) -> tuple[Ints, Floats]:
    """The satellites, and d_s for each ([satellites, rungs]). Rung 0 is nothing, and rung 1 is the level 0."""
    satellites, row = np.unique(load.satellite, return_inverse=True)
    least_bps = np.minimum(load.least_bps, load.most_bps)
    begins, ends = least_bps / load.users, load.most_bps / load.users
    steps = math.ceil(math.log(ends.max() / ends.min() * 1e3) / math.log(_RATIO))
    levels = np.append(0, ends.max() / _RATIO ** np.arange(steps, -1, -1.0))

    def beyond(corners: Floats, values: Floats) -> Floats:
        """[satellites, levels] The sum of the values whose corner is not above the level."""
        places = row * len(levels) + np.searchsorted(levels, corners)
        return np.bincount(places, values, len(satellites) * len(levels)).reshape(len(satellites), -1).cumsum(axis=1)

    fixed_bps = np.bincount(row, least_bps)[:, None] - beyond(begins, least_bps) + beyond(ends, load.most_bps)
    demand_bps = fixed_bps + levels * (beyond(begins, load.users) - beyond(ends, load.users))
    return satellites, np.maximum.accumulate(np.pad(demand_bps, ((0, 0), (1, 0))), axis=1)


def likely_load(problem: Problem, satellite: int) -> OfferedLoad:
    """What a satellite expects before any choice: the cells that it holds, and an even part of those that none does."""
    links, rules = problem.links, problem.rules
    link = np.flatnonzero((links.satellites == satellite)[links.satellite])
    cell, is_held = links.cell[link], np.add.reduceat(problem.previous, links.start[:-1]) > 0
    part = np.where(is_held[cell], problem.previous[link], 1 / np.diff(links.start)[cell])
    link, users, part = link[part > 0], (problem.users[cell] * part)[part > 0], part[part > 0]
    frame_bps = links.rate_bps[link] / rules.frames
    most_bps = frame_bps * capped_fill(users, rules.budget, problem.enough[link] * part)
    return OfferedLoad(np.full(len(link), satellite), users, np.minimum(frame_bps * part, most_bps), most_bps)


def reserves(problem: Problem) -> OfferedLoad:
    """A row for each satellite, which would fill its radio in the end."""
    links = problem.links
    even = np.bincount(links.satellite, (problem.users / np.diff(links.start))[links.cell]).astype(float)
    return OfferedLoad(
        links.satellites, _RESERVE * even, np.zeros(len(even)), _frame_bps(problem) * problem.rules.budget
    )


def with_allowances(problem: Problem, allowed_bps: Mapping[int, float]) -> Problem:
    """The problem in which a satellite has only the frames that its allowance would fill."""
    if not allowed_bps or not len(problem.links):
        return problem
    frames = np.array([allowed_bps.get(name, math.inf) for name in problem.links.satellites.tolist()])
    return replace(
        problem, frame_budgets=np.ceil(frames / _frame_bps(problem)).clip(1, problem.budgets).astype(np.int64)
    )


def _frame_bps(problem: Problem) -> Floats:
    """[satellites] What a frame carries, on average over all the cells in view."""
    links, wanted = problem.links, problem.enough
    carried_bps = np.bincount(links.satellite, links.rate_bps * wanted) / problem.rules.frames
    return carried_bps / np.bincount(links.satellite, usable(wanted))
