"""The satellites of a scenario: Walker shells, or the usable part of a file of elements."""

import logging
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.elements import read_elements
from ..scenario.keys import Constellation
from .earth import EQUATOR_M
from .orbits import DEFAULT_START, SGP4_ORIGIN, Elements, Orbits, days_of, walker

log = logging.getLogger("fairbeam")

FAR_DAYS = 14
LOWEST_PERIGEE_KM, HIGHEST_APOGEE_KM = 150, 50_000


def build_fleet(constellation: Constellation, start: datetime | None) -> tuple[Elements, datetime]:
    """The elements, and the start of the run: as given, or else the file's median epoch."""
    if constellation.file is None:
        start = start or DEFAULT_START
        return walker(constellation.shells, start), start
    path = Path(constellation.file)
    elements = _filtered(path, read_elements(path), constellation)
    newest_first = elements.take(np.lexsort((-elements.epoch_days, elements.satellite)))
    unique = newest_first.take(np.unique(newest_first.satellite, return_index=True)[1])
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
    decayed = ~implausible & ((perigee_km < LOWEST_PERIGEE_KM) | np.isnan(Orbits(unique, start).positions_m(0)[:, 0]))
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
    return usable, start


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
