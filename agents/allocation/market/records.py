"""The market as the compiled kernels take it. See `kernel_options.py` on Numba's cache."""

from typing import NamedTuple

from ....sims.arrays import Floats, Ints


class Market(NamedTuple):
    """Cells that buy frames from satellites: all those of a slot, a sample of them, or only their best links."""

    start: Ints
    """[cells + 1] The links of cell `c` are `start[c] : start[c + 1]`."""
    satellite: Ints
    """[links] positions in the array of prices."""
    log_worth: Floats
    """[links] The logarithm of `Problem.worth`."""
    users: Floats
    """[cells] all positive."""
    copies: Floats
    """[cells] How many times a cell counts towards the prices, so that a sample can stand for all."""
    frames: float
    """The most that one cell can receive."""
    budget: Floats
    """[satellites] The frames that each can hand out."""
    terms: Floats | None
    """[links, 4] By the columns below; None with one limit for all and no further cost, which `rounding.py` needs."""


COST, MOST, LOG_USE, LAST = range(4)
"""The link's further cost for a frame, and the parts of its `offer.Limit`."""
