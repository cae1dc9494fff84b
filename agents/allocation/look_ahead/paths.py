"""Kernels for a cell's path through several slots, at given prices: one slot's step of each pass.

A slot on a link leaves a user with the offer of `offer.py`, and a change of satellite costs -log(1 - handover_cost).
`forward` and `backward` weigh all paths by a softmax, which makes the dual smooth. `foresee` takes the best path.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Floats, Ints, Scalar
from ..kernel_options import IN_PLACE
from ..offer import real_offer

_FASTMATH = {"contract", "nnan", "nsz"}
kernel = njit(cache=True, error_model="numpy", fastmath=_FASTMATH)
in_place = njit(error_model="numpy", fastmath=_FASTMATH, **IN_PLACE)

_NOTHING = 1e-9
"""A smaller chance is stored as zero, since numbers that underflow are slow."""


class SlotLinks(NamedTuple):
    """One slot's links."""

    start: Ints
    """[cells + 1]"""
    cells: Ints
    """[cells] ids, which are places in the arrays of `Buyers`."""
    satellite: Ints
    """[links] positions in the slot's prices."""
    log_rate: Floats
    """[links]"""
    before: Ints
    """[links] The same link in the slot before, or -1."""
    cost: Floats
    """[links] Of the backhaul that fills a frame. Empty where that is free."""


class Buyers(NamedTuple):
    users: Floats
    """[all cells] all positive."""
    log_users: Floats
    """[all cells]"""
    log_wanted: float
    """Of the rate times frames at which one user is satisfied. It may be infinite."""
    frames: float
    """The most that one cell can receive."""
    log_frames: float


class Trace(NamedTuple):
    """[links] What `forward` leaves for `backward`."""

    chance: Floats
    """That the cell is on the link, by the slots so far."""
    stayed: Floats
    """That it was there in the slot before too, if it is."""
    frames: Floats


@in_place
def _offer(
    stage: SlotLinks, buyers: Buyers, cell: Scalar, k: Scalar, price: Scalar, log_price: Scalar
) -> tuple[float, float]:
    """The frames that a cell buys on link `k`, and what each user is left with, but for a constant."""
    users, log_users, log_rate = buyers.users[cell], buyers.log_users[cell], stage.log_rate[k]
    if len(stage.cost):
        price += stage.cost[k]
        log_price = np.log(price)
    most, log_use = buyers.frames, min(buyers.log_wanted + log_users - log_rate, buyers.log_frames)
    if log_use < min(log_users - log_price, buyers.log_frames):  # only then does its demand limit what it buys
        most = max(np.exp(log_use), 1.0)
    frames, gain = real_offer(users / price, log_users - log_price, most, log_use)
    return frames, log_rate + gain


@kernel
def forward(
    stage: SlotLinks, buyers: Buyers, prices: Floats, last: Floats, cost: float, temperature: float, trace: Trace
) -> tuple[float, Floats]:
    """What the slot adds to the cells' surplus, and each link's chance in full precision, which is the next `last`.

    prices: [satellites] all positive. cost: of a change, for a user.
    """
    log_prices, change, sharpness = np.log(prices), np.exp(-cost / temperature), 1 / temperature
    hopeless = -2 * cost * sharpness - 12  # worse than leaving and coming back
    surplus, chance = 0.0, np.empty(len(stage.satellite))
    for c in range(len(stage.cells)):
        first, end, cell = np.uint64(stage.start[c]), np.uint64(stage.start[c + 1]), np.uint32(stage.cells[c])
        best = -1e300
        for k in range(first, end):
            s = np.uint32(stage.satellite[k])
            trace.frames[k], chance[k] = _offer(stage, buyers, cell, k, prices[s], log_prices[s])
            best = max(best, chance[k])
        total = 0.0
        for k in range(first, end):
            below = (chance[k] - best) * sharpness
            staying = (1 - change) * last[np.uint32(stage.before[k])] if stage.before[k] >= 0 else 0.0
            stayed = staying / (change + staying)
            trace.stayed[k] = stayed if stayed > _NOTHING else 0.0
            chance[k] = np.exp(below) * (change + staying) if below > hopeless else 0.0
            total += chance[k]
        surplus += buyers.users[cell] * (best + temperature * np.log(total))
        scale = 1 / total
        for k in range(first, end):
            chance[k] *= scale
            trace.chance[k] = chance[k] if chance[k] > _NOTHING else 0.0
    return surplus, chance


@kernel
def backward(
    stage: SlotLinks, buyers: Buyers, trace: Trace, stays: Floats, earlier: Floats, temperature: float, size: int
) -> tuple[Floats, Floats]:
    """[size] The frames wanted of each satellite, and how fast that falls as its own price rises.

    stays: [links] The chance that the cell is on the link now and in the next slot. The same is written to `earlier`
    for the slot before.
    """
    demand, slope = np.zeros(size), np.zeros(size)
    for c in range(len(stage.cells)):
        first, end = np.uint64(stage.start[c]), np.uint64(stage.start[c + 1])
        leaves, per_user = 1.0, 1 / buyers.users[np.uint32(stage.cells[c])]
        for k in range(first, end):
            leaves -= stays[k]
        for k in range(first, end):
            share = stays[k] + leaves * trace.chance[k]
            if share > _NOTHING:
                s, x = np.uint32(stage.satellite[k]), trace.frames[k]
                demand[s] += share * x
                slope[s] += share * x * x * per_user * (1 + (1 - share) / temperature)
                if stage.before[k] >= 0:
                    earlier[np.uint32(stage.before[k])] = share * trace.stayed[k]
    return demand, slope


@kernel
def foresee(stage: SlotLinks, buyers: Buyers, prices: Floats, gains: Floats, cost: float, earlier: Floats) -> None:
    """gains: [links] What a user gains in later slots by being on the link now, from 0 to `cost`.

    The same is written to `earlier` for the slot before.
    """
    log_prices, values = np.log(prices), np.empty(len(prices))
    for c in range(len(stage.cells)):
        first, end = stage.start[c], stage.start[c + 1]
        best = -1e300
        for k in range(first, end):
            s = stage.satellite[k]
            values[k - first] = _offer(stage, buyers, stage.cells[c], k, prices[s], log_prices[s])[1] + gains[k]
            best = max(best, values[k - first])
        for k in range(first, end):
            if stage.before[k] >= 0:
                earlier[stage.before[k]] = max(cost + values[k - first] - best, 0.0)
