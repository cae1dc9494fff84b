"""Changes to a scenario in mid-run, and the scenario that holds in each slot."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import Any, NamedTuple

from .keys import Scenario
from .loading import check_scenario

LIVE_KEYS = (
    *(f"network.{key}" for key in ("extra_latency_ms", "ground_latency_ms", "satellite_latency_ms", "jitter_ms")),
    *(f"network.{key}" for key in ("loss", "duplication", "hop_ms", "rate_mbps")),
    *(f"demand.{key}" for key in ("factor", "daily_amplitude", "peak_hour", "drift", "surge", "fixed")),
)
"""The keys that agents are not built with, and that can therefore change under them."""


class Change(NamedTuple):
    slot: int
    """It holds for this slot and its planning, and from then on."""
    keys: dict[str, Any]
    """By `LIVE_KEYS`, or by "event.N" for a whole event, which replaces or follows the others."""

    @property
    def event(self) -> int | None:
        """The number of the event that it starts or ends."""
        names = (key.removeprefix("event.") for key in self.keys if key.startswith("event."))
        return next((int(name) for name in names if name.isdecimal()), None)


def changed(scenario: Scenario, keys: dict[str, Any], place: str) -> Scenario:
    content = scenario.resolved()
    events = {f"event.{number}": event for number, event in enumerate(content["event"])}
    content["event"] = list((events | {key: keys[key] for key in keys if key.startswith("event.")}).values())
    return check_scenario(content, place, {key: keys[key] for key in keys if not key.startswith("event.")})


class Timeline:
    def __init__(self, scenario: Scenario, changes: Iterable[Change] = ()) -> None:
        self._base, self._changes = scenario, sorted(changes, key=lambda change: change.slot)
        self._forgotten = 0
        self._known = {0: scenario}

    def _count(self, slot: int) -> int:
        return bisect_right(self._changes, slot, key=lambda change: change.slot)

    def revision(self, slot: int) -> int:
        """How many changes hold in a slot. It rises whenever that slot's scenario may have changed."""
        return self._forgotten + self._count(slot)

    def at(self, slot: int) -> Scenario:
        count = self._count(slot)
        if count not in self._known:
            start = max(known for known in self._known if known < count)
            keys = {key: value for change in self._changes[start:count] for key, value in change.keys.items()}
            scenario = changed(self._known[start], keys, "the run's changes")
            self._known = {0: self._base, **dict(list(self._known.items())[-4:]), count: scenario}
        return self._known[count]

    def add(self, change: Change) -> None:
        place = self._count(change.slot)
        self._changes.insert(place, change)
        self._known = {count: scenario for count, scenario in self._known.items() if count <= place}

    def withdraw(self, change: Change, repeat: int, slot: int) -> None:
        """Take out a change that `repeat` equal ones come before. No slot before `slot` is touched."""
        place = [place for place, own in enumerate(self._changes) if own == change][repeat]
        del self._changes[place]
        for _ in range(2):  # empty ones, so that no revision is used for two scenarios
            self.add(Change(slot, {}))

    def forget_before(self, slot: int) -> None:
        """No earlier slot will be asked for, so a long run need not keep every change."""
        if count := self._count(slot):
            self._base, self._changes = self.at(slot), self._changes[count:]
            self._forgotten, self._known = self._forgotten + count, {0: self._base}
