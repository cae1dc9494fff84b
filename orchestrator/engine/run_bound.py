"""A bound for a whole run, kept up slot by slot in plain NumPy.

Whatever the prices, no schedule that serves every cell earns more than the satellites' budgets at those prices plus
the value of each cell's best path through the slots. That path is found by a Viterbi pass, which remembers one slot.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...agents.allocation.bound import offers
from ...sims.arrays import Floats
from ...sims.metrics import Reception, SlotTruth
from ...sims.slot import Links
from ...sims.snapshots import Remembering


class SoFar(NamedTuple):
    """Means over the users of all slots up to one. Both are None once a cell has gone unserved."""

    utility: float | None = None
    bound: float | None = None


class RunBound(Remembering):
    REMEMBERED = ("_links", "_behind", "_users", "_utility", "_bound", "holds")

    def __init__(self) -> None:
        self._links: Links | None = None
        """The last slot's, without their rates."""
        self._behind = np.zeros(0)
        """[links of the last slot] By how much the best path that ends on each is short of its cell's best."""
        self._users = self._utility = self._bound = 0.0
        self.holds = True

    def credit(self, truth: SlotTruth) -> Floats:
        """[truth.links] What a user gains by coming to each link along it, and not by a change from the best path."""
        links, credit = truth.links, np.zeros(len(truth.links))
        if self._links is not None and truth.rules.change_cost:
            before = self._links.find_all(links)
            kept = np.flatnonzero(before >= 0)
            users = np.maximum(truth.users[links.cells], 1)[links.cell[kept]]
            credit[kept] = np.maximum(truth.rules.change_cost - self._behind[before[kept]] / users, 0)
        return credit

    def add(self, reception: Reception, prices: dict[int, float]) -> SoFar:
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
            values = offers(as_new, price)[1] + self.credit(truth)[active]
            best = np.maximum.reduceat(values, links.start[:-1])
            behind[active] = users[links.cell] * (best[links.cell] - values)
            self._bound += float(problem.rules.budget * price.sum() + (users * best).sum())
            self._utility += reception.utility * float(users.sum())
            self._users += float(users.sum())
        self._links, self._behind = replace(truth.links, rate_bps=np.zeros(0), snr=None, slots_left=None), behind
        return SoFar(self._utility / self._users, self._bound / self._users) if self._users else SoFar()
