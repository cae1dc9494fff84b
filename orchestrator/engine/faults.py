"""The faults that a slot records: the scenario's, and those that really happened."""

from typing import NamedTuple

from ...sims.network.delivery import CONTROLLER
from ...sims.network.events import target_of
from ...sims.scenario.keys import Event, Scenario


class Fault(NamedTuple):
    cause: str
    """Either "scenario", or what really happened: a process's "crash", its "silence" at a deadline in real time, an
    "error" of a user's agent in a service, or an "interruption" of the whole run,
    after which all agents started afresh."""
    kind: str
    target: str
    start_s: float
    end_s: float | None

    @classmethod
    def of_process(cls, cause: str, time_s: float, agent: int) -> "Fault":
        if agent == CONTROLLER:
            return cls(cause, "controller", "", time_s, time_s)
        return cls(cause, "satellite", str(agent), time_s, time_s)

    @classmethod
    def interruption(cls, time_s: float) -> "Fault":
        return cls("interruption", "run", "", time_s, time_s)

    @classmethod
    def of_event(cls, event: Event) -> "Fault":
        return cls("scenario", event.kind, target_of(event), event.start_s, event.end_s)

    @property
    def is_real(self) -> bool:
        return self.cause in ("crash", "silence", "error", "interruption")


def scenario_faults(scenario: Scenario, slot: int) -> list[Fault]:
    """The events that touch a slot or its planning."""
    begin_s, end_s = slot * scenario.slot_s - scenario.lead_s, (slot + 1) * scenario.slot_s
    return [
        Fault.of_event(event)
        for event in scenario.event
        if event.start_s < end_s and (event.end_s is None or event.end_s > begin_s)
    ]
