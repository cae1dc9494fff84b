"""From prices to one link and whole frames for each cell.

The gap has two parts: the cells' regret, where they do not take their best offer, and the satellites' imbalance,
where their cells' demand at the price is not their budget. Each cell first takes its best offer. Then near-tied
cells move wherever that removes more imbalance than it adds regret. For a move of cell c from satellite s to t:

    the fall in (imbalance_s + imbalance_t)  >  U_c (regret of the new link - regret of the old)
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Floats, Ints, Scalar
from ..kernel_options import IN_PLACE, INNER
from ..offer import FREE, FrameSteps, real_offer, whole_offer
from .records import Market

_FASTMATH = {"contract", "nnan", "nsz", "reassoc"}
kernel = njit(cache=True, error_model="numpy", fastmath=_FASTMATH)
inner = njit(error_model="numpy", fastmath=_FASTMATH, **IN_PLACE)
# An array's methods need Numba's runtime, which a function called from an `inner` one has only if it asks.
reducing = njit(error_model="numpy", fastmath=_FASTMATH, **INNER)

_LUMPY = 100
"""A satellite with more cells than this has enough small ones for single moves to balance it."""


class Offers(NamedTuple):
    """What the cells make of some prices."""

    prices: Floats
    """[satellites]"""
    choice: Ints
    """[cells] Each cell's link: at first its best."""
    regret: Floats
    """[links] What a user loses on this link, against the cell's best."""
    nearest: Floats
    """[cells] The least regret for leaving the best link."""
    surplus: float
    """The sum of users * log(worth * x) - price * x over the best links."""


class _Groups(NamedTuple):
    """The cells laid out by satellite. Those of `s` are in the first `size[s]` seats from `first[s]`."""

    first: Ints
    """[satellites + 1]"""
    size: Ints
    """[satellites]"""
    cell: Ints
    """[seats]"""
    users: Floats
    """[seats]"""


class _Accounts(NamedTuple):
    """[satellites] How far each satellite, with the cells that it has now, falls short of the bound."""

    price: Floats
    """The market's price, kept above zero."""
    log_price: Floats
    allowed: Floats
    """What the bound allows it: its budget at that price, and its cells' surplus."""
    level: Floats
    """Its own price, at which its cells want exactly its budget."""
    log_level: Floats
    loss: Floats
    """Its imbalance: `allowed`, less what its cells get from its budget."""


class _Search(NamedTuple):
    """The state of `improve`."""

    market: Market
    offers: Offers
    groups: _Groups
    accounts: _Accounts
    seat: Ints
    """[cells] Each cell's place in `groups`."""
    log_users: Floats
    """[cells]"""
    seated_log_users: Floats
    """[seats]"""
    candidates: Ints
    """[_LUMPY] Room to list one satellite's cells, whose seats change as moves are tried."""
    log_frames: float
    least: float
    """A gain no larger than this is not worth a move."""


@kernel
def take_offers(market: Market, steps: FrameSteps, prices: Floats) -> Offers:
    """Give each cell the link on which whole frames leave its users with most."""
    cells = len(market.users)
    choice, nearest = np.empty(cells, np.int64), np.empty(cells)
    regret = np.empty(len(market.satellite))
    cheapness, log_frames = 1 / np.maximum(prices, FREE), np.log(market.frames)
    surplus = 0.0
    for c in range(cells):
        first, end = np.uint64(market.start[c]), np.uint64(market.start[c + 1])
        u = market.users[c]
        best = second = -1e300
        chosen = np.uint64(0)
        for k in range(first, end):
            wanted = u * cheapness[np.uint32(market.satellite[k])]
            value = regret[k] = market.log_worth[k] + whole_offer(wanted, steps, market.frames, log_frames)[1]
            if value > best:
                chosen = k
            second = max(second, min(best, value))
            best = max(best, value)
        for k in range(first, end):
            regret[k] = best - regret[k]
        choice[c] = chosen
        nearest[c] = best - second
        surplus += u * best
    return Offers(prices, choice, regret, nearest, surplus)


@inner
def _surplus(u: Scalar, log_u: Scalar, price: Scalar, log_price: Scalar, frames: float, log_frames: float) -> float:
    """The most of u log(x) - price x, for real x from 1 to frames."""
    return u * real_offer(u / price, log_u - log_price, frames, log_frames)[1]


@reducing
def _sum(values: Floats) -> Scalar:
    return values.sum()


@reducing
def _min(values: Floats) -> Scalar:
    return values.min()


@reducing
def _max(values: Floats) -> Scalar:
    return values.max()


@inner
def _fill(users: Floats, log_users: Floats, frames: float, budget: Scalar, guess: Scalar) -> tuple[float, float]:
    """One satellite's own price, at which its cells want exactly its budget, and then sum(users * log(x))."""
    log_frames = np.log(frames)
    if len(users) * frames <= budget:
        return FREE, _sum(users) * log_frames
    if len(users) >= budget:
        return _max(users), 0.0
    price = guess if guess > FREE else _min(users) / frames
    low, high = 0.0, 1e300
    for _ in range(200):
        elastic = fixed = 0.0  # the users of the cells between the limits, and the frames of those at one
        for n in range(len(users)):
            # Without branches, this loop is vectorised.
            few, many = users[n] < price, users[n] > price * frames
            fixed += 1.0 if few else frames if many else 0.0
            elastic += 0.0 if few or many else users[n]
        excess = fixed + elastic / price - budget
        if abs(excess) < 1e-9 * budget:
            break
        if excess > 0:
            low = price
        else:
            high = price
        price = elastic / (budget - fixed) if fixed < budget else 0.0
        if low < price < high:
            continue
        if high == 1e300:
            price = 2 * low
        elif low == 0:
            price = high / 2
        else:
            price = np.sqrt(low * high)
    value, log_price = price * budget, np.log(price)
    for n in range(len(users)):
        value += _surplus(users[n], log_users[n], price, log_price, frames, log_frames)
    return price, value


@kernel
def _empty_groups(satellite: Ints, choice: Ints, spare: Ints) -> _Groups:
    """Seats for the cells that chose each satellite, and `spare` ([satellites]) more."""
    first = np.zeros(len(spare) + 1, np.int64)
    for k in choice:
        first[satellite[k] + 1] += 1
    for s in range(len(spare)):
        first[s + 1] += first[s] + spare[s]
    return _Groups(first, np.zeros(len(spare), np.int64), np.empty(first[-1], np.int64), np.empty(first[-1]))


@inner
def _take_seat(groups: _Groups, s: Scalar, c: Scalar, users: Scalar) -> Scalar:
    """Put a cell in a satellite's next seat, and return it."""
    n = groups.first[s] + groups.size[s]
    groups.cell[n] = c
    groups.users[n] = users
    groups.size[s] += 1
    return n


@inner
def _cell_surplus(search: _Search, c: Scalar, price: Scalar, log_price: Scalar) -> float:
    market = search.market
    return _surplus(market.users[c], search.log_users[c], price, log_price, market.frames, search.log_frames)


@inner
def _enter(search: _Search, c: Scalar, k: Scalar) -> None:
    """Put a cell that has no seat on link `k`."""
    accounts, s = search.accounts, search.market.satellite[k]
    n = search.seat[c] = _take_seat(search.groups, s, c, search.market.users[c])
    search.seated_log_users[n] = search.log_users[c]
    accounts.allowed[s] += _cell_surplus(search, c, accounts.price[s], accounts.log_price[s])
    search.offers.choice[c] = k


@inner
def _move(search: _Search, c: Scalar, k: Scalar) -> None:
    """Move a cell to link `k`. Both satellites are then still to be settled, or restored."""
    groups, accounts = search.groups, search.accounts
    s, n = search.market.satellite[search.offers.choice[c]], search.seat[c]
    groups.size[s] -= 1
    last = groups.first[s] + groups.size[s]
    groups.cell[n] = groups.cell[last]
    groups.users[n] = groups.users[last]
    search.seated_log_users[n] = search.seated_log_users[last]
    search.seat[groups.cell[n]] = n
    accounts.allowed[s] -= _cell_surplus(search, c, accounts.price[s], accounts.log_price[s])
    _enter(search, c, k)


@inner
def _settle(search: _Search, s: Scalar) -> None:
    """Find a satellite's level and loss for the cells that it has now."""
    market, groups, accounts = search.market, search.groups, search.accounts
    own = slice(groups.first[s], groups.first[s] + groups.size[s])
    users, log_users = groups.users[own], search.seated_log_users[own]
    level, value = _fill(users, log_users, market.frames, market.budget[s], accounts.level[s])
    accounts.level[s] = level
    accounts.log_level[s] = np.log(level)
    accounts.loss[s] = accounts.allowed[s] - value


@inner
def _save(accounts: _Accounts, s: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """What `_settle` changes."""
    return accounts.level[s], accounts.log_level[s], accounts.loss[s]


@inner
def _restore(accounts: _Accounts, s: Scalar, saved: tuple[Scalar, Scalar, Scalar]) -> None:
    accounts.level[s], accounts.log_level[s], accounts.loss[s] = saved


@inner
def _appeal(search: _Search, c: Scalar, k: Scalar) -> Scalar:
    """What a link is worth to a cell at its satellite's own price. No move gains more than the difference."""
    accounts, s = search.accounts, search.market.satellite[k]
    at_level = _cell_surplus(search, c, accounts.level[s], accounts.log_level[s])
    at_price = _cell_surplus(search, c, accounts.price[s], accounts.log_price[s])
    return at_level - at_price - search.market.users[c] * search.offers.regret[k]


@inner
def _hope(search: _Search, c: Scalar, k: Scalar) -> Scalar:
    """What moving a cell to link `k` would gain if it left both satellites with no loss."""
    market, regret, loss = search.market, search.offers.regret, search.accounts.loss
    old = search.offers.choice[c]
    return loss[market.satellite[old]] + loss[market.satellite[k]] - market.users[c] * (regret[k] - regret[old])


@inner
def _can_move(search: _Search, c: Scalar, k: Scalar, margin: float) -> Scalar:
    """Whether `k` is another link of the cell, within `margin` of its best, to a satellite with a frame for it."""
    if search.offers.regret[k] > margin or k == search.offers.choice[c]:
        return False
    s = search.market.satellite[k]
    return search.groups.size[s] < search.market.budget[s]


@inner
def _pass_on(search: _Search, t: Scalar, newcomer: Scalar, needed: Scalar, margin: float) -> tuple[Scalar, Scalar]:
    """Make the best move of another cell away from satellite `t`, if it gains more than `needed`.

    Returns the gain, or 0, and the number of links looked at.
    """
    market, groups, accounts = search.market, search.groups, search.accounts
    size = groups.size[t]
    for n in range(size):
        search.candidates[n] = groups.cell[groups.first[t] + n]
    best, best_cell, best_link = needed, -1, -1
    looked_at = 0
    for c in search.candidates[:size]:
        looked_at += market.start[c + 1] - market.start[c]
        if c == newcomer or search.offers.nearest[c] > margin:
            continue
        here = search.offers.choice[c]
        staying = _appeal(search, c, here)
        for k in range(market.start[c], market.start[c + 1]):
            if not _can_move(search, c, k, margin):
                continue
            hope = _hope(search, c, k)
            if hope <= best or _appeal(search, c, k) - staying <= best:
                continue
            r = market.satellite[k]
            saved_t, saved_r = _save(accounts, t), _save(accounts, r)
            _move(search, c, k)
            _settle(search, t)
            _settle(search, r)
            gain = hope - accounts.loss[t] - accounts.loss[r]
            if gain > best:
                best, best_cell, best_link = gain, c, k
            _move(search, c, here)
            _restore(accounts, t, saved_t)
            _restore(accounts, r, saved_r)
    if best_cell < 0:
        return 0.0, looked_at
    _move(search, best_cell, best_link)
    _settle(search, t)
    _settle(search, market.satellite[best_link])
    return best, looked_at


@inner
def _sweep(search: _Search, margin: float, effort: Scalar) -> tuple[Scalar, Scalar]:
    """Try each link with a regret up to `margin`, and keep the moves that gain.

    Chains may look at `effort` more links. Returns the gain, and the effort that is left.
    """
    market, accounts, least = search.market, search.accounts, search.least
    gained = 0.0
    for c in range(len(market.users)):
        if search.offers.nearest[c] > margin:
            continue
        for k in range(market.start[c], market.start[c + 1]):
            if not _can_move(search, c, k, margin):
                continue
            old = search.offers.choice[c]
            s, t = market.satellite[old], market.satellite[k]
            hope = _hope(search, c, k)
            chain = effort > 0 and search.groups.size[t] < _LUMPY
            if hope <= least or (not chain and _appeal(search, c, k) - _appeal(search, c, old) <= least):
                continue
            saved_s, saved_t = _save(accounts, s), _save(accounts, t)
            _move(search, c, k)
            _settle(search, s)
            _settle(search, t)
            gain = hope - accounts.loss[s] - accounts.loss[t]
            if chain and gain <= least:
                second_gain, looked_at = _pass_on(search, t, c, least - gain, margin)
                gain += second_gain
                effort -= looked_at
            if gain > least:
                gained += gain
            else:
                _move(search, c, old)
                _restore(accounts, s, saved_s)
                _restore(accounts, t, saved_t)
    return gained, effort


@kernel
def improve(market: Market, offers: Offers, widest: float, chains: bool) -> None:
    """Move cells in `offers.choice`, nearest ties first, while that gains, over links with a regret up to `widest`.

    With `chains`, a move that only pays if its new satellite passes another cell on is made too.
    """
    satellites, cells, links = len(offers.prices), len(market.users), len(market.satellite)
    spare = np.zeros(satellites, np.int64)
    for c in range(cells):
        if offers.nearest[c] <= widest:  # no other cell ever moves
            for k in range(market.start[c], market.start[c + 1]):
                spare[market.satellite[k]] += offers.regret[k] <= widest
    groups = _empty_groups(market.satellite, offers.choice, spare)
    price = np.maximum(offers.prices, FREE)
    accounts = _Accounts(
        price=price,
        log_price=np.log(price),
        allowed=price * market.budget,
        level=price.copy(),
        log_level=np.empty(satellites),
        loss=np.empty(satellites),
    )
    search = _Search(
        market=market,
        offers=offers,
        groups=groups,
        accounts=accounts,
        seat=np.empty(cells, np.int64),
        log_users=np.log(market.users),
        seated_log_users=np.empty(len(groups.cell)),
        candidates=np.empty(_LUMPY, np.int64),
        log_frames=np.log(market.frames),
        least=1e-8 * market.users.sum() / satellites,
    )
    for c in range(cells):
        _enter(search, c, offers.choice[c])
    for s in range(satellites):
        _settle(search, s)

    effort = 10**6 + 100 * links if chains else 0  # among exact ties there is no end to chains
    margin = min(1e-3, widest)
    for _ in range(40):
        gained, effort = _sweep(search, margin, effort)
        loss = accounts.loss.sum()
        if margin >= widest and gained < 0.02 * loss + search.least:
            break
        if gained < 0.3 * loss:
            margin = min(2 * margin, widest)


@inner
def _step_gain(steps: FrameSteps, users: Scalar, x: Scalar, step: int) -> Scalar:
    """What a cell gains by going from x frames to x + step."""
    if 1 <= x + step < len(steps.log):
        return users * (steps.log[x + step] - steps.log[x])
    return -1e300


@inner
def _first_largest(values: Floats) -> int:
    """Like `argmax`, which is several times slower for looking out for NaN."""
    at, largest = 0, values[0]
    for n in range(len(values)):
        if values[n] > largest:
            at, largest = n, values[n]
    return at


@kernel
def share_whole(market: Market, steps: FrameSteps, offers: Offers) -> tuple[Ints, float]:
    """[links] `sharing.whole_frames` for every satellite, and then sum(users * log(worth * x))."""
    most = int(market.frames)
    groups = _empty_groups(market.satellite, offers.choice, np.zeros(len(offers.prices), np.int64))
    for c in range(len(market.users)):
        _take_seat(groups, market.satellite[offers.choice[c]], c, market.users[c])
    allocation, total = np.zeros(len(market.satellite), np.int64), 0.0
    for s in np.flatnonzero(groups.size):
        users = groups.users[groups.first[s] : groups.first[s + 1]]
        price, _ = _fill(users, users, market.frames, market.budget[s], offers.prices[s])  # it needs no logarithms
        x, gain = np.empty(len(users), np.int64), np.empty(len(users))
        for n in range(len(users)):
            x[n] = whole_offer(users[n] / price, steps, market.frames, 0.0)[0]
        spare = min(int(market.budget[s]), len(users) * most) - x.sum()
        step = 1 if spare > 0 else -1
        for n in range(len(users)):
            gain[n] = _step_gain(steps, users[n], x[n], step)
        for _ in range(abs(spare)):
            n = _first_largest(gain)
            x[n] += step
            gain[n] = _step_gain(steps, users[n], x[n], step)
        for n in range(len(users)):
            k = offers.choice[groups.cell[groups.first[s] + n]]
            allocation[k] = x[n]
            total += users[n] * (market.log_worth[k] + steps.log[x[n]])
    return allocation, total
