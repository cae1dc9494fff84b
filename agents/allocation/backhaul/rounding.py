"""From the softmax's shares to one link for each cell, so that every limit is used about as the shares use it.

A limit with the price z, whose cells would take up an excess e by a change of price of e / h, loses

    loss(e) = max over d >= -z of (d e - h d^2 / 2)

The cells are settled largest first, each where it adds least to its own regret and to those losses, with the cells not
yet settled counted by their shares. Further sweeps move them one at a time.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Floats, Ints, Scalar
from ..kernel_options import IN_PLACE
from .records import Buyers, Limits, Purchases

kernel = njit(cache=True, error_model="numpy")
inner = njit(error_model="numpy", **IN_PLACE)

_STIFFEST = 0.02
"""Even satisfied cells give way as if this share of their traffic followed the price."""
_STEADY = 0.02
"""Cuts that the shares do not overload are not known. So ties go towards the shares' loads: a satellite that misses its
own by a usual load loses half this for each user of that."""
_SWEEPS = 6


class _Balance(NamedTuple):
    excess: Floats
    """[satellites + cuts], like the next two."""
    price: Floats
    give: Floats
    """h"""
    drift_bps: Floats
    """[satellites] From what the shares put on it."""
    stiffness: float


def choose_links(buyers: Buyers, limits: Limits, prices: Floats, bought: Purchases, seats: Ints) -> Ints:
    """[cells] `seats` are links on which all the cells could have a frame, and they still can afterwards."""
    satellites, users = len(limits.start) - 1, np.repeat(buyers.users, np.diff(buyers.start))

    def by_limit(frames: Floats, bps: Floats) -> Floats:
        own = [np.bincount(buyers.satellite, bought.share * values, satellites) for values in (frames, bps)]
        through_cuts = np.bincount(limits.cut, np.repeat(own[1], np.diff(limits.start)), len(prices))
        return np.append(own[0], through_cuts[satellites:]).astype(float)

    follows = bought.bps < buyers.frame_bps * buyers.enough * (1 - 1e-9)
    used, elastic = by_limit(bought.frames, bought.bps), by_limit(bought.frames * follows, bought.bps * follows)
    usual = np.where(np.arange(len(prices)) < satellites, bought.frames.mean(), bought.bps.mean())
    for_each_user = (used + usual) / (by_limit(users, users) + users.mean())
    give = np.maximum(elastic / (used + usual), _STIFFEST) * limits.capacity * for_each_user
    choice, order = seats.astype(np.int64), np.argsort(-buyers.users, kind="stable")
    stiffness = _STEADY * buyers.users.sum() * satellites / (bought.share * bought.bps).sum() ** 2
    state = _Balance(used - limits.capacity, prices, give, np.zeros(satellites), float(stiffness))
    _settle(buyers, limits, bought, state, order, choice)
    return choice


@inner
def _loss(state: _Balance, n: Scalar, change: Scalar) -> Scalar:
    excess = state.excess[n] + change
    rise = max(excess / state.give[n], -state.price[n])
    return rise * (excess - 0.5 * state.give[n] * rise)


@inner
def _use(buyers: Buyers, limits: Limits, bought: Purchases, state: _Balance, k: Scalar, share: Scalar) -> None:
    s = buyers.satellite[k]
    state.excess[s] += share * bought.frames[k]
    state.drift_bps[s] += share * bought.bps[k]
    for n in range(limits.start[s], limits.start[s + 1]):
        state.excess[limits.cut[n]] += share * bought.bps[k]


@inner
def _added_loss(buyers: Buyers, limits: Limits, bought: Purchases, state: _Balance, k: Scalar) -> Scalar:
    s = buyers.satellite[k]
    added = _loss(state, s, bought.frames[k]) - _loss(state, s, 0.0)
    added += state.stiffness * bought.bps[k] * (state.drift_bps[s] + bought.bps[k] / 2)
    for n in range(limits.start[s], limits.start[s + 1]):
        added += _loss(state, limits.cut[n], bought.bps[k]) - _loss(state, limits.cut[n], 0.0)
    return added


@kernel
def _settle(buyers: Buyers, limits: Limits, bought: Purchases, state: _Balance, order: Ints, choice: Ints) -> None:
    seated = np.zeros(len(limits.start) - 1)
    for k in choice:
        seated[buyers.satellite[k]] += 1
    for sweep in range(_SWEEPS):
        moves = 0
        for c in order:
            held, users = choice[c], buyers.users[c]
            for k in range(buyers.start[c], buyers.start[c + 1]):
                share = bought.share[k] if sweep == 0 else 1.0 * (k == held)
                if share > 0:
                    _use(buyers, limits, bought, state, k, -share)
            seated[buyers.satellite[held]] -= 1
            least = users * (bought.regret[held] - 1e-7) + _added_loss(buyers, limits, bought, state, held)
            for k in range(buyers.start[c], buyers.start[c + 1]):
                if seated[buyers.satellite[k]] + 1 <= limits.capacity[buyers.satellite[k]]:
                    cost = users * bought.regret[k] + _added_loss(buyers, limits, bought, state, k)
                    if cost < least:
                        least, choice[c] = cost, k
            seated[buyers.satellite[choice[c]]] += 1
            _use(buyers, limits, bought, state, choice[c], 1.0)
            moves += choice[c] != held
        if sweep and not moves:
            break
