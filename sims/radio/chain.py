"""The rate chain: what becomes of each pair of a cell and a satellite that stays in its view."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..scenario.radio_keys import Radio
from ..sky import earth
from . import budget
from .arc import least_alpha_deg
from .rain import fade_at


class Pairs(NamedTuple):
    """Pairs of a cell and a satellite."""

    cell: Ints
    satellite: Ints
    """Positions in `track_m`."""
    range_m: Floats
    """The longest, over the cell's corners and the slot's two ends."""
    track_m: Floats
    """[times, satellites, 3] From the slot's start to its end."""


class Rating(NamedTuple):
    """[pairs] A step that is switched off is None."""

    scan_loss_db: Floats | None
    rain_db: Floats | None
    snr: Floats
    rate_bps: Floats
    clear_of_arc: Bools | None


class Chain:
    def __init__(self, radio: Radio, up: Floats, fades_db: Floats | None) -> None:
        """`up` is each cell's zenith, and `fades_db` its rain."""
        self._radio, self._up, self._fades_db = radio, up, fades_db
        self._ground_m = earth.surface_m(up)

    def rate(self, pairs: Pairs) -> Rating:
        radio, snr = self._radio, budget.clear_snr(self._radio, pairs.range_m)
        scan_loss_db = rain_db = clear_of_arc = None
        if radio.scan_loss_exponent:
            scan_loss_db = budget.scan_loss_db(radio, self._slant(pairs))
            snr *= 10 ** (-scan_loss_db / 10)
        if self._fades_db is not None:
            rain_db = fade_at(self._fades_db, pairs.cell, self._slant(pairs).elevation_deg)
            snr *= 10 ** (-rain_db / 10)
        if radio.gso_avoidance_deg:
            clear_of_arc = self.alpha_deg(pairs, radio.gso_avoidance_deg) >= radio.gso_avoidance_deg
        return Rating(scan_loss_db, rain_db, snr, budget.modem_of(radio).rate_of(snr), clear_of_arc)

    def alpha_deg(self, pairs: Pairs, limit_deg: float) -> Floats:
        return least_alpha_deg(self._ground_m, self._up, pairs.cell, pairs.track_m, pairs.satellite, float(limit_deg))

    def _slant(self, pairs: Pairs) -> budget.Slant:
        orbit_radius_m = np.linalg.norm(pairs.track_m, axis=-1).mean(axis=0)
        ground_radius_m = np.linalg.norm(self._ground_m, axis=-1)
        return budget.Slant(pairs.range_m, ground_radius_m[pairs.cell], orbit_radius_m[pairs.satellite])
