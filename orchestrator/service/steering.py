"""From a client's request to a change of the run: checked like a scenario, stored, and then put in force."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...agents.base import Settings
from ...sims.errors import MAX_SLOTS, InputError, quote, suggest
from ...sims.network.events import check_events
from ...sims.scenario.changes import LIVE_KEYS, Change, changed
from ...sims.scenario.keys import Event, Scenario
from ...sims.scenario.loading import known_keys
from ...sims.users.demand import check_demand
from ...sims.world import Sky
from ..engine.realtime import RealTime
from ..store.changes import Entry
from .pending import PendingChanges, due_slot

_MOST_EVENTS = 2000
_MOST_SURGES = 50
_MOST_PENDING = 1000
_DEEPEST = 8


class Accepted(NamedTuple):
    slot: int
    """The first for which the change holds."""
    event: int | None = None


class Steering:
    """Only the driver's thread may call it."""

    def __init__(self, sky: Sky, clock: RealTime, settings: Settings, folder: Path) -> None:
        self._sky, self._clock, self._settings = sky, clock, settings
        self.pending = PendingChanges(folder)
        # Events are numbered in order, so none may come before one that an earlier start of the service accepted.
        with_events = [change.slot for change in sky.world.changes if change.event is not None]
        self._events_from = max(with_events, default=0)

    def open_slot(self) -> int:
        return max(self._clock.open_slot(), self._events_from)

    def set(self, keys: Mapping[str, Any], slot: int | None) -> Accepted:
        keys = {key.strip().lower(): value for key, value in keys.items()}
        for key in (key for key in keys if key not in LIVE_KEYS):
            if key.split(".")[0] == "event":
                raise InputError(f"{quote(key)} is not set like a key. Start or end the event instead.")
            if key in known_keys():
                raise InputError(f"{key} cannot change while the service runs. These can: {', '.join(LIVE_KEYS)}.")
            raise InputError(f"unknown key {quote(key)}. {suggest(key, LIVE_KEYS)}")
        if not keys:
            raise InputError("nothing to change. Give a key and its value, such as network.loss=0.1.")
        slot = self._first_slot(slot)
        checked = live_keys(self._check(Change(slot, keys)))
        self._apply(Entry(Change(slot, {key: checked[key] for key in keys})))
        return Accepted(slot)

    def start_event(self, keys: Mapping[str, Any], slot: int | None, slots: int | None) -> Accepted:
        """A satellite fails as the slot starts. Any other fault starts with the slot's planning."""
        first, scenario = self._first_slot(slot), self._sky.world.scenario
        if timed := {"start_s", "end_s"} & keys.keys():
            raise InputError(
                f"{min(timed)}: a live fault is timed in slots. Give its first slot, and how many it lasts."
            )
        if slots is not None and not 1 <= slots <= MAX_SLOTS:
            raise InputError(f"slots is {slots}, but a fault lasts from 1 to {MAX_SLOTS:,}. Leave it out for no end.")
        is_satellite = isinstance(kind := keys.get("kind"), str) and kind.strip().lower() == "satellite"
        start_s = first * scenario.slot_s if is_satellite else self._planning_s(first)
        end_s = None if slots is None else self._planning_s(first + slots)
        if end_s is not None and end_s <= start_s:  # a satellite, for one slot, where planning takes a whole slot
            end_s = start_s + scenario.slot_s / 2
        number = len(self._sky.timeline.at(self.open_slot()).event)
        if number >= _MOST_EVENTS:
            raise InputError(f"the run has had {number:,} events, which is the limit. Start another service.")
        change = self._event_change(number, {**keys, "start_s": start_s, "end_s": end_s})
        _check_effect(Event(**change.keys[f"event.{number}"]), self._settings)
        self._apply(Entry(change, due=first))
        return Accepted(first, number)

    def end_event(self, number: int, slot: int | None) -> Accepted:
        first, ongoing = self._first_slot(slot), self.events()
        if number not in ongoing:
            cure = f"Use one of: {', '.join(map(str, ongoing))}." if ongoing else "No fault is under way."
            raise InputError(f"there is no event {number} that has not ended. {cure}")
        before = ongoing[number].model_dump(mode="json", exclude_none=True)
        keys = self._ended(before, first)
        called_off = self.pending.of_event(number) if keys["start_s"] != before["start_s"] else ()
        self._apply(Entry(self._event_change(number, keys), first, before, called_off))
        return Accepted(first, number)

    def _ended(self, keys: dict[str, Any], slot: int) -> dict[str, Any]:
        end_s = min(self._planning_s(slot), keys.get("end_s", math.inf))
        if end_s > keys["start_s"]:
            return keys | {"end_s": end_s}
        end_s = self._planning_s(self.open_slot() - 2)  # it is called off, by moving it to a time that has passed
        return keys | {"start_s": end_s - self._sky.world.scenario.slot_s, "end_s": end_s}

    def cancel(self, number: int) -> Accepted:
        """An event's start takes its ends with it."""
        entry, slot = self.pending.find(number), self.open_slot()
        change, event, waiting = entry.change, entry.change.event, self.pending.entries
        if (due := due_slot(entry)) < slot:
            cure = (
                "Set its keys again" if event is None else "Start the event again" if entry.before else "End the event"
            )
            raise InputError(f"change {number} holds from slot {due}, which is being planned. {cure} instead.")
        if event is None:
            repeat = sum(own.change == change for earlier, own in waiting.items() if earlier < number)
            self.pending.add(Entry(Change(slot, {}), cancels=(number,)))
            self._sky.timeline.withdraw(change, repeat, slot)
            self._clock.revise(slot)
            return Accepted(due)
        later = [other for other in self.pending.of_event(event) if other > number]
        if entry.before and (
            later or self._sky.timeline.at(slot).event[event] != Event(**change.keys[f"event.{event}"])
        ):
            cure = f"Cancel change {later[-1]} first." if later else "Start it again instead."
            raise InputError(f"event {event} has been given another end since change {number}. {cure}")
        keys = entry.before or self._ended(change.keys[f"event.{event}"], slot)
        self._apply(Entry(self._event_change(event, keys), cancels=(number, *later)))
        return Accepted(due, event)

    def events(self) -> dict[int, Event]:
        """Those that will not have ended by the next open slot."""
        slot = self.open_slot()
        events = enumerate(self._sky.timeline.at(slot).event)
        return {number: own for number, own in events if own.end_s is None or own.end_s > self._planning_s(slot)}

    def _planning_s(self, slot: int) -> float:
        scenario = self._sky.world.scenario
        return slot * scenario.slot_s - scenario.lead_s

    def _first_slot(self, slot: int | None) -> int:
        earliest = self.open_slot()
        if slot is not None and not earliest <= slot < MAX_SLOTS:
            raise InputError(f"slot {slot} is out of reach. Use {earliest} to {MAX_SLOTS - 1}, or leave it out.")
        return earliest if slot is None else slot

    def _event_change(self, number: int, keys: dict[str, Any]) -> Change:
        slot, name = self.open_slot(), f"event.{number}"
        event = self._check(Change(slot, {name: keys})).event[number]
        return Change(slot, {name: event.model_dump(mode="json", exclude_none=True)})

    def _check(self, change: Change) -> Scenario:
        world, timeline = self._sky.world, self._sky.timeline
        if _depth(change.keys) > _DEEPEST:
            raise InputError("the change is nested more deeply than any key's value. Check its brackets.")
        scenario = changed(timeline.at(change.slot), change.keys, "the change")
        if len(scenario.demand.surge) > _MOST_SURGES:
            raise InputError(f"demand.surge: a service takes {_MOST_SURGES} at most. Use demand.fixed for more.")
        check_events(scenario.event, world.elements.satellite, world.gateways.name)
        check_demand(scenario.demand, world.cells, world.all_cells)
        for number, fixed in enumerate(scenario.demand.fixed):
            if fixed.users and not world.in_service[fixed.cell]:
                raise InputError(
                    f"demand.fixed.{number}: cell {fixed.cell} had no user at the start, so it has no links. Choose "
                    "one that had, or start the service with this cell in demand.fixed."
                )
        return scenario

    def _apply(self, entry: Entry) -> None:
        change = entry.change
        alike = sum((own.due is None) == (entry.due is None) for own in self.pending.entries.values())
        if not entry.cancels and alike >= (_MOST_PENDING if entry.due is None else 2 * _MOST_EVENTS):
            raise InputError(f"{alike:,} such changes are waiting for their slots, which is the limit. Cancel some.")
        self.pending.add(entry)
        self._sky.timeline.add(change)
        if not all(key.startswith("demand.") for key in change.keys):  # agents learn of demand by measuring it
            self._clock.revise(change.slot)


def _check_effect(event: Event, settings: Settings) -> None:
    """Refuse a fault that can change nothing. A scenario may hold one, since several policies share it."""
    lacks = f"{settings.policy.name} plans on board and has no controller"
    if event.kind == "controller" and not settings.has_controller:
        raise InputError(f"{lacks} to fail. Fail a satellite or a link, or serve a policy such as ground-market.")
    if event.kind == "slow" and event.satellite is None and not settings.has_controller:
        raise InputError(f"{lacks} to slow down. Name a satellite, as in satellite=290.")
    if event.kind == "slow" and not event.delay_ms:
        raise InputError("delay_ms is 0, which slows nothing. Give more.")
    if event.kind == "noise" and not (event.loss or event.duplication or event.jitter_ms):
        raise InputError("noise only raises the network's values, so 0 changes nothing. To lower one, set its key.")
    if event.between and (event.between[0] == event.between[1] or all(isinstance(end, str) for end in event.between)):
        raise InputError("between: no link joins these. Name two satellites, or a satellite and a gateway.")


def _depth(value: Any) -> int:
    level, depth = [value], 0
    while level := [own.values() if isinstance(own, dict) else own for own in level if isinstance(own, dict | list)]:
        level, depth = [inner for own in level for inner in own], depth + 1
    return depth


def live_keys(scenario: Scenario) -> dict[str, Any]:
    content = scenario.model_dump(mode="json", exclude_none=True, include={"network", "demand"})
    return {key: content[key.split(".")[0]][key.split(".")[1]] for key in LIVE_KEYS}
