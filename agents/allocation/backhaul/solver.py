"""`ground-market` within the backhaul: price the cuts that are overloaded, until none is.

A cut is a set of nodes, and its capacity that of the edges into it. There are far too many to list, so each is found by
a maximum flow on the traffic that the cells would buy at the prices so far. The temperature falls meanwhile.
"""

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ....sims.arrays import Ints, first_best, offsets
from ....sims.network.backhaul import Backhaul, BitPrices
from ....sims.network.flows import Filling, fair_shares
from ....sims.slot import Problem
from ..bound import gap_of, upper_bound
from ..market.solver import Solution, admitted_cells, solve_market, within_budgets
from .prices import descend
from .records import Buyers, Limits, Purchases
from .rounding import choose_links
from .sharing import OfferedLoad, allowances_bps, backhaul_shares, cells_by_satellite, offered_bps

_TEMPERATURES = (0.1, 0.025, 0.006, 0.0015)
_MOST_ROUNDS = 8
"""Of new cuts at one temperature."""
_SLIGHT = 0.005
"""An overload that is not worth another choice of links. Users who lose it are still satisfied."""
_LASTING = 0.004
"""What a user gives for each slot that a link goes on. Behind one cut all links are tied, and this saves handovers."""
_LEEWAY = 0.01
"""Of a frame. With exactly one for each cell, the barrier would drive a price up without end."""
_WIDE_GAP = 0.01
"""Beyond this whole frames matter, and the market that is blind to backhaul, which rounds better, is tried too."""


def solve_within_backhaul(problem: Problem, warm: Mapping[int, float] | None = None) -> Solution:
    """`solve_market`, but for `problem.backhaul` if there is one. Each satellite must have a path to a gateway."""
    if problem.backhaul is None or not len(problem.links):
        return solve_market(problem, warm)
    began, admitted = time.perf_counter(), admitted_cells(problem)
    if admitted.all():
        return replace(_solve(problem, problem.backhaul, warm), solve_s=time.perf_counter() - began)
    blind = solve_market(problem, warm)
    frames = np.zeros_like(blind.frames)
    frames[admitted[problem.links.cell]] = _solve(
        problem.where(admitted[problem.links.cell]), problem.backhaul, warm
    ).frames
    return replace(blind, frames=frames, solve_s=time.perf_counter() - began)


def _solve(problem: Problem, backhaul: Backhaul, warm: Mapping[int, float] | None) -> Solution:
    search, blind = _Search(problem, backhaul), None
    if not search.clear(_TEMPERATURES[0]):
        blind = solve_market(problem, warm)
        if not search.add_cuts(fair_shares(backhaul, problem.links.satellites, offered_bps(problem, blind.frames))):
            return blind
    for temperature in _TEMPERATURES[1:]:
        search.clear(temperature)
    prices, bit_prices = search.prices[: len(problem.links.satellites)], search.bit_prices()
    frames = frames_within(problem, backhaul, search.links())
    utility, bound = _delivered_utility(problem, frames), upper_bound(problem, prices, bit_prices)
    if blind or bound - utility > _WIDE_GAP:
        blind = blind or solve_market(problem, warm)
        for other in (frames_within(problem, backhaul, np.flatnonzero(blind.frames)), blind.frames):
            if (other_utility := _delivered_utility(problem, other)) > utility:
                frames, utility = other, other_utility
        if blind.bound is not None and blind.bound < bound:
            prices, bit_prices, bound = blind.prices, None, blind.bound
    return Solution(frames, prices, utility, bound, gap_of(utility, bound), "solved", 0.0, bit_prices)


def frames_within(problem: Problem, backhaul: Backhaul, link: Ints) -> Ints:
    """[links] The best whole frames on the links `link` ([cells])."""
    parts, frames = cells_by_satellite(problem, link), np.zeros(len(problem.links), np.int64)
    allowed_bps = allowances_bps(backhaul, OfferedLoad.joined([own.load() for _, own in parts]))
    for cells, own in parts:
        frames[link[cells]] = own.frames_within(allowed_bps.get(own.satellite, np.inf))
    return frames


def _delivered_utility(problem: Problem, frames: Ints) -> float:
    links, utility = problem.links, problem.utility(frames)
    assert utility is not None
    shares = backhaul_shares(problem, frames)[links.satellite[frames > 0]]
    return utility + float(np.average(np.log(shares), weights=problem.users))


class _Search:
    def __init__(self, problem: Problem, backhaul: Backhaul) -> None:
        links, self._problem, self._backhaul = problem.links, problem, backhaul
        frame_bps = links.rate_bps / problem.rules.frames
        self._buyers = Buyers(
            links.start, links.satellite, np.log(problem.worth), frame_bps, problem.enough, problem.users
        )
        self._position = np.full(backhaul.source + 1, -1)
        """[nodes] In `links.satellites`, for those that are there."""
        self._position[backhaul.nodes_of(links.satellites)] = np.arange(len(links.satellites))
        self._cuts: dict[bytes, Ints] = {}
        """The nodes of each."""
        self._limits = Limits(problem.budgets + _LEEWAY, np.zeros(len(links.satellites) + 1, np.int64), links.start[:0])
        self._users = np.bincount(links.satellite, (problem.users / np.diff(links.start))[links.cell])
        """[satellites] As of the latest prices."""
        self.prices = self._users / problem.budgets
        """[satellites + cuts]"""
        self._bought = Purchases(*np.empty((4, 0)))

    def clear(self, temperature: float) -> bool:
        """Find prices at which no cut is overloaded by more than the temperature. Returns whether any cut has one."""
        links = self._problem.links
        for round_ in range(_MOST_ROUNDS + 1):
            self.prices, self._bought = descend(self._buyers, self._limits, self.prices, temperature)
            self._users = np.bincount(links.satellite, self._bought.share * self._problem.users[links.cell])
            wanted_bps = np.bincount(links.satellite, self._bought.share * self._bought.bps)
            if round_ == _MOST_ROUNDS:
                break
            if not self.add_cuts(fair_shares(self._backhaul, links.satellites, wanted_bps / (1 + temperature))):
                break
        return bool(self._cuts)

    def add_cuts(self, filling: Filling) -> bool:
        """Those that stopped some satellites. Returns whether any is new."""
        new = {cut.tobytes(): cut for cut in filling.tight_cuts()}
        new = {key: cut for key, cut in new.items() if key not in self._cuts}
        if not new:
            return False
        self._cuts |= new
        members = [own[own >= 0] for own in (self._position[cut] for cut in self._cuts.values())]
        capacity_bps = self._backhaul.capacities_bps(list(new.values()))
        users = np.array([self._users[own].sum() + 1 for own in members[-len(new) :]])
        self.prices = np.append(self.prices, 0.01 * users / capacity_bps)
        satellite, satellites = np.concatenate(members), len(self._users)
        cut = np.repeat(satellites + np.arange(len(members)), list(map(len, members)))
        self._limits = Limits(
            np.append(self._limits.capacity, capacity_bps),
            offsets(np.bincount(satellite, minlength=satellites)),
            cut[np.argsort(satellite, kind="stable")],
        )
        return True

    def bit_prices(self) -> BitPrices:
        """A node's is the sum of those of the cuts that hold it."""
        backhaul, price = self._backhaul, np.zeros(self._backhaul.source)
        for cut, own in zip(self._cuts.values(), self.prices[len(self._users) :], strict=True):
            price[cut] += own
        return BitPrices(price[backhaul.first_gateway :], price[: len(backhaul.satellites)])

    def links(self) -> Ints:
        """[cells] A cut that only the choice overloads is added with no price, and the cells choose again."""
        links, known = self._problem.links, len(self.prices)
        link = within_budgets(self._problem, first_best(self._bought.share, links.start))
        lasting = 0 if links.slots_left is None else _LASTING * links.slots_left
        bought = self._bought._replace(regret=self._bought.regret - lasting)
        for _ in range(_MOST_ROUNDS):
            self.prices[known:] = 0
            link = choose_links(self._buyers, self._limits, self.prices, bought, link)
            chosen_bps = np.bincount(links.satellite[link], self._bought.bps[link], len(links.satellites))
            if not self.add_cuts(fair_shares(self._backhaul, links.satellites, chosen_bps / (1 + _SLIGHT))):
                break
        return link
