"""What every agent is given, and what it gives back."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..proto.messages import Body
from ..sims.arrays import Ints
from ..sims.network.backhaul import Backhaul, BitPrices
from ..sims.radio.airspace import Airspace
from ..sims.radio.antennas import Antennas
from ..sims.radio.modem import Modem
from ..sims.sky.passes import Passes
from ..sims.slot import BeamPlan, Links, Problem, Rules
from ..sims.snapshots import storable
from .allocation.paper.reweighted import Reweighting

SOON_S = 1e-7
"""Two times this close are the same time."""

LAST_RESORT = "onboard"
"""The policy whose rule a protocol falls back on, since it needs no word from any rival."""

TOY = Problem(
    Links(np.arange(2), np.arange(2), np.array([0, 2, 4]), np.array([0, 1, 0, 1], np.int32), np.arange(1.0, 5)),
    users=np.ones(2),
    previous=np.zeros(4, bool),
    rules=Rules(frames=4, beams=1),
    airspace=Airspace(
        Antennas(snr_at_1m=1e12, modem=Modem(1.0), beamwidth_deg=4, dish_dbi=None, altitude_m=6e5),
        satellites=np.arange(2),
        position_m=np.array([[7e6, 0, 0], [7e6, 0, 1e5]]),
        cells=np.arange(2),
        up=np.array([[1, 0, 0], [0.9998, 0.02, 0]]),
    ),
)
"""Solving this loads a solver's compiled code."""


def toy_like(rules: Rules, has_backhaul: bool = False) -> Problem:
    """A cap on demand needs other compiled code, and so does backhaul."""
    toy = replace(TOY, rules=replace(TOY.rules, user_bps=1.0)) if rules.capped else TOY
    feeders, lasers = np.array([[0, 0], [0, 1]]), np.zeros((0, 2), np.int64)
    return replace(toy, backhaul=Backhaul(TOY.links.satellites, 1, feeders, lasers, 1.0)) if has_backhaul else toy


PolicyFunction = Callable[[Problem], Any]
"""A user's own ground policy."""
PolicyGiven = str | PolicyFunction | type
"""A name, such a function, or a subclass of `Agent`."""


@dataclass(frozen=True)
class Hints:
    """What a solver may use beside the problem."""

    reweighting: Reweighting = field(default_factory=Reweighting)
    prices: Mapping[int, float] = field(default_factory=dict)
    """Those of its last answer, by satellite."""
    seed: tuple[int, int] = (0, 0)
    """The scenario's, and the slot."""


@dataclass(frozen=True)
class Answer:
    frames: Ints
    """[links]"""
    prices: dict[int, float] = field(default_factory=dict)
    """By satellite, if the solver has found any. They prove `bound`."""
    bound: float | None = None
    conflicts: list[int] = field(default_factory=list)
    """For each iteration, the cells that rounding left with several satellites."""
    beams: BeamPlan | None = None
    """When those frames are lit, if the solver says."""
    bit_prices: BitPrices | None = None
    """With `prices`, where the solver has priced the backhaul."""

    @classmethod
    def of_beams(cls, problem: Problem, beams: BeamPlan) -> "Answer":
        return cls(np.bincount(beams.link, minlength=len(problem.links)), beams=beams)


@dataclass(frozen=True)
class Policy:
    """A way to schedule. `policies.py` lists the built-in ones."""

    name: str
    solve: Callable[[Problem, Hints], Answer] | None = field(compare=False)
    """Decides a whole slot in one place. None if that needs a network and a clock."""
    agent: Callable[[], Any] | None = field(default=None, compare=False)
    """Makes a satellite's `Agent`. A policy with none runs `solve` on the controller."""
    ground_agent: Callable[[], Any] | None = field(default=None, compare=False)
    """Makes the `Agent` that runs on the ground beside those."""
    prepare: Callable[[Any], None] | None = field(default=None, compare=False)
    """Given the `Settings`, it loads what the agent would otherwise load in the middle of a slot."""
    sees_passes: bool = False
    """Whether its problems have `elevation_deg` and `remaining_s`."""
    chooses_by: Literal["worth", "prices", "interference"] | None = None
    """What picks a cell's satellite, where `explain` can say."""
    rounds_to_nothing: bool = False
    """Whether a cell whose share is under half a frame gets none."""
    looks_ahead: bool = False
    """Whether the controller gives it `Problem.foresight`, if the scenario asks for that."""
    plugin: Any = None
    """The user's function, class or server."""
    against_interference: "Policy | None" = None
    """The form that runs when interference is counted. A policy with none is blind to it."""

    @property
    def places_beams(self) -> bool:
        return self.chooses_by == "interference"

    @property
    def kind(self) -> str:
        """Where it decides."""
        return "ground" if self.agent is None else "onboard" if self.ground_agent is None else "split"

    def form(self, interference: bool) -> "Policy":
        return self.against_interference if interference and self.against_interference else self

    @property
    def folder(self) -> str:
        return re.sub(r"[^\w.-]+", "-", self.name)


@dataclass(frozen=True)
class Settings:
    """The part of the scenario that agents are built with. It says nothing of faults or live demand."""

    policy: Policy
    rules: Rules
    slot_s: float
    lead_s: float
    horizon_slots: int
    look_ahead_slots: int
    """Beyond the horizon; 0 if the policy does not look ahead."""
    fallback: Policy | None
    """What a satellite runs when it has no plan from the ground. With none it holds its cells."""
    reweighting: Reweighting
    onboard_solver: str
    rounds: int
    neighbours: int
    controller_s: float
    satellite_s: float
    satellite_beams_s: float
    """Added to a step that places beams; 0 if none does."""
    reserve_s: float
    """The least that a satellite leaves for its last step before a slot."""
    measured: bool
    seed: int
    agent_timeout_s: float
    has_backhaul: bool = False
    survives_errors: bool = False
    """Whether an error of a user's agent is recorded as a fault, and does not end the run."""

    @property
    def has_ground(self) -> bool:
        """Whether plans come from the ground."""
        return self.policy.agent is None

    @property
    def has_controller(self) -> bool:
        return self.policy.kind != "onboard"

    @property
    def plugins(self) -> list[Policy]:
        """The users' own policies that take part."""
        return [policy for policy in (self.policy, self.has_ground and self.fallback) if policy and policy.plugin]

    @property
    def on_board(self) -> Policy | None:
        """The policy that satellites run themselves, always or when they have no plan."""
        return self.fallback if self.has_ground else self.policy

    @property
    def poll_s(self) -> float:
        """How often a waiting agent looks for mail."""
        return self.lead_s / 200

    @property
    def grace_s(self) -> float:
        """In real time: how long after a slot's start word of what is transmitted may reach the judge."""
        return min(self.slot_s / 5, 1.0)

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
    airspace: Airspace | None = None
    """Where those cells and satellites are, if it may have to place beams."""
    footprints: Ints | None = None
    """[links.satellites] How many cells each one covers."""
    passes: Passes | None = None
    backhaul: Backhaul | None = None
    """As routing knows it when planning starts, if it has limits and the satellite may have to decide on board."""


@dataclass(frozen=True)
class Forecast:
    """What the controller knows in advance, from one slot to the end of its horizon."""

    slot: int
    links: Sequence[Links]
    users: Ints
    """Every cell's baseline."""
    satellites: Ints
    """Those that should report."""
    airspaces: Sequence[Airspace] = ()
    """One for each of `links`, if it places beams."""
    beyond: Sequence[Links] = ()
    """The slots after the horizon, if it looks ahead."""
    passes: Sequence[Passes] = ()
    """One for each of `links`, if the policy sees them."""
    backhauls: Sequence[Backhaul | None] = ()
    """One for each of `links`, with the faults that routing knows of when planning starts."""


@storable
@dataclass(frozen=True)
class Served:
    """What a satellite sees of its own cells during a slot."""

    cells: Ints
    frames: Ints
    users: Ints


@storable
@dataclass(frozen=True)
class Note:
    """What the controller found while solving one slot, for the run's records."""

    digest: bytes
    prices: dict[int, float]
    bound: float | None
    conflicts: list[int]
    bit_prices: BitPrices | None = None


class Send(NamedTuple):
    kind: str
    slot: int
    receivers: Sequence[int]
    body: Body
    custom: bool = False


@dataclass
class Step:
    """What an agent does at one wake-up."""

    sends: list[Send] = field(default_factory=list)
    wake_s: float = math.inf
    poll_s: float = math.inf
    """If mail arrives before `wake_s`, wake at the next time that is a multiple of this before the deadline."""
    solves: int = 0
    solve_s: float = 0.0
    decided: bool = False
    """This step made the satellite's plan, which counts only if the step ends in time."""
    placed: bool = False
    """This step placed the satellite's beams."""
    notes: dict[int, Note] = field(default_factory=dict)
    error: str | None = None
    """What a user's agent did wrong, if the run survives that."""

    def send(self, kind: str, slot: int, receivers: Sequence[int], body: Body | None = None) -> None:
        if len(receivers):
            self.sends.append(Send(kind, slot, receivers, body or {}))
