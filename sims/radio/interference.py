"""The interference that each lit beam meets: the sum over every other beam of its frame and channel.

Nothing is lumped or dropped. The sum runs satellite by satellite, so its order does not depend on the threads.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..arrays import Floats, Ints, offsets
from ..threads import in_threads, thread_count
from .airspace import BeamTargets
from .antennas import Antennas, satellite_table
from .rain import fade_at
from .visibility import VisibleTerminals, visible_from

_BEAMS_FOR_A_THREAD = 20_000


class Lighting(NamedTuple):
    """When targets are lit. A time-frequency *resource* is one channel in one frame: frame x channels + channel."""

    start: Ints
    """[targets + 1] The resources of target `a` are `resource[start[a] : start[a + 1]]`, ascending."""
    resource: Ints


class _Timetable(NamedTuple):
    """One satellite's beams, by resource."""

    start: Ints
    """[resources + 1]"""
    target: Ints
    """Counted from the satellite's first target, `first`."""
    first: int
    axis: Floats
    """[3, its targets]"""
    strength: Floats


def interference(targets: BeamTargets, antennas: Antennas, lit: Lighting, heard: Lighting) -> Floats:
    """[heard.resource] The interference over the noise. `heard` is `lit`, or the part of it that is of interest."""
    total, pattern = np.zeros(len(heard.resource)), satellite_table(antennas)
    resources = int(lit.resource.max(initial=0)) + 1
    listeners = np.flatnonzero(np.diff(heard.start))

    def add_up(among: Ints) -> None:
        for s, origin_m in enumerate(targets.origin_m):
            visible = visible_from(origin_m, targets, among, antennas)
            if len(visible.target):
                _add_interference(_timetable(targets, lit, s, resources), visible, pattern, heard, total)

    threads = min(thread_count(), 1 + len(total) // _BEAMS_FOR_A_THREAD)
    cuts = np.searchsorted(heard.start[listeners], np.linspace(0, len(total), threads + 1)[1:-1])
    in_threads(add_up, np.split(listeners, cuts))
    return total


def coupling_gains(targets: BeamTargets, antennas: Antennas, beam: Ints, terminal: Ints) -> Floats:
    """For pairs of targets, what the first's beam adds to the second's interference over noise when both are lit:

    snr_at_1m / range^2 x the beam's strength x the satellite's pattern x the terminal's pattern x what rain leaves
    """
    origin_m = targets.origin_m[np.searchsorted(targets.start, beam, side="right") - 1].T
    line_m = targets.ground_m[:, terminal] - origin_m
    range_m = np.linalg.norm(line_m, axis=0)
    direction = line_m / range_m
    sine = np.linalg.norm(np.cross(direction, targets.axis[:, beam], axis=0), axis=0)
    off_axis_deg = np.degrees(np.arccos((direction * targets.axis[:, terminal]).sum(axis=0).clip(-1, 1)))
    elevation_deg = np.degrees(np.arcsin(-(direction * targets.up[:, terminal]).sum(axis=0).clip(-1, 1)))
    gain = antennas.satellite_gain(sine) * antennas.terminal_gain(off_axis_deg) * (elevation_deg > 0)
    if targets.fades_db.shape[1]:
        gain *= 10 ** (-fade_at(targets.fades_db, terminal, elevation_deg) / 10)
    return antennas.snr_at_1m / range_m**2 * targets.strength[beam] * gain * (beam != terminal)


def _timetable(targets: BeamTargets, lit: Lighting, s: int, resources: int) -> _Timetable:
    first, end = int(targets.start[s]), int(targets.start[s + 1])
    resource = lit.resource[lit.start[first] : lit.start[end]]
    target = np.repeat(np.arange(end - first, dtype=np.uint32), np.diff(lit.start[first : end + 1]))
    order = np.argsort(resource.astype(np.min_scalar_type(resources)), kind="stable")  # a radix sort, if narrow
    start = offsets(np.bincount(resource, minlength=resources)).astype(np.uint32)
    return _Timetable(start, target[order], first, targets.axis[:, first:end].copy(), targets.strength[first:end])


@njit(error_model="numpy", inline="always")
def _gain(axis: Floats, a: int, x: float, y: float, z: float, pattern: Floats) -> float:
    """The satellite's pattern towards (x, y, z), while it points at its target `a`."""
    chord2 = (x - axis[0, a]) ** 2 + (y - axis[1, a]) ** 2 + (z - axis[2, a]) ** 2
    at = np.sqrt(chord2 * (1 - chord2 / 4)) * (len(pattern) - 2)
    below = np.uint32(np.int32(at))
    return pattern[below] + (at - np.int32(at)) * (pattern[below + np.uint32(1)] - pattern[below])


@njit(cache=True, nogil=True, error_model="numpy")
def _add_interference(
    table: _Timetable, visible: VisibleTerminals, pattern: Floats, heard: Lighting, total: Floats
) -> None:
    """Add one satellite's beams to `total`."""
    start, target, axis, strength = table.start, table.target, table.axis, table.strength
    gains = np.empty(axis.shape[1])
    beams_in_a_resource = len(target) / (len(start) - 1)
    for n in range(len(visible.target)):
        d, power = visible.target[n], visible.power[n]
        x, y, z = visible.direction[0, n], visible.direction[1, n], visible.direction[2, n]
        itself = d - table.first
        first, end = np.uint64(heard.start[d]), np.uint64(heard.start[d + 1])
        # A terminal that is often lit meets each target many times, so its gains are found once. The sum is the same.
        often = (end - first) * beams_in_a_resource > len(gains)
        if often:
            for a in range(len(gains)):
                gains[a] = 0.0 if a == itself else strength[a] * _gain(axis, a, x, y, z, pattern)
        for row in range(first, end):
            resource, gain = np.uint32(heard.resource[row]), 0.0
            if often:
                for k in range(start[resource], start[resource + np.uint32(1)]):
                    gain += gains[target[k]]
            else:
                for k in range(start[resource], start[resource + np.uint32(1)]):
                    if target[k] != itself:
                        gain += strength[target[k]] * _gain(axis, target[k], x, y, z, pattern)
            total[row] += power * gain
