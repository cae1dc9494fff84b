"""One frame for as many users as possible, when satellites may have more cells than frames.

The sets of cells that can all have a frame form a matroid, so admitting cells from the largest down, and shifting
earlier ones along an augmenting path when their satellites are full, serves the most users.
"""

import numpy as np
from numba import njit

from ...sims.arrays import Ints


@njit(cache=True)
def admit(start: Ints, sat: Ints, satellites: int, budget: int, order: Ints, wanted: Ints) -> Ints:
    """[cells] Each cell's link, or -1. Cells come in `order`, and get their `wanted` link while it has room."""
    choice, load = np.full(len(wanted), -1), np.zeros(satellites, np.int64)
    # Each satellite's cells are a doubly linked list, newest first, so that small cells are the ones to shift.
    head, after, before = np.full(satellites, -1), np.full(len(wanted), -1), np.full(len(wanted), -1)
    via_link, via_cell, queue = np.empty_like(head), np.empty_like(head), np.empty_like(head)
    seen_by = np.full(satellites, -1)
    closed = len(wanted)  # marks a satellite from which no room can ever be reached
    for c in order:
        found, visited, queued, cell = -1, 0, 0, c
        if load[sat[wanted[c]]] < budget:
            found = sat[wanted[c]]
            via_link[found], via_cell[found] = wanted[c], c
        while found < 0 and cell >= 0:
            for k in range(start[cell], start[cell + 1]):
                s = sat[k]
                if seen_by[s] != c and seen_by[s] != closed:
                    seen_by[s], via_link[s], via_cell[s], queue[queued] = c, k, cell, s
                    queued += 1
                    if load[s] < budget:
                        found = s
            cell = after[cell]
            if cell < 0 and visited < queued:
                cell = head[queue[visited]]
                visited += 1
        if found < 0:
            for n in range(queued):
                seen_by[queue[n]] = closed
            continue
        load[found] += 1
        while found >= 0:
            cell = via_cell[found]
            left = sat[choice[cell]] if choice[cell] >= 0 else -1
            if before[cell] >= 0:
                after[before[cell]] = after[cell]
            elif left >= 0:
                head[left] = after[cell]
            if after[cell] >= 0:
                before[after[cell]] = before[cell]
            if head[found] >= 0:
                before[head[found]] = cell
            choice[cell], before[cell], after[cell], head[found] = via_link[found], -1, head[found], cell
            found = left
    return choice
