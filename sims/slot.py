"""One slot's links, the allocation problem on them, and its three constraints."""

import hashlib
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Bools, Floats, Ints, first, locate, offsets, spans
from .errors import InputError
from .network.backhaul import Backhaul
from .radio.airspace import Airspace
from .radio.modem import Modem
from .sky.passes import Passes
from .snapshots import storable

_LONG_RUN = 200
"""So many neighbouring links are quicker to copy as a slice than one by one."""
LASTING_SLOTS = 2


@storable
@dataclass(frozen=True)
class Links:
    """The satellite-cell pairs that can be used for a whole slot, sorted by cell and then by satellite.

    Every cell and every satellite listed has at least one link.
    """

    cells: Ints
    """[cells] ids, ascending."""
    satellites: Ints
    """[satellites] ids, ascending."""
    start: Ints
    """[cells + 1] The links of the cell at position `c` are `start[c] : start[c + 1]`."""
    satellite: Ints
    """[links] positions in `satellites`."""
    rate_bps: Floats
    """[links]"""
    snr: Floats | None = None
    """[links] As a ratio. None where the rate tells it."""
    slots_left: Ints | None = None
    """[links] For how many of the next `LASTING_SLOTS` it goes on, and loses less rate than a handover costs.
    Only for the policies that settle ties by it."""

    @classmethod
    def compact(
        cls, cells: Ints, satellites: Ints, counts: Ints, satellite: Ints, rate_bps: Floats, *more: Any
    ) -> "Links":
        """Build from each cell's number of links, leaving out the cells and satellites that have none.

        `more` are the optional arrays, in their order.
        """
        at = satellite.astype(np.intp, copy=False)
        used = np.zeros(len(satellites), bool)
        used[at] = True
        if not used.all():
            satellite = (np.cumsum(used, dtype=np.int32) - 1).take(at)
        linked = counts > 0
        satellite = satellite.astype(np.int32, copy=False)
        return cls(cells[linked], satellites[used], offsets(counts[linked]), satellite, rate_bps, *more)

    def __len__(self) -> int:
        return len(self.satellite)

    def __getstate__(self) -> dict[str, Any]:
        """What is cached does not travel."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Ray hands over read-only arrays, for which Numba would compile every kernel again."""
        vars(self).update({name: None if array is None else np.array(array) for name, array in state.items()})

    @cached_property
    def cell(self) -> Ints:
        """[links] positions in `cells`."""
        return np.repeat(np.arange(len(self.cells), dtype=np.int32), np.diff(self.start))

    @cached_property
    def cells_covered(self) -> Ints:
        """[satellites]"""
        return np.bincount(self.satellite, minlength=len(self.satellites))

    @cached_property
    def by_satellite(self) -> dict[int, Ints]:
        """The indices of each satellite's links, by its id."""
        narrow = self.satellite.astype(np.uint16) if len(self.satellites) < 2**16 else self.satellite  # radix sort
        order = np.argsort(narrow, kind="stable")
        start = offsets(self.cells_covered)
        return {name: order[start[s] : start[s + 1]] for s, name in enumerate(self.satellites.tolist())}

    def of_cells(self, positions: Ints) -> "Links":
        """All the links of the cells at some ascending positions."""
        counts = self.start[positions + 1] - self.start[positions]
        cuts = np.flatnonzero(np.diff(positions) > 1)
        if counts.sum() < _LONG_RUN * (len(cuts) + 1):
            return self._some(self.cells[positions], counts, spans(self.start[positions], counts))
        firsts, ends = self.start[positions[np.append(0, cuts + 1)]], self.start[positions[np.append(cuts, -1)] + 1]
        runs = list(map(slice, firsts.tolist(), ends.tolist()))
        columns = self.satellite, self.rate_bps, self.snr, self.slots_left
        taken: Any = [None if own is None else np.concatenate([own[run] for run in runs]) for own in columns]
        return Links.compact(self.cells[positions], self.satellites, counts, *taken)

    def where(self, keep: Bools) -> "Links":
        """The links marked in `keep`, in their order."""
        if keep.all():
            return self
        counts = np.bincount(self.cell[keep], minlength=len(self.cells))
        return self._some(self.cells, counts, keep)

    def without(self, satellites: Collection[int]) -> "Links":
        return self.where(~np.isin(self.satellites, list(satellites))[self.satellite]) if len(satellites) else self

    def fed_by(self, backhaul: Backhaul | None) -> "Links":
        """Those of the satellites that traffic can reach."""
        return self if backhaul is None else self.without(backhaul.cut_off.tolist())

    def _some(self, cells: Ints, counts: Ints, which: Ints | Bools) -> "Links":
        more = (None if own is None else own[which] for own in (self.snr, self.slots_left))
        return Links.compact(cells, self.satellites, counts, self.satellite[which], self.rate_bps[which], *more)

    def snr_of(self, which: Ints | slice, modem: Modem) -> Floats:
        return modem.sinr_of(self.rate_bps[which]) if self.snr is None else self.snr[which]

    def find(self, cells: Ints, satellites: Ints) -> Ints:
        """The index of the link between each pair of ids, or -1 where there is none."""
        return self._at(locate(self.cells, cells), locate(self.satellites, satellites))

    def find_all(self, other: "Links") -> Ints:
        """[links of `other`] The index of the same link here, or -1."""
        row, column = locate(self.cells, other.cells)[other.cell], locate(self.satellites, other.satellites)
        return self._at(row, column[other.satellite])

    def _at(self, row: Ints, column: Ints) -> Ints:
        width = len(self.satellites)
        index = locate(self.cell.astype(np.int64) * width + self.satellite, row * width + column)
        return np.where((row < 0) | (column < 0), -1, index)

    def held_by(self, holder: Ints) -> Bools:
        """[links] True where the satellite is the one that `holder` ([cells] ids, -1 for none) names."""
        return np.repeat(locate(self.satellites, holder).astype(np.int32), np.diff(self.start)) == self.satellite


@dataclass(frozen=True)
class Rules:
    """What is the same in every slot's problem."""

    frames: int
    """Frames in a slot."""
    beams: int
    handover_cost: float = 0.0
    channels: int = 1
    user_bps: float = math.inf
    """The most that a user wants."""

    @property
    def capped(self) -> bool:
        return self.user_bps < math.inf

    @property
    def change_cost(self) -> float:
        """What a new link takes from each user's utility."""
        return -math.log1p(-self.handover_cost)

    @property
    def most(self) -> int:
        """The frames that one cell can receive: a beam on each channel, all the time."""
        return self.frames * min(self.channels, self.beams)

    @property
    def budget(self) -> int:
        """The frames that one satellite can hand out."""
        return self.frames * self.beams


@dataclass(frozen=True)
class Problem:
    """Give each cell one link and whole frames x, to maximise sum(users * log(worth * x / (frames * users))).

    Frames beyond what the cell's users want add nothing. An allocation is an array of whole frames, one for each link.
    """

    links: Links
    users: Floats
    """[cells] all positive."""
    previous: Bools
    """[links] True where that satellite served that cell in the last slot."""
    rules: Rules
    airspace: Airspace | None = None
    """Only for a policy that plans against interference, when that is counted."""
    foresight: Floats | None = None
    """[links] Only for a policy that looks ahead: what a user gains in later slots by being on the link."""
    frame_cost: Floats | None = None
    """[links] What each frame on the link takes from the objective, in the unit of prices."""
    frame_budgets: Ints | None = None
    """[satellites] The frames that each can hand out, where that is not `rules.budget`. Read it as `budgets`."""
    passes: Passes | None = None
    backhaul: Backhaul | None = None
    """The limits on the traffic that reaches the satellites, if the scenario sets any."""

    @cached_property
    def elevation_deg(self) -> Floats:
        """[links] At the cell's centre, when the slot starts."""
        return self._passes().elevation_deg(*self._ids())

    @cached_property
    def remaining_s(self) -> Floats:
        """[links] From the slot's start until the satellite sets below the mask at the cell's centre."""
        return self._passes().remaining_s(*self._ids())

    def _passes(self) -> Passes:
        if self.passes is None:
            raise InputError("this problem has no orbits, and so no elevation or time left. Use it with run.")
        return self.passes

    def _ids(self) -> tuple[Ints, Ints]:
        return self.links.cells[self.links.cell], self.links.satellites[self.links.satellite]

    @cached_property
    def budgets(self) -> Ints:
        """[satellites]"""
        whole = np.full(len(self.links.satellites), self.rules.budget)
        return whole if self.frame_budgets is None else np.minimum(self.frame_budgets, whole)

    @cached_property
    def worth(self) -> Floats:
        """[links] The rate, less the handover cost where the link is new, and with any foresight."""
        worth, kept = self.links.rate_bps * (1.0 - self.rules.handover_cost), np.flatnonzero(self.previous)
        worth[kept] = self.links.rate_bps[kept]
        return worth if self.foresight is None else worth * np.exp(self.foresight)

    @cached_property
    def enough(self) -> Floats:
        """[links] The real frames at which the cell has all that it wants, or `rules.most` if that is fewer."""
        return self.enough_at(self.links.rate_bps)

    def enough_at(self, rate_bps: Floats) -> Floats:
        wanted_bps = self.rules.user_bps * self.rules.frames * self.users
        return np.minimum(np.repeat(wanted_bps, np.diff(self.links.start)) / rate_bps, self.rules.most)

    def digest(self) -> bytes:
        """Equal for two problems of one slot only if they have the same links, users, holders and backhaul."""
        arrays = (self.links.cells, self.links.satellites, self.users, self.previous)
        backhaul = self.backhaul.digest() if self.backhaul else b""
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays) + backhaul).digest()

    def without(self, satellites: Collection[int], cells: Ints | None = None) -> "Problem":
        """The problem with some satellites, and some cells, taken out by their ids."""
        links = self.links
        if not len(satellites) and (cells is None or not len(cells)):
            return self
        keep = ~np.isin(links.satellites, list(satellites))[links.satellite]
        if cells is not None:
            keep &= ~np.isin(links.cells, cells)[links.cell]
        return self.where(keep)

    def where(self, keep: Bools) -> "Problem":
        """The problem on the links marked in `keep`."""
        links, rest = self.links, self.links.where(keep)
        foresight, cost = (None if own is None else own[keep] for own in (self.foresight, self.frame_cost))
        budgets = None if self.frame_budgets is None else self.frame_budgets[locate(links.satellites, rest.satellites)]
        users = self.users[locate(links.cells, rest.cells)]
        cut = {"previous": self.previous[keep], "foresight": foresight, "frame_cost": cost, "frame_budgets": budgets}
        return replace(self, links=rest, users=users, **cut)

    def utility(self, frames: Ints) -> float | None:
        """The objective for each user, or None if a cell has no frame."""
        used = np.flatnonzero(frames)
        if len(used) < len(self.users) or len(used) == 0:
            return None
        useful = np.minimum(frames[used], self.enough[used]) if self.rules.capped else frames[used]
        logs = np.log(self.worth[used] * useful / (self.rules.frames * self.users))
        paid = 0.0 if self.frame_cost is None else self.frame_cost[used] @ frames[used]
        return float(((self.users * logs).sum() - paid) / self.users.sum())

    def violation(self, frames: Ints) -> str | None:
        """The first constraint that an allocation breaks, in words."""
        links, rules = self.links, self.rules
        if (link := first((frames < 0) | (frames > rules.most))) is not None:
            return f"cell {links.cells[links.cell[link]]} has {frames[link]} frames, outside 0 to {rules.most}"
        load = np.bincount(links.satellite, frames, len(links.satellites))
        if (s := first(load > self.budgets)) is not None:
            return f"satellite {links.satellites[s]} hands out {load[s]:.0f} frames but has {self.budgets[s]}"
        servers = np.bincount(links.cell[frames > 0], minlength=len(links.cells))
        if (c := first(servers > 1)) is not None:
            return f"cell {links.cells[c]} has {servers[c]} satellites, and may have one"
        return None


def usable(enough: Floats) -> Ints:
    """The most whole frames that are all of some use."""
    return np.ceil(enough * (1 - 1e-12)).astype(np.int64)


@dataclass(frozen=True)
class BeamPlan:
    """An allocation frame by frame. Each array has an entry for each beam that is lit in each frame, in any order."""

    link: Ints
    frame: Ints
    channel: Ints

    @classmethod
    def joined(cls, plans: Sequence["BeamPlan"]) -> "BeamPlan":
        return cls(*(np.concatenate([getattr(plan, field.name) for plan in plans]) for field in fields(cls)))


@storable
@dataclass(frozen=True)
class Beams:
    """One satellite's beam plan: an entry for each lit beam, sorted by frame. Within a frame, beams count from 0."""

    frame: Ints
    channel: Ints
    cell: Ints

    def take(self, which: Ints | Bools | slice) -> "Beams":
        return Beams(self.frame[which], self.channel[which], self.cell[which])

    def until(self, share: float, rules: Rules) -> "Beams":
        """The frames that end within a share of the slot."""
        return self if share == 1 else self.take(self.frame < int(share * rules.frames))

    @property
    def beam(self) -> Ints:
        return np.arange(len(self.frame)) - np.searchsorted(self.frame, self.frame)

    def violation(self, rules: Rules) -> str | None:
        """The first rule that is broken, in words."""
        for name, values, end in (("frame", self.frame, rules.frames), ("channel", self.channel, rules.channels)):
            if (n := first((values < 0) | (values >= end))) is not None:
                return f"{name} {values[n]} is outside 0 to {end - 1}"
        if (np.diff(self.frame) < 0).any():
            return "its frames are out of order"
        if (n := first(self.frame[rules.beams :] == self.frame[: -rules.beams])) is not None:
            return f"frame {self.frame[n]} lights more than the {rules.beams} beams"
        resources = rules.frames * rules.channels
        keys = np.sort(self.cell.astype(np.int64) * resources + self.frame * rules.channels + self.channel)
        if (n := first(keys[1:] == keys[:-1])) is not None:
            cell, resource = divmod(keys[n], resources)
            return f"cell {cell} uses a channel twice in frame {resource // rules.channels}"
        return None


@storable
@dataclass(frozen=True)
class Plan:
    """The cells that one satellite means to serve in one slot, ascending, and their frames."""

    cells: Ints
    frames: Ints
    beams: Beams | None = None
    """With none, the frames are spread evenly (see `radio/pfair.py`)."""

    @classmethod
    def of(cls, beams: Beams) -> "Plan":
        cells, frames = np.unique(beams.cell, return_counts=True)
        return cls(cells.astype(np.int32), frames.astype(np.int32), beams)

    def within(self, cells: Ints) -> "Plan":
        """The part for some cells, given by ascending ids."""
        kept = locate(cells, self.cells) >= 0
        if kept.all():
            return self
        beams = self.beams and self.beams.take(locate(cells, self.beams.cell) >= 0)
        return Plan(self.cells[kept], self.frames[kept], beams)


_NONE = np.zeros(0, np.int32)
NO_PLAN, NO_BEAMS, NO_BEAM_PLAN = Plan(_NONE, _NONE), Beams(_NONE, _NONE, _NONE), BeamPlan(_NONE, _NONE, _NONE)


def plans_of(links: Links, frames: Ints) -> dict[int, Plan]:
    """Split an allocation into one plan for each satellite."""
    used = np.flatnonzero(frames)
    used = used[np.argsort(links.satellite[used], kind="stable")]
    start = offsets(np.bincount(links.satellite[used], minlength=len(links.satellites)))
    cells, counts = links.cells[links.cell[used]].astype(np.int32), frames[used].astype(np.int32)
    return {
        name: Plan(cells[start[s] : start[s + 1]], counts[start[s] : start[s + 1]])
        for s, name in enumerate(links.satellites.tolist())
    }


def beams_by_satellite(links: Links, plan: BeamPlan) -> dict[int, Beams]:
    """Split a beam plan among the satellites."""
    satellite = links.satellite[plan.link]
    order = np.argsort(satellite.astype(np.min_scalar_type(len(links.satellites))), kind="stable")
    start = offsets(np.bincount(satellite, minlength=len(links.satellites)))
    split = {}
    for s, name in enumerate(links.satellites.tolist()):
        own = order[start[s] : start[s + 1]]
        own = own[np.argsort(plan.frame[own], kind="stable")]
        columns = plan.frame[own], plan.channel[own], links.cells[links.cell[plan.link[own]]]
        split[name] = Beams(*(column.astype(np.int32) for column in columns))
    return split
