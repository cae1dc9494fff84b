"""Some frames being planned for some requests: the arrays of `coupling.py` and `filling.py`, in requests' terms."""

import math

import numpy as np

from ....sims.arrays import Bools, Floats, Ints, offsets, spans
from ....sims.radio.airspace import Airspace
from ....sims.slot import BeamPlan, Rules
from .coupling import HEARD, LANES, UNKNOWN, Usage, couple
from .filling import BeamGrid, Sweep, Targets, fill_frames
from .nearby import hilbert_index
from .rate_table import rate_table, rows_of
from .requests import HEADROOM, Requests

_NEAR, _FAR, _MANY_BEAMS = 0.005, 0.02, 150_000
"""The loss from which couplings are listed one by one. The second, for so many lit beams, is quicker, and costs about
0.3%."""
_SAFE = 4
"""Times the least SINR that has a rate. No error in the lumped couplings takes a cell from there to nothing."""


class FramePlanner:
    """The frames start dark."""

    def __init__(
        self, requests: Requests, airspace: Airspace, rules: Rules, role: Ints, repeats: Ints | None = None
    ) -> None:
        """Requests whose `role` is `UNKNOWN` are never in the plan, and count by their mean.

        With `repeats`, the plan has only so many distinct frames, and each stands for that many of the slot's.
        """
        antennas, resources, rates = (
            airspace.antennas,
            rules.frames * rules.channels,
            rate_table(airspace.antennas.modem),
        )
        self._rules, self._requests = rules, requests
        self._satellites, self._owner = np.unique(requests.satellite, return_inverse=True)
        order = np.lexsort((hilbert_index(airspace.zeniths_of(requests.cell)), role, self._owner))
        groups, counts = np.unique(3 * self._owner + role, return_counts=True)
        tiles = -(-counts // LANES)
        self._target = np.empty(len(order), np.int64)
        """[requests]"""
        self._target[order] = spans(offsets(tiles)[:-1] * LANES, counts)
        self.request = np.repeat(order[np.cumsum(counts) - 1], tiles * LANES)
        """[targets] The spare lanes of a tile point where its last request does."""
        self.request[self._target] = np.arange(len(order))

        sinr = np.maximum(np.expm1(np.log1p(requests.snr) * requests.rate_share), max(1.01 * rates.least_sinr, 1e-17))
        self._usual_rate = rates.rate[rows_of(np.maximum(requests.snr, sinr))] * requests.rate_share
        self.usage = Usage(
            duty=self._by_target(requests.frames / resources),
            sensitivity=self._by_target(rates.loss[rows_of(sinr)] / rates.rate[rows_of(sinr)] * sinr / requests.snr),
            weight=self._by_target(requests.users / resources),
            role=np.repeat(groups % 3, tiles),
        )
        targets = airspace.targets(requests.satellite[self.request], requests.cell[self.request])
        self.coupling = couple(targets, self.usage, antennas, _NEAR if requests.frames.sum() < _MANY_BEAMS else _FAR)
        heard = self._target[role == HEARD]  # what they meet from each other is taken to be as expected
        self.coupling.floor[heard] = np.maximum(self.coupling.floor[heard], (requests.snr / sinr)[role == HEARD])
        self._targets = Targets(
            snr=self._by_target(requests.snr),
            users=self._by_target(requests.users),
            enough=self._by_target(np.minimum(HEADROOM * requests.wanted_bps / antennas.modem.bandwidth_hz, 1e30)),
            owner=np.repeat(groups // 3, tiles),
            start=offsets(np.bincount(groups // 3, tiles).astype(np.int64)),
            rates=rates,
        )
        known = np.bincount(self._owner, role != UNKNOWN).astype(np.int64)
        start = offsets(np.minimum(known * rules.channels, rules.beams))
        copies = np.ones(rules.frames, np.float32) if repeats is None else repeats.astype(np.float32)
        shape = len(copies), int(start[-1])
        target, channel, rate = np.full(shape, -1, np.int32), np.zeros(shape, np.int16), np.zeros(shape, np.float32)
        self._grid = BeamGrid(start, target, channel, rate, copies)
        self._received = np.zeros(len(order))
        """[requests] The sum of its rates, after the last sweep."""

    def _by_target(self, values: Floats) -> Floats:
        spread = np.zeros(len(self.request), np.float32)
        spread[self._target] = values
        return spread

    def deal(self, which: Ints) -> None:
        """Give some requests about their frames, and at least one, wherever they fit.

        It only tells the search what each has elsewhere: the next sweep must be afresh.
        """
        which, repeats = which[np.argsort(self._target[which])], self._grid.repeats
        owner, owed = self._owner[which], np.clip(self._requests.frames[which], 1, self._rules.most)
        beams, has_none = np.diff(self._grid.start), np.ones(len(which), bool)
        for size in np.unique(repeats)[::-1]:
            rows = np.flatnonzero(repeats == size)
            least = has_none * int(size == 1)
            extra = np.clip(owed / size, least, len(rows) * self._rules.most // self._rules.frames) - least
            room = beams * len(rows) - np.bincount(owner, least, len(beams))
            scale = np.minimum(room / np.maximum(np.bincount(owner, extra, len(beams)), 1), 1)
            counts = least + (extra * scale[owner] + 1e-9).astype(np.int64)
            loads, dealt = np.bincount(owner, counts).astype(np.int64), np.repeat(which, counts)
            # Each satellite goes on where the one before it stopped, so that light loads do not meet in a few frames.
            row = rows[_spread_out(len(rows))[(np.arange(len(dealt)) + self._satellites[owner[0]]) % len(rows)]]
            self._put(dealt, row, spans(np.zeros_like(loads), loads) // len(rows), 0)
            owed, has_none = owed - size * counts, has_none & (counts == 0)

    def lay(self, plan: BeamPlan) -> None:
        """Replace the beams, and work out their rates. `plan.link` are positions in the requests."""
        self._grid.target[:], self._grid.rate[:] = -1, 0
        key = self._owner[plan.link] * self._rules.frames + plan.frame
        order = np.argsort(key, kind="stable")
        beam = np.arange(len(order)) - np.searchsorted(key[order], key[order])
        self._put(plan.link[order], plan.frame[order], beam, plan.channel[order])
        self.sweep(satellites=np.zeros(0, np.int64))

    def _put(self, request: Ints, row: Ints, beam: Ints, channel: Ints | int) -> None:
        grid = self._grid
        at = row, grid.start[self._owner[request]] + beam
        grid.target[at], grid.channel[at] = self._target[request], channel
        grid.rate[at] = self._usual_rate[request] * grid.repeats[row]

    def sweep(
        self, afresh: bool = False, exchange: bool = False, satellites: Ints | None = None, frames: Ints | None = None
    ) -> None:
        """Improve the beams of all satellites in all frames, or of some, by their ids. See `Sweep`."""
        movable = np.searchsorted(self._satellites, self._satellites if satellites is None else satellites)
        sweep = Sweep(np.arange(len(self._grid.repeats)) if frames is None else frames, movable, afresh, exchange)
        self._received = fill_frames(self._targets, self.coupling, self._grid, self._rules.channels, sweep)[
            self._target
        ]

    def utility(self) -> float:
        """For each user, but for a constant."""
        useful = np.minimum(self._received, self._targets.enough[self._target] / HEADROOM)
        return float(np.average(np.log(useful.astype(float) + 1e-300), weights=self._requests.users))

    def satisfied_fraction(self) -> float:
        """Of the users."""
        return float(np.average(self._received >= self._targets.enough[self._target], weights=self._requests.users))

    def at_risk(self) -> Bools:
        """[requests] Those whose frames are, on average, near the SINR under which there is no rate."""
        rates, grid = self._targets.rates, self._grid
        if not rates.least_sinr:
            return self._received <= 0
        lit = grid.target >= 0
        frames = np.bincount(grid.target[lit], np.repeat(grid.repeats, lit.sum(axis=1)), len(self.request))
        return self._received <= frames[self._target] * rates.rate[rows_of(np.array([_SAFE * rates.least_sinr]))]

    def plan(self, satellite: int | None = None) -> BeamPlan:
        """The beams of one satellite, or of all, in the order of their frames."""
        first, end = 0, None
        if satellite is not None:
            first, end = self._grid.start[np.searchsorted(self._satellites, [satellite, satellite + 1])]
        target = self._grid.target[:, first:end]
        lit = target >= 0
        frame = np.repeat(np.arange(len(lit), dtype=np.int32), lit.sum(axis=1))
        return BeamPlan(self.request[target[lit]], frame, self._grid.channel[:, first:end][lit])


def _spread_out(frames: int) -> Ints:
    """Every frame once, in steps of about the golden ratio, so that any run of them is spread over the slot."""
    step = max(round(frames * 0.381966), 1)
    while math.gcd(step, frames) > 1:
        step += 1
    return np.arange(frames) * step % frames
