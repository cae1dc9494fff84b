"""What goes wrong in real time, told when it starts and when it ends. Faults that the user asked for are only noted."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, field

from ...agents.base import Settings
from ...agents.satellite import CRASHED
from ...sims.network.delivery import CONTROLLER
from ...sims.scenario.keys import Scenario
from .slot_record import SlotRecord

log = logging.getLogger("fairbeam")

_TOLERATED = 0.1
"""The share of the satellites that may be silent in a service that is ready. Their rivals take their cells."""
_NAMED = 5


@dataclass
class AlarmState:
    silent_since: dict[int, int] = field(default_factory=dict)
    """By agent, the first slot of its present silence, whatever the cause."""
    missing_since: int | None = None
    """The first slot of the present run of missed plans."""
    missed: int = 0
    reason: str = ""


class Alarms:
    """Give it the slots in order."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._state = settings, AlarmState()
        self.trouble: str | None = None
        """Why the last slot's agents do not count as answering, if they do not."""

    @property
    def silent(self) -> int:
        """How many agents did not answer for the last slot."""
        return len(self._state.silent_since)

    def watch(self, record: SlotRecord, roster: set[int], scenario: Scenario) -> None:
        causes = {
            CONTROLLER if fault.kind == "controller" else int(fault.target): fault.cause
            for fault in record.faults
            if fault.is_real and fault.kind != "run"
        }
        self._tell_of_agents(record.slot, causes, roster)
        satellites = causes.keys() - {CONTROLLER}
        failing = CONTROLLER in causes or len(satellites) > _TOLERATED * len(roster - {CONTROLLER})
        self.trouble = f"{_named(causes)} did not answer for slot {record.slot}" if failing else None
        self._tell_of_plans(record, scenario, bool(causes))

    def _tell_of_agents(self, slot: int, causes: dict[int, str], roster: set[int]) -> None:
        before = self._state.silent_since
        if crashed := [name for name, cause in causes.items() if cause == "crash"]:
            log.warning(f"Slot {slot}: lost the process of {_named(crashed)}. Each starts afresh in another.")
        if silent := [name for name, cause in causes.items() if cause == "silence" and name not in before]:
            log.warning(f"Slot {slot}: no word from {_named(silent)} by the deadline. Check the hosts' load.")
        if back := (before.keys() & roster) - causes.keys():
            log.info(
                f"Slot {slot}: {_named(back)} answered again, silent since slot {min(map(before.__getitem__, back))}."
            )
        self._state.silent_since = {name: before.get(name, slot) for name in causes}

    def _tell_of_plans(self, record: SlotRecord, scenario: Scenario, has_real_faults: bool) -> None:
        state, slot = self._state, record.slot
        sources = [record.transmissions[name].source for name in record.reception.truth.own_links.satellites.tolist()]
        missed = sum(source != record.policy for source in sources)
        if not missed:
            if state.missing_since is not None:
                since = f"{state.missed:,} were missed since slot {state.missing_since}"
                log.info(f"Slot {slot}: all plans are in time again; {since}.")
            state.missing_since, state.missed, state.reason = None, 0, ""
            return
        if has_real_faults or CRASHED in sources:
            level, reason, text = logging.WARNING, "silence", "since agents did not answer."
        elif asked := self._asked_for(record, scenario):
            level, reason, text = logging.INFO, "asked", f"under the scenario's own {asked}."
        else:
            level, reason, text = logging.WARNING, "overrun", self._overrun(record)
        if reason != state.reason:
            log.log(level, f"Slot {slot}: {missed:,} of {len(sources):,} plans were missed, {text}")
        state.missing_since = slot if state.missing_since is None else state.missing_since
        state.missed, state.reason = state.missed + missed, reason

    def _asked_for(self, record: SlotRecord, scenario: Scenario) -> str | None:
        """What in the scenario can make a plan late."""
        network = scenario.network
        own_ms = network.ground_latency_ms if self._settings.has_controller else network.satellite_latency_ms
        if any(fault.cause == "scenario" for fault in record.faults):
            return "faults"
        if 4 * (own_ms + network.extra_latency_ms + network.jitter_ms) / 1000 > self._settings.lead_s:
            return "latency"
        return "loss of messages, or lack of a path" if record.sent.lost else None

    def _overrun(self, record: SlotRecord) -> str:
        settings = self._settings
        if not settings.has_ground:
            cure = "lower onboard.rounds or cluster.max_actors, add cores"
        elif settings.look_ahead_slots:
            cure = "lower ground.look_ahead_slots, set ground.fallback"
        else:
            cure = "raise ground.horizon_slots, set ground.fallback"
        took = (
            f" The last solving took {record.solve_s:.1f} s." if settings.has_ground and record.solve_s >= 0.05 else ""
        )
        return (
            f"since planning overruns the lead time of {settings.lead_s:g} s.{took} Raise network.lead_s and slot_s, "
            f"{cure}, or use larger cells."
        )


def _named(agents: Collection[int]) -> str:
    satellites = sorted(set(agents) - {CONTROLLER})
    listed = ", ".join(map(str, satellites[:_NAMED])) + f" and {len(satellites) - _NAMED:,} more" * (
        len(satellites) > _NAMED
    )
    parts = ["the controller"] * (CONTROLLER in agents) + [f"satellite{'s' * (len(satellites) > 1)} {listed}"] * bool(
        satellites
    )
    return " and ".join(parts)
