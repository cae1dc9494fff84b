"""Orbital elements, Walker shells, and their Earth-fixed positions by SGP4."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray

from ..arrays import Bools, Floats, Ints
from ..scenario.keys import Shell
from .decay import Lifetimes
from .earth import EQUATOR_M
from .rotation import Rotation, Ut1

DEFAULT_START = datetime(2026, 1, 1, tzinfo=UTC)
SGP4_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
_ORIGIN_JD = 2433281.5
_MU_KM3_S2 = 398_600.8  # WGS 72, which SGP4 is defined on
_EARTH_RAD_S = 7.2921159e-5


@dataclass(frozen=True)
class Elements:
    """Mean elements in TEME, one entry for each satellite, in ascending order of id."""

    satellite: Ints
    name: Any
    epoch_days: Floats
    """Since `SGP4_ORIGIN`."""
    mean_motion_rev_day: Floats
    eccentricity: Floats
    inclination_deg: Floats
    raan_deg: Floats
    perigee_deg: Floats
    anomaly_deg: Floats
    bstar: Floats

    def __len__(self) -> int:
        return len(self.satellite)

    def columns(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, which: Ints | Bools) -> "Elements":
        return Elements(**{name: column[which] for name, column in self.columns().items()})

    @property
    def axis_km(self) -> Floats:
        return np.cbrt(_MU_KM3_S2 / (self.mean_motion_rev_day * 2 * np.pi / 86400) ** 2)

    @property
    def altitude_km(self) -> Floats:
        """The semi-major axis, less the equator's radius."""
        return self.axis_km - EQUATOR_M / 1000

    def records(self) -> list[Satrec]:
        """SGP4's own records. They carry no id, because its field is too short for new catalogue numbers."""
        angles = np.radians([self.perigee_deg, self.inclination_deg, self.anomaly_deg, self.raan_deg]).T.tolist()
        motions = (self.mean_motion_rev_day * 2 * np.pi / 1440).tolist()
        records = []
        for epoch, bstar, eccentricity, motion, (perigee, inclination, anomaly, raan) in zip(
            self.epoch_days.tolist(), self.bstar.tolist(), self.eccentricity.tolist(), motions, angles, strict=True
        ):
            record = Satrec()
            record.sgp4init(
                WGS72, "i", 0, epoch, bstar, 0, 0, eccentricity, perigee, inclination, anomaly, motion, raan
            )
            records.append(record)
        return records


def days_of(moment: datetime) -> float:
    return (moment - SGP4_ORIGIN) / timedelta(days=1)


def walker(shells: Sequence[Shell], epoch: datetime) -> Elements:
    """Circular shells. Ids count from 0, along each plane, then plane by plane, then shell by shell."""
    parts = []
    for shell in shells:
        size = shell.planes * shell.satellites_per_plane
        plane, place = np.divmod(np.arange(size), shell.satellites_per_plane)
        axis_km = EQUATOR_M / 1000 + shell.altitude_km
        parts.append(
            [
                np.full(size, np.sqrt(_MU_KM3_S2 / axis_km**3) * 86400 / (2 * np.pi)),
                np.full(size, float(shell.inclination_deg)),
                (shell.raan_deg + plane * (180 if shell.pattern == "star" else 360) / shell.planes) % 360,
                (place / shell.satellites_per_plane + plane * shell.phasing / size) * 360 % 360,
            ]
        )
    motion, inclination, raan, anomaly = np.concatenate(parts, axis=1)
    names = [
        f"shell {n} plane {plane} place {place}"
        for n, shell in enumerate(shells)
        for plane in range(shell.planes)
        for place in range(shell.satellites_per_plane)
    ]
    zero = np.zeros(len(names))
    ids, epochs = np.arange(len(names)), zero + days_of(epoch)
    return Elements(ids, np.array(names, object), epochs, motion, zero, inclination, raan, zero, anomaly, zero)


class Orbits:
    """Where a fleet is, by the seconds since `start`."""

    def __init__(self, elements: Elements, start: datetime, ut1: Ut1 | None = None) -> None:
        records = elements.records()
        self._records, self._lifetimes = SatrecArray(records), Lifetimes(records)
        self._start_age_s = (days_of(start) - elements.epoch_days) * 86400
        self._start, self._rotation = start, Rotation(start, ut1)
        self._highest_m = 1.1e3 * elements.axis_km * (1 + elements.eccentricity)

    def positions_m(self, time_s: float) -> Floats:
        """[satellites, 3], Earth-fixed. NaN for a satellite that has decayed."""
        moment = self._start + timedelta(seconds=time_s)
        days, rest = divmod(moment - SGP4_ORIGIN, timedelta(days=1))
        errors, teme_km, _ = self._records.sgp4(np.array([_ORIGIN_JD + days]), np.array([rest / timedelta(days=1)]))
        angle = self._rotation.angle(time_s)
        x, y, z = teme_km[:, 0].T * 1000
        position = np.stack([np.cos(angle) * x + np.sin(angle) * y, np.cos(angle) * y - np.sin(angle) * x, z], axis=1)
        radius = np.linalg.norm(position, axis=1)
        position[self._lifetimes.over(self._start_age_s + time_s)] = np.nan
        # After decay SGP4 can report success at an absurd radius.
        position[(errors[:, 0] != 0) | ~((radius > EQUATOR_M + 100e3) & (radius < self._highest_m))] = np.nan
        return position

    def tracks_m(self, times_s: Floats) -> Floats:
        """[satellites, times, 3] The same for some hours at most, and NaN only where SGP4 fails."""
        days = days_of(self._start) + times_s / 86400
        errors, teme_km, _ = self._records.sgp4(_ORIGIN_JD + np.floor(days), days - np.floor(days))
        angle = self._rotation.angle(float(times_s[0])) + _EARTH_RAD_S * (times_s - times_s[0])
        x, y, z = np.moveaxis(teme_km, -1, 0) * 1000
        track = np.stack([np.cos(angle) * x + np.sin(angle) * y, np.cos(angle) * y - np.sin(angle) * x, z], axis=-1)
        track[errors != 0] = np.nan
        return track
