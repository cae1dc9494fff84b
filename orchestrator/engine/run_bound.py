"""A bound for a whole run, kept up slot by slot in plain NumPy.

Whatever the prices, no schedule that serves every cell earns more than the satellites' budgets at those prices plus
the value of each cell's best path through the slots. That path is found by a Viterbi pass, which remembers one slot.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...agents.allocation.bound import income, offers
from ...sims.arrays import Floats
from ...sims.metrics import Reception, SlotTruth
from ...sims.network.backhaul import BitPrices
from ...sims.slot import Links
from ...sims.snapshots import storable


class SoFar(NamedTuple):
    """Means over the users of all slots up to one. Both are None once a cell has gone unserved."""

    utility: float | None = None
    bound: float | None = None


@storable
@dataclass
class RunBound:
    links: Links | None = None
    """The last slot's, without their rates."""
    behind: Floats = field(default_factory=lambda: np.zeros(0))
    """[links] By how much the best path that ends on each is short of its cell's best."""
    users: float = 0.0
    """Summed over the slots so far, like `utility` and `bound`."""
    utility: float = 0.0
    bound: float = 0.0
    holds: bool = True

    def credit(self, truth: SlotTruth) -> Floats:
        """[truth.links] What a user gains by coming to each link along it, and not by a change from the best path."""
        links, credit = truth.links, np.zeros(len(truth.links))
        if self.links is not None and truth.rules.change_cost:
            before = self.links.find_all(links)
            kept = np.flatnonzero(before >= 0)
            users = np.maximum(truth.users[links.cells], 1)[links.cell[kept]]
            credit[kept] = np.maximum(truth.rules.change_cost - self.behind[before[kept]] / users, 0)
        return credit

    def add(self, reception: Reception, prices: dict[int, float], bit_prices: BitPrices | None = None) -> SoFar:
        """Count the next slot, with a price of 0 or more for each working satellite."""
        truth, problem = reception.truth, reception.truth.problem
        self.holds &= not truth.interference and (reception.utility is not None or not len(problem.links))
        if not self.holds:
            return SoFar()
        # A cell with no users can take any satellite for nothing.
        behind, active = np.zeros(len(truth.links)), (truth.users[truth.links.cells] > 0)[truth.links.cell]
        if reception.utility is not None:
            links, users = problem.links, problem.users
            price = np.array([prices[name] for name in links.satellites.tolist()])
            as_new = replace(problem, previous=np.zeros(len(links), bool))
            values = offers(as_new, price, bit_prices)[1] + self.credit(truth)[active]
            best = np.maximum.reduceat(values, links.start[:-1])
            behind[active] = users[links.cell] * (best[links.cell] - values)
            self.bound += income(problem, price, bit_prices) + float((users * best).sum())
            self.utility += reception.utility * float(users.sum())
            self.users += float(users.sum())
        self.links, self.behind = replace(truth.links, rate_bps=np.zeros(0), snr=None, slots_left=None), behind
        return SoFar(self.utility / self.users, self.bound / self.users) if self.users else SoFar()
