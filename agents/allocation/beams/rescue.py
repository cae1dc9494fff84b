"""A frame that works for each cell that a plan has left under the lowest MODCOD, by the judge's own sums.

A planner lumps weak leaks, and takes nothing from one cell for another that could not be lit at once. So each served
cell here keeps its best beam, and a lost cell is given the frame and channel that can be cleared of other beams at the
least cost. A *turn* is one channel in one frame.
"""

import numpy as np

from ....sims.arrays import Bools, Floats, Ints, first_best, offsets
from ....sims.radio.airspace import Airspace
from ....sims.radio.interference import Lighting, interference, leaks_between
from ....sims.slot import BeamPlan, Rules
from .requests import Requests

_TRIED = 6
"""The turns whose cost is worked out for a lost cell."""
_SURE = 0.99
"""The share of a margin that is used, since the judge reads its patterns from tables."""


def rescue(
    requests: Requests, airspace: Airspace, rules: Rules, plan: BeamPlan, at_risk: Bools, satellite: int | None = None
) -> BeamPlan:
    """`plan.link` are positions in the requests, and only those `at_risk` can be lost.

    With `satellite`, only that one's cells are given new turns. The others' satellites are trusted to do the same.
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
    frame, channel = np.divmod(search.turn[search.lit], rules.channels)
    return BeamPlan(order[search.request[search.lit]], frame, channel)


class _Rescue:
    """Beams are sorted by request and turn, and followed by a spare one for each request."""

    def __init__(self, requests: Requests, airspace: Airspace, rules: Rules, request: Ints, turn: Ints) -> None:
        self._requests, self._rules, self._antennas = requests, rules, airspace.antennas
        self._aims, size = airspace.aims(requests.satellite, requests.cell), len(requests.cell)
        order = np.argsort(request.astype(np.int64) * rules.frames * rules.channels + turn)
        self._frames = np.bincount(request, minlength=size)
        self._lighting = Lighting(offsets(self._frames), turn[order].astype(np.int32))
        self.request = np.append(request[order], np.arange(size))
        self.turn = np.append(self._lighting.turn, np.full(size, -1))
        self.lit = self.turn >= 0
        self._allowed = _SURE * np.maximum(requests.snr / max(self._antennas.modem.least_sinr, 1e-30) - 1, 0)
        """[requests] The most interference under which it has a rate."""
        self._kept = np.zeros(len(self.turn), bool)
        """[beams] Those that are not to be taken away: one for each served request."""
        self._margin = np.zeros(len(self.turn))
        """[beams] The interference that a kept one can still bear."""

    def _interference(self, beams: Ints) -> Floats:
        """At some ascending beams of the plan as it was given."""
        counts = np.bincount(self.request[beams], minlength=len(self._frames))
        heard = Lighting(offsets(counts), self._lighting.turn[beams])
        return interference(self._aims, self._antennas, self._lighting, heard)

    def lost(self, at_risk: Bools) -> Ints:
        """The requests with no beam that works. For most, the first beam shows that they have one."""
        lost, firsts = at_risk.copy(), np.zeros(len(self.turn), bool)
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
        self._by_turn = np.argsort(self._lighting.turn, kind="stable")
        self._turn_start = offsets(
            np.bincount(self._lighting.turn, minlength=self._rules.frames * self._rules.channels)
        )

    def _in_turns(self, first: int, count: int) -> Ints:
        """The lit beams of the plan as it was given."""
        beams = self._by_turn[self._turn_start[first] : self._turn_start[first + count]]
        return beams[self.lit[beams]]

    def serve(self, request: int, may_move: bool) -> None:
        rules, satellite = self._rules, self._requests.satellite
        turns, kept = rules.frames * rules.channels, np.flatnonzero(self._kept)
        own = np.arange(*self._lighting.start[request : request + 2])
        here = np.isin(np.arange(turns), self.turn[own[self.lit[own]]])
        suffered = np.bincount(self.turn[kept], self._leaks(self.request[kept], request), turns)
        caused = self._leaks(request, self.request[kept])
        breaks = np.bincount(self.turn[kept], caused > self._margin[kept], turns) > 0
        siblings = self.turn[kept[satellite[self.request[kept]] == satellite[request]]] // rules.channels
        full = np.repeat(np.bincount(siblings, minlength=rules.frames) >= rules.beams, rules.channels)
        possible = np.flatnonzero((suffered <= self._allowed[request]) & (here | (may_move & ~breaks & ~full)))
        if not len(possible):
            return
        # Turns that are equally quiet are tried from a place that differs from cell to cell.
        possible = np.roll(possible, int(self._requests.cell[request]) * 37)
        tried = possible[np.lexsort((suffered[possible], ~here[possible]))[:_TRIED]]
        clearings = [self._clearing(request, turn, self._allowed[request] - suffered[turn]) for turn in tried]
        costs = [(self._requests.users / np.maximum(self._frames, 1))[self.request[out]].sum() for out, _ in clearings]
        turn, (removed, margin) = tried[np.argmin(costs)], clearings[int(np.argmin(costs))]
        self.lit[own] = self.lit[removed] = False
        spare = len(self._lighting.turn) + request
        self.turn[spare], self.lit[spare], self._kept[spare], self._margin[spare] = turn, True, True, margin
        if not here[turn]:
            self._margin[kept] -= caused * (self.turn[kept] == turn)

    def _clearing(self, request: int, turn: int, allowed: float) -> tuple[Ints, float]:
        """The beams to take away for a request to work in a turn, strongest first, and the margin that it then has."""
        rules, satellite = self._rules, self._requests.satellite
        beams = self._in_turns(turn, 1)
        beams = beams[~self._kept[beams] & (self.request[beams] != request)]
        leaks = self._leaks(self.request[beams], request)
        weakest = np.argsort(leaks, kind="stable")
        stays = np.cumsum(leaks[weakest]) <= allowed
        removed, frame = beams[weakest[~stays]], turn // rules.channels
        spares = len(self._lighting.turn) + np.flatnonzero(
            self.turn[len(self._lighting.turn) :] // rules.channels == frame
        )
        siblings = np.setdiff1d(np.append(self._in_turns(frame * rules.channels, rules.channels), spares), removed)
        siblings = siblings[
            (satellite[self.request[siblings]] == satellite[request]) & (self.request[siblings] != request)
        ]
        if len(siblings) >= rules.beams:
            siblings = siblings[~self._kept[siblings]]
            removed = np.append(removed, siblings[np.argmax(self._frames[self.request[siblings]])])
        return removed, allowed - leaks[weakest[stays]].sum()

    def _leaks(self, beams: Ints | int, terminals: Ints | int) -> Floats:
        return leaks_between(self._aims, self._antennas, *np.broadcast_arrays(beams, terminals))
