"""Draws that follow from ids alone, so that every satellite makes the same ones."""

from functools import cache

import numpy as np

from ...sims.arrays import Floats, Ints
from ...sims.slot import LASTING_SLOTS, Links, Rules

_BITS = 14
_ENDING = 3
"""For each slot that a link falls short by. It then wins a tie some twenty times less often."""
_NEAR_TIE = 0.05
_LASTING = 0.05
"""Of a handover's cost, for each slot that a link goes on: about what one slot is of a satellite's pass."""


def _mixed(satellites: Ints, cells: Ints) -> Ints:
    """The mixing step of SplitMix64, shortened."""
    mixed = satellites.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + cells.astype(np.uint64)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0x94D049BB133111EB)
    return mixed


def draws_of(links: Links) -> Floats:
    """[links]"""
    return gumbels(links.satellites.take(links.satellite), np.repeat(links.cells, np.diff(links.start)))


def dithered(scale: Floats | float, draws: Floats, slots_left: Ints | None) -> Floats:
    """What dither adds to the logarithm of a worth. Ties go by chance, but against a link that is about to end, since
    that costs a handover. However wide the dither, that stays a matter of near-ties."""
    if slots_left is None:
        return scale * draws
    return scale * draws - np.minimum(_ENDING * scale, np.float32(_NEAR_TIE)) * (LASTING_SLOTS - slots_left)


def lasting_bonus(links: Links, rules: Rules) -> Floats | None:
    """[links] A `Problem.foresight` that settles a planner's ties in the same way, if it knows which links last."""
    return None if links.slots_left is None else _LASTING * rules.change_cost * links.slots_left


def gumbels(satellites: Ints, cells: Ints) -> Floats:
    """One for each pair of ids, spread as Gumbel's distribution with a mean of 0, in single precision."""
    mixed = _mixed(satellites, cells)
    mixed >>= np.uint64(64 - _BITS)
    return _quantiles().take(mixed.view(np.int64))


@cache
def _quantiles() -> Floats:
    """They are rounded, so that rivals on different processors do not disagree in the last digit."""
    even = (np.arange(2**_BITS) + 0.5) / 2**_BITS
    return (-np.log(-np.log(even)) - np.euler_gamma).round(3).astype(np.float32)
