"""The coupling gain from each beam to each terminal, for a planner: near pairs one by one, and far ones lumped.

A *target* is a satellite with a cell, and so both a beam and the terminal that listens to it. Targets lie in *tiles* of
`LANES`, which share a satellite and are near each other, so that the processor can work on a whole tile at once.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Floats, Ints, Scalar
from ....sims.radio.airspace import BeamTargets
from ....sims.radio.antennas import Antennas, satellite_table
from ....sims.radio.visibility import VisibleTerminals, visible_from
from ..kernel_options import IN_PLACE

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
inner = njit(error_model="numpy", fastmath=True, forceinline=True, **IN_PLACE)
f32: Any = np.float32

LANES = 16
UNKNOWN, HEARD, PLACED = range(3)
"""A target's frames are not known, or are given, or are to be found."""

_OVERWHELMING = 1e3
"""A coupling counts for no more than so many times what would cost a whole rate, so that taking it off a sum leaves the
sum's digits."""


class Gains(NamedTuple):
    """A sparse matrix of coupling gains over the targets, whose entries are whole tiles."""

    start: Ints
    """[targets + 1] The entries of row `a` are `start[a] : start[a + 1]`."""
    tile: Ints
    """[entries]"""
    power: Ints
    """[entries, LANES] The upper halves of single-precision numbers, since reading them is most of a planner's time."""


class Coupling(NamedTuple):
    caused: Gains
    """A row for each beam, of the terminals that it reaches."""
    suffered: Gains
    """A row for each terminal, of the beams that reach it."""
    floor: Floats
    """[targets] The noise, and the mean of the couplings that `caused` does not list."""
    far_cost: Floats
    """[targets] The utility that a frame of the beam costs the terminals that do not list it."""


class Usage(NamedTuple):
    """[targets] What is expected of each in one channel of one frame. The spare lanes of a tile have zeros."""

    duty: Floats
    """The chance that it is lit."""
    sensitivity: Floats
    """The share of its rate that it loses by a unit of interference."""
    weight: Floats
    """The utility that it loses with all its rate, counting that chance."""
    role: Ints
    """[tiles] Only a pair of which one is `PLACED`, and the other is not `UNKNOWN`, can be listed."""


class _View(NamedTuple):
    """Some tiles, as one satellite sees them."""

    tile: Ints
    direction: Floats
    """[3, tiles x LANES]"""
    power: Floats
    """[tiles x LANES] From a beam of strength 1 that points straight at the terminal; 0 under the horizon."""
    centre: Floats
    """[3, tiles] The mean direction."""
    radius: Floats
    """[tiles] The longest chord from there."""
    worst_loss: Floats
    """[tiles] The most of power x sensitivity."""
    cost: Floats
    """[tiles] The sum of power x sensitivity x weight."""


class _Beams(NamedTuple):
    strength: Floats
    """[targets] 0 in spare lanes."""
    pattern: Floats
    sharpness: Scalar
    near: Scalar


class _Entries(NamedTuple):
    """Those of a `Gains`, in any order."""

    row: Ints
    tile: Ints
    power: Ints


def couple(targets: BeamTargets, usage: Usage, antennas: Antennas, near: float) -> Coupling:
    """Each satellite's targets must fill whole tiles. Couplings are left out where neither end is placed.

    They are lumped if none in the tile costs the share `near` of a rate.
    """
    floor, far_cost = np.ones(len(usage.duty), f32), np.zeros(len(usage.duty), f32)
    strength = (targets.strength * (usage.duty > 0)).astype(f32)
    beams = _Beams(strength, satellite_table(antennas).astype(f32), f32(antennas.sharpness), f32(near))
    # A tile is taken to see a satellite if its first or its last target does.
    up, ground_m = (part.reshape(3, -1, LANES)[:, :, [0, -1]].T.copy() for part in (targets.up, targets.ground_m))
    horizon_m = (up * ground_m).sum(axis=-1)
    found, placed = [], usage.role == PLACED
    for s, origin_m in enumerate(targets.origin_m):
        first, end = (targets.start[s : s + 2] // LANES).tolist()
        seen = (np.einsum("etx,x->et", up, origin_m) > horizon_m).any(axis=0)
        if not placed[first:end].any():
            seen &= placed
        seen[first:end] = True
        tiles = np.flatnonzero(seen)
        visible = visible_from(origin_m, targets, (tiles[:, None] * LANES + np.arange(LANES)).ravel(), antennas)
        view = _tiled_view(tiles, visible, origin_m, targets.ground_m, usage)
        own = int(np.searchsorted(tiles, first))
        found.append(_scan(view, own, own + end - first, usage, beams, floor, far_cost))
    caused, suffered = (_by_rows(parts, len(floor)) for parts in zip(*found, strict=True))
    return Coupling(caused, suffered, floor, far_cost)


def powers_of(gains: Gains, entries: Ints) -> Floats:
    """[entries, LANES]"""
    return (gains.power[entries].astype(np.uint32) << 16).view(f32)


def _by_rows(parts: tuple[_Entries, ...], rows: int) -> Gains:
    start = np.zeros(rows + 2, np.int64)
    np.cumsum(np.bincount(np.concatenate([part.row for part in parts]), minlength=rows), out=start[2:])
    gains = Gains(start[:-1], np.empty(start[-1], np.uint32), np.empty((start[-1], LANES), np.uint16))
    for part in parts:
        _insert(part, gains)
    return gains


@kernel
def _insert(entries: _Entries, gains: Gains) -> None:
    """Until all are in, `gains.start[a + 1]` is where the next entry of row `a` goes."""
    for n in range(len(entries.row)):
        at = gains.start[entries.row[n] + 1]
        gains.start[entries.row[n] + 1], gains.tile[at] = at + 1, entries.tile[n]
        for lane in range(LANES):
            gains.power[at, lane] = entries.power[n, lane]


@inner
def _chord2(one: Floats, a: Scalar, other: Floats, b: Scalar) -> Scalar:
    x, y, z = one[0, a] - other[0, b], one[1, a] - other[1, b], one[2, a] - other[2, b]
    return x * x + y * y + z * z


@kernel
def _tiled_view(tiles: Ints, visible: VisibleTerminals, origin_m: Floats, ground_m: Floats, usage: Usage) -> _View:
    size, found = len(tiles), 0
    direction, power, by_tile = np.empty((3, size * LANES), f32), np.zeros(size * LANES, f32), np.zeros((6, size), f32)
    view = _View(tiles, direction, power, by_tile[:3], by_tile[3], by_tile[4], by_tile[5])
    for t in range(size):
        for lane in range(LANES):
            n, d = t * LANES + lane, tiles[t] * LANES + lane
            x, y, z = ground_m[0, d] - origin_m[0], ground_m[1, d] - origin_m[1], ground_m[2, d] - origin_m[2]
            nearness = 1 / np.sqrt(x * x + y * y + z * z)
            direction[0, n], direction[1, n], direction[2, n] = x * nearness, y * nearness, z * nearness
            for axis in range(3):
                view.centre[axis, t] += direction[axis, n] / f32(LANES)
            if found < len(visible.target) and visible.target[found] == d:
                power[n] = visible.power[found]
                found += 1
            view.worst_loss[t] = max(view.worst_loss[t], power[n] * usage.sensitivity[d])
            view.cost[t] += power[n] * usage.sensitivity[d] * usage.weight[d]
        for n in range(t * LANES, (t + 1) * LANES):
            view.radius[t] = max(view.radius[t], _chord2(direction, n, view.centre, t))
        view.radius[t] = np.sqrt(view.radius[t])
    return view


@inner
def _side_lobes(x: Scalar) -> Scalar:
    """The satellite's pattern without its ripple, which falls as 4 / (pi x^3)."""
    return f32(1) / (f32(1) + f32(np.pi / 4) * x * x * x)


@inner
def _couplings(view: _View, usage: Usage, beams: _Beams, a: Scalar, v: Scalar, steps: Ints, couplings: Floats) -> None:
    """[LANES] From the beam at place `a` of the view onto the terminals of its tile `v`."""
    strength = beams.strength[view.tile[a // LANES] * LANES + a % LANES]
    first, victims, scale = np.uint64(v * LANES), np.uint64(view.tile[v] * LANES), f32(len(beams.pattern) - 2)
    for j in range(np.uint64(len(steps))):
        chord2 = _chord2(view.direction, np.uint64(a), view.direction, first + j)
        steps[j] = np.int32(np.sqrt(chord2 * (f32(1) - f32(0.25) * chord2)) * scale + f32(0.5))
    for j in range(LANES):
        couplings[j] = beams.pattern[steps[j]]
    for j in range(np.uint64(len(steps))):
        most = f32(_OVERWHELMING) / usage.sensitivity[victims + j] if usage.sensitivity[victims + j] else f32(0)
        couplings[j] = min(couplings[j] * strength * view.power[first + j], most)
    if a // LANES == v:
        couplings[a % LANES] = 0  # a beam does not disturb itself


@inner
def _append(entries: _Entries, n: Scalar, row: Scalar, tile: Scalar, powers: Floats) -> None:
    entries.row[n], entries.tile[n] = row, tile
    for lane in range(LANES):
        entries.power[n, lane] = (f32(powers[lane]).view(np.uint32) + 0x8000) >> 16


@kernel
def _grown(entries: _Entries, used: int, size: int) -> _Entries:
    """A copy of the first `used`, with room for `size`."""
    grown = _Entries(np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty((size, LANES), np.uint16))
    for n in range(used):
        grown.row[n], grown.tile[n] = entries.row[n], entries.tile[n]
        for lane in range(LANES):
            grown.power[n, lane] = entries.power[n, lane]
    return grown


@kernel
def _scan(
    view: _View, first: int, end: int, usage: Usage, beams: _Beams, floor: Floats, far_cost: Floats
) -> tuple[_Entries, _Entries]:
    """The entries of `caused` and of `suffered` for one satellite's beams, which are the tiles `first : end` of its
    view. The rest is added to `floor` and `far_cost`. There a coupling costs no more than a whole rate."""
    size, sensitivity = len(view.tile), usage.sensitivity
    caused = _Entries(np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty((0, LANES), np.uint16))
    suffered, rows, columns = caused, 0, 0
    far_gain, near = np.zeros(size, f32), np.empty(size, np.bool_)
    steps, couplings, worst = np.empty(LANES, np.uint32), np.empty((LANES, LANES), f32), np.empty(LANES, f32)
    for a in range(first, end):
        own, strongest, radiated, cost = np.uint64(view.tile[a] * LANES), f32(0), f32(0), f32(0)
        for beam in range(own, own + np.uint64(LANES)):
            strongest, radiated = (
                max(strongest, beams.strength[beam]),
                radiated + usage.duty[beam] * beams.strength[beam],
            )
        for v in range(size):
            apart = np.sqrt(_chord2(view.centre, a, view.centre, v))
            closest = max(apart - view.radius[a] - view.radius[v], f32(0))
            counts = usage.role[view.tile[a]] == PLACED or usage.role[view.tile[v]] == PLACED
            near[v] = counts and strongest * view.worst_loss[v] * _side_lobes(beams.sharpness * closest) >= beams.near
            gain = f32(0) if near[v] or not counts else _side_lobes(beams.sharpness * max(apart, view.radius[a]))
            far_gain[v] += radiated * gain
            cost += view.cost[v] * gain
        for beam in range(own, own + np.uint64(LANES)):
            far_cost[beam] += beams.strength[beam] * cost
        close = np.flatnonzero(near)
        if max(rows, columns) + LANES * len(close) > len(caused.row):
            room = 2 * (max(rows, columns) + LANES * len(close))
            caused, suffered = _grown(caused, rows, room), _grown(suffered, columns, room)
        for v in close:
            victims = np.uint64(view.tile[v] * LANES)
            limit = f32(beams.near if usage.role[view.tile[a]] + usage.role[view.tile[v]] >= HEARD + PLACED else 1e30)
            worst[:] = 0
            for i in range(np.uint64(LANES)):
                _couplings(view, usage, beams, a * LANES + np.int64(i), v, steps, couplings[i])
                listed = False
                for j in range(np.uint64(len(steps))):
                    loss = couplings[i, j] * sensitivity[victims + j]
                    worst[j], listed = max(worst[j], loss), listed | (loss >= limit)
                if listed:
                    _append(caused, rows, own + i, view.tile[v], couplings[i])
                    rows += 1
                for j in range(np.uint64(0 if listed else len(steps))):
                    floor[victims + j] += (
                        usage.duty[own + i] * couplings[i, j] / (f32(1) + couplings[i, j] * sensitivity[victims + j])
                    )
            for j in range(np.uint64(LANES)):
                if worst[j] >= limit:
                    _append(suffered, columns, victims + j, view.tile[a], couplings[:, j])
                    columns += 1
            for i in range(np.uint64(LANES)):
                cost = f32(0)
                for j in range(np.uint64(len(steps))):
                    loss = couplings[i, j] * sensitivity[victims + j] if worst[j] < limit else f32(0)
                    cost += usage.weight[victims + j] * loss / (f32(1) + loss)
                far_cost[own + i] += cost
    for n in range(size * LANES):
        floor[view.tile[n // LANES] * LANES + n % LANES] += view.power[n] * far_gain[n // LANES]
    return _grown(caused, rows, rows), _grown(suffered, columns, columns)
