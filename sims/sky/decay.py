"""When satellites fall. SGP4's drag is a polynomial in time, so it lifts a fallen satellite back into orbit."""

import numpy as np
from sgp4.api import Satrec

from ..arrays import Bools, Floats

REENTRY_KM = 120
"""Of the mean perigee. The true height swings about it by less than 20 km, so a fall is noticed once and for all."""
_FIRST_STEP_S = 6 * 3600.0
_GROWTH = 1.5
"""From one age that is tried to the next. SGP4 takes at least twice the age of a fall to bring a satellite back."""


class Lifetimes:
    """How far from its epoch each satellite stays in orbit, later and earlier, worked out as far as it is asked.

    The ages that are tried are fixed, so an answer never depends on what was asked before.
    """

    def __init__(self, records: list[Satrec]) -> None:
        self._records = records
        can_fall = np.array([record.bstar != 0 or record.ecco > 0 for record in records], bool)
        self._flies_until_s = np.tile(np.where(can_fall, 0, np.inf), (2, 1))
        self._ends = np.zeros((2, len(records)), bool)

    def over(self, age_s: Floats) -> Bools:
        """[satellites] Whether each has left its orbit at some time between its epoch and that age."""
        over = np.zeros(len(age_s), bool)
        for sign, until_s, ends in zip((1, -1), self._flies_until_s, self._ends, strict=True):
            for n in np.flatnonzero((sign * age_s > until_s) & ~ends).tolist():
                until_s[n], ends[n] = _follow(self._records[n], sign, float(until_s[n]), abs(float(age_s[n])))
            over |= sign * age_s > until_s
        return over


def _follow(record: Satrec, sign: int, flying_s: float, wanted_s: float) -> tuple[float, bool]:
    """From an age at which it flies: one beyond `wanted_s` at which it still does, or else its last, and True."""
    while flying_s < wanted_s:
        next_s = max(_FIRST_STEP_S, flying_s * _GROWTH)
        if not _flies(record, sign * next_s):
            while next_s - flying_s > 1:
                middle_s = (flying_s + next_s) / 2
                flying_s, next_s = (middle_s, next_s) if _flies(record, sign * middle_s) else (flying_s, middle_s)
            return flying_s, True
        flying_s = next_s
    return flying_s, False


def _flies(record: Satrec, age_s: float) -> bool:
    error, _, _ = record.sgp4_tsince(age_s / 60)
    perigee_km = (record.am * (1 - record.em) - 1) * record.radiusearthkm
    return error == 0 and perigee_km > REENTRY_KM
