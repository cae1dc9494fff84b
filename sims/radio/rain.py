"""Rain by ITU-R P.618-13. It is worked out once for each cell, at a few elevations, and stored with the run."""

import warnings
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..progress import stage

ELEVATIONS_DEG = np.array([1.0, 2, 3, 5, 7, 10, 13, 16, *range(20, 80, 5), 80, 83, 86, 88, 90])
_CIRCULAR_DEG = 45
"""The polarisation's tilt."""


def rain_db(
    lat_deg: Any, lon_deg: Any, frequency_ghz: float, elevation_deg: float, percent: float, **site: Any
) -> Floats:
    """The fade that is exceeded for `percent` of an average year. `site` overrides the ITU's maps, in itur's terms."""
    try:
        from itur.models.itu618 import rain_attenuation  # pyright: ignore[reportMissingImports]
    except ImportError:
        raise InputError(
            "weather.exceeded_percent: rain needs the extra `weather`: pip install 'fairbeam[weather]'."
        ) from None
    with warnings.catch_warnings(action="ignore"):  # it warns of powers that it then does not use
        fade: Any = rain_attenuation(
            lat_deg, lon_deg, frequency_ghz, elevation_deg, p=percent, **{"tau": _CIRCULAR_DEG} | site
        )
    # Where it never rains, or the ground is above the rain, the formula has no value.
    return np.nan_to_num(np.asarray(fade.value, float)).clip(0)


def fades_of(lat_deg: Floats, lon_deg: Floats, frequency_ghz: float, percent: float) -> Floats:
    """[cells, elevations] In dB."""
    with stage("working out each cell's rain"):
        columns = [rain_db(lat_deg, lon_deg, frequency_ghz, elevation, percent) for elevation in ELEVATIONS_DEG]
    return np.stack([np.reshape(column, len(lat_deg)) for column in columns], axis=1)


def fade_at(fades_db: Floats, cell: Ints, elevation_deg: Floats) -> Floats:
    place = np.interp(elevation_deg, ELEVATIONS_DEG, np.arange(len(ELEVATIONS_DEG)))
    below = np.minimum(place.astype(np.int64), len(ELEVATIONS_DEG) - 2)
    return fades_db[cell, below] + (place - below) * (fades_db[cell, below + 1] - fades_db[cell, below])
