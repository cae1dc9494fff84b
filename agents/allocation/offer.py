"""What a cell gains from a link at given prices. The ground, the look-ahead, the bound and the satellites share it.

A cell of U users pays its satellite's price p, and any further cost c of the link, for each of x frames. If e frames
give it all that it wants, each user is left with

    log(worth) + log(min(x, e)) - (p + c) x / U,        1 <= x <= the most that a cell can receive

The offer is the x that maximises this, and the *gain* is the last two terms there. Both depend on the prices only
through wanted = U / (p + c). Every function takes arrays under NumPy, and single numbers in a kernel
(`kernel_options.py`).
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...sims.arrays import Floats

Numbers = Any
"""An array, or one number in a kernel."""

FREE = 1e-200
"""Stands for a price of zero."""


class Limit(NamedTuple):
    """Where a cell's use for frames ends on a link."""

    frames: Numbers
    """The most whole frames that are wholly of use, and at least 1."""
    log_use: Numbers
    """log(min(frames, e))"""
    last: Numbers
    """What one more frame adds to that, which is log(e / frames); or 0."""


class FrameSteps(NamedTuple):
    """[frames + 1] Tables by a whole number of frames x."""

    log: Floats
    threshold: Floats
    """1 / log(1 + 1 / x): above this `wanted`, x + 1 frames are better than x."""


@lru_cache(4)
def frame_steps(most: int) -> FrameSteps:
    x = np.maximum(np.arange(most + 1.0), 1)
    return FrameSteps(np.log(x), np.append(1 / np.log1p(1 / x[:-1]), np.inf))


def limit_of(enough: Numbers) -> Limit:
    """`enough` is e, cut to the most frames that a cell can receive."""
    frames = np.maximum(np.floor(enough * (1 + 1e-12)), 1.0)
    beyond = np.log(enough / frames)
    return Limit(frames, np.log(frames) + np.minimum(beyond, 0.0), beyond * (beyond > 1e-12))


def wanted_frames(users: Numbers, price: Numbers, cost: Numbers) -> Numbers:
    """What a cell would buy if nothing limited it."""
    return users / np.maximum(price + cost, FREE)


def real_offer(
    wanted: Numbers, log_wanted: Numbers, most: Numbers, log_use: Numbers, last: Numbers = None
) -> tuple[Numbers, Numbers]:
    """The frames and the gain, if x may be any real number up to `most`. The last three are the parts of a `Limit`.

    A kernel has `log_wanted` for a subtraction. With None in its place, all of `most` must be of use.
    """
    frames = np.minimum(np.maximum(wanted, 1.0), most)
    if log_wanted is None:
        return _settled(wanted, frames, np.log(frames), last)
    log_frames = np.minimum(np.maximum(log_wanted, 0.0), log_use)
    return _settled(wanted, frames, log_frames, last)


def whole_offer(
    wanted: Numbers, steps: FrameSteps, most: Numbers, log_use: Numbers, last: Numbers = None
) -> tuple[Numbers, Numbers]:
    """The same in whole frames."""
    below = np.uint32(np.minimum(np.maximum(wanted, 1.0), most))
    frames = below + np.uint32((wanted > steps.threshold[below]) & (below < most))
    return _settled(wanted, np.int32(frames), np.minimum(steps.log[frames], log_use), last)


def _settled(wanted: Numbers, frames: Numbers, log_use: Numbers, last: Numbers) -> tuple[Numbers, Numbers]:
    """Add the frame that is of only some use, if it is worth its price, and pay."""
    if last is None:
        return frames, log_use - frames / wanted
    one_more = wanted * last > 1
    return frames + one_more, log_use + one_more * last - (frames + one_more) / wanted


def carried_offer(users: Numbers, price: Numbers, cost: Numbers, enough: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The frames, the frames' worth of traffic y, and the gain, where `cost` is paid for what is carried.

    The backhaul may leave any share of a frame empty, so y is any real number up to e. It takes at least

        frames(y) = max(1, y, w + (y - w) / (e - w)),      with w the whole part of e,

    which is convex. The gain is the most of log(y) - (price frames(y) + cost y) / U.
    """
    whole = np.maximum(np.floor(enough), 1.0)
    part = np.maximum(enough - whole, 1e-9)
    in_first = np.minimum(wanted_frames(users, 0.0, cost), 1.0)
    in_whole = np.minimum(wanted_frames(users, price, cost), whole)
    filled = np.minimum(np.maximum(np.maximum(in_first, in_whole), wanted_frames(users, price / part, cost)), enough)
    frames = np.maximum(np.maximum(filled, 1.0), whole + (filled - whole) / part)
    return frames, filled, np.log(filled) - (price * frames + cost * filled) / users


SHARED = carried_offer, limit_of, wanted_frames, real_offer, whole_offer, _settled
"""Those that kernels may call."""
