"""The keys of the radio. A preset fills in those that are not set."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..errors import MAX_CHANNELS
from . import presets
from .fields import Decibels, Fraction, Loss, Section, Whole, Word, preset_named

NARROWEST_BEAM_DEG = 0.01
SMALLEST_DISH_DBI = 20


class Radio(Section):
    preset: Annotated[str, Word] = "paper"
    beams: Whole = Field(10, ge=1, le=10_000)
    frequency_ghz: float = Field(ge=0.01, le=1e6)
    bandwidth_mhz: float = Field(ge=1e-6, le=1e6)
    power_w: float | None = Field(ge=1e-9, le=1e9)
    flux_dbw_m2_mhz: Decibels | None = None
    scan_loss_exponent: float = Field(0, ge=0, le=10)
    satellite_gain_dbi: Decibels
    user_gain_dbi: Decibels
    atmospheric_loss_db: Loss
    pointing_loss_db: Loss
    other_loss_db: Loss
    noise_dbw: Decibels
    interference: bool = False
    channels: Whole = Field(1, ge=1, le=MAX_CHANNELS)
    beamwidth_deg: float = Field(ge=NARROWEST_BEAM_DEG, le=180)
    terminal: Annotated[Literal["omni", "dish"], Word]
    modcod: Annotated[Literal["shannon", "attenuated", "dvb-s2", "dvb-s2x"], Word] = "shannon"
    roll_off: Fraction = 0
    margin_db: Loss = 0
    gso_avoidance_deg: float = Field(0, ge=0, le=180)

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        keys = dict(preset_named(data.get("preset", "paper"), presets.RADIOS))
        bandwidth = data.get("bandwidth_mhz")
        if isinstance(bandwidth, int | float) and 0 < bandwidth < 1e9:  # the receiver's noise density stays
            keys["noise_dbw"] += 10 * math.log10(bandwidth / keys["bandwidth_mhz"])
        gain = data.get("satellite_gain_dbi")
        if isinstance(gain, int | float) and abs(gain) <= 300 and gain != keys["satellite_gain_dbi"]:
            # Gain follows the aperture's area, and the sine of the half width follows its diameter.
            sine = math.sin(math.radians(keys["beamwidth_deg"] / 2)) * 10 ** ((keys["satellite_gain_dbi"] - gain) / 20)
            keys["beamwidth_deg"] = max(2 * math.degrees(math.asin(min(sine, 1))), NARROWEST_BEAM_DEG)
        if data.get("power_w") is not None or data.get("flux_dbw_m2_mhz") is not None:
            keys |= {"power_w": None, "flux_dbw_m2_mhz": None}
        return keys | data

    @model_validator(mode="after")
    def _has_one_kind_of_power(self) -> Self:
        if (self.power_w is None) == (self.flux_dbw_m2_mhz is None):
            raise ValueError("it needs one of power_w and flux_dbw_m2_mhz")
        if self.power_w is None and self.scan_loss_exponent:
            raise ValueError(
                "scan_loss_exponent has no effect at a constant flux_dbw_m2_mhz. Remove it, or set power_w"
            )
        return self

    @model_validator(mode="after")
    def _has_a_pattern(self) -> Self:
        if self.interference and self.terminal == "dish" and self.user_gain_dbi < SMALLEST_DISH_DBI:
            raise ValueError(
                f'terminal = "dish" needs a user_gain_dbi of {SMALLEST_DISH_DBI} or more, not {self.user_gain_dbi:g}. '
                'Raise that, or use "omni"'
            )
        return self
