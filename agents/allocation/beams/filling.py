"""Improving a beam plan one frame at a time, for sum(users * log(what a cell receives over all frames)).

Lighting a target gains users * log(1 + rate / what its cell has elsewhere), less the interference cost to the beams
that are lit, to first order. A frame is filled with the target that gains most, over all satellites and channels, until
none gains. A cell's only frame is worth everything, so a cell that has a frame keeps one, and beams that could take its
last MODCOD away are barred.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from ....sims.arrays import Floats, Ints, Scalar
from ..kernel_options import IN_PLACE
from .coupling import LANES, Coupling, Gains
from .rate_table import RateTable, row_of

inner = njit(error_model="numpy", fastmath=True, forceinline=True, **IN_PLACE)
f32: Any = np.float32

_SATISFIED_WEIGHT = 0.2
"""How much a loss to a satisfied cell counts. It has something to spare, or can make it up with another frame."""
_GUARD = 0.25
"""The share of its margin that one beam may take from a cell's only frame."""
_GOOD_ENOUGH = 0.97
"""A target is lit if it gains this share of the most that any other might. It saves looking at all near-ties again."""


class Targets(NamedTuple):
    """[targets] In single precision. The spare lanes of a tile have no users."""

    snr: Floats
    users: Floats
    enough: Floats
    """The sum of rates at which the cell has all that it wants."""
    owner: Ints
    """[tiles] The satellite's position."""
    start: Ints
    """[satellites + 1] The tiles of satellite `s` are `start[s] : start[s + 1]`."""
    rates: RateTable


class BeamGrid(NamedTuple):
    """A beam plan, with a row for each distinct frame and a column for each beam of each satellite."""

    start: Ints
    """[satellites + 1] The columns of satellite `s` are `start[s] : start[s + 1]`."""
    target: Ints
    """-1 where the beam is dark."""
    channel: Ints
    rate: Floats
    """As last worked out, for all the repeats together."""
    repeats: Floats
    """[rows] How many of the slot's frames are copies of the row."""


class Sweep(NamedTuple):
    frames: Ints
    """Those to visit, in order."""
    movable: Ints
    """The positions of the satellites whose beams may change. With none, only the rates are worked out."""
    afresh: bool
    """Whether a frame's movable beams are all taken away first."""
    exchange: bool
    """Whether each beam is then taken away in turn, and given to the target of its satellite that gains most. Dark
    beams are lit in any case, where that gains."""


class _Search(NamedTuple):
    targets: Targets
    coupling: Coupling
    grid: BeamGrid
    received: Floats
    """[targets] The sum of its rates in the grid."""
    working: Ints
    """[targets] Its beams that have a rate."""
    noise: Floats
    """[channels, targets] With the interference, in the frame at hand."""
    cost: Floats
    """[channels, targets] The utility that lighting it would take from the others."""
    barred: Ints
    """[channels, targets] The bit 1 if it is lit, and the bit 2 if it would endanger a cell's only frame."""
    exposure: Floats
    """[columns] What the beam loses by a unit of interference, as it was added to `cost`."""
    free: Ints
    """[satellites] No column before this one is dark."""
    heap: Ints
    """[tiles + 1] The bits of the most that a tile might gain, above the tile; the largest is first."""


def _type_add_tile(context: Any, onto: Any, tile: Any, power: Any, row: Any, factor: Any) -> Any:
    """onto[tile * LANES:][:LANES] += factor * power[row], as one vector. Numba would unroll so short a loop."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def address(argument: int, vector: Any) -> Any:
            data = context.make_array(signature.args[argument])(context, builder, values[argument]).data
            return builder.gep(builder.bitcast(data, vector.as_pointer()), [values[argument + 1]])

        floats, words, halves = (
            ir.VectorType(kind, LANES) for kind in (ir.FloatType(), ir.IntType(32), ir.IntType(16))
        )
        powers = builder.zext(builder.load(address(2, halves), align=2), words)
        powers = builder.bitcast(builder.shl(powers, ir.Constant(words, [16] * LANES)), floats)
        factors = ir.Constant(floats, None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, values[4], ir.IntType(32)(lane))
        sums = address(0, floats)
        builder.store(builder.fadd(builder.load(sums, align=4), builder.fmul(factors, powers)), sums, align=4)

    return types.void(onto, types.int64, power, types.int64, types.float32), generate


_add_tile: Any = intrinsic(_type_add_tile)


@inner
def _spread(gains: Gains, a: Scalar, factor: Scalar, onto: Floats) -> None:
    for n in range(np.uint64(gains.start[a]), np.uint64(gains.start[a + 1])):
        _add_tile(onto, gains.tile[n], gains.power, np.int64(n), factor)


@inner
def _set_rate(search: _Search, frame: Scalar, column: Scalar, rate: Scalar) -> None:
    grid = search.grid
    a, old = grid.target[frame, column], grid.rate[frame, column]
    search.working[a] += np.int32(rate > 0) - np.int32(old > 0)
    search.received[a] = max(search.received[a] + rate - old, rate, f32(1e-30)) if search.working[a] else 0
    grid.rate[frame, column] = rate


@inner
def _rate_again(search: _Search, frame: Scalar, column: Scalar) -> Scalar:
    """Bring a lit beam's rate up to date with its interference. Returns its row of the table."""
    a, channel = search.grid.target[frame, column], search.grid.channel[frame, column]
    row = row_of(search.targets.snr[a] / max(search.noise[channel, a], f32(1)))
    _set_rate(search, frame, column, search.targets.rates.rate[row] * search.grid.repeats[frame])
    return row


@inner
def _protect(search: _Search, frame: Scalar, column: Scalar) -> None:
    """Charge the beams that would reach a lit one."""
    targets, suffered, row = search.targets, search.coupling.suffered, _rate_again(search, frame, column)
    a, channel = search.grid.target[frame, column], search.grid.channel[frame, column]
    noise = max(search.noise[channel, a], f32(1))
    weight = targets.users[a] * (f32(_SATISFIED_WEIGHT) if search.received[a] >= targets.enough[a] else f32(1))
    search.exposure[column] = weight * (targets.rates.loss[row] / max(search.received[a], f32(1e-30))) / noise
    _spread(suffered, a, search.exposure[column], search.cost[channel])
    if targets.rates.least_sinr and search.working[a] == 1 and targets.rates.rate[row]:
        most = f32(_GUARD) * max(targets.snr[a] / targets.rates.least_sinr - noise, f32(0))
        for n in range(suffered.start[a], suffered.start[a + 1]):
            for lane in range(LANES):
                if suffered.power[n, lane] > f32(most).view(np.uint32) >> 16:
                    search.barred[channel, suffered.tile[n] * LANES + lane] |= 2


@inner
def _shine(search: _Search, frame: Scalar, column: Scalar, on: bool) -> None:
    a, channel = search.grid.target[frame, column], search.grid.channel[frame, column]
    search.barred[channel, a] = search.barred[channel, a] | 1 if on else search.barred[channel, a] & 2
    _spread(search.coupling.caused, a, f32(1) if on else f32(-1), search.noise[channel])


@inner
def _strike(search: _Search, frame: Scalar, column: Scalar) -> None:
    """Take a beam out of the grid."""
    _set_rate(search, frame, column, f32(0))
    search.grid.target[frame, column] = -1


@inner
def _light(search: _Search, frame: Scalar, column: Scalar, a: Scalar, channel: Scalar) -> None:
    search.grid.target[frame, column], search.grid.channel[frame, column] = a, channel
    _shine(search, frame, column, True)
    _protect(search, frame, column)


@inner
def _best_on(search: _Search, frame: Scalar, tile: Scalar, channel: Scalar) -> Scalar:
    """The bits of a tile's highest gain on a channel, with the lane in the last four; or 0 if none gains."""
    targets, received, repeats, best = search.targets, search.received, search.grid.repeats[frame], np.int32(0)
    noise, cost, barred = search.noise[channel], search.cost[channel], search.barred[channel]
    for lane in range(np.uint64(LANES)):
        a = np.uint64(tile * LANES) + lane
        rate = targets.rates.rate[row_of(targets.snr[a] / max(noise[a], f32(1)))]
        # Only a single frame may be of just some use.
        lacking = max(targets.enough[a] - received[a], f32(0))
        rate = min(rate, lacking) if rate * (repeats - f32(1)) <= lacking else f32(0)
        share = rate / (received[a] + f32(0.5) * repeats * rate + f32(1e-35))  # log(1 + z) is near z / (1 + z / 2)
        # A cell with nothing comes before all others. Among those, the quietest channel does.
        gain = (
            targets.users[a] * share - cost[a]
            if received[a] > 0
            else f32(1e30) / (noise[a] + cost[a] / targets.users[a])
        )
        key = np.int32(f32(gain).view(np.int32) & -LANES) | np.int32(lane)
        best = max(best, np.int32(key) if (barred[a] == 0) & (rate > 0) else np.int32(0))
    return np.int32(best)


@inner
def _best_of(search: _Search, frame: Scalar, tile: Scalar, first_channel: Scalar) -> tuple[Scalar, Scalar]:
    """The same over all channels, and that channel."""
    best, best_channel, channels = np.int32(0), 0, len(search.noise)
    for turn in range(channels):
        channel = first_channel + turn - channels * (first_channel + turn >= channels)
        key = _best_on(search, frame, tile, channel)
        if key > best:
            best, best_channel = key, channel
    return best, best_channel


@inner
def _sink(heap: Ints, size: Scalar, at: Scalar, entry: Scalar) -> None:
    """Put an entry in the heap, at a place or below it."""
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += (child + 1 < size) & (heap[child + 1] > heap[child])
        if heap[child] <= entry:
            break
        heap[at], at = heap[child], child
    heap[at] = entry


@inner
def _dark_column(search: _Search, frame: Scalar, s: Scalar) -> Scalar:
    """One of a satellite's, or -1."""
    while search.free[s] < search.grid.start[s + 1] and search.grid.target[frame, search.free[s]] >= 0:
        search.free[s] += 1
    return search.free[s] if search.free[s] < search.grid.start[s + 1] else -1


@inner
def _fill(search: _Search, frame: Scalar, movable: Ints, all_dark: bool) -> None:
    """Gains only fall as beams are lit, so a tile is looked at again only when it is at the top of the heap."""
    targets, heap, size, channels = search.targets, search.heap, 0, len(search.noise)
    for s in movable:
        search.free[s] = search.grid.start[s]
        for tile in range(targets.start[s], targets.start[s + 1] if _dark_column(search, frame, s) >= 0 else 0):
            key = _best_on(search, frame, tile, 0) if all_dark else _best_of(search, frame, tile, 0)[0]
            heap[size] = np.int64(key) << 32 | tile
            size += key > 0
    for at in range(size // 2 - 1, -1, -1):
        _sink(heap, size, at, heap[at])
    while size:
        tile = heap[0] & 0xFFFFFFFF
        column, key = _dark_column(search, frame, targets.owner[tile]), np.int32(0)
        if column >= 0:
            key, channel = _best_of(search, frame, tile, column % channels)
            rival = np.int32(max(heap[1] if size > 1 else 0, heap[2] if size > 2 else 0) >> 32)
            if key > 0 and np.int32(key).view(np.float32) >= f32(_GOOD_ENOUGH) * np.int32(rival).view(np.float32):
                _light(search, frame, column, tile * LANES + key % LANES, channel)
        size -= key == 0
        _sink(heap, size, 0, np.int64(key) << 32 | tile if key else heap[size])


@inner
def _exchange(search: _Search, frame: Scalar, s: Scalar, column: Scalar) -> None:
    """Give a lit beam to the target of its satellite that gains most, or leave it dark if none does."""
    grid, held = search.grid, search.grid.target[frame, column]
    channel = grid.channel[frame, column]
    if search.working[held] == 1 and grid.rate[frame, column] > 0:
        return
    _shine(search, frame, column, False)
    _spread(search.coupling.suffered, held, -search.exposure[column], search.cost[channel])
    _strike(search, frame, column)
    best, best_tile = np.int32(0), 0
    for tile in range(search.targets.start[s], search.targets.start[s + 1]):
        key = _best_on(search, frame, tile, channel)
        if key > best:
            best, best_tile = key, tile
    if best:
        _light(search, frame, column, best_tile * LANES + best % LANES, channel)


@inner
def _visit(search: _Search, frame: Scalar, sweep: Sweep) -> None:
    grid, coupling, columns, all_dark = search.grid, search.coupling, search.grid.target.shape[1], True
    for s in sweep.movable:
        for column in range(grid.start[s], grid.start[s + 1] if sweep.afresh else 0):
            if grid.target[frame, column] >= 0:
                _strike(search, frame, column)
    for channel in range(len(search.noise)):
        noise, cost, barred = search.noise[channel], search.cost[channel], search.barred[channel]
        for a in range(len(noise)):
            noise[a], cost[a], barred[a] = coupling.floor[a], coupling.far_cost[a], 0
    for column in range(columns):
        if grid.target[frame, column] >= 0:
            all_dark = False
            _shine(search, frame, column, True)
    for column in range(columns if len(sweep.movable) else 0):
        if grid.target[frame, column] >= 0:
            _protect(search, frame, column)
    if sweep.afresh:
        _fill(search, frame, sweep.movable, all_dark)
    for s in sweep.movable:
        for column in range(grid.start[s], grid.start[s + 1] if sweep.exchange else 0):
            if grid.target[frame, column] >= 0:
                _exchange(search, frame, s, column)
    if sweep.exchange or not sweep.afresh:
        _fill(search, frame, sweep.movable, False)
    for column in range(columns):
        if grid.target[frame, column] >= 0:
            _rate_again(search, frame, column)


@njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
def fill_frames(targets: Targets, coupling: Coupling, grid: BeamGrid, channels: int, sweep: Sweep) -> Floats:
    """Change `grid` in place. Returns [targets], the sum of each one's rates."""
    size, shape = len(targets.snr), (channels, len(targets.snr))
    search = _Search(
        targets,
        coupling,
        grid,
        received=np.zeros(size, np.float32),
        working=np.zeros(size, np.int32),
        noise=np.empty(shape, np.float32),
        cost=np.empty(shape, np.float32),
        barred=np.empty(shape, np.uint8),
        exposure=np.empty(grid.target.shape[1], np.float32),
        free=np.empty(len(grid.start), np.int64),
        heap=np.zeros(len(targets.owner) + 1, np.int64),
    )
    for frame in range(len(grid.target)):
        for column in range(grid.target.shape[1]):
            a = grid.target[frame, column]
            if a >= 0:
                search.received[a] += grid.rate[frame, column]
                search.working[a] += grid.rate[frame, column] > 0
    for frame in sweep.frames:
        _visit(search, frame, sweep)
    return search.received
