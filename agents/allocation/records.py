"""What the compiled kernels share: the market as they take it, and options for Numba.

Numba's cache notices a change only in a kernel's own file. So kernels in different files share these but never
call each other, and after changing anything here, delete the `__pycache__` beside it.
"""

from typing import Any, NamedTuple

from ...sims.arrays import Floats, Ints

INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": True}
"""For a function that only kernels call. A wrapper that unpacks records from Python is slow to compile."""
IN_PLACE: dict[str, Any] = INNER | {"_nrt": False}
"""For one that also makes no array, returns none and calls no method of one. It then counts no references to the
arrays in its records, which would cost more than its work."""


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
    budget: float
    """The frames that one satellite can hand out."""
    terms: Floats | None
    """[links, 4] By the columns below; None with one cap for all and no tax, which `rounding.py` needs."""


TAX, CAP, LOG_CAP, LAST = range(4)
"""What is added to the price of a frame; the most frames that are wholly of use, and its logarithm; and what one more
adds to the logarithm of what the cell receives."""
