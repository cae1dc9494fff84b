"""Where satellites and cells are at the middle of a slot, and so where beams point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, offsets
from ..sky import earth
from .antennas import Antennas
from .rain import fade_at


class BeamTargets(NamedTuple):
    """Pairs of a satellite and a cell, sorted by satellite. Each is both a beam and a terminal that listens to it."""

    start: Ints
    """[satellites + 1] Those of satellite `s` are `start[s] : start[s + 1]`."""
    origin_m: Floats
    """[satellites, 3]"""
    ground_m: Floats
    """[3, targets] The cell's centre."""
    up: Floats
    """[3, targets]"""
    axis: Floats
    """[3, targets] The unit vector from the satellite to the cell."""
    strength: Floats
    """[targets] See `Antennas.strength`."""
    fades_db: Floats
    """[targets, elevations] The cell's rain; with none, it has no columns."""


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
    fades_db: Floats | None = None
    """[cells, elevations]"""

    def cut_to(self, satellites: Ints, cells: Ints) -> "Airspace":
        return Airspace(
            self.antennas,
            satellites,
            self.positions_of(satellites),
            cells,
            self.zeniths_of(cells),
            self._fades_of(cells),
        )

    def _fades_of(self, cells: Ints) -> Floats | None:
        return None if self.fades_db is None else self.fades_db[np.searchsorted(self.cells, cells)]

    def rain_factors(self, cells: Ints, elevation_deg: float) -> Floats:
        """[cells] What rain leaves of a signal from an elevation."""
        if self.fades_db is None:
            return np.ones(len(cells))
        rows = np.searchsorted(self.cells, cells)
        return 10 ** (-fade_at(self.fades_db, rows, np.full(len(cells), elevation_deg)) / 10)

    def elevation_sines(self, cells: Ints, satellites: Ints) -> Floats:
        """For pairs of ids."""
        up = self.zeniths_of(cells)
        line_m = self.positions_of(satellites) - earth.surface_m(up)
        return np.einsum("kx,kx->k", line_m, up) / np.linalg.norm(line_m, axis=1)

    def positions_of(self, satellites: Ints) -> Floats:
        return self.position_m[np.searchsorted(self.satellites, satellites)]

    def zeniths_of(self, cells: Ints) -> Floats:
        return self.up[np.searchsorted(self.cells, cells)]

    def targets(self, satellite: Ints, cell: Ints) -> BeamTargets:
        """From ids, of which `satellite` ascends."""
        names, counts = np.unique(satellite, return_counts=True)
        return targets_at(self.positions_of(names), counts, self.zeniths_of(cell), self.antennas, self._fades_of(cell))


def targets_at(
    origin_m: Floats, counts: Ints, up: Floats, antennas: Antennas, fades_db: Floats | None = None
) -> BeamTargets:
    """Each satellite points at as many of the ground points, whose zeniths are `up`, as it has in `counts`."""
    ground_m = earth.surface_m(up)
    origins_m = np.repeat(origin_m, counts, axis=0)
    range_m = np.linalg.norm(ground_m - origins_m, axis=1)
    axis = (ground_m - origins_m) / range_m[:, None]
    off_nadir_cosine = np.abs((axis * origins_m).sum(axis=1)) / np.maximum(np.linalg.norm(origins_m, axis=1), 1)
    return BeamTargets(
        offsets(counts),
        np.array(origin_m),
        ground_m=np.ascontiguousarray(ground_m.T),
        up=np.ascontiguousarray(up.T),
        axis=np.ascontiguousarray(axis.T),
        strength=antennas.strength(range_m, off_nadir_cosine),
        fades_db=np.zeros((len(up), 0)) if fades_db is None else fades_db,
    )
