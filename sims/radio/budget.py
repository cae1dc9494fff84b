"""The link budget: free-space loss, fixed losses and Shannon's rate."""

import math

import numpy as np

from ..arrays import Floats
from ..scenario.radio_keys import Radio
from ..sky.earth import LIGHT_M_S
from .antennas import Antennas


def snr_db(radio: Radio, range_m: float) -> float:
    """P G_s G_u / (noise x losses x (4 pi d f / c)^2), in decibels."""
    path_loss_db = 20 * math.log10(4 * math.pi * range_m * radio.frequency_ghz * 1e9 / LIGHT_M_S)
    gains_db = 10 * math.log10(radio.power_w) + radio.satellite_gain_dbi + radio.user_gain_dbi
    losses_db = path_loss_db + radio.atmospheric_loss_db + radio.pointing_loss_db + radio.other_loss_db
    return gains_db - losses_db - radio.noise_dbw


def rate_bps(radio: Radio, range_m: Floats) -> Floats:
    """B log2(1 + SNR), for one beam lit all the time."""
    return radio.bandwidth_mhz * 1e6 / math.log(2) * np.log1p(10 ** (snr_db(radio, 1.0) / 10) / range_m**2)


def antennas_of(radio: Radio, altitude_m: float) -> Antennas:
    return Antennas(
        snr_at_1m=10 ** ((snr_db(radio, 1.0) + radio.pointing_loss_db) / 10),
        bandwidth_hz=radio.bandwidth_mhz * 1e6,
        beamwidth_deg=radio.beamwidth_deg,
        dish_dbi=radio.user_gain_dbi if radio.terminal == "dish" else None,
        altitude_m=altitude_m,
    )
