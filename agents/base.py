"""What every agent is given, and what it gives back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..proto.messages import Body
from ..sims.arrays import Ints
from ..sims.slot import Links, Problem, Rules
from .allocation.reweighted import Reweighting

POLICIES = ("onboard", "ground", "ground-market", "onboard-market")
ON_BOARD = ("onboard", "onboard-market")
SOON_S = 1e-7
"""Two times this close are the same time."""


@dataclass(frozen=True)
class Settings:
    """The part of the scenario that agents are built with. It says nothing of faults or live demand."""

    policy: str
    rules: Rules
    slot_s: float
    lead_s: float
    horizon_slots: int
    fallback: str
    reweighting: Reweighting
    onboard_solver: str
    rounds: int
    neighbours: int
    controller_s: float
    satellite_s: float
    measured: bool
    plugin: Callable[[Problem], Any] | None = None

    @property
    def has_ground(self) -> bool:
        return self.policy not in ON_BOARD

    @property
    def on_board(self) -> str | None:
        """The policy that satellites run themselves, always or when they have no plan."""
        policy = self.fallback if self.has_ground else self.policy
        return policy if policy in ON_BOARD else None

    @property
    def poll_s(self) -> float:
        """How often a waiting agent looks for mail."""
        return self.lead_s / 200

    def planning_s(self, slot: int) -> float:
        return slot * self.slot_s - self.lead_s


@dataclass(frozen=True)
class View:
    """What a satellite knows in advance about one slot."""

    slot: int
    cells: Ints
    """Its footprint."""
    users: Ints
    """Their baseline."""
    links: Links | None
    """Its own and its rivals' links to those cells, if it may have to decide on board."""
    peers: Ints
    """The satellites whose footprint meets its own, in this slot or the last."""


@dataclass(frozen=True)
class Forecast:
    """What the controller knows in advance, from one slot to the end of its horizon."""

    slot: int
    links: Sequence[Links]
    users: Ints
    """Every cell's baseline."""
    satellites: Ints
    """Those that should report."""


@dataclass(frozen=True)
class Served:
    """What a satellite sees of its own cells during a slot."""

    cells: Ints
    frames: Ints
    users: Ints


@dataclass(frozen=True)
class Note:
    """What the controller found while solving one slot, for the run's records."""

    digest: bytes
    prices: dict[int, float]
    bound: float | None
    conflicts: list[int]


@dataclass
class Step:
    """What an agent does at one wake-up."""

    sends: list[tuple[str, int, Sequence[int], Body]] = field(default_factory=list)
    """Kind, slot, receivers and body."""
    wake_s: float = math.inf
    poll_s: float = math.inf
    """If mail arrives before `wake_s`, wake at the next time that is a multiple of this before the deadline."""
    solves: int = 0
    solve_s: float = 0.0
    decided: bool = False
    """This step made the satellite's plan, which counts only if the step ends in time."""
    notes: dict[int, Note] = field(default_factory=dict)

    def send(self, kind: str, slot: int, receivers: Sequence[int], body: Body | None = None) -> None:
        if len(receivers):
            self.sends.append((kind, slot, receivers, body or {}))


class Transit:
    """How long messages have lately taken to reach an agent."""

    def __init__(self, memory_s: float) -> None:
        self._memory_s = memory_s
        self._seen: list[tuple[float, float, float]] = []

    def record(self, now_s: float, times_s: Sequence[float]) -> None:
        self._seen = [entry for entry in self._seen if entry[0] > now_s - self._memory_s]
        if times_s:
            self._seen.append((now_s, min(times_s), max(times_s)))

    @property
    def shortest_s(self) -> float:
        return min((entry[1] for entry in self._seen), default=0.0)

    @property
    def longest_s(self) -> float:
        return max((entry[2] for entry in self._seen), default=0.0)
