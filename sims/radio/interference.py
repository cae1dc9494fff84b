"""The interference that each lit beam meets: the sum over every other beam of its frame and channel.

Nothing is lumped or dropped. The sum runs satellite by satellite, so its order does not depend on the threads.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..arrays import Floats, Ints, offsets
from ..threads import in_threads, thread_count
from .airspace import Aims
from .antennas import Antennas, satellite_table
from .rain import fade_at
from .visibility import Sight, sight_from

_BEAMS_FOR_A_THREAD = 20_000


class Lighting(NamedTuple):
    """When aims are lit. A *turn* is one channel in one frame: frame x channels + channel."""

    start: Ints
    """[aims + 1] The turns of aim `a` are `turn[start[a] : start[a + 1]]`, ascending."""
    turn: Ints


class _Timetable(NamedTuple):
    """One satellite's beams, by turn."""

    start: Ints
    """[turns + 1]"""
    aim: Ints
    """Counted from the satellite's first aim, `first`."""
    first: int
    axis: Floats
    """[3, its aims]"""
    strength: Floats


def interference(aims: Aims, antennas: Antennas, lit: Lighting, heard: Lighting) -> Floats:
    """[heard.turn] The interference over the noise. `heard` is `lit`, or the part of it that is of interest."""
    total, pattern = np.zeros(len(heard.turn)), satellite_table(antennas)
    turns = int(lit.turn.max(initial=0)) + 1
    listeners = np.flatnonzero(np.diff(heard.start))

    def add_up(among: Ints) -> None:
        for s, origin_m in enumerate(aims.origin_m):
            sight = sight_from(origin_m, aims, among, antennas)
            if len(sight.aim):
                _expose(_timetable(aims, lit, s, turns), sight, pattern, heard, total)

    threads = min(thread_count(), 1 + len(total) // _BEAMS_FOR_A_THREAD)
    cuts = np.searchsorted(heard.start[listeners], np.linspace(0, len(total), threads + 1)[1:-1])
    in_threads(add_up, np.split(listeners, cuts))
    return total


def leaks_between(aims: Aims, antennas: Antennas, beam: Ints, terminal: Ints) -> Floats:
    """For pairs of aims, what the first's beam adds to the second's interference when they are lit together."""
    origin_m = aims.origin_m[np.searchsorted(aims.start, beam, side="right") - 1].T
    line_m = aims.ground_m[:, terminal] - origin_m
    range_m = np.linalg.norm(line_m, axis=0)
    direction = line_m / range_m
    sine = np.linalg.norm(np.cross(direction, aims.axis[:, beam], axis=0), axis=0)
    off_axis_deg = np.degrees(np.arccos((direction * aims.axis[:, terminal]).sum(axis=0).clip(-1, 1)))
    elevation_deg = np.degrees(np.arcsin(-(direction * aims.up[:, terminal]).sum(axis=0).clip(-1, 1)))
    gain = antennas.satellite_gain(sine) * antennas.terminal_gain(off_axis_deg) * (elevation_deg > 0)
    if aims.fades_db.shape[1]:
        gain *= 10 ** (-fade_at(aims.fades_db, terminal, elevation_deg) / 10)
    return antennas.snr_at_1m / range_m**2 * aims.strength[beam] * gain * (beam != terminal)


def _timetable(aims: Aims, lit: Lighting, s: int, turns: int) -> _Timetable:
    first, end = int(aims.start[s]), int(aims.start[s + 1])
    turn = lit.turn[lit.start[first] : lit.start[end]]
    aim = np.repeat(np.arange(end - first, dtype=np.uint32), np.diff(lit.start[first : end + 1]))
    order = np.argsort(turn.astype(np.min_scalar_type(turns)), kind="stable")  # a radix sort, if narrow
    start = offsets(np.bincount(turn, minlength=turns)).astype(np.uint32)
    return _Timetable(start, aim[order], first, aims.axis[:, first:end].copy(), aims.strength[first:end])


@njit(error_model="numpy", inline="always")
def _gain(axis: Floats, a: int, x: float, y: float, z: float, pattern: Floats) -> float:
    """The satellite's pattern towards (x, y, z), while it points at its aim `a`."""
    chord2 = (x - axis[0, a]) ** 2 + (y - axis[1, a]) ** 2 + (z - axis[2, a]) ** 2
    at = np.sqrt(chord2 * (1 - chord2 / 4)) * (len(pattern) - 2)
    below = np.uint32(np.int32(at))
    return pattern[below] + (at - np.int32(at)) * (pattern[below + np.uint32(1)] - pattern[below])


@njit(cache=True, nogil=True, error_model="numpy")
def _expose(table: _Timetable, sight: Sight, pattern: Floats, heard: Lighting, total: Floats) -> None:
    """Add one satellite's beams to `total`."""
    start, aim, axis, strength = table.start, table.aim, table.axis, table.strength
    gains = np.empty(axis.shape[1])
    beams_in_a_turn = len(aim) / (len(start) - 1)
    for n in range(len(sight.aim)):
        d, power = sight.aim[n], sight.power[n]
        x, y, z = sight.direction[0, n], sight.direction[1, n], sight.direction[2, n]
        itself = d - table.first
        first, end = np.uint64(heard.start[d]), np.uint64(heard.start[d + 1])
        # A terminal that is lit often meets each aim many times, so its gains are worked out once. The sum is the same.
        often = (end - first) * beams_in_a_turn > len(gains)
        if often:
            for a in range(len(gains)):
                gains[a] = 0.0 if a == itself else strength[a] * _gain(axis, a, x, y, z, pattern)
        for row in range(first, end):
            turn, gain = np.uint32(heard.turn[row]), 0.0
            if often:
                for k in range(start[turn], start[turn + np.uint32(1)]):
                    gain += gains[aim[k]]
            else:
                for k in range(start[turn], start[turn + np.uint32(1)]):
                    if aim[k] != itself:
                        gain += strength[aim[k]] * _gain(axis, aim[k], x, y, z, pattern)
            total[row] += power * gain
