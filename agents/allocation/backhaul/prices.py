"""The prices of frames and of cuts, by a primal-dual barrier method on the smoothed dual.

    D(z) = capacity . z + sum_c U_c T log sum_k exp((log(worth_k) + gain_k(z)) / T),        z >= 0

A bit on link k costs the sum of the prices of the cuts that hold its satellite. The gain is `offer.carried_offer`'s.
Where all rates are alike, a satellite's frames and its bits are nearly one good, and D is flat between their prices.
The barrier curves it there. Everything runs in one thread and in a fixed order.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Floats, Ints
from ..kernel_options import INNER
from ..offer import carried_offer
from .records import Buyers, Limits, Purchases

_FASTMATH = {"contract", "nnan", "nsz"}
kernel = njit(cache=True, error_model="numpy", fastmath=_FASTMATH)
inner = njit(error_model="numpy", fastmath=_FASTMATH, **INNER)

_CUT = 9.0
"""A link this many temperatures below its cell's best has no share."""
_BARRIER = 0.1
"""What the barrier may cost each user in all, in temperatures."""
_SETTLED = 0.05
"""The same for what a further step would gain."""
_REACH = 0.3
"""Of what the users could pay for a frame, or a bit, on average."""
_MOST_STEPS, _MOST_PRODUCTS = 25, 60


class _Hessian(NamedTuple):
    """Over each satellite's two prices: a block for each, less the outer product of each row of ties with itself."""

    own: Floats
    """[satellites, 3] Frames by frames, frames by bits, and bits by bits."""
    start: Ints
    """[rows + 1] There is a row for each cell that is split between satellites."""
    satellite: Ints
    frames: Floats
    bps: Floats


@inner
def _bit_prices(limits: Limits, prices: Floats) -> Floats:
    """[satellites]"""
    sums = np.zeros(len(limits.start) - 1)
    for s in range(len(sums)):
        for n in range(limits.start[s], limits.start[s + 1]):
            sums[s] += prices[limits.cut[n]]
    return sums


@inner
def _by_limit(limits: Limits, frames: Floats, bps: Floats) -> Floats:
    """From what each satellite uses to what each limit does."""
    used = np.zeros(len(limits.capacity))
    for s in range(len(frames)):
        used[s] = frames[s]
        for n in range(limits.start[s], limits.start[s + 1]):
            used[limits.cut[n]] += bps[s]
    return used


@kernel
def _evaluate(
    buyers: Buyers, limits: Limits, prices: Floats, temperature: float, bought: Purchases
) -> tuple[float, Floats, _Hessian]:
    """The dual, its gradient and its Hessian. `bought` is overwritten."""
    bit_prices, links = _bit_prices(limits, prices), len(buyers.satellite)
    frames, bps, own = np.zeros(len(bit_prices)), np.zeros(len(bit_prices)), np.zeros((len(bit_prices), 3))
    ties = _Hessian(own, np.zeros_like(buyers.start), np.empty(links, np.int32), np.empty(links), np.empty(links))
    dual, rows, entries = (limits.capacity * prices).sum(), 0, 0
    for c in range(len(buyers.users)):
        first, end, users = np.uint64(buyers.start[c]), np.uint64(buyers.start[c + 1]), buyers.users[c]
        best, total = -1e300, 0.0
        for k in range(first, end):
            s = np.uint32(buyers.satellite[k])
            cost = bit_prices[s] * buyers.frame_bps[k]
            bought.frames[k], filled, gain = carried_offer(users, prices[s], cost, buyers.enough[k])
            bought.bps[k], bought.regret[k] = filled * buyers.frame_bps[k], buyers.log_worth[k] + gain
            best = max(best, bought.regret[k])
        for k in range(first, end):
            bought.regret[k] = best - bought.regret[k]
            bought.share[k] = np.exp(-bought.regret[k] / temperature) if bought.regret[k] < _CUT * temperature else 0.0
            total += bought.share[k]
        dual += users * (best + temperature * np.log(total))
        root = 0.0 if total == 1 else 1 / np.sqrt(users * temperature)
        for k in range(first, end):
            if bought.share[k] == 0:
                continue
            bought.share[k] /= total
            s, share, x, b = np.uint32(buyers.satellite[k]), bought.share[k], bought.frames[k], bought.bps[k]
            frames[s] += share * x
            bps[s] += share * b
            filled = b / buyers.frame_bps[k]
            if filled < buyers.enough[k] * (1 - 1e-9):  # it would buy more at a lower price
                moving = x if filled > 1 else 0.0
                own[s, 0] += share * moving * moving / users
                own[s, 1] += share * moving * b / users
                own[s, 2] += share * b * b / users
            if root > 0:
                own[s, 0] += share * root * root * x * x
                own[s, 1] += share * root * root * x * b
                own[s, 2] += share * root * root * b * b
                ties.satellite[entries], ties.frames[entries], ties.bps[entries] = s, share * root * x, share * root * b
                entries += 1
        if root > 0:
            rows += 1
            ties.start[rows] = entries
    hessian = _Hessian(own, ties.start[: rows + 1], ties.satellite, ties.frames, ties.bps)
    return dual, limits.capacity - _by_limit(limits, frames, bps), hessian


@inner
def _product(hessian: _Hessian, limits: Limits, step: Floats) -> Floats:
    bit_step = _bit_prices(limits, step)
    frames, bps = np.empty(len(bit_step)), np.empty(len(bit_step))
    for s in range(len(bit_step)):
        frames[s] = hessian.own[s, 0] * step[s] + hessian.own[s, 1] * bit_step[s]
        bps[s] = hessian.own[s, 1] * step[s] + hessian.own[s, 2] * bit_step[s]
    for row in range(len(hessian.start) - 1):
        first, end, total = np.uint64(hessian.start[row]), np.uint64(hessian.start[row + 1]), 0.0
        for k in range(first, end):
            s = np.uint32(hessian.satellite[k])
            total += hessian.frames[k] * step[s] + hessian.bps[k] * bit_step[s]
        for k in range(first, end):
            s = np.uint32(hessian.satellite[k])
            frames[s] -= hessian.frames[k] * total
            bps[s] -= hessian.bps[k] * total
    return _by_limit(limits, frames, bps)


@inner
def _diagonal(hessian: _Hessian, limits: Limits) -> Floats:
    """A cell that is tied among the satellites of one cut adds nothing to that cut's."""
    diagonal = _by_limit(limits, hessian.own[:, 0].copy(), hessian.own[:, 2].copy())
    through = np.zeros(len(diagonal))
    for row in range(len(hessian.start) - 1):
        for k in range(hessian.start[row], hessian.start[row + 1]):
            s = hessian.satellite[k]
            diagonal[s] -= hessian.frames[k] ** 2
            for n in range(limits.start[s], limits.start[s + 1]):
                through[limits.cut[n]] += hessian.bps[k]
        for k in range(hessian.start[row], hessian.start[row + 1]):
            s = hessian.satellite[k]
            for n in range(limits.start[s], limits.start[s + 1]):
                diagonal[limits.cut[n]] -= through[limits.cut[n]] ** 2
                through[limits.cut[n]] = 0
    return np.maximum(diagonal, 0)


@kernel
def _newton_step(hessian: _Hessian, limits: Limits, added: Floats, right: Floats) -> Floats:
    """Solve (H + diag(added)) step = right roughly, by conjugate gradients."""
    scale = 1 / (_diagonal(hessian, limits) + added)
    step, residual = np.zeros(len(right)), right.copy()
    direction = scale * residual
    size = first_size = (direction * residual).sum()
    for _ in range(_MOST_PRODUCTS):
        product = _product(hessian, limits, direction) + added * direction
        curvature = (direction * product).sum()
        if size <= 1e-3 * first_size or curvature <= 0:
            break
        step += size / curvature * direction
        residual -= size / curvature * product
        size, last_size = (scale * residual * residual).sum(), size
        direction = scale * residual + size / last_size * direction
    return step


def descend(buyers: Buyers, limits: Limits, prices: Floats, temperature: float) -> tuple[Floats, Purchases]:
    """Minimise D(z) - weight sum(log z), from positive prices ([satellites + cuts])."""
    users, bought = buyers.users.sum(), Purchases(*np.empty((4, len(buyers.satellite))))
    weight = _BARRIER * temperature * users / len(prices)

    def merit(trial: Floats) -> tuple[float, Floats, _Hessian]:
        dual, spare, hessian = _evaluate(buyers, limits, trial, temperature, bought)
        return dual - weight * np.log(trial).sum(), spare, hessian

    value, spare, hessian = merit(prices)
    is_frames = np.arange(len(prices)) < len(limits.start) - 1
    reach = _REACH * users / np.where(is_frames, *((bought.share * used).sum() for used in (bought.frames, bought.bps)))
    for _ in range(_MOST_STEPS):
        slope = spare - weight / prices
        # What a limit has to spare stands in for the dual variable, so a price that is not needed falls at once.
        # One that is too low may rise by about `reach`.
        added = np.maximum(weight / prices**2, np.where(spare > 0, spare / prices, -spare / (prices + reach)))
        step = _newton_step(hessian, limits, added, -slope)
        gain = -(slope * step).sum()
        if gain < _SETTLED * temperature * users:
            break
        length = 1.0
        for _ in range(12):
            trial = np.maximum(prices + length * step, 0.02 * prices)
            new_value, spare, hessian = merit(trial)
            if new_value < value:
                break
            length *= np.clip(0.5 * length * gain / (new_value - value + length * gain), 0.1, 0.5)
        else:
            merit(prices)
            break
        prices, value = trial, new_value
    return prices, bought
