"""Draws that follow from ids alone, so that every satellite makes the same ones."""

import numpy as np

from ...sims.arrays import Floats, Ints


def lots(satellites: Ints, cells: Ints) -> Floats:
    """One for each pair of ids, spread evenly from 0 to 1. It is the mixing step of SplitMix64, shortened."""
    mixed = cells.astype(np.uint64) + satellites.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    return (mixed ^ mixed >> np.uint64(29)) * np.uint64(0x94D049BB133111EB) / 2.0**64
