"""The interface of every policy that decides on board, ours and users' alike. docs/agents.md is its manual."""

import copy
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..proto.messages import Message, custom_body, size_of
from ..sims.arrays import Bools, Ints, locate
from ..sims.network.delivery import CONTROLLER
from ..sims.slot import NO_PLAN, Plan, Problem
from .answers import plan_of
from .base import SOON_S, Send, Served, Settings, Step, View
from .transit import Transit

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_MESSAGES, MAX_BYTES, MAX_TIMERS = 100_000, 2**30, 10_000
"""For one agent in one slot. A message counts once for each receiver."""


class Agent:
    """One instance for each satellite, made when it comes into service or restarts. It keeps its attributes."""

    controller: ClassVar["type[Agent] | None"] = None
    """A second class, which runs on the ground with the id `CONTROLLER`."""

    def begin(self, context: "Context") -> None:
        """The planning of a slot starts."""

    def receive(self, context: "Context", message: Message) -> None:
        """A message has come: its `sender`, `topic`, `slot` and `body`. It may be from an earlier slot."""

    def wake(self, context: "Context") -> None:
        """A time of `context.wake_at` has come. All that are due together, and the mail, make one step."""


@dataclass
class Decision:
    """What an agent has decided so far."""

    plan: Plan | None = None
    earlier_plan: Plan | None = None
    """What is transmitted if the step that improved on it ends too late."""
    committed: bool = False
    """Whether rivals rely on this satellite to see its protocol through, even if a plan comes from the ground."""
    fell_back: bool = False
    """Whether the plan was made by the rule of `LAST_RESORT`, and not by the policy's own."""


@dataclass(eq=False)
class Context:
    """All that an agent knows in one slot, and all that it can do."""

    id: int
    settings: Settings
    view: View
    served: Served
    """Its `cells` in the last slot, their `frames`, and the `users` that it measured."""
    transit: Transit
    begin_s: float
    last_prices: Mapping[int, float]
    rng: np.random.Generator
    poll_s: float
    """Mail is handed over at the next multiple of this before the deadline."""
    own_topics: bool
    """Whether it makes up its topics. Ours are the kinds of agent.proto."""
    now_s: float = -math.inf
    prices: dict[int, float] = field(default_factory=dict)
    """By satellite, if it finds any. Its own is stored with its plan, and all are the next slot's `last_prices`."""
    decision: Decision = field(default_factory=Decision)
    step: Step = field(default_factory=Step)
    """The one that is under way."""
    _timers_s: list[float] = field(default_factory=list)
    _correspondents: set[int] = field(default_factory=set)
    _messages: int = 0
    _bytes: int = 0
    _timers: int = 0

    @property
    def slot(self) -> int:
        return self.view.slot

    @property
    def deadline_s(self) -> float:
        """The slot's start."""
        return self.slot * self.settings.slot_s

    @cached_property
    def problem(self) -> Problem:
        """Its footprint, with its rivals' links. Users are the baseline or its own measurement, and `previous` is true
        for its own links only. The agent may change this copy.
        """
        return copy.deepcopy(self._problem)

    @cached_property
    def _problem(self) -> Problem:
        view, served = self.view, self.served
        assert view.links is not None
        users, holder = view.users.astype(float), np.full(len(view.cells), -1)
        at = locate(view.cells, served.cells)
        users[at[at >= 0]], holder[at[at >= 0]] = served.users[at >= 0], self.id
        previous = view.links.held_by(holder)
        known = {"passes": view.passes, "backhaul": view.backhaul}
        return Problem(view.links, np.maximum(users, 1), previous, self.settings.rules, **known)

    @property
    def own(self) -> Bools:
        """[links of `problem`]"""
        links = self._problem.links
        return (links.satellites == self.id)[links.satellite]

    @property
    def rivals(self) -> Ints:
        """The other satellites of `problem`."""
        satellites = self._problem.links.satellites
        return satellites[satellites != self.id]

    @property
    def peers(self) -> Ints:
        """The satellites that it can reach: its rivals, and those of the last slot."""
        return self.view.peers.copy()

    def send(self, to: int | Iterable[int], topic: str, /, **arrays: Any) -> None:
        """The arrays are of one length. They travel as Arrow, and are charged by their size."""
        if self.own_topics:
            self._send_own(to, topic, arrays)
        else:
            self.step.send(topic, self.slot, to, arrays)  # pyright: ignore[reportArgumentType]

    def _send_own(self, to: Any, topic: str, arrays: dict[str, Any]) -> None:
        if not isinstance(topic, str) or not re.fullmatch(r"\w[\w.-]{0,63}", topic, re.ASCII):
            raise ValueError(f"the topic {topic!r} is not a word of up to 64 letters, digits, _, . and -")
        receivers, body = self._receivers(to), custom_body(arrays)
        size = size_of(topic, body, custom=True)
        if size > MAX_MESSAGE_BYTES:
            raise ValueError(f'the message "{topic}" has {size:,} bytes, over the limit of {MAX_MESSAGE_BYTES:,}')
        self._messages, self._bytes = self._messages + max(len(receivers), 1), self._bytes + size * len(receivers)
        if self._messages > MAX_MESSAGES or self._bytes > MAX_BYTES:
            raise ValueError(f"a flood: over {MAX_MESSAGES:,} messages or {MAX_BYTES:,} bytes in one slot")
        if receivers:
            self.step.sends.append(Send(topic, self.slot, receivers, body, custom=True))

    def _receivers(self, to: Any) -> list[int]:
        """A late message's sender may be out of reach by now. An answer to it is dropped, as is mail to oneself."""
        ids = np.ravel(list(to) if isinstance(to, Iterable) and not isinstance(to, np.ndarray) else to)
        if len(ids) and ids.dtype.kind not in "iu":
            raise TypeError(f"send takes the ids of agents, which are whole numbers, not {ids.dtype}")
        for name in set(ids.tolist()) - self._reachable - self._correspondents - {self.id}:
            if name == CONTROLLER:
                raise ValueError("there is no controller to send to. Name one as the class's `controller`")
            raise ValueError(f"satellite {name} is not among context.peers, so there is no path to it")
        return [name for name in dict.fromkeys(ids.tolist()) if name in self._reachable]

    @cached_property
    def _reachable(self) -> set[int]:
        ground = {CONTROLLER} if self.settings.policy.ground_agent else set()
        return (set(self.view.peers.tolist()) | ground) - {self.id}

    def wake_at(self, time_s: float) -> None:
        """A time that is not later than now comes after this step's mail. One beyond the deadline never comes."""
        if math.isnan(time_s):
            raise ValueError("wake_at was given NaN")
        self._timers += self.own_topics
        if self._timers > MAX_TIMERS:
            raise ValueError(f"a flood: over {MAX_TIMERS:,} timers in one slot")
        self._timers_s.append(float(time_s))

    def cancel_timers(self) -> None:
        self._timers_s.clear()

    def transmit(self, frames: Any) -> None:
        """Whole frames for each link of `problem`, or a `BeamPlan`. Only its own links count.

        The last call of a step that ends in time holds. With none, the satellite keeps the cells that it has.
        """
        if self.id == CONTROLLER:
            raise ValueError("the controller has no beams. Send the satellites what they should transmit")
        if self.own_topics:
            frames = plan_of(frames, self._problem, self.own) if len(self._problem.links) else NO_PLAN
        if not self.step.decided:
            self.decision.earlier_plan = self.decision.plan
        self.decision.plan, self.step.decided = frames, True

    def run(self, agent: Agent, now_s: float, mail: Collection[Message], step: Step) -> None:
        """One step of an agent. It is fairbeam that calls this."""
        is_first, self.now_s, self.step = self.now_s == -math.inf, now_s, step
        if is_first:
            agent.begin(self)
        for message in mail:
            self._correspondents.add(message.sender)
            agent.receive(self, message)
        later_s = [time_s for time_s in self._timers_s if time_s > now_s + SOON_S]
        if len(later_s) < len(self._timers_s):
            self._timers_s = later_s
            agent.wake(self)
        step.wake_s, step.poll_s = min([step.wake_s, *self._timers_s]), self.poll_s
