"""Where satellites and cells are at the middle of a slot, and so where beams point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, offsets
from ..sky import earth
from .antennas import Antennas


class Aims(NamedTuple):
    """Pairs of a satellite and a cell, sorted by satellite. Each is both a beam and a terminal that listens to it."""

    start: Ints
    """[satellites + 1] Those of satellite `s` are `start[s] : start[s + 1]`."""
    origin_m: Floats
    """[satellites, 3]"""
    ground_m: Floats
    """[3, aims] The cell's centre."""
    up: Floats
    """[3, aims]"""
    axis: Floats
    """[3, aims] The unit vector from the satellite to the cell."""


@dataclass(frozen=True)
class Airspace:
    antennas: Antennas
    satellites: Ints
    """Ids, ascending."""
    position_m: Floats
    """[satellites, 3]"""
    cells: Ints
    """Ids, ascending."""
    up: Floats
    """[cells, 3] The zenith at the cell's centre."""

    def cut_to(self, satellites: Ints, cells: Ints) -> "Airspace":
        return Airspace(self.antennas, satellites, self.positions_of(satellites), cells, self.zeniths_of(cells))

    def positions_of(self, satellites: Ints) -> Floats:
        return self.position_m[np.searchsorted(self.satellites, satellites)]

    def zeniths_of(self, cells: Ints) -> Floats:
        return self.up[np.searchsorted(self.cells, cells)]

    def aims(self, satellite: Ints, cell: Ints) -> Aims:
        """From ids, of which `satellite` ascends."""
        names, counts = np.unique(satellite, return_counts=True)
        return aims_at(self.positions_of(names), counts, self.zeniths_of(cell))


def aims_at(origin_m: Floats, counts: Ints, up: Floats) -> Aims:
    """Each satellite aims at as many of the ground points, whose zeniths are `up`, as it has in `counts`."""
    ground_m = earth.surface_m(up)
    line = ground_m - np.repeat(origin_m, counts, axis=0)
    axis = line / np.linalg.norm(line, axis=1)[:, None]
    return Aims(offsets(counts), np.array(origin_m), *(np.ascontiguousarray(rows.T) for rows in (ground_m, up, axis)))
