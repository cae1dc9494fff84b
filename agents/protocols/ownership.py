"""Who serves each cell of a footprint in the coming slot, as far as one satellite has heard.

A satellite takes a cell in some round, and says so. The latest round wins, and among equals the lowest id. A satellite
gives a cell up only on word from the one that has taken it, so the last to take a cell always serves it. A lost message
can give a cell two satellites, but not none.
"""

import numpy as np

from ...proto.messages import Body, body_of
from ...sims.arrays import Bools, Floats, Ints, locate

NOBODY = -1


class Ownership:
    """Arrays are [cells]."""

    def __init__(self, name: int, cells: Ints) -> None:
        self._name, self._cells = name, cells
        self.owner = np.full(len(cells), NOBODY)
        self._round = np.full(len(cells), -1)
        self._taken_in = np.full(len(cells), -1)
        """The last round in which this satellite took the cell, whoever has it now."""
        self.successor = np.full(len(cells), NOBODY)
        """For an own cell, the satellite that a leader has told to take it, until that one confirms."""
        self.frames, self.rate_share = np.zeros(len(cells)), np.ones(len(cells))
        """What a planner against interference expects of the cell, as in `Association`. With no frames, nothing."""

    @property
    def own(self) -> Bools:
        return self.owner == self._name

    @property
    def staying(self) -> Bools:
        return self.own & (self.successor == NOBODY)

    def take(self, at: Ints, rounds: Ints | int) -> None:
        """Take the cells at some positions."""
        taken = at[self._record(self._name, at, np.broadcast_to(rounds, at.shape))]
        self._taken_in[taken] = self._round[taken]

    def expect(self, at: Ints, frames: Floats, rate_share: Floats) -> None:
        self.frames[at], self.rate_share[at] = frames, rate_share

    def hear(self, sender: int, taken: Body) -> None:
        at = locate(self._cells, taken["cell"])
        rows = np.flatnonzero(at >= 0)
        self._record(sender, at[rows], taken["round"][rows])
        rows = rows[self.owner[at[rows]] == sender]
        self.expect(at[rows], taken["expected_frames"][rows], taken["rate_share"][rows])

    def _record(self, satellite: int, at: Ints, rounds: Ints) -> Bools:
        later = (rounds > self._round[at]) | ((rounds == self._round[at]) & (satellite < self.owner[at]))
        self.owner[at[later]], self._round[at[later]], self.successor[at[later]] = satellite, rounds[later], NOBODY
        return later

    def taken(self, since: int) -> Body:
        """The body that tells of all that this satellite has taken from a round on."""
        at = np.flatnonzero(self._taken_in >= since)
        expected = {"expected_frames": self.frames[at], "rate_share": self.rate_share[at]}
        return body_of("taken", cell=self._cells[at], round=self._taken_in[at], **expected)
