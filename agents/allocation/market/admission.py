"""One frame for as many users as possible, when satellites may have more cells than frames.

The sets of cells that can all have a frame form a matroid, so admitting cells from the largest down, and shifting
earlier ones along an augmenting path when their satellites are full, serves the most users.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Ints, Scalar
from ..kernel_options import IN_PLACE

inner = njit(**IN_PLACE)

_CLOSED = -2
"""In `seen_by`, marks a satellite from which no room can ever be reached."""


class _Seating(NamedTuple):
    """Each satellite's cells as a doubly linked list, newest first, so that small cells are the ones to shift."""

    choice: Ints
    """[cells] Each cell's link. Here and below, -1 is none."""
    load: Ints
    """[satellites] The number of cells."""
    head: Ints
    """[satellites] The first cell."""
    after: Ints
    """[cells]"""
    before: Ints
    """[cells]"""


class _Paths(NamedTuple):
    """[satellites] A breadth-first search for a satellite with room."""

    seen_by: Ints
    """The last cell whose search came here."""
    via_cell: Ints
    """The cell that would move here."""
    via_link: Ints
    """The link that it would take."""
    queue: Ints


@njit(cache=True)
def admit(start: Ints, sat: Ints, budget: Ints, order: Ints, wanted: Ints) -> Ints:
    """[cells] Each cell's link, or -1. Cells come in `order`, and get their `wanted` link while it has room."""
    satellites = len(budget)
    seating = _Seating(
        choice=np.full(len(wanted), -1),
        load=np.full(satellites, 0),
        head=np.full(satellites, -1),
        after=np.full(len(wanted), -1),
        before=np.full(len(wanted), -1),
    )
    paths = _Paths(np.full(satellites, -1), np.full(satellites, -1), np.full(satellites, -1), np.full(satellites, -1))
    for c in order:
        found = sat[wanted[c]]
        if seating.load[found] < budget[found]:
            paths.via_cell[found], paths.via_link[found] = c, wanted[c]
        else:
            found = _find_room(start, sat, budget, seating, paths, c)
        if found >= 0:
            _shift(sat, seating, paths, found)
    return seating.choice


@inner
def _find_room(start: Ints, sat: Ints, budget: Ints, seating: _Seating, paths: _Paths, newcomer: Scalar) -> Scalar:
    """A satellite with room that the newcomer can reach, if need be by shifting other cells, or -1."""
    found, cell = -1, newcomer
    visited = queued = 0
    while found < 0 and cell >= 0:
        for k in range(start[cell], start[cell + 1]):
            s = sat[k]
            if paths.seen_by[s] == newcomer or paths.seen_by[s] == _CLOSED:
                continue
            paths.seen_by[s] = newcomer
            paths.via_cell[s], paths.via_link[s] = cell, k
            paths.queue[queued] = s
            queued += 1
            if seating.load[s] < budget[s]:
                found = s
        cell = seating.after[cell]
        if cell < 0 and visited < queued:
            cell = seating.head[paths.queue[visited]]
            visited += 1
    if found < 0:
        for n in range(queued):
            paths.seen_by[paths.queue[n]] = _CLOSED
    return found


@inner
def _shift(sat: Ints, seating: _Seating, paths: _Paths, s: Scalar) -> None:
    """Move each cell on the path that ends at satellite `s`, back to the newcomer, which leaves none."""
    choice, head, after, before = seating.choice, seating.head, seating.after, seating.before
    seating.load[s] += 1
    while s >= 0:
        cell = paths.via_cell[s]
        left = sat[choice[cell]] if choice[cell] >= 0 else -1
        if before[cell] >= 0:
            after[before[cell]] = after[cell]
        elif left >= 0:
            head[left] = after[cell]
        if after[cell] >= 0:
            before[after[cell]] = before[cell]

        if head[s] >= 0:
            before[head[s]] = cell
        before[cell], after[cell] = -1, head[s]
        head[s] = cell
        choice[cell] = paths.via_link[s]
        s = left
