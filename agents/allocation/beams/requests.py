"""The links that are to be lit, with what is expected of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ....sims.arrays import Bools, Floats, Ints
from ....sims.slot import Problem, Rules
from .association import Association

HEADROOM = 1.02
"""A cell is planned this much more than it wants, since lumped couplings can take some away."""


@dataclass(frozen=True)
class Requests:
    satellite: Ints
    cell: Ints
    snr: Floats
    users: Floats
    frames: Floats
    rate_share: Floats
    """These two are as in `Association`."""
    wanted_bps: Floats
    """The sum of its frames' rates at which it is satisfied."""

    @classmethod
    def of(cls, problem: Problem, association: Association) -> "Requests":
        assert problem.airspace is not None
        links, link, rules = problem.links, association.link, problem.rules
        users = problem.users[links.cell[link]]
        return cls(
            satellite=links.satellites[links.satellite[link]],
            cell=links.cells[links.cell[link]],
            snr=links.snr_of(link, problem.airspace.antennas.modem),
            users=users,
            frames=association.frames,
            rate_share=association.rate_share,
            wanted_bps=rules.user_bps * rules.frames * users,
        )

    def take(self, which: Ints | Bools) -> "Requests":
        return Requests(**{name: column[which] for name, column in vars(self).items()})

    def within(self, levels_bps: Mapping[int, float], rules: Rules, rate_bps: Floats) -> "Requests":
        """With no more for each user than a level, on some satellites. `rate_bps` are the links' own.

        Placing adds its headroom and rounds up by half a frame, so those are taken off first.
        """
        level_bps = np.array([levels_bps.get(name, np.inf) for name in self.satellite.tolist()])
        frame_bps, allowed_bps = rate_bps * self.rate_share, level_bps * rules.frames * self.users
        wanted_bps = np.maximum(allowed_bps - frame_bps / 2, allowed_bps / 2) / HEADROOM
        held = allowed_bps < self.wanted_bps
        return replace(
            self,
            frames=np.where(held, np.minimum(self.frames, (allowed_bps / frame_bps).clip(1)), self.frames),
            wanted_bps=np.where(held, wanted_bps, self.wanted_bps),
        )

    def scaled(self, share: Floats) -> "Requests":
        """A share of each cell's users, with their part of its frames."""
        return replace(self, users=self.users * share, frames=self.frames * share, wanted_bps=self.wanted_bps * share)
