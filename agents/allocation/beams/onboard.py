"""One satellite's own beam plan: first alone, with its rivals as a mean, and then around the beams that they report."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ....sims.arrays import Bools, Floats, Ints, locate
from ....sims.slot import BeamPlan, Beams, Problem
from .leaks import HEARD, PLACED, UNKNOWN, usual_noise
from .placing import Board, Wishes

_SWEEPS_ALONE = 2
_WORTH_TELLING = 0.3
"""Times the usual noise and interference. A rival is told of a cell if a leak between them is stronger."""


class OwnBeams:
    def __init__(self, name: int, problem: Problem, link: Ints, frames: Floats) -> None:
        """`link` and `frames` are what each cell of the footprint is expected to buy. Some must be this satellite's."""
        assert problem.airspace is not None
        self._name, self._problem, self._airspace = name, problem, problem.airspace
        self._expected = np.zeros(len(problem.links))
        self._expected[link] = frames
        self._own = link[problem.links.satellites[problem.links.satellite[link]] == name]
        self._set_up(self._own)
        self._board.deal(self._aim_of[self._own])
        for sweep in range(_SWEEPS_ALONE):
            self._board.sweep(np.arange(problem.rules.frames), np.array([name]), afresh=sweep == 0)

    def _set_up(self, listed: Ints) -> None:
        """A dark board on which some links can be lit."""
        problem, links = self._problem, self._problem.links
        self._listed: Bools = np.zeros(len(links), bool)
        self._listed[listed] = True
        used = np.flatnonzero(self._listed | (self._expected > 0))
        self._link_of = used = used[np.argsort(links.satellite[used], kind="stable")]
        self._aim_of = np.full(len(links), -1)
        self._aim_of[used] = np.arange(len(used))
        self._wishes = Wishes.of(problem, used, self._expected[used])
        self._board = self._board_with(np.where(self._listed[used], HEARD, UNKNOWN))

    def _board_with(self, rivals_roles: Ints | int) -> Board:
        roles = np.where(self._wishes.satellite == self._name, PLACED, rivals_roles)
        return Board(self._wishes, self._airspace, self._problem.rules, roles)

    def _own_plan(self) -> BeamPlan:
        plan = self._board.plan(self._name)
        return replace(plan, link=self._link_of[plan.link])

    def beams(self) -> Beams:
        plan, links = self._own_plan(), self._problem.links
        return Beams(plan.frame, plan.channel.astype(np.int32), links.cells[links.cell[plan.link]].astype(np.int32))

    def audiences(self, most: int) -> dict[int, Ints]:
        """The rivals that are coupled to this satellite most strongly, each with the own cells that concern it."""
        wishes = self._wishes
        coupling = self._board_with(HEARD).coupling
        first, end = np.searchsorted(wishes.satellite, [self._name, self._name + 1])
        threshold = _WORTH_TELLING * usual_noise(self._airspace.antennas)
        own, other = [], []
        for leaks in (coupling.caused, coupling.suffered):
            entries = slice(leaks.start[first], leaks.start[end])
            strong = (leaks.power[entries] > threshold) & (wishes.satellite[leaks.aim[entries]] != self._name)
            own.append(np.repeat(np.arange(first, end), np.diff(leaks.start[first : end + 1]))[strong])
            other.append(leaks.aim[entries][strong])
        own, other = np.concatenate(own), np.concatenate(other)
        rivals, rival = np.unique(wishes.satellite[other], return_inverse=True)
        meetings = np.bincount(rival, wishes.frames[own] * wishes.frames[other], len(rivals))
        closest = np.argsort(-meetings, kind="stable")[:most]
        return {int(rivals[r]): np.unique(wishes.cell[own[rival == r]]) for r in closest}

    def improve(self, heard: Mapping[int, Beams], frames: Ints) -> None:
        """Place some frames again. Beams to cells outside the footprint are passed over."""
        links, plans = self._problem.links, [self._own_plan()]
        for rival in sorted(heard.keys() & links.by_satellite.keys()):
            beams, theirs = heard[rival], links.by_satellite[rival]
            at = locate(links.cells[links.cell[theirs]], beams.cell)
            plans.append(BeamPlan(theirs[at[at >= 0]], beams.frame[at >= 0], beams.channel[at >= 0]))
        plan = BeamPlan.joined(plans)
        if not self._listed[plan.link].all():
            self._set_up(np.concatenate([np.flatnonzero(self._listed), plan.link]))
        self._board.lay(replace(plan, link=self._aim_of[plan.link]))
        self._board.sweep(frames, np.array([self._name]))
