"""Saying how fast a service's folder grows, and how long the disk will last."""

import logging
import shutil
from pathlib import Path

from ...sims.scenario.keys import Scenario
from ..store.folder import first_slot_of, parts_in
from ..store.retention import MOST_HELD, slots_in
from ..store.tables import BULKY, BY_SLOT

log = logging.getLogger("fairbeam")

_MEASURED_SLOTS = 4
"""They follow the first, which pays for each file's header."""
_SOON_DAYS = 7
_DAY_S = 86_400


class DiskForecast:
    def __init__(self, folder: Path, scenario: Scenario, first: int, keep_hours: float | None) -> None:
        self._folder, self._scenario, self._first, self._hours = folder, scenario, first, keep_hours
        self._sizes: dict[str, int] = {}

    def watch(self, slot: int) -> None:
        """Call it when a slot has been written, and before any is deleted. It speaks once."""
        if slot == self._first:
            self._sizes = self._measure()
        elif slot == self._first + _MEASURED_SLOTS:
            rates = {name: max(size - self._sizes[name], 0) / _MEASURED_SLOTS for name, size in self._measure().items()}
            log.log(*forecast(rates, shutil.disk_usage(self._folder).free, self._scenario, self._hours))

    def _measure(self) -> dict[str, int]:
        """Each start of the service begins new parts."""
        return {
            name: sum(own.stat().st_size for own in parts_in(self._folder, name) if first_slot_of(own) >= self._first)
            for name in BY_SLOT
        }


def forecast(rates: dict[str, float], free: float, scenario: Scenario, keep_hours: float | None) -> tuple[int, str]:
    """A log level and a line, from each table's bytes a slot and the bytes that are free."""
    every, bulky = max(sum(rates.values()), 1), sum(rates[name] for name in BULKY)
    slots_a_day, slots = _DAY_S / scenario.slot_s, free / every
    text = f"The folder grows by about {_size(every * slots_a_day)} a day"
    cure = "--keep-hours limits it."
    if keep_hours is not None:
        held = MOST_HELD * slots_in(keep_hours, scenario)
        cure = f"That is too little for --keep-hours {keep_hours:g}: lower it."
        if slots > held:
            lasting = max(every - bulky, 1)
            slots, cure = (free - bulky * held) / lasting, ""
            text += f" up to {_size(every * held)}, and then by {_size(lasting * slots_a_day)} a day"
            text += f" (--keep-hours {keep_hours:g})"
    days = slots / slots_a_day
    level = logging.WARNING if days < _SOON_DAYS or (cure and keep_hours) else logging.INFO
    return level, f"{text}. The {_size(free)} that are free last {_span(days)}. {cure}".strip()


def _size(count: float) -> str:
    unit, name = next((own for own in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB")) if count >= own[0]), (1e3, "kB"))
    return f"{count / unit:,.{1 if count < 10 * unit else 0}f} {name}"


def _span(days: float) -> str:
    if days > 1000:
        return "for years"
    return f"{days:.0f} days" if days >= 2 else f"{24 * days:.1f} hours"
