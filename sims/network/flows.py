"""Max-min fair filling of a `Backhaul`, by maximum flows (Megiddo 1974; Fujishige 1980).

Each satellite's demand rises along a ladder. All climb it together, and a satellite stops where a cut that holds it is
full. To find those places, take a set of nodes, raise its demands until they equal what enters it, and look for a flow.
If there is none, the minimum cut splits the set: its far side stops lower, its near side higher, and the edges across
are full. Both sides are then filled apart. One maximum flow serves all the sets of a round.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from ..arrays import Bools, Floats, Ints
from .backhaul import Backhaul, Edges

_UNITS = 2**29
"""SciPy's flows are 32-bit integers. A set's whole demand counts so many, and a residual edge may hold twice that."""


@dataclass(frozen=True)
class Filling:
    backhaul: Backhaul
    rung: Floats
    """[nodes] How far up the ladder each got, counting from 0. It is infinite where no satellite stopped short."""
    top: int

    @cached_property
    def group(self) -> Ints:
        """[nodes] Those of one label are joined, and stopped together."""
        tail, head, _ = self.backhaul.edges
        level = self.rung[tail] == self.rung[head]
        return connected_components(_graph(tail[level], head[level], len(self.rung)), connection="weak")[1]

    def rung_of(self, satellites: Ints) -> Floats:
        return np.minimum(self.rung[self.backhaul.nodes_of(satellites)], self.top)

    def tight_cuts(self) -> list[Ints]:
        """The nodes of each set whose entering edges are full: a group, with the lower groups that it touches."""
        if (self.rung == np.inf).all():
            return []
        tail, head, _ = self.backhaul.edges
        one, other = np.append(tail, head), np.append(head, tail)
        down = (self.rung[other] < self.rung[one]) & (self.rung[one] < np.inf)
        behind: dict[int, set[int]] = {}
        for upper, lower in set(zip(self.group[one[down]].tolist(), self.group[other[down]].tolist(), strict=True)):
            behind.setdefault(upper, set()).add(lower)
        short = np.flatnonzero(self.rung < np.inf)
        short = short[np.lexsort((self.group[short], self.rung[short]))]
        cuts: dict[int, Ints] = {}
        for nodes in np.split(short, np.flatnonzero(np.diff(self.group[short])) + 1):
            label = int(self.group[nodes[0]])
            cuts[label] = np.unique(np.concatenate([nodes, *(cuts[lower] for lower in behind.get(label, ()))]))
        return list(cuts.values())


def shares_of(backhaul: Backhaul, satellites: Ints, offered_bps: Floats) -> Floats:
    """The max-min fair share of its offer that each of some satellites, given by their ids, can deliver."""
    return fair_shares(backhaul, satellites, offered_bps).rung_of(satellites)


def fair_shares(backhaul: Backhaul, satellites: Ints, offered_bps: Floats) -> Filling:
    """On a ladder from nothing to the whole offer, a rung is a share."""
    return fill(backhaul, satellites, np.stack([np.zeros(len(satellites)), offered_bps], axis=1))


def fill(backhaul: Backhaul, satellites: Ints, demand_bps: Floats) -> Filling:
    """demand_bps: [satellites, rungs] Each row starts at 0 and never falls. Between two rungs it is a straight line."""
    size, sinks, top = backhaul.source + 1, backhaul.nodes_of(satellites), demand_bps.shape[1] - 1
    tail, head, capacity_bps = backhaul.edges
    capacity_bps = np.minimum(capacity_bps, 2 * demand_bps[:, -1].sum() + 1)
    is_site = tail == backhaul.source
    supply_bps = _sums(head[is_site], capacity_bps[is_site], size)  # over full edges: what enters, less what leaves
    edges, unsettled = Edges(tail, head, capacity_bps).where(~is_site), np.ones(size, bool)
    floor, rung = np.zeros(size), np.full(size, np.inf)  # until a node is settled, its rung lies between the two
    while unsettled.any():
        count, label = connected_components(_graph(edges.tail, edges.head, size), connection="weak")
        with_sinks, row = np.unique(label[sinks], return_inverse=True)
        together_bps = np.zeros((len(with_sinks), top + 1))
        np.add.at(together_bps, row, demand_bps)
        trial = np.full(count, np.inf)
        trial[with_sinks] = _rungs_within(together_bps, _sums(label, supply_bps, count)[with_sinks])
        trial = trial[label].clip(floor, rung)
        excess_bps = (supply_bps - _sums(sinks, demand_at(demand_bps, trial[sinks]), size)) * unsettled
        lower = _starved(edges, excess_bps, label)
        in_lower = np.bincount(label[lower], minlength=count)
        splits = ((in_lower > 0) & (in_lower < np.bincount(label)))[label]
        rung = np.where(unsettled & (lower | ~splits), trial, rung)
        floor = np.where(splits & ~lower, np.minimum(trial, top), floor)
        full = splits[edges.tail] & ~lower[edges.tail] & lower[edges.head]
        supply_bps += _sums(edges.head[full], edges.capacity_bps[full], size)
        supply_bps -= _sums(edges.tail[full], edges.capacity_bps[full], size)
        inside = splits[edges.tail] & (lower[edges.tail] == lower[edges.head])
        edges, unsettled = edges.where(inside), splits
    return Filling(backhaul, rung, top)


def demand_at(demand_bps: Floats, rung: Floats) -> Floats:
    """[rows] Each row's value at its own rung."""
    rows, rung = np.arange(len(rung)), np.minimum(rung, demand_bps.shape[1] - 1)
    below = np.minimum(rung.astype(np.int64), demand_bps.shape[1] - 2)
    return demand_bps[rows, below] + (rung - below) * (demand_bps[rows, below + 1] - demand_bps[rows, below])


def gateway_loads(
    backhaul: Backhaul, satellites: Ints, carried_bps: Floats, limits_bps: Floats | None = None
) -> Floats:
    """[gateways] One way to carry as much as can be. Dinic's method takes the paths of fewest hops first.

    `limits_bps` ([gateways]) replaces the sites' own.
    """
    size, sites, total_bps = backhaul.source + 1, slice(backhaul.first_gateway, backhaul.source), carried_bps.sum()
    if not total_bps:
        return np.zeros(backhaul.gateways)
    excess_bps = -_sums(backhaul.nodes_of(satellites), carried_bps, size)
    excess_bps[sites] = backhaul.gateway_bps if limits_bps is None else limits_bps
    edges = backhaul.edges.where(backhaul.edges.tail != backhaul.source)
    graph = _network(edges, excess_bps, np.full(size, _UNITS / total_bps))
    sent = maximum_flow(graph, size, size + 1).flow[[size]].toarray()[0, sites]
    return np.minimum(sent * (total_bps / _UNITS), excess_bps[sites])


def _sums(where: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(where, values, size).astype(float, copy=False)


def _graph(tail: Ints, head: Ints, size: int, values: Ints | None = None) -> csr_array:
    weights = np.ones(len(tail)) if values is None else values
    return csr_array((weights, (tail.astype(np.int32), head.astype(np.int32))), shape=(size, size))


def _rungs_within(demand_bps: Floats, supply_bps: Floats) -> Floats:
    """[rows] Where each row reaches its supply; infinite if it never goes beyond."""
    rows, supply_bps = np.arange(len(supply_bps)), np.maximum(supply_bps, 0)
    beyond = demand_bps > supply_bps[:, None] * (1 + 1e-12)
    above = beyond.argmax(axis=1)
    low_bps, high_bps = demand_bps[rows, above - 1], demand_bps[rows, above]
    step = (supply_bps - low_bps) / np.where(beyond[:, -1], high_bps - low_bps, 1)
    return np.where(beyond[:, -1], above - 1 + step.clip(0, 1), np.inf)


def _network(edges: Edges, excess_bps: Floats, scale: Floats) -> csr_array:
    """In whole units, with two more nodes: one that feeds each excess, and one that drains each lack.

    Demands are rounded down and limits up, so a cut that is too narrow here is so in truth.
    """
    size, excess = len(excess_bps), np.ceil(excess_bps * scale)
    (rich,), (poor,) = np.nonzero(excess > 0), np.nonzero(excess < 0)
    units = np.concatenate([np.ceil(edges.capacity_bps * scale[edges.tail]), excess[rich], -excess[poor]])
    tail = np.concatenate([edges.tail, np.full(len(rich), size), poor])
    head = np.concatenate([edges.head, rich, np.full(len(poor), size + 1)])
    return _graph(tail, head, size + 2, np.minimum(units, _UNITS + 1).astype(np.int32))


def _starved(edges: Edges, excess_bps: Floats, label: Ints) -> Bools:
    """[nodes] The far side of each set's minimum cut: the nodes from which more could still flow to one that lacks."""
    size, lack_bps = len(label), np.bincount(label, np.maximum(-excess_bps, 0))
    graph = _network(edges, excess_bps, _UNITS / np.maximum(lack_bps, 1)[label])
    residual = graph - maximum_flow(graph, size, size + 1).flow
    residual.eliminate_zeros()
    starved = np.zeros(size + 2, bool)
    starved[breadth_first_order(residual.T, size + 1, return_predecessors=False)] = True
    return starved[:size]
