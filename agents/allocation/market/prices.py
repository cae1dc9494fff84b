"""The prices that clear the market, by Newton's method on the smoothed dual.

    D(p) = sum_s budget_s p_s + sum_c U_c T log sum_k exp((log(worth_k) + gain_k(p)) / T),        p >= 0

where k runs over the links of cell c, and the gain is that of `offer.py` in real frames. As the temperature T falls,
the softmax becomes the best offer. D is smooth and convex; its gradient is budget - demand, and its Hessian a
weighted graph Laplacian plus a diagonal. Everything runs in one thread and in a fixed order.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Floats, Ints, Scalar
from ..kernel_options import INNER
from ..offer import FREE, real_offer, wanted_frames
from .records import COST, LAST, LOG_USE, MOST, Market

_FASTMATH = {"contract", "nnan", "nsz"}
kernel = njit(cache=True, error_model="numpy", fastmath=_FASTMATH)
inner = njit(error_model="numpy", fastmath=_FASTMATH, **INNER)

_CUT = 9.0
"""A link this many temperatures below its cell's best has no share."""
_DRIFT = 0.03
"""Pruning keeps enough links for prices to move this far, in their logarithm."""
_WIDE_DRIFT = 0.2
"""The same for a market with terms, whose prices roam further and whose links cost more to prune."""
_TRUST = 6.0
"""With terms, the first step moves the logarithm of a price by about this many temperatures at most."""
_FEW_SATELLITES = 48
"""Up to this many, the Newton system is solved exactly."""


class _Quotes(NamedTuple):
    """[satellites] Prices, kept above zero, in the three forms that each link needs."""

    price: Floats
    inverse: Floats
    log: Floats


class _Quote(NamedTuple):
    """One satellite's."""

    price: Scalar
    inverse: Scalar
    log: Scalar


class _Users(NamedTuple):
    """One cell's, with the most frames that it can take."""

    number: Scalar
    log: Scalar
    frames: float
    log_frames: float


class _Ties(NamedTuple):
    """A sparse matrix, with a row for each cell that is split between satellites. Its arrays have room to spare."""

    start: Ints
    """[cells + 1] The entries of row `r` are `start[r] : start[r + 1]`."""
    satellite: Ints
    """[links] Each entry's column."""
    value: Floats
    """[links]"""


class _Hessian(NamedTuple):
    """diag(own), less the outer product with itself of each of the first `rows` rows of `ties`."""

    own: Floats
    """[satellites]"""
    crossed: Floats
    """[satellites] The diagonal of those outer products."""
    ties: _Ties
    rows: int


@inner
def _quote(prices: Floats) -> _Quotes:
    quotes = _Quotes(np.empty(len(prices)), np.empty(len(prices)), np.empty(len(prices)))
    for s in range(len(prices)):
        price = max(prices[s], FREE)
        quotes.price[s] = price
        quotes.inverse[s] = 1 / price
        quotes.log[s] = np.log(price)
    return quotes


@inner
def _clip(value: Scalar, low: float, high: float) -> float:
    return min(max(value, low), high)


@inner
def _offer(quote: _Quote, terms: Floats | None, k: Scalar, users: _Users) -> tuple[float, float]:
    """The frames that a cell buys on link `k`, and its gain. With no terms, Numba compiles the first branch alone."""
    wanted, log_wanted = users.number * quote.inverse, users.log - quote.log
    if terms is None:
        return real_offer(wanted, log_wanted, users.frames, users.log_frames)
    if terms[k, COST]:
        wanted = wanted_frames(users.number, quote.price, terms[k, COST])
        log_wanted = np.log(wanted)
    return real_offer(wanted, log_wanted, terms[k, MOST], terms[k, LOG_USE], terms[k, LAST])


@inner
def _has(terms: Floats | None) -> bool:
    return terms is not None


@inner
def _cap(terms: Floats | None, k: Scalar, frames: float) -> Scalar:
    if terms is None:
        return frames
    return terms[k, MOST]


@inner
def _room_like(terms: Floats | None, room: int) -> Floats | None:
    if terms is None:
        return None
    return np.empty((room, terms.shape[1]))


@inner
def _copy_terms(terms: Floats | None, k: Scalar, kept: Any, end: Scalar, stays: Scalar) -> None:
    if terms is None:
        return
    if stays:
        for column in range(4):
            kept[end, column] = terms[k, column]


@inner
def _room_for(market: Market) -> Market:
    """The same cells, with room for `_prune` to copy their links. It writes one past the last that it keeps."""
    room = len(market.satellite) + 1
    return Market(
        start=np.zeros_like(market.start),
        satellite=np.empty(room, np.int32),
        log_worth=np.empty(room),
        users=market.users,
        copies=market.copies,
        frames=market.frames,
        budget=market.budget,
        terms=_room_like(market.terms, room),
    )


@inner
def _prune(market: Market, log_users: Floats, prices: Floats, margin: float, kept: Market) -> None:
    """Copy into `kept` the links within `margin` of their cell's best."""
    quotes, log_frames = _quote(prices), np.log(market.frames)
    values = np.empty(len(prices))
    end = np.uint64(0)  # an unsigned index spares Numba's test for a negative one
    for c in range(len(market.users)):
        first, count = np.uint64(market.start[c]), np.uint64(market.start[c + 1] - market.start[c])
        users, best = _Users(market.users[c], log_users[c], market.frames, log_frames), -1e300
        for n in range(count):
            s = np.uint32(market.satellite[first + n])
            quote = _Quote(quotes.price[s], quotes.inverse[s], quotes.log[s])
            values[n] = market.log_worth[first + n] + _offer(quote, market.terms, first + n, users)[1]
            best = max(best, values[n])
        for n in range(count):
            # Writing every link, and stepping past only those that stay, is faster than a branch.
            kept.satellite[end] = market.satellite[first + n]
            kept.log_worth[end] = market.log_worth[first + n]
            _copy_terms(market.terms, first + n, kept.terms, end, values[n] >= best - margin)
            end += np.uint64(values[n] >= best - margin)
        kept.start[c + 1] = end


@inner
def _evaluate(
    market: Market, log_users: Floats, prices: Floats, temperature: float, ties: _Ties
) -> tuple[float, Floats, _Hessian]:
    """The dual, its gradient ([satellites]) and its Hessian, for which `ties` is overwritten."""
    size, frames, copies = len(prices), market.frames, market.copies
    quotes, log_frames, sharpness = _quote(prices), np.log(frames), 1 / temperature
    values, bought = np.empty(size), np.empty(size)
    dual, gradient = (market.budget * prices).sum(), market.budget.copy()
    own, crossed = np.zeros(size), np.zeros(size)
    rows, entries = 0, np.uint64(0)
    for c in range(len(market.users)):
        first, count = np.uint64(market.start[c]), np.uint64(market.start[c + 1] - market.start[c])
        users, per_user = _Users(market.users[c], log_users[c], market.frames, log_frames), 1 / market.users[c]
        if count == 1:  # after pruning, most cells have no choice left
            s = np.uint32(market.satellite[first])
            x, gain = _offer(_Quote(quotes.price[s], quotes.inverse[s], quotes.log[s]), market.terms, first, users)
            dual += copies[c] * users.number * (market.log_worth[first] + gain)
            gradient[s] -= copies[c] * x
            own[s] += copies[c] * x * x * per_user * ((x > 1) & (x < _cap(market.terms, first, frames)))
            continue
        best = -1e300
        for n in range(count):
            s = np.uint32(market.satellite[first + n])
            quote = _Quote(quotes.price[s], quotes.inverse[s], quotes.log[s])
            bought[n], gain = _offer(quote, market.terms, first + n, users)
            values[n] = market.log_worth[first + n] + gain
            best = max(best, values[n])

        total = 0.0
        for n in range(count):  # the values become the softmax's weights
            below = (values[n] - best) * sharpness
            if below == 0:
                values[n] = 1.0
            elif below > -_CUT:
                values[n] = np.exp(below)
            else:
                values[n] = 0.0
            total += values[n]
        dual += copies[c] * users.number * (best if total == 1 else best + temperature * np.log(total))

        root = 0.0 if total == 1 else np.sqrt(copies[c] * sharpness * per_user)
        for n in range(count):
            if values[n] > 0:
                s = np.uint32(market.satellite[first + n])
                x, share = bought[n], values[n] / total
                gradient[s] -= copies[c] * share * x
                own[s] += copies[c] * share * x * x * per_user * (1 < x < _cap(market.terms, first + n, frames))
                if root > 0:
                    own[s] += share * (root * x) ** 2
                    crossed[s] += (share * root * x) ** 2
                    ties.satellite[entries] = s
                    ties.value[entries] = share * root * x
                    entries += np.uint64(1)
        if root > 0:
            rows += 1
            ties.start[rows] = entries
    return dual, gradient, _Hessian(own, crossed, ties, rows)


@inner
def _dense_step(hessian: _Hessian, free: Floats, right: Floats) -> Floats:
    """Solve the Newton system by elimination. It is positive definite, so no pivoting is needed.

    free: [satellites] 1 where a price may move, and 0 where it is held at a limit.
    """
    size, ties = len(right), hessian.ties
    matrix, step = np.zeros((size, size)), right * free
    for s in range(size):
        matrix[s, s] = hessian.own[s]
    for row in range(hessian.rows):
        first, end = np.uint64(ties.start[row]), np.uint64(ties.start[row + 1])
        for k in range(first, end):
            line = matrix[np.uint32(ties.satellite[k])]
            for j in range(k, end):
                line[np.uint32(ties.satellite[j])] -= ties.value[k] * ties.value[j]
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


@inner
def _sparse_step(hessian: _Hessian, free: Floats, right: Floats) -> Floats:
    """Solve the Newton system by conjugate gradients, roughly, and without forming it."""
    ties = hessian.ties
    scale = free / (hessian.own - hessian.crossed)
    step, residual = np.zeros(len(right)), right.copy()
    direction = scale * residual
    size = first_size = (direction * residual).sum()
    for _ in range(100):
        if size <= 3e-3 * first_size:
            break
        product = hessian.own * direction
        for row in range(hessian.rows):
            first, end = np.uint64(ties.start[row]), np.uint64(ties.start[row + 1])
            total = 0.0
            for k in range(first, end):
                total += ties.value[k] * direction[np.uint32(ties.satellite[k])]
            for k in range(first, end):
                product[np.uint32(ties.satellite[k])] -= ties.value[k] * total
        length = size / (direction * product).sum()
        step += length * direction
        residual -= length * product
        last_size = size
        size = (scale * residual * residual).sum()
        direction = scale * residual + size / last_size * direction
    return step


def _small_price(market: Market) -> float:
    """Below this, most cells are at their caps, and what a user pays follows the price and not its logarithm."""
    some = slice(None, len(market.users), 1 + len(market.users) // 64)
    users = market.users[some]
    levels = np.sort(users if market.terms is None else users / market.terms[market.start[some], MOST])
    median = float(levels[(len(levels) - 1) // 2] + levels[len(levels) // 2]) / 2
    return 0.02 * median / market.frames if market.terms is None else median


def descend(market: Market, prices: Floats, temperature: float, tolerance: float) -> Floats:
    """Minimise the dual at one temperature, until about `tolerance` for each user is left to gain.

    prices: [satellites] where to start. Returns [satellites].
    """
    return _descend(market, np.log(market.users), prices, temperature, tolerance, _small_price(market))


def narrowed(market: Market, prices: Floats, margin: float) -> Market:
    """The market with only the links that leave a user within `margin` of the cell's best."""
    kept = _narrowed(market, np.log(market.users), prices, margin)
    end = kept.start[-1]
    terms = None if kept.terms is None else kept.terms[:end]
    return kept._replace(satellite=kept.satellite[:end], log_worth=kept.log_worth[:end], terms=terms)


@kernel
def _narrowed(market: Market, log_users: Floats, prices: Floats, margin: float) -> Market:
    kept = _room_for(market)
    _prune(market, log_users, prices, margin, kept)
    return kept


@kernel
def _descend(
    market: Market, log_users: Floats, prices: Floats, temperature: float, tolerance: float, small_price: float
) -> Floats:
    users, size = market.users, len(prices)
    total_users = (users * market.copies).sum()
    kept, pruned_at = _room_for(market), np.full(size, 1e300)
    ties = _Ties(np.zeros_like(market.start), np.empty_like(market.satellite), np.empty(len(market.satellite)))
    # Steps are taken in log(price + offset), so that a price can reach zero and leave it again.
    offset = np.full(size, small_price)
    ceiling = 50 * users.max()
    # Cells at their caps give the dual little curvature, so with terms a step is trusted for a few temperatures only.
    wary = _has(market.terms)
    least_damping = 1 / (_TRUST * temperature) if wary else 0.5
    drift = _WIDE_DRIFT if wary else _DRIFT
    trial, damping = prices.copy(), np.full(size, least_damping)
    dual, gradient = 1e300, np.zeros(size)
    step, length, gain = np.zeros(size), 1.0, 0.0
    for _ in range(60):
        moved = np.log((trial + offset) / (pruned_at + offset))
        if max(moved.max(), 0) - min(moved.min(), 0) > drift + 2 * temperature:
            _prune(market, log_users, trial, _CUT * temperature + drift, kept)
            pruned_at = trial
        new_dual, new_gradient, hessian = _evaluate(kept, log_users, trial, temperature, ties)
        # A satellite that overshot is trusted less, and the others more.
        overshot = (new_gradient * gradient < 0) & (np.abs(new_gradient) > 0.5 * np.abs(gradient))
        # While a step gains nearly all that its slope promised, it is the damping that keeps it short.
        straight = wary and dual - new_dual > 0.75 * length * gain
        if wary and dual < 1e300:
            factor = 3.0 if new_dual > dual else 0.3 if straight else 0.7
            least_damping = _clip(factor * least_damping, 0.5, 1 / temperature)
            damping *= 0.5 if straight else 1.0
        damping = np.where(overshot, np.minimum(4 * damping, 1 / temperature), np.maximum(0.5 * damping, least_damping))
        if new_dual > dual:
            length *= _clip(0.5 * length * gain / (new_dual - dual + length * gain), 0.1, 0.5)
        else:
            prices, dual, gradient = trial, new_dual, new_gradient
            length = 1.0
            free = 1.0 - (((prices <= 0) & (gradient >= 0)) | ((prices >= ceiling) & (gradient <= 0)))
            own = hessian.own
            own += (damping * np.abs(gradient) + 1e-9 * market.budget) / (prices + offset) + 1e-12 * own
            if size <= _FEW_SATELLITES:
                step = _dense_step(hessian, free, -gradient)
            else:
                step = _sparse_step(hessian, free, -gradient)
            gain = -(gradient * step).sum()
            step = np.minimum(np.maximum(step / (prices + offset), -2), 2)
        trial = np.minimum(np.maximum((prices + offset) * np.exp(length * step) - offset, 0), ceiling)
        if length * gain < tolerance * total_users * (0.03 if straight else 1.0):
            # The last step has not been evaluated, so it is taken only if it is whole and short.
            if length == 1 and np.abs(step).max() < 4 * temperature:
                return trial
            break
    return prices
