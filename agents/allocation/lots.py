"""Draws that follow from ids alone, so that every satellite makes the same ones."""

from functools import cache

import numpy as np

from ...sims.arrays import Floats, Ints

_BITS = 14


def _mixed(satellites: Ints, cells: Ints) -> Ints:
    """The mixing step of SplitMix64, shortened."""
    mixed = satellites.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + cells.astype(np.uint64)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0x94D049BB133111EB)
    return mixed


def lots(satellites: Ints, cells: Ints) -> Floats:
    """One for each pair of ids, spread evenly from 0 to 1."""
    return _mixed(satellites, cells) / 2.0**64


def gumbels(satellites: Ints, cells: Ints) -> Floats:
    """The same lots, spread as Gumbel's distribution with a mean of 0, in single precision."""
    mixed = _mixed(satellites, cells)
    mixed >>= np.uint64(64 - _BITS)
    return _quantiles().take(mixed.view(np.int64))


@cache
def _quantiles() -> Floats:
    """They are rounded, so that rivals on different processors do not disagree in the last digit."""
    even = (np.arange(2**_BITS) + 0.5) / 2**_BITS
    return (-np.log(-np.log(even)) - np.euler_gamma).round(3).astype(np.float32)
