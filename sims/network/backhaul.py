"""The way by which traffic reaches the satellites: gateways' sites, feeder links and lasers, each with a limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, offsets, spans
from ..snapshots import storable


class Edges(NamedTuple):
    """[edges] One way each, between the nodes of a `Backhaul`."""

    tail: Ints
    head: Ints
    capacity_bps: Floats

    def where(self, keep: Bools) -> "Edges":
        return Edges(self.tail[keep], self.head[keep], self.capacity_bps[keep])


@storable
@dataclass(frozen=True)
class BitPrices:
    """What one bit/s costs where it is, in the unit of frames' prices. All are 0 or more."""

    gateway: Floats
    """[gateways]"""
    satellite: Floats
    """[the whole fleet]"""


@dataclass(frozen=True, eq=False)
class Backhaul:
    """One slot's. A limit that is not set is infinite.

    As a graph, its nodes are the satellites, then the point where each one's feeders meet, then the gateways, and last
    the source of all traffic:

        source --gateway_bps--> gateway --> feeders of s --feeder_bps--> s <--laser_bps--> another satellite
    """

    satellites: Ints
    """The ids of the whole fleet, ascending. Those that serve no cell relay too."""
    gateways: int
    """How many there are."""
    feeders: Ints
    """[links, 2] A gateway's number, and the id of a satellite that it sees all through the slot."""
    lasers: Ints
    """[links, 2] The ids of two satellites."""
    gateway_bps: float = math.inf
    """For each site."""
    feeder_bps: float = math.inf
    """For all of one satellite's feeder links together."""
    laser_bps: float = math.inf
    """For each laser, in each direction."""

    def __getstate__(self) -> dict[str, Any]:
        """The graph does not travel."""
        return {name: value for name, value in vars(self).items() if name != "edges"}

    @property
    def first_gateway(self) -> int:
        return 2 * len(self.satellites)

    @property
    def source(self) -> int:
        return self.first_gateway + self.gateways

    def nodes_of(self, satellites: Ints) -> Ints:
        return np.searchsorted(self.satellites, satellites)

    @cached_property
    def edges(self) -> Edges:
        fleet, (one, other), seen = (
            len(self.satellites),
            self.nodes_of(self.lasers).T,
            self.nodes_of(self.feeders[:, 1]),
        )
        fed = np.unique(seen)
        kinds = (
            (np.full(self.gateways, self.source), self.first_gateway + np.arange(self.gateways), self.gateway_bps),
            (self.first_gateway + self.feeders[:, 0], fleet + seen, math.inf),
            (fleet + fed, fed, self.feeder_bps),
            (np.append(one, other), np.append(other, one), self.laser_bps),
        )
        tail, head = (np.concatenate([kind[end] for kind in kinds]).astype(np.int32) for end in (0, 1))
        return Edges(tail, head, np.concatenate([np.full(len(tails), float(bps)) for tails, _, bps in kinds]))

    @cached_property
    def cut_off(self) -> Ints:
        """The ids of the satellites that have no path to a gateway."""
        from scipy.sparse import csr_array  # SciPy stays out of satellites that have no backhaul to plan for
        from scipy.sparse.csgraph import breadth_first_order

        tail, head, _ = self.edges
        graph = csr_array((np.ones(len(tail)), (tail, head)), shape=(self.source + 1,) * 2)
        reached = np.zeros(self.source + 1, bool)
        reached[breadth_first_order(graph, self.source, return_predecessors=False)] = True
        return self.satellites[~reached[: len(self.satellites)]]

    def capacities_bps(self, cuts: Sequence[Ints]) -> Floats:
        """[cuts] That of the edges into each of some sets of nodes."""
        tail, head, capacity_bps = self.edges
        order, start = np.argsort(head, kind="stable"), offsets(np.bincount(head, minlength=self.source + 1))
        inside, sums_bps = np.full(self.source + 1, -1), np.zeros(len(cuts))
        for number, nodes in enumerate(cuts):
            inside[nodes], arriving = number, order[spans(start[nodes], start[nodes + 1] - start[nodes])]
            sums_bps[number] = capacity_bps[arriving[inside[tail[arriving]] != number]].sum()
        return sums_bps

    def rent(self, prices: BitPrices) -> float:
        """The most that the backhaul can earn by carrying bits from where they are cheap to where they are dear.

        Whatever can be delivered costs no more than this at the satellites' prices.
        """
        at_feeders = np.full(len(self.satellites), np.inf)
        np.minimum.at(at_feeders, self.nodes_of(self.feeders[:, 1]), prices.gateway[self.feeders[:, 0]])
        price = np.concatenate([prices.satellite, at_feeders, prices.gateway, [0.0]])
        tail, head, capacity_bps = self.edges
        rise = price[head] - price[tail]
        return float((capacity_bps[rise > 0] * rise[rise > 0]).sum())

    def bit_prices_of(self, prices: BitPrices, satellites: Ints) -> Floats:
        return prices.satellite[self.nodes_of(satellites)]

    def digest(self) -> bytes:
        """Equal for two of one slot only if the same links work."""
        return self.feeders.tobytes() + self.lasers.tobytes()
