"""Which beam lights which cell in each frame, by the PD2 rule of Pfair scheduling (Anderson and Srinivasan, 2004).

A cell with x of N frames gets its i-th frame between frames floor((i - 1) N / x) and ceil(i N / x). PD2 meets every
such window whenever the frames fit at all, so two frames of a cell are less than 2 N / x + 1 apart, also from the end
of the slot round to its start. Rotating a plan in time therefore keeps that bound.
"""

import numpy as np
from numba import njit

from ..arrays import Ints, Scalar
from ..slot import NO_BEAMS, Beams, Plan, Rules


def beams_of(satellite: int, plan: Plan, rules: Rules, staggered: bool = True) -> Beams:
    """A plan's own beams, or else its frames spread evenly, with no knowledge of where other beams point.

    A cell with more frames than the slot has keeps whole beams, and spreads the rest. Beams take the channels in turn.
    A `staggered` plan is level, and its phase and each frame's first channel are drawn from the satellite's id.
    Otherwise every cell starts in frame 0, as in older run folders.
    """
    if plan.beams is not None:
        return plan.beams
    if not len(plan.cells):
        return NO_BEAMS
    parts = -(-plan.frames.astype(np.int64) // rules.frames)
    wanted = np.full(parts.sum(), rules.frames)
    wanted[np.cumsum(parts) - 1] = plan.frames - (parts - 1) * rules.frames
    if staggered:
        (phase,), first_channel, rank = np.split(_draws(satellite, 1 + rules.frames + len(wanted)), [1, -len(wanted)])
        grid = np.roll(_level_plan(wanted, rules.frames, rank), phase % rules.frames, axis=0)
    else:
        grid = beam_plan(wanted, rules.frames, min(rules.beams, len(wanted)))
        first_channel = np.full(rules.frames, satellite)
    if rules.channels > 1:  # a cell's beams lie side by side, and so on different channels
        grid = -np.sort(-grid, axis=1)
    frame, beam = np.nonzero(grid >= 0)
    columns = frame, (beam + first_channel[frame]) % rules.channels, np.repeat(plan.cells, parts)[grid[frame, beam]]
    return Beams(*(column.astype(np.int32) for column in columns))


def _level_plan(wanted: Ints, frames: int, rank: Ints) -> Ints:
    """`beam_plan` on the fewest beams that hold the load, so that no two frames differ by more than one lit beam.

    PD2 lights a cell as early as it may. A dummy cell that takes the idle frames spreads those evenly too. Ties go
    by `rank` ([cells]): in the order of their ids, neighbours with equal frames would always be lit together.
    """
    total, order = int(wanted.sum()), np.argsort(rank, kind="stable")
    beams = -(-total // frames)
    grid = beam_plan(np.append(wanted[order], beams * frames - total), frames, beams)
    return np.append(order, -1)[grid]


def _draws(seed: int, count: int) -> Ints:
    """[count] The top 32 bits of SplitMix64's outputs. `verify` needs the same ones under any release of NumPy."""
    state = np.uint64(seed) + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ state >> np.uint64(shift)) * np.uint64(factor)
    return ((state ^ state >> np.uint64(31)) >> np.uint64(32)).astype(np.int64)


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
    release, urgency = np.empty_like(given), np.empty_like(given)
    for c in range(len(wanted)):
        release[c], urgency[c] = 0 if wanted[c] else frames, _urgency(1, max(wanted[c], 1), frames)
    for frame in range(frames):
        chosen, count, to_beat = plan[frame], 0, 2**63 - 1
        for c in range(len(wanted)):  # keep the most urgent, in order
            if (urgency[c] < to_beat) & (release[c] <= frame):
                at = min(count, beams - 1)
                while at and urgency[chosen[at - 1]] > urgency[c]:
                    chosen[at] = chosen[at - 1]
                    at -= 1
                chosen[at], count = c, min(count + 1, beams)
                if count == beams:
                    to_beat = urgency[chosen[-1]]
        for c in chosen[:count]:
            given[c] += 1
            release[c] = given[c] * frames // wanted[c]
            urgency[c] = _urgency(given[c] + 1, wanted[c], frames)
    return plan
