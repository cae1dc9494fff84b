"""A frame that works for each cell that a plan has left under the lowest MODCOD, by the judge's own sums.

A planner lumps weak couplings, and takes nothing from one cell for another that could not be lit at once. So each
served cell here keeps its best beam, and a lost cell is given the frame and channel that can be cleared of other beams
at the least cost. A *resource* is one channel in one frame.
"""

import numpy as np

from ....sims.arrays import Bools, Floats, Ints, first_best, offsets
from ....sims.radio.airspace import Airspace
from ....sims.radio.interference import Lighting, coupling_gains, interference
from ....sims.slot import BeamPlan, Rules
from .requests import Requests

_TRIED = 6
"""The resources whose cost is worked out for a lost cell."""
_SURE = 0.99
"""The share of a margin that is used, since the judge reads its patterns from tables."""


def rescue(
    requests: Requests, airspace: Airspace, rules: Rules, plan: BeamPlan, at_risk: Bools, satellite: int | None = None
) -> BeamPlan:
    """`plan.link` are positions in the requests, and only those `at_risk` can be lost.

    With `satellite`, only that one's cells are given new resources. The others' satellites are trusted to do the same.
    """
    if not at_risk.any():
        return plan
    order = np.argsort(requests.satellite, kind="stable")
    rank = np.argsort(order)
    search = _Rescue(requests.take(order), airspace, rules, rank[plan.link], plan.frame * rules.channels + plan.channel)
    lost = search.lost(at_risk[order])
    if not len(lost):
        return plan
    search.keep_best_beams()
    for request in lost[np.argsort(-requests.users[order][lost], kind="stable")]:
        search.serve(request, satellite is None or requests.satellite[order[request]] == satellite)
    frame, channel = np.divmod(search.resource[search.lit], rules.channels)
    return BeamPlan(order[search.request[search.lit]], frame, channel)


class _Rescue:
    """Beams are sorted by request and resource, and followed by a spare one for each request."""

    def __init__(self, requests: Requests, airspace: Airspace, rules: Rules, request: Ints, resource: Ints) -> None:
        self._requests, self._rules, self._antennas = requests, rules, airspace.antennas
        self._targets, size = airspace.targets(requests.satellite, requests.cell), len(requests.cell)
        order = np.argsort(request.astype(np.int64) * rules.frames * rules.channels + resource)
        self._frames = np.bincount(request, minlength=size)
        self._lighting = Lighting(offsets(self._frames), resource[order].astype(np.int32))
        self.request = np.append(request[order], np.arange(size))
        self.resource = np.append(self._lighting.resource, np.full(size, -1))
        self.lit = self.resource >= 0
        self._allowed = _SURE * np.maximum(requests.snr / max(self._antennas.modem.least_sinr, 1e-30) - 1, 0)
        """[requests] The most interference under which it has a rate."""
        self._kept = np.zeros(len(self.resource), bool)
        """[beams] Those that are not to be taken away: one for each served request."""
        self._margin = np.zeros(len(self.resource))
        """[beams] The interference that a kept one can still bear."""

    def _interference(self, beams: Ints) -> Floats:
        """At some ascending beams of the plan as it was given."""
        counts = np.bincount(self.request[beams], minlength=len(self._frames))
        heard = Lighting(offsets(counts), self._lighting.resource[beams])
        return interference(self._targets, self._antennas, self._lighting, heard)

    def lost(self, at_risk: Bools) -> Ints:
        """The requests with no beam that works. For most, the first beam shows that they have one."""
        lost, firsts = at_risk.copy(), np.zeros(len(self.resource), bool)
        firsts[self._lighting.start[:-1][self._frames > 0]] = True
        for tried in (firsts, self.lit & ~firsts):
            beams = np.flatnonzero(tried & lost[self.request])
            if len(beams):
                lost[self.request[beams[self._interference(beams) <= self._allowed[self.request[beams]]]]] = False
        return np.flatnonzero(lost)

    def keep_best_beams(self) -> None:
        beams = np.flatnonzero(self.lit)
        self._margin[beams] = self._allowed[self.request[beams]] - self._interference(beams)
        best = first_best(self._margin[beams], offsets(self._frames[self._frames > 0]))
        self._kept[best] = self._margin[best] >= 0
        self._by_resource = np.argsort(self._lighting.resource, kind="stable")
        self._resource_start = offsets(
            np.bincount(self._lighting.resource, minlength=self._rules.frames * self._rules.channels)
        )

    def _in_resources(self, first: int, count: int) -> Ints:
        """The lit beams of the plan as it was given."""
        beams = self._by_resource[self._resource_start[first] : self._resource_start[first + count]]
        return beams[self.lit[beams]]

    def serve(self, request: int, may_move: bool) -> None:
        rules, satellite = self._rules, self._requests.satellite
        resources, kept = rules.frames * rules.channels, np.flatnonzero(self._kept)
        own = np.arange(*self._lighting.start[request : request + 2])
        here = np.isin(np.arange(resources), self.resource[own[self.lit[own]]])
        suffered = np.bincount(self.resource[kept], self._couplings(self.request[kept], request), resources)
        caused = self._couplings(request, self.request[kept])
        breaks = np.bincount(self.resource[kept], caused > self._margin[kept], resources) > 0
        siblings = self.resource[kept[satellite[self.request[kept]] == satellite[request]]] // rules.channels
        full = np.repeat(np.bincount(siblings, minlength=rules.frames) >= rules.beams, rules.channels)
        possible = np.flatnonzero((suffered <= self._allowed[request]) & (here | (may_move & ~breaks & ~full)))
        if not len(possible):
            return
        # Resources that are equally quiet are tried from a place that differs from cell to cell.
        possible = np.roll(possible, int(self._requests.cell[request]) * 37)
        tried = possible[np.lexsort((suffered[possible], ~here[possible]))[:_TRIED]]
        clearings = [
            self._clearing(request, resource, self._allowed[request] - suffered[resource]) for resource in tried
        ]
        costs = [(self._requests.users / np.maximum(self._frames, 1))[self.request[out]].sum() for out, _ in clearings]
        resource, (removed, margin) = tried[np.argmin(costs)], clearings[int(np.argmin(costs))]
        self.lit[own] = self.lit[removed] = False
        spare = len(self._lighting.resource) + request
        self.resource[spare], self.lit[spare], self._kept[spare], self._margin[spare] = resource, True, True, margin
        if not here[resource]:
            self._margin[kept] -= caused * (self.resource[kept] == resource)

    def _clearing(self, request: int, resource: int, allowed: float) -> tuple[Ints, float]:
        """The beams to take away for a request to work in a resource, strongest first, and its margin then."""
        rules, satellite = self._rules, self._requests.satellite
        beams = self._in_resources(resource, 1)
        beams = beams[~self._kept[beams] & (self.request[beams] != request)]
        couplings = self._couplings(self.request[beams], request)
        weakest = np.argsort(couplings, kind="stable")
        stays = np.cumsum(couplings[weakest]) <= allowed
        removed, frame = beams[weakest[~stays]], resource // rules.channels
        spares = len(self._lighting.resource) + np.flatnonzero(
            self.resource[len(self._lighting.resource) :] // rules.channels == frame
        )
        siblings = np.setdiff1d(np.append(self._in_resources(frame * rules.channels, rules.channels), spares), removed)
        siblings = siblings[
            (satellite[self.request[siblings]] == satellite[request]) & (self.request[siblings] != request)
        ]
        if len(siblings) >= rules.beams:
            siblings = siblings[~self._kept[siblings]]
            removed = np.append(removed, siblings[np.argmax(self._frames[self.request[siblings]])])
        return removed, allowed - couplings[weakest[stays]].sum()

    def _couplings(self, beams: Ints | int, terminals: Ints | int) -> Floats:
        return coupling_gains(self._targets, self._antennas, *np.broadcast_arrays(beams, terminals))
