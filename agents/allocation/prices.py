"""The prices that clear the market, by Newton's method on the smoothed dual.

At price p a cell of U users buys x = clip(U / p, 1, frames), and each of its users is left with
v = log(worth * x) - p x / U. The dual is budget * sum(p) + sum(U * max v). With a softmax of temperature T for the
max, it is smooth and convex; its gradient is budget - demand, and its Hessian a weighted graph Laplacian plus a
diagonal. Everything runs in one thread and in a fixed order.
"""

import numpy as np
from numba import njit

from ...sims.arrays import Floats, Ints

kernel = njit(cache=True, error_model="numpy", fastmath={"contract", "nnan", "nsz"})

_CUT = 9.0
"""A link this many temperatures below its cell's best has no share."""
_DRIFT = 0.03
"""Pruning keeps enough links for prices to move this far, in their logarithm."""


@kernel
def first_guess(start: Ints, sat: Ints, users: Floats, satellites: int, budget: float) -> Floats:
    """Each cell spreads its money evenly over its links."""
    income = np.zeros(satellites)
    for c in range(len(users)):
        for k in range(start[c], start[c + 1]):
            income[sat[k]] += users[c] / (start[c + 1] - start[c])
    return income / budget


@kernel
def _tables(prices: Floats) -> Floats:
    table = np.empty((len(prices), 3))
    for s in range(len(prices)):
        price = max(prices[s], 1e-200)
        table[s, 0], table[s, 1], table[s, 2] = price, 1 / price, np.log(price)
    return table


@kernel
def _prune(
    start: Ints, sat: Ints, log_worth: Floats, users: Floats, log_users: Floats, frames: float, prices: Floats,
    margin: float, kept_start: Ints, kept_sat: Ints, kept_worth: Floats,
) -> None:  # fmt: skip
    """Copy the links within `margin` of their cell's best."""
    table, values, log_frames, kept = _tables(prices), np.empty(len(prices)), np.log(frames), np.uint64(0)
    for c in range(len(users)):
        first, count, best = np.uint64(start[c]), np.uint64(start[c + 1] - start[c]), -1e300
        u, log_u, per_user = users[c], log_users[c], 1 / users[c]
        for n in range(count):
            s = np.uint32(sat[first + n])
            x = min(max(u * table[s, 1], 1.0), frames)
            values[n] = (
                log_worth[first + n] + min(max(log_u - table[s, 2], 0.0), log_frames) - table[s, 0] * x * per_user
            )
            best = max(best, values[n])
        for n in range(count):
            kept_sat[kept], kept_worth[kept] = sat[first + n], log_worth[first + n]
            kept += np.uint64(values[n] >= best - margin)
        kept_start[c + 1] = kept


@kernel
def _evaluate(
    start: Ints, sat: Ints, log_worth: Floats, users: Floats, log_users: Floats, copies: Floats, frames: float,
    budget: float, prices: Floats, temperature: float, tie_start: Ints, tie_sat: Ints, tie: Floats,
) -> tuple[float, Floats, Floats, Floats, int]:  # fmt: skip
    """The dual, its gradient and its Hessian, which is diag(own) less the outer product of each row of `tie`."""
    size = len(prices)
    table, log_frames, sharpness = _tables(prices), np.log(frames), 1 / temperature
    values, bought = np.empty(size), np.empty(size)
    dual, gradient, own, crossed = budget * prices.sum(), np.full(size, budget), np.zeros(size), np.zeros(size)
    rows, entries = 0, np.uint64(0)
    for c in range(len(users)):
        first, count, best = np.uint64(start[c]), np.uint64(start[c + 1] - start[c]), -1e300
        u, log_u, per_user = users[c], log_users[c], 1 / users[c]
        for n in range(count):
            s = np.uint32(sat[first + n])
            x = bought[n] = min(max(u * table[s, 1], 1.0), frames)
            values[n] = (
                log_worth[first + n] + min(max(log_u - table[s, 2], 0.0), log_frames) - table[s, 0] * x * per_user
            )
            best = max(best, values[n])
        total = 0.0
        for n in range(count):
            below = (values[n] - best) * sharpness
            values[n] = 1.0 if below == 0 else np.exp(below) if below > -_CUT else 0.0
            total += values[n]
        dual += copies[c] * u * (best if total == 1 else best + temperature * np.log(total))
        root = 0.0 if total == 1 else np.sqrt(copies[c] * sharpness * per_user)
        for n in range(count):
            if values[n] > 0:
                s, x, share = np.uint32(sat[first + n]), bought[n], values[n] / total
                gradient[s] -= copies[c] * share * x
                own[s] += copies[c] * share * x * x * per_user * (1 < x < frames)
                if root > 0:
                    own[s] += share * (root * x) ** 2
                    crossed[s] += (share * root * x) ** 2
                    tie_sat[entries], tie[entries] = s, share * root * x
                    entries += np.uint64(1)
        if root > 0:
            rows += 1
            tie_start[rows] = entries
    return dual, gradient, own, crossed, rows


@kernel
def _dense_step(own: Floats, free: Floats, right: Floats, rows: int, start: Ints, sat: Ints, tie: Floats) -> Floats:
    """Solve the Newton system by elimination. It is positive definite, so no pivoting is needed."""
    size = len(own)
    matrix, step = np.diag(own), right * free
    for row in range(rows):
        for k in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            line = matrix[np.uint32(sat[k])]
            for j in range(k, np.uint64(start[row + 1])):
                line[np.uint32(sat[j])] -= tie[k] * tie[j]
    for s in range(size):
        for t in range(s + 1, size):
            matrix[s, t] *= free[s] * free[t]
    for s in range(size):
        for t in range(s + 1, size):
            factor = matrix[s, t] / matrix[s, s]
            step[t] -= factor * step[s]
            for j in range(t, size):
                matrix[t, j] -= factor * matrix[s, j]
    for s in range(size - 1, -1, -1):
        for t in range(s + 1, size):
            step[s] -= matrix[s, t] * step[t]
        step[s] /= matrix[s, s]
    return step


@kernel
def _sparse_step(
    own: Floats, crossed: Floats, free: Floats, right: Floats, rows: int, start: Ints, sat: Ints, tie: Floats
) -> Floats:
    """Solve the Newton system by conjugate gradients, roughly, and without forming it."""
    scale = free / (own - crossed)
    step, residual = np.zeros(len(own)), right.copy()
    direction = scale * residual
    size = first_size = (direction * residual).sum()
    for _ in range(100):
        if size <= 3e-3 * first_size:
            break
        product = own * direction
        for row in range(rows):
            total = 0.0
            for k in range(np.uint64(start[row]), np.uint64(start[row + 1])):
                total += tie[k] * direction[np.uint32(sat[k])]
            for k in range(np.uint64(start[row]), np.uint64(start[row + 1])):
                product[np.uint32(sat[k])] -= tie[k] * total
        length = size / (direction * product).sum()
        step += length * direction
        residual -= length * product
        size, last = (scale * residual * residual).sum(), size
        direction = scale * residual + size / last * direction
    return step


@kernel
def descend(
    start: Ints, sat: Ints, log_worth: Floats, users: Floats, copies: Floats, frames: float, budget: float,
    prices: Floats, temperature: float, tolerance: float,
) -> Floats:  # fmt: skip
    """Minimise the dual at one temperature, until about `tolerance` for each user is left to gain.

    A cell counts `copies` times, so that a sample can stand for all.
    """
    kept_start, kept_sat, kept_worth = np.zeros_like(start), np.empty(len(sat) + 1, np.int32), np.empty(len(sat) + 1)
    tie_start, tie_sat, tie = np.zeros_like(start), np.empty_like(sat), np.empty(len(sat))
    log_users, total_users = np.log(users), (users * copies).sum()
    # Steps are taken in log(price + offset), so that a price can reach zero and leave it again.
    offset = np.full(len(prices), 0.02 * np.median(users[:: 1 + len(users) // 64]) / frames)
    ceiling = 50 * users.max()
    trial, pruned_at, damping = prices.copy(), np.full(len(prices), 1e300), np.full(len(prices), 0.5)
    dual, gradient, step, length, gain = 1e300, np.zeros(len(prices)), np.zeros(len(prices)), 1.0, 0.0
    for _ in range(60):
        moved = np.log((trial + offset) / (pruned_at + offset))
        if max(moved.max(), 0) - min(moved.min(), 0) > _DRIFT + 2 * temperature:
            margin = _CUT * temperature + _DRIFT
            _prune(start, sat, log_worth, users, log_users, frames, trial, margin, kept_start, kept_sat, kept_worth)
            pruned_at = trial
        new_dual, new_gradient, own, crossed, rows = _evaluate(
            kept_start, kept_sat, kept_worth, users, log_users, copies, frames, budget, trial, temperature,
            tie_start, tie_sat, tie,
        )  # fmt: skip
        # A satellite that overshot is trusted less, and the others more.
        overshot = (new_gradient * gradient < 0) & (np.abs(new_gradient) > 0.5 * np.abs(gradient))
        damping = np.where(overshot, np.minimum(4 * damping, 1 / temperature), np.maximum(0.5 * damping, 0.5))
        if new_dual > dual:
            length *= min(max(0.5 * length * gain / (new_dual - dual + length * gain), 0.1), 0.5)
        else:
            prices, dual, gradient, length = trial, new_dual, new_gradient, 1.0
            free = 1.0 - (((prices <= 0) & (gradient >= 0)) | ((prices >= ceiling) & (gradient <= 0)))
            own += (damping * np.abs(gradient) + 1e-9 * budget) / (prices + offset) + 1e-12 * own
            if len(prices) <= 48:
                step = _dense_step(own, free, -gradient, rows, tie_start, tie_sat, tie)
            else:
                step = _sparse_step(own, crossed, free, -gradient, rows, tie_start, tie_sat, tie)
            gain = -(gradient * step).sum()
            step = np.minimum(np.maximum(step / (prices + offset), -2), 2)
        trial = np.minimum(np.maximum((prices + offset) * np.exp(length * step) - offset, 0), ceiling)
        if length * gain < tolerance * total_users:
            return trial if length == 1 and np.abs(step).max() < 4 * temperature else prices
    return prices
