"""One satellite's own beam plan: first alone, with its rivals as a mean, and then around the beams that they report."""

from collections.abc import Mapping

import numpy as np

from ....sims.arrays import Bools, Ints, locate
from ....sims.radio.airspace import Airspace
from ....sims.slot import BeamPlan, Beams, Rules
from .coupling import HEARD, LANES, PLACED, UNKNOWN, powers_of
from .frame_planner import FramePlanner
from .requests import Requests
from .rescue import rescue

_UNSEEN = 0.1
"""If more of the beams that it hears of go to cells beyond its footprint, a satellite cannot tell what its own would
cost them, and keeps to its leader's proposal."""
_WORTH_TELLING = 0.05
"""A rival is told of a cell if a coupling between it and one of the rival's costs this share of a rate."""
_NEGLIGIBLE = 0.002
"""A rival is told nothing if such couplings, met by chance, would cost each user of the smaller of the two this."""


class OwnBeams:
    def __init__(self, name: int, requests: Requests, airspace: Airspace, rules: Rules, proposal: Beams | None) -> None:
        """`requests` are the footprint's cells, ascending, each with its satellite. Some must be this one's."""
        self._name, self._requests, self._airspace, self._rules = name, requests, airspace, rules
        self._own = requests.satellite == name
        self._set_up(self._own)
        proposed = None if proposal is None else self._as_plan(name, proposal)
        self._has_proposal = False
        if proposed is not None and np.array_equal(np.unique(proposed.link), np.flatnonzero(self._own)):
            self._plan, self._has_proposal = proposed, True
            return
        self._planner.deal(np.flatnonzero(self._own))
        self._planner.sweep(afresh=True, satellites=np.array([name]))
        self._planner.sweep(exchange=True, satellites=np.array([name]))
        self._finish(self._planner.plan())

    def _as_plan(self, satellite: int, beams: Beams) -> BeamPlan:
        """A beam is passed over unless its cell is known to be its satellite's."""
        at = locate(self._requests.cell, beams.cell)
        known = (at >= 0) & (self._requests.satellite[at] == satellite)
        return BeamPlan(at[known], beams.frame[known], beams.channel[known])

    def _set_up(self, listed: Bools) -> None:
        """Dark frames in which some requests can be lit."""
        self._listed, self._planner = listed, self._planner_with(np.where(listed, HEARD, UNKNOWN))

    def _planner_with(self, rivals_roles: Ints | int) -> FramePlanner:
        return FramePlanner(self._requests, self._airspace, self._rules, np.where(self._own, PLACED, rivals_roles))

    def _finish(self, plan: BeamPlan) -> None:
        """Keep the own part of all known beams, once no cell among them is lost."""
        known = self._own | (np.bincount(plan.link, minlength=len(self._own)) > 0)
        at_risk = self._planner.at_risk() & known
        plan = rescue(self._requests, self._airspace, self._rules, plan, at_risk, self._name)
        own = np.flatnonzero(self._own[plan.link])
        own = own[np.argsort(plan.frame[own], kind="stable")]
        self._plan = BeamPlan(plan.link[own], plan.frame[own], plan.channel[own])

    def beams(self) -> Beams:
        columns = self._plan.frame, self._plan.channel, self._requests.cell[self._plan.link]
        return Beams(*(column.astype(np.int32) for column in columns))

    def audiences(self) -> dict[int, Ints]:
        """The rivals that are coupled to this satellite, each with the own cells that concern it."""
        requests, planner = self._requests, self._planner_with(HEARD)
        usage, is_own = planner.usage, self._own[planner.request]
        own, other, cost = [], [], []
        for gains, outward in ((planner.coupling.caused, True), (planner.coupling.suffered, False)):
            row = np.repeat(np.arange(len(is_own)), np.diff(gains.start))
            entries = np.flatnonzero(is_own[row] & ~is_own[gains.tile * LANES])
            ours, theirs = np.broadcast_arrays(row[entries, None], gains.tile[entries, None] * LANES + np.arange(LANES))
            beam, terminal = (ours, theirs) if outward else (theirs, ours)
            loss = powers_of(gains, entries) * usage.sensitivity[terminal]
            strong = loss > _WORTH_TELLING
            own.append(planner.request[ours[strong]])
            other.append(planner.request[theirs[strong]])
            cost.append(
                requests.users[planner.request[terminal[strong]]] * usage.duty[beam[strong]] * loss[strong].clip(max=1)
            )
        own, other = np.concatenate(own), np.concatenate(other)
        satellites, owner = np.unique(requests.satellite, return_inverse=True)
        users = np.minimum(np.bincount(owner, requests.users), requests.users[self._own].sum())
        # Where a coupling can take a cell's last MODCOD, none is negligible.
        least = 0 if self._airspace.antennas.modem.least_sinr else _NEGLIGIBLE * users
        coupled = np.flatnonzero(np.bincount(owner[other], np.concatenate(cost), len(users)) > least)
        return {int(satellites[s]): requests.cell[np.unique(own[owner[other] == s])] for s in coupled}

    def improve(self, heard: Mapping[int, Beams], frames: Ints) -> None:
        """Place some frames again."""
        plan = BeamPlan.joined([self._plan, *(self._as_plan(*news) for news in sorted(heard.items()))])
        unseen = sum(len(beams.cell) for beams in heard.values()) + len(self._plan.link) - len(plan.link)
        if self._has_proposal and unseen > _UNSEEN * len(plan.link):
            frames = frames[:0]
        if not self._listed[plan.link].all():
            self._set_up(self._listed | (np.bincount(plan.link, minlength=len(self._own)) > 0))
        self._planner.lay(plan)
        self._planner.sweep(exchange=True, satellites=np.array([self._name]), frames=frames)
        self._finish(self._planner.plan())
