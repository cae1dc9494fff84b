"""Which beam lights which cell in each frame, by the PD2 rule of Pfair scheduling (Anderson and Srinivasan, 2004).

A cell with x of N frames gets its i-th frame between frames floor((i - 1) N / x) and ceil(i N / x). PD2 meets every
such window whenever the frames fit at all, so two frames of a cell are less than 2 N / x + 1 apart.
"""

import numpy as np
from numba import njit

from ...sims.arrays import Ints, Scalar


@njit(cache=True)
def _urgency(turn: Scalar, x: Scalar, frames: int) -> int:
    """Lower goes first: the earlier deadline, then an overlap with the next window, then the later group deadline."""
    deadline, overlaps = -(-turn * frames // x), turn * frames % x != 0
    group = 0
    if overlaps and 2 * x >= frames:
        rests = -(-deadline * (frames - x) // frames)
        group = -(-rests * frames // (frames - x))
    return (deadline << 42) - (int(overlaps) << 41) - group


@njit(cache=True)
def beam_plan(wanted: Ints, frames: int, beams: int) -> Ints:
    """[frames, beams] The cell that each beam lights, as a position in `wanted`, or -1.

    wanted: [cells], each at most `frames`, and in all at most `frames * beams`.
    """
    plan, given = np.full((frames, beams), -1, np.int32), np.zeros(len(wanted), np.int64)
    release = np.where(wanted > 0, 0, frames)
    urgency = np.array([_urgency(1, max(x, 1), frames) for x in wanted])
    for frame in range(frames):
        ready = np.flatnonzero(release <= frame)
        chosen = ready[np.argsort(urgency[ready], kind="mergesort")[:beams]]
        plan[frame, : len(chosen)] = chosen
        for c in chosen:
            given[c] += 1
            release[c] = given[c] * frames // wanted[c]
            urgency[c] = _urgency(given[c] + 1, wanted[c], frames)
    return plan
