"""From prices to one link and whole frames for each cell.

The gap has two parts: the cells' regret, where they do not take their best offer, and the satellites' imbalance,
where their cells' demand at the price is not their budget. Each cell first takes its best offer. Then near-tied
cells move wherever that removes more imbalance than it adds regret.
"""

import numpy as np
from numba import njit

from ...sims.arrays import Floats, Ints, Scalar

kernel = njit(cache=True, error_model="numpy", fastmath={"contract", "nnan", "nsz", "reassoc"})

_FREE = 1e-200
"""Stands for a price of zero."""
_LUMPY = 100
"""A satellite with more cells than this has enough small ones for single moves to balance it."""


@kernel
def frame_steps(frames: int) -> Floats:
    """[frames + 1, 2] log(x), and the value of users / price above which x + 1 frames are better than x."""
    table = np.zeros((frames + 1, 2))
    for x in range(1, frames + 1):
        table[x, 0], table[x, 1] = np.log(x), 1 / np.log1p(1 / x) if x < frames else 1e300
    return table


@kernel
def take_offers(
    start: Ints, sat: Ints, log_worth: Floats, users: Floats, steps: Floats, prices: Floats
) -> tuple[Ints, Floats, Floats, float]:
    """Each cell's best link, each link's regret for a user, each cell's least regret for leaving, and the sum of
    users * (log(worth * x) - price * x / users) over the best links."""
    choice, regret, nearest = np.empty(len(users), np.int64), np.empty(len(sat)), np.empty(len(users))
    cheapness, frames, total = 1 / np.maximum(prices, _FREE), len(steps) - 1.0, 0.0
    for c in range(len(users)):
        best, second, chosen, u, per_user = -1e300, -1e300, np.uint64(0), users[c], 1 / users[c]
        for k in range(np.uint64(start[c]), np.uint64(start[c + 1])):
            s = np.uint32(sat[k])
            wanted = u * cheapness[s]
            x = np.uint32(np.int32(min(max(wanted, 1.0), frames)))
            x += np.uint32(wanted > steps[x, 1])
            value = regret[k] = log_worth[k] + steps[x, 0] - prices[s] * np.int32(x) * per_user
            chosen = k if value > best else chosen
            best, second = max(best, value), max(second, min(best, value))
        for k in range(np.uint64(start[c]), np.uint64(start[c + 1])):
            regret[k] = best - regret[k]
        choice[c], nearest[c] = chosen, best - second
        total += u * best
    return choice, regret, nearest, total


@kernel
def _surplus(u: Scalar, log_u: Scalar, price: float, log_price: float, frames: float, log_frames: float) -> float:
    """The most of u log(x) - price x, for real x from 1 to frames."""
    return u * min(max(log_u - log_price, 0.0), log_frames) - min(max(u, price), price * frames)


@kernel
def _fill(users: Floats, log_users: Floats, frames: float, budget: float, guess: Scalar) -> tuple[float, float]:
    """One satellite's own price, at which its cells want exactly its budget, and then sum(users * log(x))."""
    log_frames = np.log(frames)
    if len(users) * frames <= budget:
        return _FREE, users.sum() * log_frames
    if len(users) >= budget:
        return users.max(), 0.0
    price, low, high = guess if guess > _FREE else users.min() / frames, 0.0, 1e300
    for _ in range(200):
        elastic = fixed = 0.0
        for n in range(len(users)):
            few, many = users[n] < price, users[n] > price * frames
            fixed += 1.0 if few else frames if many else 0.0
            elastic += 0.0 if few or many else users[n]
        excess = fixed + elastic / price - budget
        if abs(excess) < 1e-9 * budget:
            break
        low, high = (price, high) if excess > 0 else (low, price)
        price = elastic / (budget - fixed) if fixed < budget else 0.0
        if not low < price < high:
            price = 2 * low if high == 1e300 else high / 2 if low == 0 else np.sqrt(low * high)
    value, log_price = price * budget, np.log(price)
    for n in range(len(users)):
        value += _surplus(users[n], log_users[n], price, log_price, frames, log_frames)
    return price, value


@kernel
def _group(sat: Ints, choice: Ints, users: Floats, spare: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """Lay the cells out by satellite, with `spare` more places for each: where each run starts, its length, its
    cells, and their users with room for the logarithms."""
    count, first = np.zeros_like(spare), np.zeros(len(spare) + 1, np.int64)
    for k in choice:
        count[sat[k]] += 1
    first[1:] = np.cumsum(count + spare)
    member, size = np.empty(first[-1], np.int64), np.empty((2, first[-1]))
    count[:] = 0
    for c in range(len(users)):
        s = sat[choice[c]]
        member[first[s] + count[s]], size[0, first[s] + count[s]] = c, users[c]
        count[s] += 1
    return first, count, member, size


@kernel
def improve(
    start: Ints, sat: Ints, users: Floats, frames: float, budget: float, prices: Floats, regret: Floats,
    nearest: Floats, choice: Ints, widest: float, chains: bool,
) -> None:  # fmt: skip
    """Move cells in `choice`, nearest ties first, while that gains, over links with a regret up to `widest`.

    With `chains`, a move that only pays if its new satellite passes another cell on is made too.
    """
    satellites, log_frames, log_users = len(prices), np.log(frames), np.log(users)
    spare = np.zeros(satellites, np.int64)
    for k in range(len(sat)):
        spare[sat[k]] += regret[k] <= widest
    first, count, member, size = _group(sat, choice, users, spare)
    effort = 10**6 + 100 * len(sat)  # links to look at for chains; among exact ties there is no end to them
    place = np.empty(len(users), np.int64)
    price = np.maximum(prices, _FREE)
    log_price, level, log_level, loss = np.log(price), price.copy(), np.empty(satellites), np.empty(satellites)
    paid = price * budget  # with the cells' surplus, what the bound allows each satellite
    least = 1e-8 * users.sum() / satellites

    def surplus(c: Scalar, at: Scalar, log_at: Scalar) -> float:
        return _surplus(users[c], log_users[c], at, log_at, frames, log_frames)

    def enter(c: Scalar, s: Scalar) -> None:
        n = place[c] = first[s] + count[s]
        member[n], size[0, n], size[1, n] = c, users[c], log_users[c]
        count[s] += 1
        paid[s] += surplus(c, price[s], log_price[s])

    def move(c: Scalar, k: Scalar) -> None:
        s, n = sat[choice[c]], place[c]
        count[s] -= 1
        last = first[s] + count[s]
        member[n], size[0, n], size[1, n] = member[last], size[0, last], size[1, last]
        place[member[n]] = n
        paid[s] -= surplus(c, price[s], log_price[s])
        enter(c, sat[k])
        choice[c] = k

    def settle(s: Scalar) -> None:
        own = slice(first[s], first[s] + count[s])
        level[s], value = _fill(size[0, own], size[1, own], frames, budget, level[s])
        log_level[s], loss[s] = np.log(level[s]), paid[s] - value

    def appeal(c: Scalar, k: Scalar) -> Scalar:
        """What a link is worth to a cell at its satellite's own price. No move gains more than the difference."""
        s = sat[k]
        return surplus(c, level[s], log_level[s]) - surplus(c, price[s], log_price[s]) - users[c] * regret[k]

    def has_room(s: Scalar) -> Scalar:
        return count[s] < budget

    count[:] = 0
    for c in range(len(users)):
        enter(c, sat[choice[c]])
    for s in range(satellites):
        settle(s)
    margin = min(1e-3, widest)
    for _ in range(40):
        gained = 0.0
        for c in np.flatnonzero(nearest <= margin):
            for k in range(start[c], start[c + 1]):
                old = choice[c]
                s, t = sat[old], sat[k]
                if regret[k] > margin or k == old or not has_room(t):
                    continue
                hope = loss[s] + loss[t] - users[c] * (regret[k] - regret[old])
                chain = chains and count[t] < _LUMPY and effort > 0
                if hope <= least or (not chain and appeal(c, k) - appeal(c, old) <= least):
                    continue
                saved = level[s], log_level[s], loss[s], level[t], log_level[t], loss[t]
                move(c, k)
                settle(s)
                settle(t)
                gain = hope - loss[s] - loss[t]
                if chain and gain <= least:
                    best, best_d, best_j = least - gain, -1, -1
                    for d in member[first[t] : first[t] + count[t]].copy():
                        here = choice[d]
                        staying = appeal(d, here)
                        effort -= start[d + 1] - start[d]
                        for j in range(start[d], start[d + 1] if d != c and nearest[d] <= margin else 0):
                            r = sat[j]
                            if regret[j] > margin or r == t or not has_room(r):
                                continue
                            second_hope = loss[t] + loss[r] - users[d] * (regret[j] - regret[here])
                            if second_hope <= best or appeal(d, j) - staying <= best:
                                continue
                            kept = level[t], log_level[t], loss[t], level[r], log_level[r], loss[r]
                            move(d, j)
                            settle(t)
                            settle(r)
                            if second_hope - loss[t] - loss[r] > best:
                                best, best_d, best_j = second_hope - loss[t] - loss[r], d, j
                            move(d, here)
                            level[t], log_level[t], loss[t], level[r], log_level[r], loss[r] = kept
                    if best_d >= 0:
                        move(best_d, best_j)
                        settle(t)
                        settle(sat[best_j])
                        gain += best
                if gain > least:
                    gained += gain
                else:
                    move(c, old)
                    level[s], log_level[s], loss[s], level[t], log_level[t], loss[t] = saved
        if margin >= widest and gained < 0.02 * loss.sum() + least:
            break
        margin = min(margin * (2 if gained < 0.3 * loss.sum() else 1), widest)


@kernel
def share_whole(
    sat: Ints, log_worth: Floats, users: Floats, steps: Floats, budget: int, prices: Floats, choice: Ints
) -> tuple[Ints, float]:
    """[links] `sharing.whole_frames` for every satellite, and then sum(users * log(worth * x))."""
    first, count, member, size = _group(sat, choice, users, np.zeros(len(prices), np.int64))
    allocation, most, total = np.zeros(len(sat), np.int64), len(steps) - 1, 0.0
    for s in np.flatnonzero(count):
        own = size[0, first[s] : first[s + 1]]
        price = _fill(own, own, float(most), float(budget), prices[s])[0]
        x, gain = np.empty(len(own), np.int64), np.empty(len(own))
        for n in range(len(own)):
            x[n] = min(max(own[n] / price, 1.0), most)
            x[n] += own[n] / price > steps[x[n], 1]
        spare = min(budget, len(own) * most) - x.sum()
        step, limit = (1, most) if spare > 0 else (-1, 1)
        for n in range(len(own)):
            gain[n] = -1e300 if x[n] == limit else own[n] * (steps[x[n] + step, 0] - steps[x[n], 0])
        for _ in range(abs(spare)):
            n = gain.argmax()
            x[n] += step
            gain[n] = -1e300 if x[n] == limit else own[n] * (steps[x[n] + step, 0] - steps[x[n], 0])
        for n in range(len(own)):
            k = choice[member[first[s] + n]]
            allocation[k] = x[n]
            total += own[n] * (log_worth[k] + steps[x[n], 0])
    return allocation, total
