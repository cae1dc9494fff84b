"""A slot's first step: which agents it needs, what they know in advance, and the network between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from ...agents.base import Forecast, Settings
from ...sims.arrays import Ints
from ...sims.network.delivery import CONTROLLER, NetworkState
from ...sims.network.events import Faults
from ...sims.slot import LASTING_SLOTS, Links
from ...sims.world import Sky
from .host import Briefing

_DENSE = 0.1
"""The share of entries from which a product of whole matrices is the quicker."""


@dataclass(frozen=True)
class Assignment:
    """All that a clock needs to have one slot planned."""

    briefing: Briefing
    start_s: float
    """When the slot starts, which is the agents' deadline."""
    roster: set[int]
    """The agents that take part."""
    coming: set[int]
    """The next slot's, whose hosts can be made ready."""
    faults: Faults
    network_at: Callable[[float], NetworkState]


class Briefer:
    """It follows from the ephemerides alone, so slots can be briefed ahead of their time, and in any order."""

    def __init__(self, sky: Sky, settings: Settings, slots: int | None) -> None:
        """`slots` is the length of the run, or None if it has no end yet. Nothing is planned beyond an end."""
        world = sky.world
        self._sky, self._settings, self._slots = sky, settings, slots
        self._horizon = settings.horizon_slots if settings.has_ground else 1
        self._links = lru_cache(self._horizon + world.scenario.look_ahead_slots + 2 + LASTING_SLOTS)(sky.links)

    def brief(self, slot: int) -> Assignment:
        settings, baseline = self._settings, self._sky.world.all_cells.users
        roster, links = self._roster(slot), self._links(slot)
        satellites = np.array(sorted(roster - {CONTROLLER}), np.int64)
        peers, forecast, airspace, passes, backhaul = {}, None, None, None, None
        known_faults = self._sky.faults(slot).active(settings.planning_s(slot))
        if settings.on_board:
            backhaul = self._sky.backhaul(slot, known_faults)
            peers = _peers(satellites, [self._links(max(slot - 1, 0)), links], len(baseline))
            if settings.on_board.sees_passes:
                passes = self._sky.passes(slot, links)
            elif settings.on_board.chooses_by != "worth":
                links = self._with_slots_left(slot)
            if settings.on_board.places_beams:
                airspace = self._sky.airspace(slot, links)
        if settings.has_controller:
            has_ties = settings.policy.places_beams or (
                settings.policy.chooses_by == "prices" and (settings.rules.capped or settings.has_backhaul)
            )
            known = self._with_slots_left if has_ties else self._links
            ahead = {later: known(later) for later in self._planned(slot)}
            airspaces = [self._sky.airspace(*pair) for pair in ahead.items()] if settings.policy.places_beams else []
            beyond = self.links_from(slot + self._horizon, settings.look_ahead_slots)
            seen = [self._sky.passes(*pair) for pair in ahead.items()] if settings.policy.sees_passes else []
            backhauls = [self._sky.backhaul(later, known_faults) for later in ahead]
            forecast = Forecast(slot, list(ahead.values()), baseline, satellites, airspaces, beyond, seen, backhauls)
        controlled = satellites if forecast else satellites[:0]
        paths = self._sky.paths.under(self._sky.timeline.at(slot))

        def network_at(time_s: float) -> NetworkState:
            return paths.state(time_s, self._sky.positions_m(settings.planning_s(slot)), controlled, peers)

        sky = airspace, passes, backhaul
        briefing = Briefing(slot, links, baseline[links.cells], links.cells_covered, peers, forecast, *sky)
        return Assignment(briefing, slot * settings.slot_s, roster, self._roster(slot + 1), paths.faults, network_at)

    def _with_slots_left(self, slot: int) -> Links:
        """It looks beyond the end of the run too, so that a longer run begins as a shorter one does."""
        links = self._links(slot)
        if not self._settings.rules.handover_cost:
            return links
        left = np.zeros(len(links), np.int8)
        for ahead in range(LASTING_SLOTS):
            later = self._links(slot + 1 + ahead)
            rate_bps = np.append(later.rate_bps, 0)[later.find_all(links)]
            left += (left == ahead) & (rate_bps > links.rate_bps * (1 - self._settings.rules.handover_cost))
        return replace(links, slots_left=left)

    def links_from(self, slot: int, count: int) -> list[Links]:
        """Fewer than `count` near the end of the run."""
        return [self._links(later) for later in self._within_run(slot, count)]

    def _planned(self, slot: int) -> range:
        """The slots that a plan made for `slot` covers."""
        return self._within_run(slot, self._horizon)

    def _within_run(self, slot: int, count: int) -> range:
        return range(slot, slot + count if self._slots is None else min(slot + count, self._slots))

    def _roster(self, slot: int) -> set[int]:
        """A satellite has an agent from the first plan that names it until it has reported on its last slot."""
        planned = self._planned(slot)
        slots = [max(slot - 1, 0), *planned] if planned else []
        names = {name for near in slots for name in self._links(near).satellites.tolist()}
        return names | {CONTROLLER} if self._settings.has_controller else names


def _peers(satellites: Ints, slots: list[Links], cells: int) -> dict[int, Ints]:
    """For each satellite, the others that share a cell with it in any of some slots."""
    rows = np.concatenate([np.searchsorted(satellites, links.satellites)[links.satellite] for links in slots])
    columns = np.concatenate([links.cells[links.cell] for links in slots])
    if len(rows) > _DENSE * len(satellites) * cells:
        sees = np.zeros((len(satellites), cells), np.float32)
        sees[rows, columns] = 1
    else:
        sees = csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(len(satellites), cells))
    meets = csr_array(sees @ sees.T)
    peers = np.split(satellites[meets.indices], meets.indptr[1:-1])
    return {name: np.sort(own[own != name]) for name, own in zip(satellites.tolist(), peers, strict=False)}
