"""The priced problem as the compiled kernels take it. See `kernel_options.py` on Numba's cache."""

from typing import NamedTuple

from ....sims.arrays import Floats, Ints


class Buyers(NamedTuple):
    """Cells that buy frames, and the bits in them."""

    start: Ints
    """[cells + 1] The links of cell `c` are `start[c] : start[c + 1]`."""
    satellite: Ints
    """[links]"""
    log_worth: Floats
    frame_bps: Floats
    """[links] What one frame carries, as a mean over the slot."""
    enough: Floats
    users: Floats
    """[cells]"""


class Limits(NamedTuple):
    """What has a price: each satellite's frames, and after those the bit/s through each cut."""

    capacity: Floats
    """[satellites + cuts]"""
    start: Ints
    """[satellites + 1] The cuts that hold satellite `s` are `cut[start[s] : start[s + 1]]`."""
    cut: Ints
    """Places in `capacity`."""


class Purchases(NamedTuple):
    """[links] What the cell would take on each at some prices."""

    frames: Floats
    bps: Floats
    regret: Floats
    """What a user loses there, against the cell's best."""
    share: Floats
    """The softmax's."""
