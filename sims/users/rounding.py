"""Whole users from real numbers of them."""

import numpy as np

from ..arrays import Floats, Ints


def rounded_up(users: Floats) -> Ints:
    """The paper's rule, which gives each cell at least one."""
    return np.maximum(np.ceil(users * (1 - 1e-12)).astype(np.int64), 1)  # 0.001 x 3000 is 3, whatever the rounding


def apportioned(weights: Floats, total: int, seed: int) -> Ints:
    """[weights] Whole shares of a total. Neighbours in the array should be neighbours on the ground.

    The array is halved by weight, again and again. Of a run's n users, a first part with the share s of its weight gets
    floor(n s + u), where u is uniform and drawn for the place of the cut. So the sum is exact, each cell and each
    district gets its due on average and is within a few users of it, and neither part loses a user when n rises.
    """
    shares, before = np.zeros(len(weights), np.int64), np.append(0, np.cumsum(weights, dtype=np.longdouble))
    draws = np.random.default_rng(seed).uniform(1e-6, 1 - 1e-6, len(weights))  # whole weights stay as they are
    first, end, users = np.array([0]), np.array([len(weights)]), np.array([total])
    while users.any():
        single = end - first == 1
        shares[first[single]] = users[single]
        first, end, users = (column[~single & (users > 0)] for column in (first, end, users))
        low, high = before[first], before[end]
        cut = np.searchsorted(before, (low + high) / 2).clip(first + 1, end - 1)
        left = np.floor(users * (before[cut] - low) / (high - low) + draws[cut]).astype(np.int64)
        first, end, users = np.append(first, cut), np.append(cut, end), np.append(left, users - left)
    return shares


def rounded_in_sum(users: Floats, seed: int) -> Ints:
    """Each is rounded down, and what that leaves is apportioned. So a whole number stays as it is."""
    whole = np.floor(users + 1e-9)
    rest = (users - whole).clip(0)
    return whole.astype(np.int64) + apportioned(rest, round(float(rest.sum())), seed)
