"""The modem's rate and its sensitivity to interference, as tables by SINR. Planners see the judge's own MODCOD steps.

Here and in the other planners, powers are over the noise, and rates are in bits for each hertz.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ....sims.arrays import Floats, Scalar
from ....sims.radio.modem import Modem

_DROPPED_BITS = 16
"""Of a single-precision SINR. The 7 that are left make steps of 0.03 dB at most."""
_LOWEST, _HIGHEST = (127 - 60) << 7, (127 + 60) << 7
"""The rows run from 2^-60 to 2^60."""
_RISES = 0.25 * 2.0 ** np.arange(14)
"""The rises in noise plus interference, as shares of it, over which a loss is taken. With smaller ones, the slope would
be that of the nearest MODCOD's edge."""


class RateTable(NamedTuple):
    rate: Floats
    """r(z), at the lowest SINR z of the row."""
    loss: Floats
    """The most of (r(z) - r(z / (1 + d))) / d over the `_RISES` d. So interference I on top of a noise N costs about
    loss * I / N, whether the rate is falling smoothly, has a margin, or is about to vanish."""
    least_sinr: Scalar
    """Below this there is no rate; 0 if there always is."""


@lru_cache(4)
def rate_table(modem: Modem) -> RateTable:
    sinr = (np.arange(_LOWEST, _HIGHEST + 1, dtype=np.int32) << _DROPPED_BITS).view(np.float32).astype(float)
    rate = modem.rate_of(sinr) / modem.bandwidth_hz
    loss = ((rate - modem.rate_of(sinr / (1 + _RISES[:, None])) / modem.bandwidth_hz) / _RISES[:, None]).max(axis=0)
    return RateTable(rate.astype(np.float32), loss.astype(np.float32), np.float32(modem.least_sinr))


def rows_of(sinr: Floats) -> Any:
    return (sinr.astype(np.float32).view(np.int32) >> _DROPPED_BITS).clip(_LOWEST, _HIGHEST) - _LOWEST


@register_jitable(fastmath=True, forceinline=True, _nrt=False)
def row_of(sinr: Scalar) -> Scalar:
    """`rows_of` in a kernel. See `kernel_options.py` on Numba's cache."""
    row = np.int32(np.float32(sinr).view(np.int32) >> _DROPPED_BITS)
    return np.uint32(min(max(row, np.int32(_LOWEST)), np.int32(_HIGHEST)) - _LOWEST)
