"""The links that are to be lit, with what is expected of each."""

from dataclasses import dataclass, replace

from ....sims.arrays import Bools, Floats, Ints
from ....sims.slot import Problem
from .association import Association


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

    def scaled(self, share: Floats) -> "Requests":
        """A share of each cell's users, with their part of its frames."""
        return replace(self, users=self.users * share, frames=self.frames * share, wanted_bps=self.wanted_bps * share)
