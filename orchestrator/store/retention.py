"""Keeping a service's bulky tables for a limited time."""

import itertools
import logging
import math
import time
from collections import deque
from pathlib import Path

from ...sims.errors import MAX_SLOTS, InputError
from ...sims.scenario.keys import Scenario
from .folder import Run, first_slot_of, lead_in_slots, parts_in
from .tables import BULKY
from .writer import RunWriter

log = logging.getLogger("fairbeam")

_STEPS = 10
"""The kept slots move on by this fraction of their number. More steps waste less space, and give readers less time."""
MOST_HELD = 1 + 2 / _STEPS
"""The slots on the disk, as a multiple of those that are to be kept."""
_DELETING_S = 0.05
"""For each slot, so that a long backlog of files delays none."""


def hours_to_keep(asked: float | None, stored: Run | None) -> float | None:
    """None for no limit. A folder goes on with its own limit, unless another is asked for."""
    if asked is None:
        return stored.record.get("keep_hours") if stored else None
    if not asked > 0:
        raise InputError(f"--keep-hours is {asked:g}, but must be above 0. Give hours, or inf to keep everything.")
    return None if math.isinf(asked) else asked


def slots_in(hours: float, scenario: Scenario) -> int:
    return math.ceil(min(hours * 3600 / scenario.slot_s, MAX_SLOTS))


class Retention:
    """Slots are first declared gone in run.json, and their files are deleted a step later.

    So no cut leaves a folder that lacks what it promises, and a reader that has just opened it finds its oldest slot.
    """

    def __init__(self, folder: Path, writer: RunWriter, scenario: Scenario, hours: float) -> None:
        self._folder, self._writer = folder, writer
        self._slots, self._lead_in = slots_in(hours, scenario), lead_in_slots(scenario)
        self._expired: deque[Path] = deque()

    def prune(self) -> None:
        """Call it after each slot. The slots since the checkpoint stay, because going on needs them."""
        writer = self._writer
        first = min(writer.finished - self._slots, writer.saved)
        if first - writer.kept_from >= max(self._slots // _STEPS, 1):
            self._expired = deque(self._parts_before(writer.kept_from - self._lead_in))
            writer.keep_from(first)
        deadline_s = time.monotonic() + _DELETING_S
        while self._expired and time.monotonic() < deadline_s:
            try:
                self._expired.popleft().unlink(missing_ok=True)
            except OSError as error:
                log.warning(f"{error.filename}: cannot be deleted ({error.strerror}). Check the permissions.")
                self._expired.clear()

    def _parts_before(self, slot: int) -> list[Path]:
        pairs = (pair for name in BULKY for pair in itertools.pairwise(parts_in(self._folder, name)))
        return [part for part, following in pairs if 0 <= first_slot_of(part) < first_slot_of(following) <= slot]
