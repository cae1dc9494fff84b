"""Whether the points of a table are the middles of a grid's pixels, and how large those are."""

import numpy as np

from ..arrays import Floats

_SAME_DEG = 2e-5
"""The rounding of single precision."""


def grid_steps(lats: Floats, lons: Floats, some_lat: Floats, some_lon: Floats) -> tuple[float, float] | None:
    """A pixel's height and width, from the sorted distinct coordinates of all rows, and the first rows' points."""
    height, width = _step(lats), _step(lons)
    if height is None or width is None:
        return None
    # Scattered places with rounded coordinates fit a grid too, but few of them have a neighbour in it.
    row, column = np.round((some_lat - lats[0]) / height), np.round((some_lon - lons[0]) / width)
    stride = column.max() + 2
    pixels = np.unique(row * stride + column)
    beside = np.any([np.isin(pixels + shift, pixels) for shift in (-1, 1, -stride, stride)], axis=0)
    return (height, width) if len(pixels) >= 4 and beside.mean() > 0.6 else None


def _step(values: Floats) -> float | None:
    gaps = np.diff(values)
    gaps = gaps[gaps > _SAME_DEG]
    if not len(gaps):
        return None
    step = float(gaps[gaps < 1.5 * gaps.min()].mean())
    steps = np.round(gaps / step)
    # Rounding in the file leaves the step a little unsure, which tells the more over a wide gap.
    return step if (np.abs(gaps / step - steps) < 0.1 + 0.002 * steps).all() else None
