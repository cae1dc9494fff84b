"""Turns in which satellites form groups, and each group's leader moves cells among its members.

    member  -- load -->  leader  -- moves -->  new satellite  -- taken -->  old satellite

A satellite is in one group at a time, and a leader moves cells only between its members. So groups never mend the same
imbalance twice, and each leader's gain is a true one. A hash picks the leaders, and other ones in each turn.

Rivals can disagree on a turn's length, since each times the network for itself. So a leader answers even if it moves
nothing, and a member with no answer sits out a turn: a cell that it offered twice could go to two satellites.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...proto.messages import Body, Message, body_of
from ...sims.arrays import Floats, Ints, locate
from ...sims.slot import Problem
from ..agent import Context
from ..allocation.draws import gumbels
from .groups import Group, load_of
from .ownership import NOBODY, Ownership

_OVERLAP = 0.6
"""A leader must see at least this share of as many of a satellite's users as its closest rival does."""
_LUCK = 0.5
"""The scale of the draws on the logarithm of a footprint's cells. The largest footprints lead the first turn, so
that a small region is one group, and later turns have other borders."""


class Choice(NamedTuple):
    """[cells] A leader's answer. The last two are as in `Association`; without interference there are none."""

    link: Ints
    frames: Floats | None = None
    rate_share: Floats | None = None


class Pace(NamedTuple):
    """In ticks."""

    now: int
    crossing: int
    """What a message takes."""
    leading: int
    """What a leader's step takes beyond that."""
    last: int
    """By which every `taken` must have arrived."""

    @property
    def turn(self) -> int:
        return 2 * self.crossing + self.leading

    def has_room(self, start: int) -> bool:
        """Whether a turn that starts at a tick ends in time."""
        return start + self.turn + self.crossing <= self.last


@dataclass
class RegroupingState:
    turns_left: int = 0
    """Those that this satellite still wants to take part in."""
    is_persistent: bool = True
    """If not, a turn that brings it no move counts as two."""
    has_joined: bool = False
    loads: dict[int, Body] = field(default_factory=dict)
    """By member, if it leads."""
    moves: list[Body] = field(default_factory=list)
    losers: set[int] = field(default_factory=set)
    """The satellites from which it has taken cells."""
    lead_tick: int = -1
    """When, at the latest, it has all its members' loads; or -1."""
    answer_tick: int = -1
    """The same for its leader's moves."""
    confirm_tick: int = -1
    """The same for its successors' word."""
    offered_tick: int = -1
    """Until when a slower leader may yet move the cells of its last load; or -1 once that one has answered."""


class Regrouping:
    def __init__(self, context: Context) -> None:
        self._context, name, view = context, context.id, context.view
        self._name, self._view = name, view
        self.ownership = Ownership(name, view.cells)
        self._state = RegroupingState()

    def want_turns(self, turns: int, is_persistent: bool = True) -> None:
        self._state.turns_left, self._state.is_persistent = turns, is_persistent

    @property
    def has_settled(self) -> bool:
        """Whether its own cells are no longer expected to change."""
        return not self._state.turns_left and self._state.answer_tick < 0 and not self._successors()

    @property
    def is_busy(self) -> bool:
        return bool(self._state.loads or self._state.moves) or not self.has_settled

    def read(self, mail: Sequence[Message]) -> None:
        for message in mail:
            if message.kind == "load":
                self._state.loads[message.sender] = message.body
            elif message.kind == "moves":
                self._state.offered_tick = -1
                if len(message.body["cell"]):
                    self._state.moves.append(message.body)
            elif message.kind == "taken":
                self.ownership.hear(message.sender, message.body)

    def leave(self) -> None:
        """From now on it takes no cell, and waits for no word."""
        self._state.has_joined, self._state.turns_left = False, 0
        self._state.answer_tick = self._state.confirm_tick = -1

    def answer(self, askers: Sequence[int]) -> None:
        if losers := self._state.losers.intersection(askers):
            self._context.send(sorted(losers), "taken", **self.ownership.taken(since=1))

    def act(
        self, pace: Pace, footprint: Callable[[], Problem], solve: Callable[[dict[int, Body]], tuple[Group, Choice]]
    ) -> None:
        """`solve` takes the members' loads."""
        if self._state.loads:
            self._lead(pace, solve)
        self._follow(pace)
        is_free = self._state.answer_tick < 0 and self._state.offered_tick <= pace.now
        if self._state.turns_left and is_free and (pace.now - 1) % pace.turn == 0:
            self._join(pace, footprint())
        if self._successors() and self._state.confirm_tick <= pace.now:
            self._state.confirm_tick = pace.now + 2 * pace.crossing
            if self._state.confirm_tick > pace.last:
                self.ownership.successor[:] = NOBODY
            self._context.send(self._successors(), "ask")

    def _successors(self) -> list[int]:
        if self._state.confirm_tick < 0:
            return []
        successor = self.ownership.successor
        return np.unique(successor[successor != NOBODY]).tolist()

    def _join(self, pace: Pace, footprint: Problem) -> None:
        links, view = footprint.links, self._view
        if not pace.has_room(pace.now) or self._name not in links.satellites:
            self._state.turns_left = 0
            return
        assert view.links is not None and view.footprints is not None
        draws = gumbels(links.satellites, np.full(len(links.satellites), view.slot * 1000 + pace.now))
        luck = _LUCK if self._state.has_joined else 1e-3
        merit = np.log(view.footprints[locate(view.links.satellites, links.satellites)]) + luck * draws
        overlap = np.bincount(links.satellite, np.repeat(footprint.users, np.diff(links.start)))
        sees_enough = overlap >= _OVERLAP * overlap[links.satellites != self._name].max(initial=0)
        leader = int(links.satellites[np.where(sees_enough, merit, -np.inf).argmax()])
        own = np.flatnonzero(links.satellite == np.int32(links.satellites.searchsorted(self._name)))
        load = load_of(footprint, own[self.ownership.staying[locate(view.cells, links.cells)]])
        self._state.turns_left, self._state.answer_tick = self._state.turns_left - 1, pace.now + pace.turn
        self._state.has_joined = True
        if leader == self._name:
            self._state.loads[leader], self._state.lead_tick = load, pace.now + pace.crossing
        else:
            self._context.send([leader], "load", **load)
            self._state.offered_tick = pace.now + 2 * pace.turn

    def _lead(self, pace: Pace, solve: Callable[[dict[int, Body]], tuple[Group, Choice]]) -> None:
        if self._state.lead_tick < 0:  # others sent theirs at the start of the same turn
            self._state.lead_tick = pace.now - (pace.now - 1) % pace.turn + pace.crossing
        if pace.now < self._state.lead_tick:
            return
        loads, self._state.loads, self._state.lead_tick = self._state.loads, {}, -1
        if not any(len(load["cell"]) for load in loads.values()) or pace.now + pace.turn > pace.last:
            return
        (problem, link), choice = solve(loads)
        links, nothing = problem.links, np.zeros(len(link))
        holder, satellite = (links.satellites[links.satellite[own]] for own in (link, choice.link))
        columns = {
            "cell": links.cells,
            "round": np.full(len(link), pace.now),
            "expected_frames": nothing if choice.frames is None else choice.frames,
            "rate_share": nothing if choice.rate_share is None else choice.rate_share,
            "satellite": satellite,
            "holder": holder,
        }
        told = (holder != satellite) | (choice.frames is not None)
        for member in sorted(loads):
            rows = np.flatnonzero(told & ((holder == member) | (satellite == member)))
            body = body_of("moves", **{name: column[rows] for name, column in columns.items()})
            if member == self._name:
                self._state.moves.append(body)
            else:
                self._context.send([member], "moves", **body)

    def _follow(self, pace: Pace) -> None:
        ownership, losers = self.ownership, set()
        for moves in self._state.moves if self._state.has_joined and pace.now + pace.crossing <= pace.last else ():
            at = locate(self._view.cells, moves["cell"])
            ours, moved = (at >= 0) & (moves["satellite"] == self._name), moves["satellite"] != moves["holder"]
            ownership.take(at[ours & moved], moves["round"][ours & moved])
            ownership.expect(at[ours], moves["expected_frames"][ours], moves["rate_share"][ours])
            leaving = (at >= 0) & ~ours & ownership.own[at]
            ownership.successor[at[leaving]] = moves["satellite"][leaving]
            losers.update(moves["holder"][ours & moved].tolist())
            self._state.confirm_tick = pace.now + pace.crossing + 1
        self._state.losers |= losers
        if losers:
            self._context.send(sorted(losers), "taken", **ownership.taken(since=1))
        if not (self._state.moves or self._state.is_persistent) and 0 <= self._state.answer_tick <= pace.now:
            self._state.turns_left = max(self._state.turns_left - 1, 0)
        if self._state.moves or pace.now >= self._state.answer_tick:
            self._state.answer_tick = -1
        self._state.moves = []
