"""From prices to whole frames, when users want no more than so much, or links have further costs.

A link then has `enough`, the real number of frames at which its cell is satisfied. The frames up to the whole part of
that are worth what they always are, the next is worth the rest, and any more nothing. A satellite's load hardly follows
its price while its cells are satisfied, so it is balanced by moving near-tied cells.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Floats, Ints, Scalar
from ..kernel_options import IN_PLACE
from ..offer import FrameSteps, wanted_frames, whole_offer
from .records import COST, LAST, LOG_USE, MOST, Market

kernel = njit(cache=True, error_model="numpy")
inner = njit(error_model="numpy", **IN_PLACE)

_SLACK = 0.002
"""The share of a budget within which an imbalance costs little."""
_LAST_FRAME = 0.5
"""What a satisfied cell adds to that: its last frame is of only some use."""
_DEAR = 0.5
"""A missing frame costs at least this many times the users for each frame."""
_MARGINS = (0.001, 0.005, 0.025, 0.12, 0.6)
"""The regret for a user up to which links are tried, in turn."""
_NEGLIGIBLE = 2e-5
"""A loss for each user that is not worth a wider margin."""


class Bids(NamedTuple):
    """What the cells make of some prices."""

    choice: Ints
    """[cells] Each cell's link: at first its best."""
    frames: Ints
    """[links] What it would buy there."""
    regret: Floats
    """[links] What a user loses there, against the best."""
    surplus: float
    """The sum of users * log(worth * x) - price * x over the best links."""


@inner
def _offer(terms: Floats, k: Scalar, users: Scalar, price: Scalar, steps: FrameSteps) -> tuple[Scalar, Scalar]:
    """The whole frames that a cell buys on link `k`, and its gain."""
    wanted = wanted_frames(users, price, terms[k, COST])
    return whole_offer(wanted, steps, terms[k, MOST], terms[k, LOG_USE], terms[k, LAST])


@kernel
def bid(market: Market, terms: Floats, steps: FrameSteps, prices: Floats) -> Bids:
    choice, frames, regret = np.empty(len(market.users), np.int64), np.empty(len(terms), np.int64), np.empty(len(terms))
    surplus = 0.0
    for c in range(len(market.users)):
        users, best, leading = market.users[c], -1e300, -1e300
        for k in range(market.start[c], market.start[c + 1]):
            frames[k], gain = _offer(terms, k, users, prices[market.satellite[k]], steps)
            regret[k] = market.log_worth[k] + gain
            best = max(best, regret[k])
            if regret[k] - 1e-12 * frames[k] > leading:  # of two links that satisfy it, the one with fewer frames
                choice[c], leading = k, regret[k] - 1e-12 * frames[k]
        for k in range(market.start[c], market.start[c + 1]):
            regret[k] = best - regret[k]
        surplus += users * best
    return Bids(choice, frames, regret, surplus)


class _Balance(NamedTuple):
    """[satellites]"""

    excess: Floats
    """The frames that its cells would buy, less its budget."""
    idle_cost: Floats
    """What an idle frame loses: the price."""
    short_cost: Floats
    """What a missing frame loses, beyond the price."""
    give: Floats
    """The imbalance that it can take up cheaply, by changing its cells' frames."""


@inner
def _loss(state: _Balance, s: Scalar, change: Scalar) -> Scalar:
    """It grows as the square near zero, so that loads spread, and linearly beyond."""
    excess = state.excess[s] + change
    return (state.short_cost[s] if excess > 0 else state.idle_cost[s]) * excess * excess / (abs(excess) + state.give[s])


@kernel
def _balance_of(market: Market, terms: Floats, bids: Bids, prices: Floats) -> _Balance:
    load, elastic = np.zeros(len(prices)), np.zeros(len(prices))
    for k in bids.choice:
        s, frames = market.satellite[k], bids.frames[k]
        load[s] += frames
        elastic[s] += frames if 1 < frames < terms[k, MOST] else _LAST_FRAME
    usual, least = market.users.sum() / load.sum(), _SLACK * market.budget
    return _Balance(load - market.budget, prices, np.maximum(prices, usual * _DEAR), least + 2 * elastic)


@kernel
def balance(market: Market, terms: Floats, bids: Bids, prices: Floats, strictness: float) -> None:
    """Move cells in `bids.choice`, nearest ties first, while that removes more imbalance than it adds regret.

    An overload counts `strictness` times. Under 1 a large cell can move in, for small ones to make room for it later.
    """
    choice, frames, regret, satellite = bids.choice, bids.frames, bids.regret, market.satellite
    state, seated = _balance_of(market, terms, bids, prices), np.zeros(len(prices))
    for k in choice:
        seated[satellite[k]] += 1
    state.short_cost[:] *= strictness
    loss, least = np.empty(len(prices)), 1e-9 * market.users.sum()
    for s in range(len(prices)):
        loss[s] = _loss(state, s, 0)
    cell, link = np.empty(len(regret), np.int32), np.empty(len(regret), np.int32)
    for margin in _MARGINS:
        count = 0
        for c in range(len(choice)):
            first = count
            for k in range(market.start[c], market.start[c + 1]):
                cell[count], link[count] = c, k
                count += regret[k] <= margin
            count -= count == first + 1 and link[first] == choice[c]
        for _ in range(6):
            gained = 0.0
            for n in range(count):
                c, k = cell[n], link[n]
                old = choice[c]
                s, t = satellite[old], satellite[k]
                hope = loss[s] + loss[t] + market.users[c] * (regret[old] - regret[k])
                if hope <= least or k == old or seated[t] >= market.budget[t]:
                    continue
                loss_s, loss_t = _loss(state, s, -frames[old]), _loss(state, t, frames[k])
                if hope - loss_s - loss_t > least:
                    gained += hope - loss_s - loss_t
                    state.excess[s] -= frames[old]
                    state.excess[t] += frames[k]
                    loss[s], loss[t] = loss_s, loss_t
                    seated[s], seated[t], choice[c] = seated[s] - 1, seated[t] + 1, k
            left = loss.sum()
            if left < _NEGLIGIBLE * market.users.sum():
                return
            if gained < 0.1 * left:
                break


@inner
def _load(market: Market, terms: Floats, steps: FrameSteps, choice: Ints, cells: Ints, price: Scalar) -> Scalar:
    """The frames that some cells buy at a price."""
    load = 0
    for c in cells:
        load += _offer(terms, choice[c], market.users[c], price, steps)[0]
    return load


@kernel
def share(
    market: Market, terms: Floats, steps: FrameSteps, choice: Ints, order: Ints, start: Ints
) -> tuple[Ints, float]:
    """[links] The best whole frames on the chosen links, and then sum(users * log(worth * x) - cost * x).

    The cells of satellite `s` are `order[start[s] : start[s + 1]]`.
    """
    allocation, total = np.zeros(len(terms), np.int64), 0.0
    for s in range(len(start) - 1):
        cells, budget = order[start[s] : start[s + 1]], market.budget[s]
        # Bisect for the price at which the budget runs out. `high` always fits.
        low, high, fitting = 1e-30, 1e13, len(cells)
        trial = low
        for attempt in range(60):
            load = _load(market, terms, steps, choice, cells, trial)
            if load <= budget:
                high, fitting = trial, load
            else:
                low = trial
            if fitting == budget or high < low * (1 + 1e-6):
                break
            # Loads mostly follow the inverse of the price, so a few steps of scaling come near quickly.
            trial = trial * load / budget if attempt else market.users[cells].sum() / budget
            if attempt > 3 or not low < trial < high:
                trial = high / 4 if low == 1e-30 else np.sqrt(low * high)
        spare = budget - fitting
        for c in cells:  # cells that are tied at that price share what is left
            k, users = choice[c], market.users[c]
            x, more = _offer(terms, k, users, high, steps)[0], _offer(terms, k, users, low, steps)[0]
            if x < more <= x + spare:
                spare, x = spare - (more - x), more
            allocation[k] = x
            log_use = terms[k, LOG_USE] + terms[k, LAST] if x > terms[k, MOST] else min(steps.log[x], terms[k, LOG_USE])
            total += users * (market.log_worth[k] + log_use) - terms[k, COST] * x
    return allocation, total
