"""What each beam leaks onto each terminal, as a planner needs it: near pairs one by one, and far ones lumped.

Powers are over the noise, and rates are in nats for each hertz.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Floats, Ints, Scalar, offsets
from ....sims.radio.airspace import Aims
from ....sims.radio.antennas import Antennas, satellite_table
from ....sims.radio.sight import Sight, sight_from

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
f32 = np.float32

UNKNOWN, HEARD, PLACED = range(3)
"""An aim's frames are not known, or are given, or are to be found."""

_USUAL_INTERFERENCE = 0.07
"""Over the signal of a beam at a usual range, once frames are well placed."""
_CAP = 2.6
"""Times the usual noise and interference. A mean leak counts for no more, as placing keeps the worst pairs apart."""
_NEAR = 0.006
"""Times the usual noise and interference. A weaker leak is lumped."""
_TROUGH = 1.5
"""Times `_NEAR`. Between two side lobes a near leak can be weaker than this, and is then lumped too."""
_OVERWHELMING = 1e3
"""Times the same. A stronger leak is cut to this, so that taking it off a sum leaves the sum's digits."""


class Leaks(NamedTuple):
    """A sparse matrix over the aims, by rows."""

    start: Ints
    aim: Ints
    power: Floats


class Coupling(NamedTuple):
    caused: Leaks
    """A row for each beam, of the terminals that it reaches."""
    suffered: Leaks
    """A row for each terminal, of the beams that reach it."""
    floor: Floats
    """[aims] The noise, and the mean of the leaks that are not listed."""
    far_harm: Floats
    """[aims] The utility that a frame of the beam costs the terminals that are not listed."""


class Usage(NamedTuple):
    """[aims] What is expected of each in a turn, which is one channel in one frame."""

    duty: Floats
    """The chance that it is lit."""
    frailty: Floats
    """The utility that it loses by a unit of interference, counting that chance."""
    role: Ints
    """`PLACED`, `HEARD` or `UNKNOWN`. A pair is listed if one of the two is placed, and the other is not unknown."""


class _Shape(NamedTuple):
    sharpness: Scalar
    cap: Scalar
    near: Scalar
    most: Scalar


def usual_noise(antennas: Antennas) -> float:
    """The noise and interference that a planner expects before it has a plan."""
    return 1 + _USUAL_INTERFERENCE * antennas.snr_at_1m / (1.7 * antennas.altitude_m) ** 2


def frailty_of(users: Floats, snr: Floats, turns: int, antennas: Antennas) -> Floats:
    """-d(users log(rate)) / d(interference) for one turn. More frames are hit more often, and each matters less."""
    noise = usual_noise(antennas)
    return users / turns * snr / (noise * (noise + snr) * np.log1p(snr / noise))


def _shape(antennas: Antennas) -> _Shape:
    noise = usual_noise(antennas)
    return _Shape(f32(antennas.sharpness), f32(_CAP * noise), f32(_NEAR * noise), f32(_OVERWHELMING * noise))


def _single(sight: Sight) -> Sight:
    return Sight(sight.aim, sight.direction.astype(f32), sight.power.astype(f32))


def couple(aims: Aims, usage: Usage, antennas: Antennas) -> Coupling:
    size, pattern, shape = len(usage.duty), satellite_table(antennas), _shape(antennas)
    everyone, floor, far_harm = np.arange(size), np.ones(size, f32), np.zeros(size, f32)
    rows = []
    for s, origin_m in enumerate(aims.origin_m):
        sight = _single(sight_from(origin_m, aims, everyone, antennas))
        seen = Usage(usage.duty[sight.aim].astype(f32), usage.frailty[sight.aim].astype(f32), usage.role[sight.aim])
        own = slice(*np.searchsorted(sight.aim, aims.start[s : s + 2]))
        leaks, far_power, far_harm[sight.aim[own]] = _scan(
            sight, seen, own.start, aims.strength[sight.aim[own]].astype(f32), pattern, shape
        )
        floor[sight.aim] += far_power
        counts = np.zeros(aims.start[s + 1] - aims.start[s], np.int64)
        counts[sight.aim[own] - aims.start[s]] = np.diff(leaks.start)
        rows.append((counts, leaks.aim, leaks.power))
    counts, aim, power = (np.concatenate(column) for column in zip(*rows, strict=True))
    del rows
    caused = Leaks(offsets(counts), aim, power)
    return Coupling(caused, _transpose(caused), floor, far_harm)


def mean_harm(beams: Aims, sight: Sight, frailty: Floats, home: Ints, own: Floats, antennas: Antennas) -> Floats:
    """What a frame of each of one satellite's beams costs terminals whose frames are not known.

    A beam does not harm its own cell, which makes up `own` of the frailty of the terminal `home` of the sight.
    """
    axis, strength = beams.axis.astype(f32), beams.strength.astype(f32)
    return _mean_harm(axis, strength, _single(sight), frailty[sight.aim].astype(f32), home, own, _shape(antennas))


@njit(error_model="numpy", fastmath=True, inline="always")
def _sine(direction: Floats, d: int, x: Scalar, y: Scalar, z: Scalar) -> Scalar:
    dx, dy, dz = direction[0, d] - x, direction[1, d] - y, direction[2, d] - z
    chord2 = dx * dx + dy * dy + dz * dz
    return np.sqrt(chord2 * (f32(1) - f32(0.25) * chord2))


@njit(error_model="numpy", fastmath=True, inline="always")
def _smooth_leak(sine: Scalar, power: Scalar, shape: _Shape) -> Scalar:
    """The pattern without its ripple, which falls as 4 / (pi x^3), and softly capped."""
    x = shape.sharpness * sine
    return power / (f32(1) + f32(np.pi / 4) * x * x * x + power * (f32(1) / shape.cap))


@kernel
def _mean_harm(
    axis: Floats, strength: Floats, sight: Sight, frailty: Floats, home: Ints, own: Floats, shape: _Shape
) -> Floats:
    direction, power, harm = sight.direction, sight.power, np.empty(axis.shape[1])
    for a in range(len(harm)):
        x, y, z, total = axis[0, a], axis[1, a], axis[2, a], f32(0)
        whole = frailty[home[a]]
        frailty[home[a]] = max(whole - own[a], 0)
        for d in range(len(power)):
            total += frailty[d] * _smooth_leak(_sine(direction, d, x, y, z), strength[a] * power[d], shape)
        harm[a], frailty[home[a]] = total, whole
    return harm


@kernel
def _scan(
    sight: Sight, usage: Usage, first: int, strength: Floats, pattern: Floats, shape: _Shape
) -> tuple[Leaks, Floats, Floats]:
    """The beams of one satellite, which have a `strength` each and point at the terminals of its sight from `first`.

    Returns their near leaks, the far power at each terminal, and each beam's far harm.
    """
    direction, power, frailty, size = sight.direction, sight.power, usage.frailty, len(sight.aim)
    end = first + len(strength)
    start, aim, leak = np.zeros(end - first + 1, np.int64), np.empty(4 * size, np.uint32), np.empty(4 * size, f32)
    far_power, far_harm = np.zeros(size, f32), np.empty(end - first, f32)
    smooth, listed_from = np.empty(size, f32), np.empty((3, size), f32)
    for role in range(3):
        for d in range(size):
            listed_from[role, d] = shape.near if role + usage.role[d] >= HEARD + PLACED else f32(1e30)
    found = 0
    for a in range(first, end):
        x, y, z, duty, harm = direction[0, a], direction[1, a], direction[2, a], usage.duty[a], f32(0)
        limits, own_strength = listed_from[usage.role[a]], strength[a - first]
        own_power, power[a] = power[a], 0  # a beam does not disturb itself
        for d in range(size):
            smooth[d] = _smooth_leak(_sine(direction, d, x, y, z), own_strength * power[d], shape)
            far = smooth[d] if smooth[d] < limits[d] else f32(0)
            far_power[d] += duty * far
            harm += frailty[d] * far
        if found + size > len(aim):
            aim, leak = np.concatenate((aim, aim)), np.concatenate((leak, leak))
        for d in range(0 if usage.role[a] == UNKNOWN else size):
            if smooth[d] >= limits[d]:
                gain = pattern[np.uint32(_sine(direction, d, x, y, z) * (len(pattern) - 2) + 0.5)]
                exact = leak[found] = min(own_strength * power[d] * gain, shape.most)
                aim[found] = sight.aim[d]
                lumped = exact if exact < _TROUGH * shape.near else f32(0)
                far_power[d] += duty * lumped
                harm += frailty[d] * lumped
                found += exact >= _TROUGH * shape.near
        power[a], far_harm[a - first], start[a - first + 1] = own_power, harm, found
    return Leaks(start, aim[:found].copy(), leak[:found].copy()), far_power, far_harm


@kernel
def _transpose(leaks: Leaks) -> Leaks:
    size = len(leaks.start) - 1
    start = np.zeros(size + 2, np.int64)
    for d in leaks.aim:
        start[d + 2] += 1
    for d in range(size):
        start[d + 2] += start[d + 1]
    aim, power = np.empty_like(leaks.aim), np.empty_like(leaks.power)
    for a in range(size):
        for k in range(leaks.start[a], leaks.start[a + 1]):
            at = start[leaks.aim[k] + 1]
            aim[at], power[at] = a, leaks.power[k]
            start[leaks.aim[k] + 1] += 1
    return Leaks(start[:-1], aim, power)
