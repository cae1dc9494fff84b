"""How high a satellite stands over a cell, and for how long it stays in view."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, locate
from . import earth

SAMPLES = 96


@dataclass(frozen=True)
class Passes:
    """The tracks of some satellites from a slot's start, and some cells' centres. All follow from the ephemerides."""

    satellites: Ints
    """[satellites] ids, ascending."""
    track_m: Floats
    """[satellites, SAMPLES + 1, 3]"""
    step_s: float
    last: Ints
    """[satellites] The sample at half an orbit. A pass ends before it, and the next begins after it."""
    cells: Ints
    """[cells] ids, ascending."""
    up: Floats
    """[cells, 3]"""
    mask_deg: float

    def cut_to(self, satellites: Ints, cells: Ints) -> "Passes":
        s, c = locate(self.satellites, satellites), locate(self.cells, cells)
        return Passes(satellites, self.track_m[s], self.step_s, self.last[s], cells, self.up[c], self.mask_deg)

    def elevation_deg(self, cell: Ints, satellite: Ints) -> Floats:
        """[pairs of ids] At the slot's start."""
        return earth.look(self.up[locate(self.cells, cell)], self.track_m[locate(self.satellites, satellite), 0])[0]

    def remaining_s(self, cell: Ints, satellite: Ints) -> Floats:
        """[pairs of ids] From the slot's start until the satellite sets below the mask; at most half an orbit."""
        up, s = self.up[locate(self.cells, cell)], locate(self.satellites, satellite)

        def above_deg(sample: Ints) -> Floats:
            return np.nan_to_num(earth.look(up, self.track_m[s, sample])[0] - self.mask_deg, nan=-90)  # NaN: fallen

        low, high = np.zeros(len(s), np.int64), self.last[s]
        while (high - low > 1).any():
            middle = (low + high) // 2
            in_view = above_deg(middle) >= 0
            low, high = np.where(in_view, middle, low), np.where(in_view, high, middle)
        before, after = above_deg(low), above_deg(high)
        return (low + np.where(after >= 0, 1, before / np.maximum(before - after, 1e-12)).clip(0, 1)) * self.step_s
