"""Settling ties among a group of satellites, in plain NumPy, so that a satellite can do it.

A cell moves to the link that adds most to the satellites' exact water-filling (`ladder.py`). A large cell's move may
only pay once others have made room, so it is tried together with theirs.
"""

import numpy as np

from ....sims.arrays import Floats, Ints, first_best, offsets
from ....sims.slot import Problem
from ..ladder import empty_duals, price_ladder
from ..offer import limit_of, real_offer, wanted_frames

_LEAST_GAIN = 2e-4
"""For each user of an average satellite. The ladder resolves no less."""
FEW_CELLS = 500
"""Up to so many, one cell can be much of a satellite's load, and a thorough search is cheap."""
_NEAR = 0.15
"""Among more, only links are tried that leave a user within this of what it has."""
_PASSES, _FEWER_PASSES = 24, 6
_SCREENED = 300
"""The links whose exact gain is worked out in a pass."""
_WORTH_A_RESTART = 0.02
"""For each user: what the prices leave to hope for after the first search."""
_CHAINS, _CHAIN_PASSES = 8, 4
_WORTH_A_CHAIN = 50
"""Times the least gain: what the first move of a chain would gain if it did not move the prices."""


def rebalance(problem: Problem, link: Ints) -> Ints:
    """Improve on `link` ([cells]). A satellite takes no cell for which it has no frame."""
    if len(link) == len(problem.links):
        return link
    search = _Search(problem, link)
    if len(link) > FEW_CELLS:
        search.keep_near_ties()
        search.improve(_FEWER_PASSES, chains=0)
        return search.links[search.link]
    search.improve(_PASSES, _CHAINS)
    if search.hope() < _WORTH_A_RESTART * problem.users.sum():
        return search.link
    other = _Search(problem, link, afresh=True)
    other.improve(_PASSES, _CHAINS)
    return other.link if other.value() > search.value() + search.least else search.link


class _Search:
    def __init__(self, problem: Problem, link: Ints, afresh: bool = False) -> None:
        """With `afresh` the cells are placed largest first, and `link` only keeps a frame for each."""
        links = problem.links
        self.link, self._cell, self._satellite, self._start = link.copy(), links.cell, links.satellite, links.start
        self.links = np.arange(len(links))
        """The problem's links that are in play. All others here are positions in this."""
        self._users = problem.users[links.cell]
        self._worth = self._users * np.log(problem.worth)
        self._cost = np.zeros(len(links)) if problem.frame_cost is None else problem.frame_cost
        most = np.full(len(links), float(problem.rules.most))
        self._limit = limit_of(problem.enough) if problem.rules.capped else (most, np.log(most))
        self._ladder = price_ladder(problem)
        self._dual = empty_duals(problem, self._ladder)
        self._room = problem.budgets - np.bincount(self._satellite[link], minlength=len(links.satellites))
        self.least = _LEAST_GAIN * problem.users.sum() / len(links.satellites)
        if afresh:
            for cell in np.argsort(-problem.users, kind="stable").tolist():
                self._move_to_best(cell, counted=False)
        else:
            for s in range(len(links.satellites)):
                self._dual[s] += self._surplus(link[self._satellite[link] == s]).sum(axis=0)

    def value(self) -> float:
        return float(self._dual.min(axis=1).sum())

    def hope(self) -> float:
        """No choice of links has a value that is higher by more than this."""
        return float(np.maximum.reduceat(self._hopes(), self._start[:-1]).sum())

    def improve(self, passes: int, chains: int) -> None:
        for _ in range(passes):
            links, gains = self.screen()
            if not (self.move_singly(links[gains > self.least]) or (chains and self.move_in_chains(chains))):
                break

    def keep_near_ties(self) -> None:
        hopes = self._hopes() / self._users
        near = hopes > -_NEAR
        near[self.link] = True
        self.links, self.link = np.flatnonzero(near), np.cumsum(near)[self.link] - 1
        self._cell, self._satellite, self._users = self._cell[near], self._satellite[near], self._users[near]
        self._worth, self._cost, self._limit = self._worth[near], self._cost[near], [part[near] for part in self._limit]
        self._start = offsets(np.bincount(self._cell))

    def _at(self, links: Ints | slice, prices: Floats) -> Floats:
        """What some links add to their satellites' duals, at prices that broadcast against [links, 1]."""
        users, limit = self._users[links, None], (part[links, None] for part in self._limit)
        wanted = wanted_frames(users, prices, self._cost[links, None])
        return self._worth[links, None] + users * real_offer(wanted, np.log(wanted), *limit)[1]

    def _surplus(self, links: Ints | slice) -> Floats:
        """[links, ladder]"""
        return self._at(links, self._ladder)

    def _gains(self, links: Ints) -> Floats:
        """What moving its cell to each of some links would gain."""
        held, which = np.unique(self.link[self._cell[links]], return_inverse=True)
        value, source, target = self._dual.min(axis=1), self._satellite[held], self._satellite[links]
        leaving = (self._dual[source] - self._surplus(held)).min(axis=1) - value[source]
        gains = leaving[which] + (self._dual[target] + self._surplus(links)).min(axis=1) - value[target]
        return np.where((self._room[target] > 0) & (links != held[which]), gains, -np.inf)

    def _hopes(self, slack: float = 0.0) -> Floats:
        """[links] The same at the satellites' present prices, which is no less.

        A full satellite may have many prices. With some `slack` in its dual the highest is taken, and not the lowest.
        """
        level = self._dual <= self._dual.min(axis=1, keepdims=True) + slack
        prices = self._ladder[::-1][level[:, ::-1].argmax(axis=1)] if slack else self._ladder[level.argmax(axis=1)]
        held, links = self.link, slice(None)
        staying = self._at(held, prices[self._satellite[held], None])[:, 0]
        return self._at(links, prices[self._satellite[links], None])[:, 0] - staying[self._cell[links]]

    def screen(self, but: int = -1, most: int = _SCREENED) -> tuple[Ints, Floats]:
        """The most hopeful links, in the order of their gains, and those. The cell `but` is left out."""
        hopes = self._hopes()
        links = np.flatnonzero((hopes > self.least) & (self._cell != but))
        if len(links) > most:
            links = np.intersect1d(links, first_best(hopes, self._start), assume_unique=True)
            links = links[np.argsort(-hopes[links], kind="stable")[:most]]
        gains = self._gains(links)
        order = np.argsort(-gains, kind="stable")
        return links[order], gains[order]

    def _move(self, link: int, surpluses: Floats) -> None:
        """`surpluses` ([2, ladder]) are those of the cell's link and of the new one."""
        cell = self._cell[link]
        source, target = self._satellite[self.link[cell]], self._satellite[link]
        self._dual[source] -= surpluses[0]
        self._dual[target] += surpluses[1]
        self._room[source] += 1
        self._room[target] -= 1
        self.link[cell] = link

    def _move_to_best(self, cell: int, counted: bool = True) -> bool:
        own = slice(self._start[cell], self._start[cell + 1])
        held, satellites, surpluses = self.link[cell] - own.start, self._satellite[own], self._surplus(own)
        if not counted:
            self._dual[satellites[held]] += surpluses[held]
        duals = self._dual[satellites]
        duals[held] -= surpluses[held]
        added = (duals + surpluses).min(axis=1) - duals.min(axis=1)
        best = int(np.where(self._room[satellites] > 0, added, -np.inf).argmax())
        if self._room[satellites[best]] < 1 or added[best] <= added[held] + self.least:
            return False
        self._move(own.start + best, surpluses[[held, best]])
        return True

    def move_singly(self, links: Ints) -> bool:
        """Give the cells of some links their best moves in turn, while those keep coming. Returns whether any did."""
        moved = failed = 0
        for cell in dict.fromkeys(self._cell[links].tolist()):
            if self._move_to_best(cell):
                moved += 1
            elif (failed := failed + 1) > 10 + moved:
                break
        return moved > 0

    def move_in_chains(self, chains: int) -> bool:
        """Force the most hopeful moves one at a time, let other cells make room, and keep what gains in all."""
        hopes, moved = self._hopes(slack=self.least), False
        links = first_best(hopes, self._start)
        links = links[np.argsort(-hopes[links], kind="stable")[:chains]]
        for link in links[hopes[links] > _WORTH_A_CHAIN * self.least].tolist():
            saved, cell = (self.link.copy(), self._dual.copy(), self._room.copy()), int(self._cell[link])
            if link == self.link[cell] or self._room[self._satellite[link]] < 1:
                continue
            self._move(link, self._surplus(np.array([self.link[cell], link])))
            for _ in range(_CHAIN_PASSES):
                others, gains = self.screen(but=cell, most=_SCREENED // 5)
                if not self.move_singly(others[gains > self.least]):
                    break
            if self.value() > saved[1].min(axis=1).sum() + self.least:
                moved = True
            else:
                self.link, self._dual, self._room = saved
        return moved
