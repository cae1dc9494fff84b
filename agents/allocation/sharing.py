"""One satellite's frames, shared among the cells that it has taken."""

import numpy as np

from ...sims.arrays import Floats, Ints, spans
from ...sims.slot import usable
from .offer import frame_steps, whole_offer


def water_fill(users: Floats, budget: int, most: int) -> Floats:
    """Maximise sum(users * log(x)) with sum(x) <= budget and x <= most, in real numbers.

    A rate only adds a constant, so x = clip(t * users) for one t. The total is linear in t between the points
    where a cell meets a limit, and we look the budget up in that line.

    users: [cells], all positive. Returns [cells].
    """
    return np.minimum(users * _frames_per_user(users, budget, most, 0), most)


def _frames_per_user(users: Floats, budget: int, most: int, least: int) -> float:
    if len(users) * most <= budget:
        return np.inf
    ordered = np.sort(users)
    below = np.concatenate([[0], np.cumsum(ordered)])
    corners = np.sort(np.concatenate([max(least, 1e-200) / ordered, most / ordered]))
    low, high = np.searchsorted(ordered, least / corners), np.searchsorted(ordered, most / corners)
    totals = least * low + corners * (below[high] - below[low]) + most * (len(users) - high)
    return float(np.interp(budget, np.maximum.accumulate(totals), corners))


def whole_frames(users: Floats, budget: int, most: int) -> Ints:
    """The exact optimum of `water_fill` in whole frames, with at least one for each cell.

    If the cells outnumber the frames, those with most users get one each.
    """
    if len(users) >= budget:
        frames = np.zeros(len(users), np.int64)
        frames[np.argsort(-users, kind="stable")[:budget]] = 1
        return frames
    wanted = users * _frames_per_user(users, budget, most, 1)
    frames = whole_offer(wanted, frame_steps(most), most, np.inf)[0].astype(np.int64)
    spare = min(budget, len(users) * most) - int(frames.sum())
    step, limit = (1, most) if spare > 0 else (-1, 1)
    with np.errstate(divide="ignore"):
        gain = np.where(frames == limit, -np.inf, users * np.log1p(step / frames))
    for _ in range(abs(spare)):  # the objective is concave, so the best single frame is always right
        c = gain.argmax()
        frames[c] += step
        gain[c] = -np.inf if frames[c] == limit else users[c] * np.log1p(step / frames[c])
    return frames


def capped_fill(users: Floats, budget: int, enough: Floats) -> Floats:
    """`water_fill` with a limit for each cell."""
    if enough.sum() <= budget:
        return enough
    order = np.argsort(enough / users)
    corners = (enough / users)[order]
    totals = np.cumsum(enough[order]) + corners * (users.sum() - np.cumsum(users[order]))
    return np.minimum(
        users * np.interp(budget, np.append(0, np.maximum.accumulate(totals)), np.append(0, corners)), enough
    )


def capped_whole_frames(users: Floats, budget: int, enough: Floats) -> Ints:
    """`whole_frames` for cells that gain nothing beyond `enough` real frames."""
    most = usable(enough)
    if most.sum() <= budget:
        return most
    if len(users) >= budget:
        return whole_frames(users, budget, 1)
    # Every frame after a cell's first, up to a few more than it could get, with what it adds. The best are taken.
    extra = (
        np.minimum(most, np.ceil(capped_fill(users, budget + len(users), most.astype(float))).astype(np.int64) + 1) - 1
    )
    cell, x = np.repeat(np.arange(len(users)), extra), spans(np.ones_like(extra), extra)
    gain = users[cell] * np.log(np.minimum(x + 1, enough[cell]) / x)
    return 1 + np.bincount(cell[np.argsort(-gain, kind="stable")[: budget - len(users)]], minlength=len(users))
