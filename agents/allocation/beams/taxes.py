"""A tax on each frame of a link, for the harm that its beam does to the cells around it.

Taxes are in the unit of prices. They follow from the users and the geometry alone, because a cell's loss from one more
unit of interference in one frame does not depend on how many frames it has (see `leaks.frailty_of`).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....sims.arrays import Floats, Ints
from ....sims.radio.airspace import aims_at
from ....sims.radio.sight import sight_from
from ....sims.sky.earth import MEAN_RADIUS_M
from ....sims.slot import Problem
from ..lots import lots
from .leaks import frailty_of, mean_harm, usual_noise

_PATCH = 0.7
"""Cells are pooled in patches of this many beam widths, so that finer cells do not multiply the pairs."""
_SCATTER = 2.5
"""With dishes, the logarithm of a tax is moved by up to this much; see `_lots`."""
_RATE = 0.6
"""A beam is placed where it harms less than the mean. The result is flat around this value in every sky tried."""


def expected_rate(problem: Problem) -> Floats:
    """[links] Under the usual interference, on a smooth curve."""
    assert problem.airspace is not None
    antennas = problem.airspace.antennas
    return antennas.modem.curve.rate_of(problem.links.snr_of(slice(None), antennas.modem) / usual_noise(antennas))


class Outsiders(NamedTuple):
    """Cells that are not in a problem, but that its beams can reach."""

    up: Floats
    """[cells, 3]"""
    users: Floats


class Assessor:
    """The cells of a problem, and any outsiders, as victims."""

    def __init__(self, problem: Problem, outsiders: Outsiders | None = None) -> None:
        assert problem.airspace is not None
        links, rules, antennas = problem.links, problem.rules, problem.airspace.antennas
        self._links, self._airspace = links, problem.airspace
        self._dish = antennas.dish_dbi is not None
        self._antennas = replace(antennas, dish_dbi=None)
        up = self._up = problem.airspace.zeniths_of(links.cells)
        best_snr = (
            np.maximum.reduceat(links.snr_of(slice(None), antennas.modem), links.start[:-1]) / antennas.modem.curve.gap
        )
        frailty = _RATE * frailty_of(problem.users, best_snr, rules.frames * rules.channels, antennas)
        if self._dish:  # a dish hears little but its own satellite, which may be any in view
            frailty /= np.diff(links.start)
        if outsiders is not None:
            up = np.concatenate([up, outsiders.up])
            frailty = np.concatenate([frailty, outsiders.users * frailty.sum() / problem.users.sum()])
        size = max(_PATCH * math.radians(antennas.beamwidth_deg) * antennas.altitude_m / MEAN_RADIUS_M, 2**-19)
        corner = np.floor(up / size).astype(np.int64) + 2**20
        self._patch = np.unique(corner[:, 0] << 42 | corner[:, 1] << 21 | corner[:, 2], return_inverse=True)[1]
        self._frailty, self._patch_frailty = frailty, np.bincount(self._patch, frailty).astype(float)
        centre = np.stack([np.bincount(self._patch, frailty * part) for part in up.T], axis=1)
        centre /= np.linalg.norm(centre, axis=1)[:, None]
        self._patches = aims_at(np.zeros((1, 3)), np.array([len(centre)]), centre, self._antennas)

    def taxes(self, satellite: int) -> Floats:
        """For each link of one satellite."""
        cells = self._links.cell[self._links.by_satellite[satellite]]
        origin_m = self._airspace.positions_of(np.array([satellite]))
        beams = aims_at(origin_m, np.array([len(cells)]), self._up[cells], self._antennas)
        sight = sight_from(origin_m[0], self._patches, np.arange(len(self._patch_frailty)), self._antennas)
        if not len(sight.aim):
            return np.zeros(len(cells))
        home = np.searchsorted(sight.aim, self._patch[cells]).clip(max=len(sight.aim) - 1)
        taxes = mean_harm(beams, sight, self._patch_frailty, home, self._frailty[cells], self._antennas)
        return taxes * _lots(satellite, self._links.cells[cells]) if self._dish else taxes


def _lots(satellite: int, cells: Ints) -> Floats:
    """Factors round 1 that follow from the ids alone. Dishes on neighbouring cells hardly disturb each other if they
    point at different satellites, so where taxes matter, these scatter the cells over the satellites."""
    return np.exp(_SCATTER * (2 * lots(np.array([satellite]), cells) - 1))
