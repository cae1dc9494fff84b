"""The satellites of a scenario: Walker shells, or the usable part of a file of elements."""

import logging
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..files.elements import read_elements
from ..progress import stage
from ..scenario.keys import Constellation
from .earth import EQUATOR_M
from .orbits import DEFAULT_START, SGP4_ORIGIN, Elements, Orbits, days_of, walker

log = logging.getLogger("fairbeam")

FAR_DAYS = 14
LOWEST_PERIGEE_KM, HIGHEST_APOGEE_KM = 150, 50_000
SAME_PLACE_M = 100


def build_fleet(constellation: Constellation, start: datetime | None, run_s: float = 0) -> tuple[Elements, datetime]:
    """The elements, and the start of the run: as given, or else the file's median epoch."""
    if constellation.file is None:
        start = start or DEFAULT_START
        elements = walker(constellation.shells, start)
        if constellation.shell:
            _warn_of_twins(elements, start)
        return elements, start
    path = Path(constellation.file)
    elements = read_elements(path)
    if start is None:
        elements = _filtered(path, elements, constellation)
        unique = _one_set_each(elements, -elements.epoch_days)
    else:
        # The filters must judge a satellite as it was at the start, and not by another of its sets.
        unique = _filtered(path, _one_set_each(elements, np.abs(elements.epoch_days - days_of(start))), constellation)
        elements = elements.take(np.isin(elements.satellite, unique.satellite))
    # To the minute, so that formats that round the epoch differently start together.
    epoch = SGP4_ORIGIN + timedelta(minutes=round(float(np.median(unique.epoch_days)) * 1440))
    start = start or epoch
    days = abs(days_of(start) - days_of(epoch))
    if days > FAR_DAYS:
        log.warning(
            f"{path}: start is {days:.0f} days from the elements' epoch, {epoch:%Y-%m-%d}, so positions will be "
            "far off. Leave start out, or get elements of that date."
        )
    perigee_km, apogee_km = (unique.axis_km * (1 + sign * unique.eccentricity) - EQUATOR_M / 1000 for sign in (-1, 1))
    implausible = (perigee_km < 0) | (apogee_km > HIGHEST_APOGEE_KM)
    with stage("looking for satellites that have fallen"):
        orbits = Orbits(unique, start)
        gone_at_start, gone_at_end = (np.isnan(orbits.positions_m(time_s)[:, 0]) for time_s in (0, run_s))
    decayed = ~implausible & ((perigee_km < LOWEST_PERIGEE_KM) | gone_at_start)
    counts = {"duplicate": len(elements) - len(unique), "decayed": decayed.sum(), "implausible": implausible.sum()}
    left_out = ", ".join(f"{count} {reason}" for reason, count in counts.items() if count)
    usable = unique.take(~decayed & ~implausible)
    if not len(usable):
        raise InputError(f"{path}: no satellite is usable on {start:%Y-%m-%d} ({left_out}). Get elements of that date.")
    if left_out:
        examples = ", ".join(map(str, unique.satellite[decayed | implausible][:3]))
        log.warning(
            f"{path}: left out {left_out} of {len(elements):,} satellites"
            + (f", such as {examples}." if examples else ".")
        )
    if len(falling := unique.satellite[gone_at_end & ~decayed & ~implausible]):
        log.warning(
            f"{path}: {len(falling):,} of its satellites will fall during the run and serve no more, such as "
            f"{', '.join(map(str, falling[:3]))}."
        )
    return usable, start


def _one_set_each(elements: Elements, rank: Floats) -> Elements:
    """For each satellite, its set of the lowest rank, and the newer of two that tie."""
    ordered = elements.take(np.lexsort((-elements.epoch_days, rank, elements.satellite)))
    return ordered.take(np.unique(ordered.satellite, return_index=True)[1])


def twins(elements: Elements, start: datetime) -> Ints:
    """[pairs, 2] satellites that always share a position. Those whose orbits only cross are apart a little later."""
    from scipy.spatial import KDTree

    orbits = Orbits(elements, start)
    tracks_m = np.hstack([orbits.positions_m(time_s) for time_s in (0, 1000)])
    flying = np.flatnonzero(np.isfinite(tracks_m).all(axis=1))
    if len(flying) < 2:
        return np.zeros((0, 2), np.int64)
    # Exact copies are merged first: a tree cannot split them, and would compare each with each.
    places, first, copy_of = np.unique(tracks_m[flying], axis=0, return_index=True, return_inverse=True)
    lowest = first.copy()
    for one, other in KDTree(places).query_pairs(SAME_PLACE_M):
        lowest[one], lowest[other] = min(lowest[one], first[other]), min(lowest[other], first[one])
    pairs = np.stack([flying[lowest[copy_of.ravel()]], flying], axis=1)
    return pairs[pairs[:, 0] != pairs[:, 1]]


def _warn_of_twins(elements: Elements, start: datetime) -> None:
    if len(pairs := twins(elements, start)):
        one, other = elements.name[pairs[0]]
        log.warning(
            f"constellation.shell: {len(pairs):,} of the satellites always share the position of another, such as "
            f"{other} with {one}. Change a shell's raan_deg, phasing or altitude_km."
        )


def _filtered(path: Path, elements: Elements, constellation: Constellation) -> Elements:
    altitude = elements.altitude_km
    keep = altitude >= (constellation.min_altitude_km or -np.inf)
    if constellation.max_altitude_km is not None:
        keep &= altitude <= constellation.max_altitude_km
    if constellation.name:
        pattern = constellation.name.strip().lower().replace("[", "[[]")
        pattern = pattern if "*" in pattern or "?" in pattern else f"*{pattern}*"
        keep &= np.array([fnmatchcase(name.lower(), pattern) for name in elements.name])
    if not keep.any():
        raise InputError(
            f"{path}: the filters leave no satellite. Its altitudes run from {altitude.min():.0f} to "
            f"{altitude.max():.0f} km, and its first name is {elements.name[0]!r}. Widen constellation.name, "
            "min_altitude_km or max_altitude_km."
        )
    return elements.take(keep)
