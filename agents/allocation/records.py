"""What the compiled kernels share: the offer, the market as they take it, and options for Numba.

Numba's cache notices a change only in a kernel's own file. So kernels never call those of another file, and after a
change here or in `offer.py` the cache must be cleared, which `make install` does.
"""

from typing import Any, NamedTuple

from numba.extending import register_jitable

from ...sims.arrays import Floats, Ints
from . import offer

INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": True}
"""For a function that only kernels call. A wrapper that unpacks records from Python is slow to compile."""
IN_PLACE: dict[str, Any] = INNER | {"_nrt": False}
"""For one that also makes no array, returns none and calls no method of one. It then counts no references to the
arrays in its records, which would cost more than its work."""

for function in offer.SHARED:
    register_jitable(error_model="numpy", fastmath={"contract", "nnan", "nsz"}, forceinline=True, _nrt=False)(function)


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
