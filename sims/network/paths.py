"""The links between satellites and to the gateways, as traffic finds them, and control messages' shortest paths."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..arrays import Bools, Floats, Ints
from ..scenario.keys import Event, Scenario, Shell
from ..sky import earth
from .backhaul import Backhaul
from .delivery import CONTROLLER, NetworkState
from .events import Faults
from .gateways import Gateways

_FIBRE_INDEX = 1.47
_GRAZING_M = earth.MEAN_RADIUS_M + 80e3
"""A link between satellites must stay above the atmosphere."""


def grid_links(shells: Sequence[Shell]) -> Ints:
    """[links, 2] Each satellite to the next in its plane and to its like in the next plane, except over a seam."""
    pairs, first = [], 0
    for shell in shells:
        ids = first + np.arange(shell.planes * shell.satellites_per_plane).reshape(shell.planes, -1)
        pairs += [(ids, np.roll(ids, -1, axis=1)), (ids[:-1], ids[1:])]
        if shell.pattern == "delta":  # once round, the phasing has added up to whole places
            pairs.append((ids[-1], np.roll(ids[0], -shell.phasing)))
        first += ids.size
    return _distinct(np.concatenate([np.stack([a.ravel(), b.ravel()], axis=1) for a, b in pairs]))


def nearest_links(positions_m: Floats) -> Ints:
    """[links, 2] Each satellite to its natural neighbours, six on average: the Delaunay triangles of their nadirs.

    Linking the few nearest would cut off each train of newly launched satellites.
    """
    from scipy.spatial import ConvexHull

    flying = np.flatnonzero(~np.isnan(positions_m[:, 0]))
    if len(flying) < 8:
        return flying[np.transpose(np.triu_indices(len(flying), 1))]
    direction = positions_m[flying] / np.linalg.norm(positions_m[flying], axis=1)[:, None]
    triangles = flying[ConvexHull(direction, qhull_options="QJ").simplices]
    return _distinct(np.concatenate([triangles[:, :2], triangles[:, 1:], triangles[:, ::2]]))


def _distinct(pairs: Ints) -> Ints:
    low, high = pairs.min(axis=1).astype(np.int64), pairs.max(axis=1)
    return np.stack(np.divmod(np.unique((low << 32 | high)[low != high]), 2**32), axis=1)


class Paths:
    """The nodes are every satellite, in service or not, then the gateways, then the controller's site."""

    def __init__(self, scenario: Scenario, satellites: Ints, gateways: Gateways) -> None:
        self._scenario, self._satellites, self._gateways = scenario, satellites, gateways
        self.faults = Faults(scenario.event)
        fleet, self._kind = scenario.constellation, scenario.network.inter_satellite
        if self._kind == "auto":
            self._kind = "grid" if fleet.file is None and len(fleet.shells) == 1 else "nearest"
        self._has_lasers = np.ones(len(satellites), bool)
        if fleet.file is None:
            sizes = [shell.planes * shell.satellites_per_plane for shell in fleet.shells]
            self._has_lasers = np.repeat([shell.lasers for shell in fleet.shells], sizes)
        grid = grid_links(fleet.shells) if self._kind == "grid" else np.zeros((0, 2), np.int64)
        self._fixed = grid[self._has_lasers[grid[:, 0]]]
        self._up = earth.zenith(gateways.lat_deg, gateways.lon_deg)
        self._site = len(satellites) + len(gateways.name)

    def under(self, scenario: Scenario) -> "Paths":
        """The same nodes and links, with the latencies, the noise and the events of a changed scenario."""
        paths = copy.copy(self)
        paths._scenario, paths.faults = scenario, Faults(scenario.event)
        return paths

    def state(self, time_s: float, positions_m: Floats, controlled: Ints, peers: Mapping[int, Ints]) -> NetworkState:
        """The network between the controller and the `controlled` satellites, and between `peers`."""
        keys, events = self._scenario.network, self.faults.active(time_s)
        graph = self._graph(positions_m, events)
        delays_s: dict[int, dict[int, float]] = {}
        added_s = (keys.extra_latency_ms + keys.satellite_latency_ms) / 1000
        for sender, times_s in self._between(graph, peers):
            delays_s[sender] = dict(zip(peers[sender].tolist(), (times_s + added_s).tolist(), strict=True))
        if len(controlled):
            added_s = (keys.extra_latency_ms + keys.ground_latency_ms) / 1000
            times_s = dijkstra(graph, indices=self._site)[self._node(controlled)] + added_s
            delays_s[CONTROLLER] = dict(zip(controlled.tolist(), times_s.tolist(), strict=True))
            for satellite, delay_s in delays_s[CONTROLLER].items():
                delays_s.setdefault(satellite, {})[CONTROLLER] = delay_s
        return NetworkState(
            delays_s,
            self.faults.outages,
            self._scenario.seed,
            keys.rate_mbps * 1e6,
            jitter_s=max(source.jitter_ms or 0 for source in (keys, *events)) / 1000,
            loss=max(source.loss or 0 for source in (keys, *events)),
            duplication=max(source.duplication or 0 for source in (keys, *events)),
            slow=self.faults.slow(time_s),
        )

    def _between(self, graph: csr_array, peers: Mapping[int, Ints]) -> Iterator[tuple[int, Floats]]:
        """Each satellite with its delays to its peers, searched for only in the part of the sky that can matter.

        If all are within some delay of one of them, no quickest path between two gets twice as far from it.
        """
        if not peers:
            return
        senders = np.array(list(peers), np.int64)
        from_middle_s = dijkstra(graph, indices=self._node(np.array(max(peers, key=lambda name: len(peers[name])))))
        radius_s = from_middle_s[self._node(np.concatenate([senders, *peers.values()]))].max()
        near = np.flatnonzero(from_middle_s <= 2.001 * radius_s)
        part = graph[near][:, near]
        for first in range(0, len(senders), 64):
            batch = senders[first : first + 64]
            rows = dijkstra(part, indices=np.searchsorted(near, self._node(batch)))
            for sender, row in zip(batch.tolist(), rows, strict=True):
                yield sender, row[np.searchsorted(near, self._node(peers[sender]))]

    def _node(self, satellites: Ints) -> Ints:
        return np.searchsorted(self._satellites, satellites)

    def _nodes(self, name: int | str | None) -> list[int]:
        """The node of a satellite, or those of the gateways with a name, or of all gateways."""
        if isinstance(name, int):
            return self._node(np.array([name])).tolist()
        return [len(self._satellites) + n for n, own in enumerate(self._gateways.name) if name in (None, own)]

    def backhaul(self, begin_m: Floats, end_m: Floats) -> Backhaul:
        """That of a slot with no fault, from the positions at its start and its end."""
        keys, mask_deg = self._scenario.backhaul, self._scenario.network.min_elevation_deg
        feeders = [np.zeros((0, 2), np.int64)]
        for n, up in enumerate(self._up):
            seen = np.flatnonzero(earth.look(up, begin_m)[0] >= mask_deg)
            seen = seen[earth.look(up, end_m[seen])[0] >= mask_deg]
            feeders.append(np.stack([np.full(len(seen), n), self._satellites[seen]], axis=1))
        lasers = self._lasers(begin_m)[0] if keys.laser_gbps != 0 else feeders[0]
        limits = (keys.gateway_gbps, keys.feeder_gbps, keys.laser_gbps)
        limits_bps = (math.inf if gbps is None else gbps * 1e9 for gbps in limits)
        return Backhaul(self._satellites, len(self._up), np.concatenate(feeders), self._satellites[lasers], *limits_bps)

    def damaged(self, backhaul: Backhaul, positions_m: Floats, events: list[Event]) -> Backhaul:
        """Without the links that some events take away."""
        feeders, lasers = backhaul.feeders, backhaul.lasers
        one = np.append(len(self._satellites) + feeders[:, 0], self._node(lasers[:, 0]))
        up = self._working(one, self._node(np.append(feeders[:, 1], lasers[:, 1])), positions_m, events)
        if up.all():
            return backhaul
        return replace(backhaul, feeders=feeders[up[: len(feeders)]], lasers=lasers[up[len(feeders) :]])

    def _lasers(self, positions_m: Floats) -> tuple[Ints, Floats]:
        """[links, 2] The nodes at their ends, and their lengths."""
        pairs = self._fixed
        if self._kind == "nearest":
            pairs = nearest_links(np.where(self._has_lasers[:, None], positions_m, np.nan))
        a, line = positions_m[pairs[:, 0]], positions_m[pairs[:, 1]] - positions_m[pairs[:, 0]]
        length_m = np.linalg.norm(line, axis=1)
        along = np.clip(-(a * line).sum(axis=1) / np.maximum(length_m**2, 1), 0, 1)
        clear = np.linalg.norm(a + along[:, None] * line, axis=1) > _GRAZING_M
        return pairs[clear], length_m[clear]

    def _graph(self, positions_m: Floats, events: list[Event]) -> csr_array:
        keys, first_gateway = self._scenario.network, len(self._satellites)
        pairs, length_m = self._lasers(positions_m)
        edges = [(pairs[:, 0], pairs[:, 1], length_m)]
        for n, up in enumerate(self._up):
            elevation_deg, range_m = earth.look(up, positions_m)
            seen = np.flatnonzero(elevation_deg >= keys.min_elevation_deg)
            edges.append((seen, np.full(len(seen), first_gateway + n), range_m[seen]))
        gateways = first_gateway + np.arange(len(self._up))
        edges.append((gateways, np.full(len(gateways), self._site), _FIBRE_INDEX * earth.arc_m(self._up, self._up[:1])))
        one, other, length_m = (np.concatenate(column) for column in zip(*edges, strict=True))
        up = self._working(one, other, positions_m, events)
        # SciPy takes a weight of zero for no edge.
        weights_s = np.maximum(length_m[up] / earth.LIGHT_M_S + keys.hop_ms / 1000, 1e-9)
        ends = (np.concatenate([one[up], other[up]]), np.concatenate([other[up], one[up]]))
        return csr_array((np.tile(weights_s, 2), ends), shape=(self._site + 1, self._site + 1))

    def _working(self, one: Ints, other: Ints, positions_m: Floats, events: list[Event]) -> Bools:
        return ~np.any([np.zeros(len(one), bool), *(self._cut(e, one, other, positions_m) for e in events)], axis=0)

    def _cut(self, event: Event, one: Ints, other: Ints, positions_m: Floats) -> Bools:
        """[edges] True where an event takes the edge away."""
        if event.kind in ("satellite", "gateway"):
            nodes = self._nodes(event.satellite if event.kind == "satellite" else event.gateway)
            return np.isin(one, nodes) | np.isin(other, nodes)
        if event.between:
            a, b = map(self._nodes, event.between)
            return (np.isin(one, a) & np.isin(other, b)) | (np.isin(one, b) & np.isin(other, a))
        side = np.zeros(self._site + 1, bool)
        if event.satellites:
            side[self._node(np.array(event.satellites))] = True
        elif event.lon_deg is not None:
            points = np.concatenate([positions_m, self._up, self._up[:1]])
            side[: len(points)] = np.sin(np.arctan2(points[:, 1], points[:, 0]) - np.radians(event.lon_deg)) > 0
        return side[one] != side[other]
