"""How widely a satellite scatters its offers, against herding.

Where many satellites make nearly the same offer, a small error in one price sends hundreds of cells to one of them.
Scatter (`Footprint.scatter`) stops that, at the cost of some cells taking a weaker link. So it follows how wrong the
prices are likely to be. Each satellite picks its own, and tells it with its price.
"""

import math

import numpy as np

from ..sims.slot import Problem

_COLD = 0.1
"""In the last round, when no rival has a price to start from, in a dense sky."""
_OPENING = 6
"""Prices even out over a region sooner under a wide scatter, so with none to start from it begins this much wider."""
_STEPS = 4
_SPARSE, _DENSE = 25, 50
"""Links for each cell: up to the first the rounds settle from cold by themselves, and from the second they need all
of `_COLD`."""
_BUSY = 0.9
"""The share of a satellite's frames that its even share of the cells could use. Under this, a herd mostly fits."""
_MANY = 0.2
"""A smaller share of cold rivals is only the satellites that have just risen."""
_KEPT = 0.4
"""From one slot to the next."""
_SLOWEST = 0.4
"""When there is time for only one exchange of prices."""
_NEGLIGIBLE, _SMOOTHING = 0.01, 0.03


def for_cold_start(cold_share: float, footprint: Problem, rivals_scatter: bool) -> float:
    """A satellite with few cells, as at a coast, follows its rivals, or it would be the one that the herd picks."""
    links = footprint.links
    if cold_share <= _MANY or not len(links):
        return 0.0
    degree = np.diff(links.start)
    load = (footprint.enough[links.start[:-1]] / degree).sum() / footprint.rules.budget
    if load < _BUSY and not rivals_scatter:
        return 0.0
    return _COLD * cold_share * float(np.interp(degree.mean(), (_SPARSE, _DENSE), (0, 1)))


def widening(progress: float) -> float:
    """The factor on a cold start's scatter, as the rounds go from 0 to 1. The last quarter has none.

    It falls in a few steps, because at each change a satellite must go through all its offers again.
    """
    return _OPENING ** (math.ceil(max(1 - 1.3 * progress, 0) * _STEPS) / _STEPS)


def left_of(last: float) -> float:
    return _KEPT * last if _KEPT * last > _NEGLIGIBLE else 0.0


def on_slow_links(transit_ticks: int, rounds: int) -> float:
    """Prices that take up to two rounds to cross still settle."""
    return _SLOWEST * min(max(transit_ticks - 2, 0) / (0.5 * rounds), 1)


def temperatures(scale: float) -> tuple[float, float] | None:
    """For the first and the last round, if the scatter is wide enough to smooth the market by itself."""
    return (scale / 2, scale / 10) if scale >= _SMOOTHING else None
