"""The scenario's faults on the time line. Only the world sees this; agents learn from silence and messages."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Ints
from ..errors import InputError, quote, suggest
from ..scenario.keys import Event
from .delivery import CONTROLLER


class Faults:
    def __init__(self, events: Sequence[Event]) -> None:
        self.events = events
        self.changes_s = sorted({time for event in events for time in (event.start_s, event.end_s) if time is not None})
        self.outages: dict[int, list[tuple[float, float]]] = {}
        for event in events:
            if event.kind in ("controller", "satellite"):
                end_s = math.inf if event.end_s is None else event.end_s
                self.outages.setdefault(_agent_of(event), []).append((event.start_s, end_s))

    def active(self, time_s: float) -> list[Event]:
        return [event for event in self.events if event.covers(time_s)]

    def down(self, time_s: float) -> set[int]:
        """The agents that have failed."""
        return {agent for agent, spans in self.outages.items() if any(a <= time_s < b for a, b in spans)}

    def slow(self, time_s: float | None = None) -> dict[int, list[tuple[float, float]]]:
        """For the agents that are slow at a time, or ever: what each event adds to a step, and when it ends."""
        delays: dict[int, list[tuple[float, float]]] = {}
        for event in self.events if time_s is None else self.active(time_s):
            if event.kind == "slow":
                end_s = math.inf if event.end_s is None else event.end_s
                delays.setdefault(_agent_of(event), []).append(((event.delay_ms or 0) / 1000, end_s))
        return delays

    def lasts(self, satellite: int, begin_s: float, end_s: float) -> float:
        """The share of a slot that passes before a satellite fails."""
        failures_s = [a for a, _ in self.outages.get(satellite, ()) if begin_s < a < end_s]
        return (min(failures_s) - begin_s) / (end_s - begin_s) if failures_s else 1.0


def _agent_of(event: Event) -> int:
    return CONTROLLER if event.satellite is None else event.satellite


def target_of(event: Event) -> str:
    """What an event strikes, in a few words."""
    keys = event.model_dump(exclude_none=True, exclude={"kind", "start_s", "end_s"})
    if event.kind in ("satellite", "gateway"):
        return str(next(iter(keys.values()), "all"))
    return ", ".join(f"{key} {value}" for key, value in keys.items())


def check_events(events: Sequence[Event], satellites: Ints, gateways: Sequence[str]) -> None:
    for number, event in enumerate(events):
        for name in (event.satellite, event.gateway, *(event.between or ()), *(event.satellites or ())):
            if isinstance(name, str) and name not in gateways:
                raise InputError(f"event.{number}: there is no gateway {quote(name)}. {suggest(name, gateways)}")
            if isinstance(name, int) and not (0 <= name < 2**63 and np.any(satellites == name)):
                raise InputError(
                    f"event.{number}: there is no satellite {name}. Ids run from {satellites[0]} to {satellites[-1]}; "
                    "a run's schedule.parquet shows those in service."
                )
