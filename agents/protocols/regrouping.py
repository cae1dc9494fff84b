"""Turns in which satellites form groups, and each group's leader moves cells among its members.

    member  -- load -->  leader  -- moves -->  new satellite  -- taken -->  old satellite

A satellite is in one group at a time, and a leader moves cells only between its members. So groups never mend the same
imbalance twice, and each leader's gain is a true one. A hash picks the leaders, and other ones in each turn.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...proto.messages import Body, Message, body_of
from ...sims.arrays import Floats, Ints, locate
from ...sims.slot import Problem
from ..allocation.draws import gumbels
from ..base import Step, View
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


class Regrouping:
    def __init__(self, name: int, view: View) -> None:
        self._name, self._view = name, view
        self.ownership = Ownership(name, view.cells)
        self.turns_left = 0
        """Those that this satellite still wants to take part in."""
        self.is_persistent = True
        """If not, a turn that brings it no move counts as two."""
        self._loads: dict[int, Body] = {}
        self._moves: list[Body] = []
        self._lead_tick = self._answer_tick = self._confirm_tick = -1
        """When, at the latest, it has all its members' loads, its leader's moves, and its successors' word; or -1."""
        self._losers: set[int] = set()
        self._has_joined = False

    @property
    def has_settled(self) -> bool:
        """Whether its own cells are no longer expected to change."""
        return not self.turns_left and self._answer_tick < 0 and not self._successors()

    @property
    def is_busy(self) -> bool:
        return bool(self._loads or self._moves) or not self.has_settled

    def read(self, mail: Sequence[Message]) -> None:
        for message in mail:
            if message.kind == "load":
                self._loads[message.sender] = message.body
            elif message.kind == "moves":
                self._moves.append(message.body)
            elif message.kind == "taken":
                self.ownership.hear(message.sender, message.body)

    def leave(self) -> None:
        """From now on it takes no cell, and waits for no word."""
        self._has_joined, self.turns_left, self._answer_tick, self._confirm_tick = False, 0, -1, -1

    def answer(self, askers: Sequence[int], step: Step) -> None:
        if losers := self._losers.intersection(askers):
            step.send("taken", self._view.slot, sorted(losers), self.ownership.taken(since=1))

    def act(
        self,
        pace: Pace,
        footprint: Callable[[], Problem],
        solve: Callable[[dict[int, Body]], tuple[Group, Choice]],
        step: Step,
    ) -> None:
        """`solve` takes the members' loads."""
        if self._loads:
            self._lead(pace, solve, step)
        self._follow(pace, step)
        if self.turns_left and self._answer_tick < 0 and (pace.now - 1) % pace.turn == 0:
            self._join(pace, footprint(), step)
        if self._successors() and self._confirm_tick <= pace.now:
            self._confirm_tick = pace.now + 2 * pace.crossing
            if self._confirm_tick > pace.last:
                self.ownership.successor[:] = NOBODY
            step.send("ask", self._view.slot, self._successors())

    def _successors(self) -> list[int]:
        if self._confirm_tick < 0:
            return []
        successor = self.ownership.successor
        return np.unique(successor[successor != NOBODY]).tolist()

    def _join(self, pace: Pace, footprint: Problem, step: Step) -> None:
        links, view = footprint.links, self._view
        if not pace.has_room(pace.now) or self._name not in links.satellites:
            self.turns_left = 0
            return
        assert view.links is not None and view.footprints is not None
        draws = gumbels(links.satellites, np.full(len(links.satellites), view.slot * 1000 + pace.now))
        luck = _LUCK if self._has_joined else 1e-3
        merit = np.log(view.footprints[locate(view.links.satellites, links.satellites)]) + luck * draws
        overlap = np.bincount(links.satellite, np.repeat(footprint.users, np.diff(links.start)))
        sees_enough = overlap >= _OVERLAP * overlap[links.satellites != self._name].max(initial=0)
        leader = int(links.satellites[np.where(sees_enough, merit, -np.inf).argmax()])
        own = np.flatnonzero(links.satellite == np.int32(links.satellites.searchsorted(self._name)))
        load = load_of(footprint, own[self.ownership.staying[locate(view.cells, links.cells)]])
        self.turns_left, self._answer_tick = self.turns_left - 1, pace.now + pace.turn
        self._has_joined = True
        if leader == self._name:
            self._loads[leader], self._lead_tick = load, pace.now + pace.crossing
        else:
            step.send("load", view.slot, [leader], load)

    def _lead(self, pace: Pace, solve: Callable[[dict[int, Body]], tuple[Group, Choice]], step: Step) -> None:
        if self._lead_tick < 0:  # others sent theirs at the start of the same turn
            self._lead_tick = pace.now - (pace.now - 1) % pace.turn + pace.crossing
        if pace.now < self._lead_tick:
            return
        loads, self._loads, self._lead_tick = self._loads, {}, -1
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
                self._moves.append(body)
            elif len(rows):
                step.send("moves", self._view.slot, [member], body)

    def _follow(self, pace: Pace, step: Step) -> None:
        ownership, losers = self.ownership, set()
        for moves in self._moves if self._has_joined and pace.now + pace.crossing <= pace.last else ():
            at = locate(self._view.cells, moves["cell"])
            ours, moved = (at >= 0) & (moves["satellite"] == self._name), moves["satellite"] != moves["holder"]
            ownership.take(at[ours & moved], moves["round"][ours & moved])
            ownership.expect(at[ours], moves["expected_frames"][ours], moves["rate_share"][ours])
            leaving = (at >= 0) & ~ours & ownership.own[at]
            ownership.successor[at[leaving]] = moves["satellite"][leaving]
            losers.update(moves["holder"][ours & moved].tolist())
            self._confirm_tick = pace.now + pace.crossing + 1
        self._losers |= losers
        if losers:
            step.send("taken", self._view.slot, sorted(losers), ownership.taken(since=1))
        if not (self._moves or self.is_persistent) and 0 <= self._answer_tick <= pace.now:
            self.turns_left = max(self.turns_left - 1, 0)
        if self._moves or pace.now >= self._answer_tick:
            self._answer_tick = -1
        self._moves = []
