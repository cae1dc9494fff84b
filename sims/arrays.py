"""Array types, and the index operations that sparse links need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Scalar = Any
"""One number in a compiled kernel. NumPy's stubs take an array's element for an array."""


def locate(ordered: Ints, wanted: Ints) -> Ints:
    """The position of each of `wanted` in the ascending array `ordered`, or -1 where it is absent."""
    if len(ordered) == 0:
        return np.full(len(wanted), -1)
    at = np.searchsorted(ordered[:-1], wanted)
    return np.where(ordered[at] == wanted, at, -1)


def offsets(counts: Ints) -> Ints:
    """Where each of several runs starts, and where the last one ends."""
    start = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=start[1:])
    return start


def spans(first: Ints, counts: Ints) -> Ints:
    """The ranges `first[i] : first[i] + counts[i]`, joined."""
    start = offsets(counts)
    return np.repeat(first - start[:-1], counts) + np.arange(start[-1])


def first_best(values: Floats, start: Ints) -> Ints:
    """The index of the largest value in each non-empty run `start[i] : start[i + 1]`. The first wins a tie."""
    if len(start) == 1:
        return np.zeros(0, np.int64)
    best = np.flatnonzero(values == np.repeat(np.maximum.reduceat(values, start[:-1]), np.diff(start)))
    return best[np.searchsorted(best, start[:-1])]


def first(marks: Bools) -> int | None:
    """Where the first true entry is, if there is one."""
    return int(marks.argmax()) if marks.any() else None
