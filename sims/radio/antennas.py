"""Antenna patterns, as power relative to the axis."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from .modem import Modem

_HALF_POWER = 1.6137
"""Where (2 J1(x) / x)^2 is one half, to within 0.002."""
_STEPS = 64
"""Entries of the satellite's table for each unit of x. Between them a straight line is within 2e-5."""
_TERMINAL_STEPS = 2**15


@dataclass(frozen=True)
class Antennas:
    """What interference depends on. Small and plain, since it travels to the agents."""

    snr_at_1m: float
    """On a beam's axis, with no pointing loss: at nadir, and at a constant flux from `altitude_m`."""
    modem: Modem
    beamwidth_deg: float
    dish_dbi: float | None
    """The terminal's gain if it is a dish, and None if it hears every direction alike."""
    altitude_m: float
    """The fleet's median, at which a constant flux is stated, and by which planners judge a beam's usual size."""
    constant_flux: bool = False
    scan_loss_exponent: float = 0.0

    @property
    def sharpness(self) -> float:
        """The satellite pattern's x, over the sine of the angle."""
        return _HALF_POWER / math.sin(math.radians(self.beamwidth_deg / 2))

    def satellite_gain(self, sine: Floats) -> Floats:
        """TR 38.811, 6.4.1: (2 J1(x) / x)^2, from the sine of the angle off the axis."""
        from scipy.special import j1

        x = np.maximum(self.sharpness * sine, 1e-9)
        return (2 * j1(x) / x) ** 2

    def terminal_gain(self, angle_deg: Floats) -> Floats:
        """A dish is ITU-R S.1428, which is stated for diameters `q` of 20 to 100 wavelengths."""
        if self.dish_dbi is None:
            return np.ones_like(angle_deg)
        q = dish_wavelengths(self.dish_dbi)
        main_lobe = np.maximum(self.dish_dbi - 0.0025 * (q * angle_deg) ** 2, 29 - 25 * math.log10(95 / q))
        side_lobes = 29 - 25 * np.log10(np.maximum(angle_deg, 1e-9))
        behind = np.where(angle_deg <= 120, -4, -9) if q > 25 else -5
        dbi = np.select([angle_deg < 95 / q, angle_deg < 33.1, angle_deg <= 80], [main_lobe, side_lobes, -9], behind)
        return 10 ** ((dbi - self.dish_dbi) / 10)

    def strength(self, range_m: Floats, off_nadir_cosine: Floats) -> Floats:
        """A beam's power on its axis, over that which `snr_at_1m` stands for."""
        return (range_m / self.altitude_m) ** 2 if self.constant_flux else off_nadir_cosine**self.scan_loss_exponent


def dish_wavelengths(gain_dbi: float) -> float:
    return 10 ** ((gain_dbi - 7.7) / 20)


@lru_cache(4)
def satellite_table(antennas: Antennas) -> Floats:
    """The pattern at even steps of the sine, from 0 to 1, with the last entry twice."""
    sines = np.linspace(0, 1, math.ceil(antennas.sharpness * _STEPS) + 1)
    return antennas.satellite_gain(np.append(sines, 1))


@lru_cache(4)
def terminal_table(antennas: Antennas) -> Floats:
    """The pattern at even steps of the sine of half the angle, from 0 to 1, with the last entry twice."""
    sines = np.linspace(0, 1, 2 if antennas.dish_dbi is None else _TERMINAL_STEPS)
    return antennas.terminal_gain(np.degrees(2 * np.arcsin(np.append(sines, 1))))
