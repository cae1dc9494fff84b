"""From a signal over noise and interference to a rate."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

# ETSI EN 302 307, parts 1 and 2, as others quote them: modulation, and code rate, bits a symbol and Es/N0 in dB.
_S2 = """
QPSK 1/4 0.490243 -2.35, 1/3 0.656448 -1.24, 2/5 0.789412 -0.30, 1/2 0.988858 1.00, 3/5 1.188304 2.23
QPSK 2/3 1.322253 3.10, 3/4 1.487473 4.03, 4/5 1.587196 4.68, 5/6 1.654663 5.18, 8/9 1.766451 6.20, 9/10 1.788612 6.42
8PSK 3/5 1.779991 5.50, 2/3 1.980636 6.62, 3/4 2.228124 7.91, 5/6 2.478562 9.35, 8/9 2.646012 10.69
8PSK 9/10 2.679207 10.98
16APSK 2/3 2.637201 8.97, 3/4 2.966728 10.21, 4/5 3.165623 11.03, 5/6 3.300184 11.61, 8/9 3.523143 12.89
16APSK 9/10 3.567342 13.13
32APSK 3/4 3.703295 12.73, 4/5 3.951571 13.64, 5/6 4.119540 14.28, 8/9 4.397854 15.69, 9/10 4.453027 16.05
"""
_S2X = """
QPSK 13/45 0.567805 -2.03, 9/20 0.889135 0.22, 11/20 1.088581 1.45
8APSK 5/9-L 1.647211 4.73, 26/45-L 1.713601 5.13
8PSK 23/36 1.896173 6.12, 25/36 2.062148 7.02, 13/18 2.145136 7.49
16APSK 1/2-L 1.972253 5.97, 8/15-L 2.104850 6.55, 5/9-L 2.193247 6.84, 26/45 2.281645 7.51, 3/5 2.370043 7.80
16APSK 3/5-L 2.370043 7.41, 28/45 2.458441 8.10, 23/36 2.524739 8.38, 2/3-L 2.635236 8.43, 25/36 2.745734 9.27
16APSK 13/18 2.856231 9.71, 7/9 3.077225 10.65, 77/90 3.386618 11.99
32APSK 2/3-L 3.291954 11.10, 32/45 3.510192 11.75, 11/15 3.620536 12.17, 7/9 3.841226 13.05
64APSK 32/45-L 4.206428 13.98, 11/15 4.338659 14.81, 7/9 4.603122 15.47, 4/5 4.735354 15.87, 5/6 4.936639 16.55
128APSK 3/4 5.163248 17.73, 7/9 5.355556 18.53
256APSK 29/45-L 5.065690 16.98, 2/3-L 5.241514 17.24, 31/45-L 5.417338 18.10, 32/45 5.593162 18.59
256APSK 11/15-L 5.768987 18.84, 3/4 5.900855 19.57
"""
_TABLES = {"dvb-s2": _S2, "dvb-s2x": _S2 + _S2X}
_ATTENUATED = (0.6, 0.1, 1000.0)
"""3GPP TR 38.921, as others quote it: the share of Shannon's rate, and the SINR at which it starts and stops rising."""


class Steps(NamedTuple):
    """The MODCODs that beat every one with a lower threshold, in ascending order."""

    names: list[str]
    bits: Floats
    threshold: Floats
    """As a ratio."""


class Curve(NamedTuple):
    """A smooth rate: `bps` x min(log(1 + z), `most`) with z = SINR / `gap`, and none if z < `least`."""

    bps: float
    gap: float
    least: float
    most: float

    def rate_of(self, sinr: Floats) -> Floats:
        """Without the cut at `least`."""
        return self.bps * np.minimum(np.log1p(sinr / self.gap), self.most)


@cache
def steps_of(modcod: str) -> Steps:
    rows = []
    for line in filter(None, _TABLES[modcod].splitlines()):
        modulation, codes = line.split(maxsplit=1)
        for code, bits, threshold_db in map(str.split, codes.split(",")):
            rows.append((float(threshold_db), float(bits), f"{modulation} {code}"))
    useful: list[tuple[float, float, str]] = []
    for row in sorted(rows):
        if not useful or row[1] > useful[-1][1]:
            useful.append(row)
    thresholds_db, efficiencies, names = zip(*useful, strict=True)
    return Steps(list(names), np.array(efficiencies), 10 ** (np.array(thresholds_db) / 10))


@dataclass(frozen=True)
class Modem:
    bandwidth_hz: float
    modcod: str = "shannon"
    roll_off: float = 0.0
    margin_db: float = 0.0

    @property
    def _baud(self) -> float:
        return self.bandwidth_hz / (1 + self.roll_off)

    @property
    def _margin(self) -> float:
        return 10 ** (self.margin_db / 10)

    def _step(self, sinr: Floats) -> np.ndarray:
        """How many thresholds are met. One that is met exactly counts, whatever the rounding."""
        return np.searchsorted(steps_of(self.modcod).threshold * (1 - 1e-12), sinr / self._margin, side="right")

    def rate_of(self, sinr: Floats) -> Floats:
        """Zero where no MODCOD works."""
        if self.modcod in _TABLES:
            return self._baud * np.append(0, steps_of(self.modcod).bits)[self._step(sinr)]
        curve = self._curve
        return np.where(sinr / curve.gap >= curve.least, curve.rate_of(sinr), 0)[()]  # a scalar for a scalar

    def name_of(self, sinr: float) -> str:
        if self.modcod not in _TABLES:
            return self.modcod
        return ["none", *steps_of(self.modcod).names][int(self._step(np.array(sinr)))]

    def sinr_of(self, rate_bps: Floats) -> Floats:
        """The SINR that gives a rate; between two MODCODs, one between their thresholds."""
        if self.modcod in _TABLES:
            steps = steps_of(self.modcod)
            return self._margin * np.interp(rate_bps / self._baud, steps.bits, steps.threshold)
        return self._curve.gap * np.expm1(rate_bps / self._curve.bps)

    @property
    def least_sinr(self) -> float:
        """Below this there is no rate."""
        if self.modcod in _TABLES:
            return float(steps_of(self.modcod).threshold[0]) * self._margin
        return self._curve.least * self._curve.gap

    @property
    def _curve(self) -> Curve:
        """For a modem with no table of MODCODs."""
        bps = self._baud / math.log(2)
        if self.modcod == "shannon":
            return Curve(bps, self._margin, 0.0, 1e30)
        share, least, most = _ATTENUATED
        return Curve(share * bps, self._margin, least, math.log1p(most))
