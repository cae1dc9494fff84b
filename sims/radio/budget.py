"""The link budget: from a link's geometry to its signal over the noise."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..scenario.radio_keys import Radio
from ..sky.earth import LIGHT_M_S
from .antennas import Antennas
from .modem import Modem


class Slant(NamedTuple):
    """Lines from satellites to the ground. Their angles are those on a sphere through the ground point."""

    range_m: Floats
    ground_radius_m: Floats
    orbit_radius_m: Floats

    @property
    def off_nadir_cosine(self) -> Floats:
        squares = self.orbit_radius_m**2 + self.range_m**2 - self.ground_radius_m**2
        return np.minimum(squares / (2 * self.orbit_radius_m * self.range_m), 1)

    @property
    def elevation_deg(self) -> Floats:
        squares = self.orbit_radius_m**2 - self.range_m**2 - self.ground_radius_m**2
        return np.degrees(np.arcsin(np.clip(squares / (2 * self.ground_radius_m * self.range_m), -1, 1)))


def budget_db(radio: Radio, range_m: float, scan_loss_db: float = 0.0, rain_db: float = 0.0) -> dict[str, float]:
    """The terms that add up to the SNR in decibels, each by its name and unit. Losses that are zero are left out."""
    if radio.flux_dbw_m2_mhz is not None:
        wavelength_m = LIGHT_M_S / (radio.frequency_ghz * 1e9)
        terms = {
            "Flux at the ground, dB(W/m2) in 1 MHz": radio.flux_dbw_m2_mhz,
            "Bandwidth, dB(MHz)": 10 * math.log10(radio.bandwidth_mhz),
            "Area of an isotropic antenna, dB(m2)": 10 * math.log10(wavelength_m**2 / (4 * math.pi)),
        }
    else:
        assert radio.power_w is not None
        terms = {
            "Power, dBW": 10 * math.log10(radio.power_w),
            "Satellite's gain, dBi": radio.satellite_gain_dbi,
            "Free space, dB": -_free_space_db(radio, range_m),
        }
    losses_db = {
        "Scan, dB": scan_loss_db,
        "Atmosphere, dB": radio.atmospheric_loss_db,
        "Rain, dB": rain_db,
        "Pointing, dB": radio.pointing_loss_db,
        "Other losses, dB": radio.other_loss_db,
    }
    terms |= {name: -loss_db for name, loss_db in losses_db.items() if loss_db}
    return terms | {"Terminal's gain, dBi": radio.user_gain_dbi, "Less the noise, dBW": -radio.noise_dbw}


def _free_space_db(radio: Radio, range_m: float) -> float:
    return 20 * math.log10(4 * math.pi * range_m * radio.frequency_ghz * 1e9 / LIGHT_M_S)


def snr_db(radio: Radio, range_m: float) -> float:
    """With no scan loss or rain. At constant power it is P G_s G_u / (noise x losses x (4 pi d f / c)^2)."""
    if radio.power_w is None:
        return sum(budget_db(radio, range_m).values())
    # The sum of `budget_db`, in the order whose last digits stored runs have.
    gains_db = 10 * math.log10(radio.power_w) + radio.satellite_gain_dbi + radio.user_gain_dbi
    losses_db = (
        _free_space_db(radio, range_m) + radio.atmospheric_loss_db + radio.pointing_loss_db + radio.other_loss_db
    )
    return gains_db - losses_db - radio.noise_dbw


def clear_snr(radio: Radio, range_m: Floats) -> Floats:
    """`snr_db` as a ratio."""
    at_1m = 10 ** (snr_db(radio, 1.0) / 10)
    return np.full(np.shape(range_m), at_1m) if radio.power_w is None else at_1m / range_m**2


def scan_loss_db(radio: Radio, slant: Slant) -> Floats:
    return -10 * radio.scan_loss_exponent * np.log10(slant.off_nadir_cosine)


def modem_of(radio: Radio) -> Modem:
    return Modem(radio.bandwidth_mhz * 1e6, radio.modcod, radio.roll_off, radio.margin_db)


def rate_bps(radio: Radio, range_m: Floats) -> Floats:
    """For one beam lit all the time, with no scan loss or rain."""
    return modem_of(radio).rate_of(clear_snr(radio, range_m))


def antennas_of(radio: Radio, altitude_m: float) -> Antennas:
    on_axis = 10 ** ((snr_db(radio, 1.0) + radio.pointing_loss_db) / 10)
    return Antennas(
        snr_at_1m=on_axis * altitude_m**2 if radio.power_w is None else on_axis,
        modem=modem_of(radio),
        beamwidth_deg=radio.beamwidth_deg,
        dish_dbi=radio.user_gain_dbi if radio.terminal == "dish" else None,
        altitude_m=altitude_m,
        constant_flux=radio.power_w is None,
        scan_loss_exponent=radio.scan_loss_exponent,
    )
