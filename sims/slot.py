"""One slot's links, the allocation problem on them, and its three constraints."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Bools, Floats, Ints, first, locate, offsets, spans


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

    @classmethod
    def compact(cls, cells: Ints, satellites: Ints, counts: Ints, satellite: Ints, rate_bps: Floats) -> "Links":
        """Build from each cell's number of links, leaving out the cells and satellites that have none."""
        used = np.bincount(satellite, minlength=len(satellites)) > 0
        if not used.all():
            satellite = (np.cumsum(used, dtype=np.int32) - 1)[satellite]
        linked = counts > 0
        satellite = satellite.astype(np.int32, copy=False)
        return cls(cells[linked], satellites[used], offsets(counts[linked]), satellite, rate_bps)

    def __len__(self) -> int:
        return len(self.satellite)

    def __getstate__(self) -> dict[str, Any]:
        """What is cached does not travel."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Ray hands over read-only arrays, for which Numba would compile every kernel again."""
        vars(self).update({name: np.array(array) for name, array in state.items()})

    @cached_property
    def cell(self) -> Ints:
        """[links] positions in `cells`."""
        return np.repeat(np.arange(len(self.cells), dtype=np.int32), np.diff(self.start))

    @cached_property
    def by_satellite(self) -> dict[int, Ints]:
        """The indices of each satellite's links, by its id."""
        narrow = self.satellite.astype(np.uint16) if len(self.satellites) < 2**16 else self.satellite  # radix sort
        order = np.argsort(narrow, kind="stable")
        start = offsets(np.bincount(self.satellite, minlength=len(self.satellites)))
        return {name: order[start[s] : start[s + 1]] for s, name in enumerate(self.satellites.tolist())}

    def of_cells(self, positions: Ints) -> "Links":
        """All the links of the cells at some ascending positions."""
        counts = self.start[positions + 1] - self.start[positions]
        index = spans(self.start[positions], counts)
        return Links.compact(
            self.cells[positions], self.satellites, counts, self.satellite[index], self.rate_bps[index]
        )

    def where(self, keep: Bools) -> "Links":
        """The links marked in `keep`, in their order."""
        if keep.all():
            return self
        counts = np.bincount(self.cell[keep], minlength=len(self.cells))
        return Links.compact(self.cells, self.satellites, counts, self.satellite[keep], self.rate_bps[keep])

    def find(self, cells: Ints, satellites: Ints) -> Ints:
        """The index of the link between each pair of ids, or -1 where there is none."""
        row, column = locate(self.cells, cells), locate(self.satellites, satellites)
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
    """Frames in a slot, which is also the most that one cell can receive."""
    beams: int
    handover_cost: float = 0.0

    @property
    def budget(self) -> int:
        """The frames that one satellite can hand out."""
        return self.frames * self.beams


@dataclass(frozen=True)
class Problem:
    """Give each cell one link and whole frames x, to maximise sum(users * log(worth * x / (frames * users))).

    An allocation is an array of whole frames, one for each link.
    """

    links: Links
    users: Floats
    """[cells] all positive."""
    previous: Bools
    """[links] True where that satellite served that cell in the last slot."""
    rules: Rules

    @cached_property
    def worth(self) -> Floats:
        """[links] The rate, less the handover cost where the link is new."""
        return self.links.rate_bps * np.where(self.previous, 1.0, 1.0 - self.rules.handover_cost)

    def digest(self) -> bytes:
        """Equal for two problems of one slot only if they have the same links, users and holders."""
        arrays = (self.links.cells, self.links.satellites, self.users, self.previous)
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()

    def without(self, satellites: Collection[int], cells: Ints | None = None) -> "Problem":
        """The problem with some satellites, and some cells, taken out by their ids."""
        links = self.links
        if not len(satellites) and (cells is None or not len(cells)):
            return self
        keep = ~np.isin(links.satellites, list(satellites))[links.satellite]
        if cells is not None:
            keep &= ~np.isin(links.cells, cells)[links.cell]
        rest = links.where(keep)
        return Problem(rest, self.users[locate(links.cells, rest.cells)], self.previous[keep], self.rules)

    def utility(self, frames: Ints) -> float | None:
        """The objective for each user, or None if a cell has no frame."""
        used = np.flatnonzero(frames)
        if len(used) < len(self.users) or len(used) == 0:
            return None
        logs = np.log(self.worth[used] * frames[used] / (self.rules.frames * self.users))
        return float((self.users * logs).sum() / self.users.sum())

    def violation(self, frames: Ints) -> str | None:
        """The first constraint that an allocation breaks, in words."""
        links, rules = self.links, self.rules
        if (link := first((frames < 0) | (frames > rules.frames))) is not None:
            return f"cell {links.cells[links.cell[link]]} has {frames[link]} frames, outside 0 to {rules.frames}"
        load = np.bincount(links.satellite, frames, len(links.satellites))
        if (s := first(load > rules.budget)) is not None:
            return f"satellite {links.satellites[s]} hands out {load[s]:.0f} frames but has {rules.budget}"
        servers = np.bincount(links.cell[frames > 0], minlength=len(links.cells))
        if (c := first(servers > 1)) is not None:
            return f"cell {links.cells[c]} has {servers[c]} satellites, and may have one"
        return None


@dataclass(frozen=True)
class Plan:
    """The cells that one satellite means to serve in one slot, ascending, and their frames."""

    cells: Ints
    frames: Ints


NO_PLAN = Plan(np.zeros(0, np.int32), np.zeros(0, np.int32))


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
