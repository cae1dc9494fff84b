"""Improving a beam plan one frame at a time, for sum(users * log(what a cell receives over all frames)).

A beam is taken away and given to the cell of its satellite that gains most: users * log(1 + rate / what the cell has
elsewhere), less the harm to the beams that are lit, to first order. If no cell gains, the beam stays dark. A cell's
last frame is worth everything, so a cell that has a frame keeps one.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Bools, Floats, Ints, Scalar
from ..records import IN_PLACE
from .leaks import Coupling, Leaks

inner = njit(error_model="numpy", fastmath=True, **IN_PLACE)
f32: Any = np.float32

_SATED = 0.2
"""How much the harm to a satisfied cell counts. It has something to spare, or can make it up with another frame."""


class Demand(NamedTuple):
    """The aims as the search sees them, in single precision."""

    start: Ints
    """[satellites + 1] As in `Aims`."""
    snr: Floats
    users: Floats
    enough: Floats
    """The sum of rates at which the cell has all that it wants."""
    least: Scalar
    most: Scalar
    """As in `Curve`."""


class Grid(NamedTuple):
    """A beam plan, with a row for each frame and a column for each beam of each satellite."""

    start: Ints
    """[satellites + 1] The columns of satellite `s` are `start[s] : start[s + 1]`."""
    aim: Ints
    """-1 where the beam is dark."""
    channel: Ints
    rate: Floats
    """As last worked out."""


class _Search(NamedTuple):
    demand: Demand
    coupling: Coupling
    grid: Grid
    received: Floats
    """[aims] The sum of its rates in the grid."""
    frames: Ints
    """[aims]"""
    noise: Floats
    """[channels, aims] With the interference, in the frame at hand."""
    harm: Floats
    """[channels, aims] The utility that lighting it would cost the others."""
    lit: Bools
    """[channels, aims]"""
    frailty: Floats
    """[columns] What the beam loses by a unit of interference, as it was added to `harm`."""


@inner
def _log1p(z: Scalar) -> Scalar:
    """Within 1e-5, by Abramowitz and Stegun 4.1.43. Unlike the library's, it runs on many numbers at once."""
    bits = f32(f32(1) + z).view(np.int32)
    f = np.int32((bits & 0x7FFFFF) | 0x3F800000).view(np.float32) - f32(1)
    series = f * (
        f32(0.99949556) + f * (f32(-0.49190896) + f * (f32(0.28947478) + f * (f32(-0.13606275) + f * f32(0.03215845))))
    )
    return f32(np.int32((bits >> 23) - 127)) * f32(0.69314718) + series + f32(1e-7)


@inner
def _rate(demand: Demand, snr: Scalar, noise: Scalar) -> Scalar:
    sinr = snr / max(noise, f32(1))
    return min(_log1p(sinr), demand.most) if sinr >= demand.least else f32(1e-7)


@inner
def _spread(leaks: Leaks, row: Scalar, factor: Scalar, onto: Floats) -> None:
    aim, power = leaks.aim, leaks.power
    for k in range(np.uint64(leaks.start[row]), np.uint64(leaks.start[row + 1])):
        onto[aim[k]] += factor * power[k]


@inner
def _rate_again(search: _Search, frame: Scalar, column: Scalar) -> None:
    """Bring a lit beam's rate up to date with its interference."""
    grid = search.grid
    a = grid.aim[frame, column]
    rate = _rate(search.demand, search.demand.snr[a], search.noise[grid.channel[frame, column], a])
    search.received[a] = max(search.received[a] + rate - grid.rate[frame, column], rate)
    grid.rate[frame, column] = rate


@inner
def _protect(search: _Search, frame: Scalar, column: Scalar) -> None:
    """Charge the beams that would reach a lit one."""
    _rate_again(search, frame, column)
    a, channel = search.grid.aim[frame, column], search.grid.channel[frame, column]
    snr, noise = search.demand.snr[a], max(search.noise[channel, a], f32(1))
    weight = search.demand.users[a] / max(search.received[a], f32(0.01) * min(snr, f32(1)))
    if search.received[a] >= search.demand.enough[a]:
        weight *= f32(_SATED)
    search.frailty[column] = weight * snr / (noise * (noise + snr))
    _spread(search.coupling.suffered, a, search.frailty[column], search.harm[channel])


@inner
def _shine(search: _Search, frame: Scalar, column: Scalar, on: bool) -> None:
    a, channel = search.grid.aim[frame, column], search.grid.channel[frame, column]
    search.lit[channel, a] = on
    _spread(search.coupling.caused, a, f32(1) if on else f32(-1), search.noise[channel])


@inner
def _strike(search: _Search, frame: Scalar, column: Scalar) -> None:
    """Take a beam out of the grid."""
    grid = search.grid
    a = grid.aim[frame, column]
    search.frames[a] -= 1
    search.received[a] = max(search.received[a] - grid.rate[frame, column], f32(1e-7)) if search.frames[a] else 0
    grid.aim[frame, column], grid.rate[frame, column] = -1, 0


@inner
def _best_on(search: _Search, s: Scalar, channel: Scalar) -> Scalar:
    """The bits of the highest gain, above the aim that has it; or 0. Such keys can be compared many at once."""
    snr, users, received = search.demand.snr, search.demand.users, search.received
    noise, harm, lit = search.noise[channel], search.harm[channel], search.lit[channel]
    demand, enough, best = search.demand, search.demand.enough, np.int64(0)
    for a in range(np.uint64(search.demand.start[s]), np.uint64(search.demand.start[s + 1])):
        rate = min(_rate(demand, snr[a], noise[a]), max(enough[a] - received[a], f32(0)))
        # log(1 + z) is near z / (1 + z / 2).
        base = received[a] + f32(0.5) * rate if received[a] > 0 else f32(1e-20)
        gain = users[a] * rate / base - harm[a]
        key = np.int64(f32(gain).view(np.int32)) << 32 | np.int64(a)
        best = max(best, np.int64(0) if lit[a] or rate <= 0 else key)
    return best


@inner
def _relight(search: _Search, frame: Scalar, s: Scalar, column: Scalar) -> bool:
    """Give one beam to the cell that gains most. Returns whether any does."""
    grid, channels = search.grid, len(search.noise)
    if grid.aim[frame, column] >= 0:
        _shine(search, frame, column, False)
        harm = search.harm[grid.channel[frame, column]]
        _spread(search.coupling.suffered, grid.aim[frame, column], -search.frailty[column], harm)
        _strike(search, frame, column)
    best = np.int64(0)
    for turn in range(channels):
        channel = (turn + column) % channels
        key = _best_on(search, s, channel)
        if key > best:
            best, grid.channel[frame, column] = key, channel
    if best == 0:
        return False
    a = grid.aim[frame, column] = best & 0xFFFFFFFF
    search.frames[a] += 1
    _shine(search, frame, column, True)
    _protect(search, frame, column)
    return True


@inner
def _visit(search: _Search, frame: Scalar, movable: Ints, afresh: bool, open_to: Bools) -> None:
    grid, coupling, columns = search.grid, search.coupling, search.grid.aim.shape[1]
    widest = 0
    for s in movable:
        open_to[s], widest = True, max(widest, grid.start[s + 1] - grid.start[s])
        for column in range(grid.start[s], grid.start[s + 1]):
            if afresh and grid.aim[frame, column] >= 0:
                _strike(search, frame, column)
    for channel in range(len(search.noise)):
        noise, harm, lit = search.noise[channel], search.harm[channel], search.lit[channel]
        for a in range(len(noise)):
            noise[a], harm[a], lit[a] = coupling.floor[a], coupling.far_harm[a], False
    for column in range(columns):
        if grid.aim[frame, column] >= 0:
            _shine(search, frame, column, True)
    for column in range(columns if len(movable) else 0):
        if grid.aim[frame, column] >= 0:
            _protect(search, frame, column)
    for beam in range(widest):  # satellites take turns, and no one is always first
        for n in range(len(movable)):
            s = movable[(n + frame) % len(movable)]
            column = grid.start[s] + beam
            if column < grid.start[s + 1] and (open_to[s] or grid.aim[frame, column] >= 0):
                open_to[s] = _relight(search, frame, s, column)
    for column in range(columns):
        if grid.aim[frame, column] >= 0:
            _rate_again(search, frame, column)


class Sweep(NamedTuple):
    frames: Ints
    """Those to visit, in order."""
    movable: Ints
    """The positions of the satellites whose beams may change. With none, only the rates are worked out."""
    afresh: bool
    """Whether a frame's movable beams are all taken away first, and not one at a time."""


@njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
def refill(demand: Demand, coupling: Coupling, grid: Grid, channels: int, sweep: Sweep) -> None:
    """Change `grid` in place."""
    size, shape = len(demand.snr), (channels, len(demand.snr))
    search = _Search(
        demand,
        coupling,
        grid,
        received=np.zeros(size, np.float32),
        frames=np.zeros(size, np.int32),
        noise=np.empty(shape, np.float32),
        harm=np.empty(shape, np.float32),
        lit=np.empty(shape, np.bool_),
        frailty=np.empty(grid.aim.shape[1], np.float32),
    )
    for frame in range(len(grid.aim)):
        for column in range(grid.aim.shape[1]):
            a = grid.aim[frame, column]
            if a >= 0:
                search.received[a] += grid.rate[frame, column]
                search.frames[a] += 1
    open_to = np.empty(len(grid.start), np.bool_)
    for frame in sweep.frames:
        _visit(search, frame, sweep.movable, sweep.afresh, open_to)
