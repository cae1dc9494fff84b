"""Everything that is known of one finished slot, whether it has just run or was read from a folder."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ...agents.satellite import Transmission
from ...sims.metrics import Reception, Schedule
from ...sims.network.delivery import CONTROLLER
from ...sims.network.events import target_of
from ...sims.scenario.keys import Event, Scenario
from .figures import FIGURES
from .run_bound import SoFar
from .traffic import Traffic


class Fault(NamedTuple):
    cause: str
    """Either "scenario", or what really happened: a process's "crash", its "silence" at a deadline in real time, or an
    "interruption" of the whole run, after which all agents started afresh."""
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
        return self.cause in ("crash", "silence", "interruption")


def scenario_faults(scenario: Scenario, slot: int) -> list[Fault]:
    """The events that touch a slot or its planning."""
    begin_s, end_s = slot * scenario.slot_s - scenario.lead_s, (slot + 1) * scenario.slot_s
    return [
        Fault.of_event(event)
        for event in scenario.event
        if event.start_s < end_s and (event.end_s is None or event.end_s > begin_s)
    ]


@dataclass(frozen=True)
class Outcome:
    slot: int
    slot_s: float
    policy: str
    transmissions: dict[int, Transmission]
    """By working satellite, like `prices`."""
    reception: Reception
    prices: dict[int, float]
    """The proof of `bound`."""
    bound: float | None
    run_prices: dict[int, float]
    """The proof of `so_far.bound`. If there are none, `prices` are."""
    so_far: SoFar
    sent: Traffic
    faults: list[Fault]
    conflicts: list[int]
    solve_s: float

    @property
    def schedule(self) -> Schedule:
        return self.reception.schedule

    @cached_property
    def figures(self) -> dict[str, Any]:
        return {name: figure.work_out(self) for name, figure in FIGURES.items()}
