"""How far the Earth has turned. That needs UT1, whose table differs from one release of Skyfield to the next."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from typing import Any

import numpy as np
from skyfield.iokit import Loader
from skyfield.sgp4lib import theta_GMST1982

_MOST_KNOTS = 500


@dataclass(frozen=True)
class Ut1:
    """UT1 less UTC, as a run had it."""

    time_s: list[float]
    """Since the run's start, ascending."""
    offset_s: list[float]


@cache
def _timescale() -> Any:
    return Loader(".").timescale(builtin=True)


def installed_ut1(start: datetime, times_s: list[float]) -> Ut1:
    moments = [start + timedelta(seconds=time_s) for time_s in times_s]
    return Ut1(times_s, [float(_timescale().from_datetime(moment).dut1) for moment in moments])


def ut1_over(start: datetime, first_s: float, last_s: float) -> Ut1:
    """The installed table on whole hours of UTC, between which it is as good as straight."""
    step_s = 3600 * math.ceil((last_s - first_s) / 3600 / _MOST_KNOTS)
    phase_s = start.timestamp() % step_s
    steps = range(math.floor((first_s + phase_s) / step_s), math.ceil((last_s + phase_s) / step_s) + 1)
    return installed_ut1(start, [step * step_s - phase_s for step in steps])


class Rotation:
    def __init__(self, start: datetime, ut1: Ut1 | None = None) -> None:
        """With `ut1`, the installed table is corrected to it. Where the two agree, no digit changes."""
        self._start, self._times_s, self._corrections_s = start, [0.0], np.zeros(1)
        if ut1 is not None:
            self._times_s = ut1.time_s
            self._corrections_s = np.subtract(ut1.offset_s, installed_ut1(start, ut1.time_s).offset_s)

    def angle(self, time_s: float) -> float:
        """Greenwich mean sidereal time, in radians."""
        time = _timescale().from_datetime(self._start + timedelta(seconds=time_s))
        correction_s = np.interp(time_s, self._times_s, self._corrections_s)
        return float(theta_GMST1982(time.whole, time.ut1_fraction + correction_s / 86400)[0])
