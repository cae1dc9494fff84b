"""The compiled search of `association.py`, which has the model."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Floats, Ints, Scalar
from ..kernel_options import IN_PLACE
from ..offer import Limit, limit_of, real_offer, wanted_frames
from .nearby import Sample
from .rate_table import RateTable, row_of

inner = njit(error_model="numpy", fastmath=True, forceinline=True, **IN_PLACE)
f32: Any = np.float32

_SATISFIED_WEIGHT = 0.1
"""A satisfied cell makes up a loss with more frames, so it counts by what they cost; but at least by this share of its
users, so that cells keep apart while frames are free."""
_SUFFERED = 0.4
"""A cell pays for keeping clear of its neighbours through what it causes them, so only this much of the same losses
falls on its own rate."""
LEAST_SHARE = 0.5
"""Placing keeps beams apart before they take more of a rate than this. A planner that expected less would think that
couplings hardly matter, and light everything."""
_FADING = 0.7
_SETTLED = 2e-3
"""The search ends when a sweep gains less than this for each user."""
VECTOR = 16
"""A cell's neighbours are padded to a multiple of this, which the processor takes at once."""

_X, _Y, _Z, _AXIS_X, _AXIS_Y, _AXIS_Z, _RANGE, _OWNER, DUTY, _STRENGTH, _WEIGHT, _SENSITIVITY, RAIN = range(13)
COLUMNS = 16
"""Of a cell's row of state: its place in km; the unit vector to it from its satellite, that distance and satellite; q;
its beam's power at 1 km; the users that a loss is weighed by; the share of its rate that a unit of coupling costs, rain
included; and what rain leaves of a coupling."""
_TO_X, _TO_Y, _TO_Z, _COUPLING, _COPIES, NEAR_ROWS = range(RAIN, RAIN + 6)
"""More rows for the neighbours of the cell at hand: the unit vector to it from their satellites, their couplings
to it, and their copies."""


class OrderedLinks(NamedTuple):
    """With the cells in Hilbert's order."""

    start: Ints
    satellite: Ints
    log_worth: Floats
    snr: Floats
    enough: Floats
    """[links] The frames that would satisfy the cell at the link's own rate, with no other limit."""
    users: Floats
    """[cells]"""


class LinkModel(NamedTuple):
    origin_km: Floats
    """[satellites, 3]"""
    sharpness: Scalar
    satellite_pattern: Floats
    terminal_pattern: Floats
    rates: RateTable
    snr_at_1km: float
    flux_altitude_km: float
    """0 at a constant power."""
    scan_loss_exponent: float
    together: Scalar
    """How much more seldom two cells are lit together if they share a satellite's beams."""
    resources: float
    most: float
    caution: float


class _Purchase(NamedTuple):
    """A cell on a link, as things stand."""

    log_worth: Scalar
    cost: Scalar
    limit: Limit
    rate_share: Scalar


class SearchState(NamedTuple):
    link: Ints
    """[cells]"""
    rows: Floats
    """[cells, COLUMNS]"""
    terms: Floats
    """[cells, 4] The cost and the `Limit` by which the cell is counted in `dual`."""
    rate_share: Floats
    """[cells]"""
    ladder: Floats
    """[prices] ascending, from 0."""
    dual: Floats
    """[satellites, prices] V_s is the least of a row."""
    rung: Ints
    """[satellites] Where that is."""
    room: Ints
    """[satellites] How many more cells could have a frame."""
    behind: Floats
    """[links] By how much each was worse for a user than the best when it was last tried, fading with each sweep."""
    hopeless: float
    """A link that is further behind is passed over."""
    minor: float
    """A cell with fewer users has one chance to move."""
    near: Floats
    """[NEAR_ROWS, most neighbours] Those of the cell at hand, with `DUTY` and `_WEIGHT` times their copies."""


@inner
def _chord(ax: Scalar, ay: Scalar, az: Scalar, bx: Scalar, by: Scalar, bz: Scalar) -> Scalar:
    """Between two unit vectors: twice the sine of half their angle."""
    return np.sqrt((ax - bx) * (ax - bx) + (ay - by) * (ay - by) + (az - bz) * (az - bz))


@inner
def _satellite_gain(radio: LinkModel, chord: Scalar, copies: Scalar) -> Scalar:
    """Towards a cell that stands for others, the pattern without its ripple, whose side lobes fall as 4 / (pi x^3).

    The table runs by the sine, which differs from the chord only where little is left of the beam.
    """
    x, steps = radio.sharpness * chord, f32(len(radio.satellite_pattern) - 2)
    smooth = (x * x + f32(4)) / (x * x + f32(4) + f32(np.pi / 4) * x * x * x * x * x)
    exact = radio.satellite_pattern[np.uint32(np.int32(min(chord, f32(1)) * steps + f32(0.5)))]
    return smooth if copies > 1 else exact


@inner
def _terminal_gain(radio: LinkModel, chord: Scalar) -> Scalar:
    steps = len(radio.terminal_pattern) - 1
    return radio.terminal_pattern[np.uint32(np.int32(min(chord * f32(steps / 2), f32(steps))))] if steps else f32(1)


@inner
def _log(x: Scalar) -> Scalar:
    """Within 1e-7, by the series of artanh. Unlike the library's, it runs on many numbers at once."""
    bits = np.float64(x).view(np.int64) - 0x3FE6A09E667F3BCD  # the square root of a half
    mantissa = np.int64((bits & 0xFFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    return np.int32(bits >> 52) * math.log(2) + 2 * s * (1 + s * s * (1 / 3 + s * s * (1 / 5 + s * s / 7)))


@inner
def _gather(radio: LinkModel, sample: Sample, state: SearchState, c: Scalar) -> None:
    """Copy the neighbours of a cell side by side, and work out the coupling gain from each of their beams to it."""
    near, rows, count = state.near, state.rows, np.uint32(-(-sample.size[c] // VECTOR) * VECTOR)
    for n in range(count):
        d, copies = (sample.cell[c, n], sample.copies[c, n]) if n < sample.size[c] else (np.uint32(c), f32(0))
        for column in range(RAIN):
            near[column, n] = rows[d, column] * (copies if column in (DUTY, _WEIGHT) else f32(1))
        near[_COPIES, n] = copies
    x, y, z, rain = rows[c, _X], rows[c, _Y], rows[c, _Z], rows[c, RAIN]
    for n in range(count):
        ax, ay, az, distance = near[_AXIS_X, n], near[_AXIS_Y, n], near[_AXIS_Z, n], near[_RANGE, n]
        dx, dy, dz = x - near[_X, n] + ax * distance, y - near[_Y, n] + ay * distance, z - near[_Z, n] + az * distance
        nearness = f32(1) / np.sqrt(dx * dx + dy * dy + dz * dz)
        dx, dy, dz = dx * nearness, dy * nearness, dz * nearness
        gain = _satellite_gain(radio, _chord(dx, dy, dz, ax, ay, az), near[_COPIES, n])
        near[_TO_X, n], near[_TO_Y, n], near[_TO_Z, n] = dx, dy, dz
        risen = dx * x + dy * y + dz * z < 0
        near[_COUPLING, n] = near[_STRENGTH, n] * nearness * nearness * gain * rain if risen else f32(0)


@inner
def _beam(radio: LinkModel, rows: Floats, c: Scalar, s: Scalar) -> tuple[Scalar, Scalar, Scalar, Scalar, Scalar]:
    """The unit vector from a satellite to a cell, their distance, and the beam's power at 1 km."""
    x, y, z = radio.origin_km[s, 0], radio.origin_km[s, 1], radio.origin_km[s, 2]
    dx, dy, dz = rows[c, _X] - x, rows[c, _Y] - y, rows[c, _Z] - z
    distance, strength = np.sqrt(dx * dx + dy * dy + dz * dz), radio.snr_at_1km
    if radio.flux_altitude_km:
        strength *= (distance / radio.flux_altitude_km) ** 2
    elif radio.scan_loss_exponent:
        strength *= (
            abs(dx * x + dy * y + dz * z) / distance / np.sqrt(x * x + y * y + z * z)
        ) ** radio.scan_loss_exponent
    return f32(dx / distance), f32(dy / distance), f32(dz / distance), f32(distance), f32(strength)


@inner
def _sensitivity(rates: RateTable, snr: Scalar, rate_share: Scalar) -> Scalar:
    """-d log(rate) / d(interference), at the noise that leaves a share of Shannon's rate. A cell that would then have
    no rate is kept quieter than that."""
    sinr = max(np.expm1(np.log1p(snr) * max(rate_share, LEAST_SHARE)), 1.01 * rates.least_sinr)
    row = row_of(sinr)
    return f32(rates.loss[row] / rates.rate[row] * sinr / snr)


@inner
def _appraise(
    links: OrderedLinks, radio: LinkModel, state: SearchState, c: Scalar, k: Scalar, count: Scalar
) -> _Purchase:
    """What a link would suffer from the gathered neighbours, and cause them."""
    near, s = state.near, links.satellite[k]
    ax, ay, az, _, strength = _beam(radio, state.rows, c, s)
    x, y, z = f32(radio.origin_km[s, 0]), f32(radio.origin_km[s, 1]), f32(radio.origin_km[s, 2])
    sensitivity = _sensitivity(radio.rates, links.snr[k], state.rate_share[c])
    caused = suffered = f32(0)
    for n in range(np.uint32(-(-count // VECTOR) * VECTOR)):
        together = radio.together if near[_OWNER, n] == f32(s) else f32(1)
        dx, dy, dz = near[_X, n] - x, near[_Y, n] - y, near[_Z, n] - z
        nearness = f32(1) / np.sqrt(dx * dx + dy * dy + dz * dz)
        dx, dy, dz = dx * nearness, dy * nearness, dz * nearness
        gain = _satellite_gain(radio, _chord(dx, dy, dz, ax, ay, az), near[_COPIES, n])
        off_axis = _chord(dx, dy, dz, near[_AXIS_X, n], near[_AXIS_Y, n], near[_AXIS_Z, n])
        gain *= _terminal_gain(radio, off_axis)
        risen = dx * near[_X, n] + dy * near[_Y, n] + dz * near[_Z, n] < 0
        loss = near[_SENSITIVITY, n] * strength * nearness * nearness * gain * f32(risen)
        caused += together * near[_WEIGHT, n] * loss / (f32(1) + loss)
        off_axis = _chord(near[_TO_X, n], near[_TO_Y, n], near[_TO_Z, n], ax, ay, az)
        loss = sensitivity * near[_COUPLING, n] * _terminal_gain(radio, off_axis)
        suffered += together * near[DUTY, n] * loss / (f32(1) + loss)
    suffered = min(radio.caution * _SUFFERED * suffered, 30.0)
    limit = limit_of(min(links.enough[k] * np.exp(suffered), radio.most))
    return _Purchase(links.log_worth[k] - suffered, radio.caution * caused / radio.resources, limit, np.exp(-suffered))


@inner
def _offer(users: Scalar, price: Scalar, cost: Scalar, limit: Limit) -> tuple[Scalar, Scalar]:
    wanted = wanted_frames(users, price, cost)
    return real_offer(wanted, _log(wanted), limit.frames, limit.log_use, limit.last)


@inner
def _terms(state: SearchState, c: Scalar) -> tuple[Scalar, Limit]:
    return state.terms[c, 0], Limit(state.terms[c, 1], state.terms[c, 2], state.terms[c, 3])


@inner
def _count(links: OrderedLinks, state: SearchState, c: Scalar, sign: int) -> None:
    """Add a cell to its satellite's water-filling, or take it out."""
    s, users, (cost, limit) = links.satellite[state.link[c]], links.users[c], _terms(state, c)
    dual, rung = state.dual, state.rung[s]
    for g in range(np.uint64(len(state.ladder))):
        dual[s, g] += sign * users * _offer(users, state.ladder[g], cost, limit)[1]
    while rung + 1 < len(state.ladder) and dual[s, rung + 1] < dual[s, rung]:
        rung += 1
    while rung and dual[s, rung - 1] <= dual[s, rung]:
        rung -= 1
    state.rung[s] = rung


@inner
def _added(state: SearchState, s: Scalar, users: Scalar, purchase: _Purchase) -> Scalar:
    """What a cell would add to a satellite's V. It can only raise the price, and the dual is convex."""
    least = 1e300
    for g in range(state.rung[s], len(state.ladder)):
        with_it = state.dual[s, g] + users * _offer(users, state.ladder[g], purchase.cost, purchase.limit)[1]
        if with_it >= least:
            break
        least = with_it
    return least - state.dual[s, state.rung[s]] + users * purchase.log_worth


@inner
def _take(links: OrderedLinks, radio: LinkModel, state: SearchState, c: Scalar, k: Scalar, purchase: _Purchase) -> None:
    row, s, limit = state.rows[c], links.satellite[k], purchase.limit
    state.link[c], state.rate_share[c] = k, purchase.rate_share
    row[_AXIS_X], row[_AXIS_Y], row[_AXIS_Z], row[_RANGE], row[_STRENGTH] = _beam(radio, state.rows, c, s)
    row[_OWNER], row[_SENSITIVITY] = s, _sensitivity(radio.rates, links.snr[k], state.rate_share[c]) * row[RAIN]
    terms = state.terms[c]
    terms[0], terms[1], terms[2], terms[3] = purchase.cost, limit.frames, limit.log_use, limit.last


@inner
def _buy(links: OrderedLinks, radio: LinkModel, state: SearchState, c: Scalar) -> None:
    """Bring a cell's duty and weight up to date with its satellite's price."""
    users, (cost, limit) = links.users[c], _terms(state, c)
    price = state.ladder[state.rung[links.satellite[state.link[c]]]]
    frames = _offer(users, price, cost, limit)[0]
    spent = 1.0 if limit.frames == radio.most else min(max(frames * (price + cost) / users, _SATISFIED_WEIGHT), 1.0)
    state.rows[c, DUTY], state.rows[c, _WEIGHT] = frames / radio.resources, users * spent


@inner
def _visit(
    links: OrderedLinks, radio: LinkModel, sample: Sample, state: SearchState, c: Scalar, may_move: bool
) -> Scalar:
    """Place a cell that is not counted in any satellite. Returns what its move gains, or 0 if it stays."""
    users, held = links.users[c], state.link[c]
    _gather(radio, sample, state, c)
    best = _appraise(links, radio, state, c, held, sample.size[c])
    chosen, staying = held, _added(state, links.satellite[held], users, best)
    to_beat = staying + 1e-4 * users
    for k in range(links.start[c], links.start[c + 1] if may_move else 0):
        s = links.satellite[k]
        state.behind[k] *= f32(_FADING)
        if k == held or state.room[s] <= 0 or state.behind[k] > state.hopeless:
            continue
        undisturbed = limit_of(min(links.enough[k], radio.most))
        value = users * (links.log_worth[k] + _offer(users, state.ladder[state.rung[s]], 0.0, undisturbed)[1])
        if value > to_beat:
            purchase = _appraise(links, radio, state, c, k, sample.size[c])
            value = _added(state, s, users, purchase)
            if value > to_beat:
                best, chosen, to_beat = purchase, k, value
        state.behind[k] = (to_beat - value) / users
    state.room[links.satellite[held]] += 1
    state.room[links.satellite[chosen]] -= 1
    _take(links, radio, state, c, chosen, best)
    _count(links, state, c, 1)
    _buy(links, radio, state, c)
    return to_beat - staying if chosen != held else 0.0


@njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
def search(
    links: OrderedLinks, radio: LinkModel, sample: Sample, state: SearchState, order: Ints, afresh: bool, sweeps: int
) -> None:
    for c in range(len(order)):
        k = state.link[c]
        _take(links, radio, state, c, k, _Purchase(0.0, 0.0, limit_of(min(links.enough[k], radio.most)), 1.0))
        if not afresh:
            _count(links, state, c, 1)
    for sweep in range(sweeps + 1):  # unless afresh, the first only finds the costs of the links as they are
        gained = 0.0
        for c in range(len(order) if sweep or not afresh else 0):
            _buy(links, radio, state, c)
        for c in order:
            if sweep > 1 and (links.start[c + 1] - links.start[c] == 1 or links.users[c] < state.minor):
                continue
            if sweep or not afresh:
                _count(links, state, c, -1)
            gained += _visit(links, radio, sample, state, c, sweep > 0 or afresh)
        if afresh and not sweep:  # what was found among a part of the cells says little
            state.behind[:] = 0
        if sweep and gained < _SETTLED * links.users.sum():
            break
    for c in range(len(order)):
        _buy(links, radio, state, c)
