"""Everything that a run needs from its scenario and input files, and what follows from it slot by slot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from .arrays import Bools, Floats, Ints
from .metrics import SlotTruth
from .network.backhaul import Backhaul
from .network.delivery import CONTROLLER
from .network.events import Faults
from .network.gateways import Gateways
from .network.paths import Paths
from .radio import budget
from .radio.airspace import Airspace
from .radio.chain import Chain, Pairs
from .scenario.changes import Change, Timeline
from .scenario.event_keys import Event
from .scenario.keys import Scenario
from .sky import earth
from .sky.geometry import Geometry
from .sky.orbits import Elements, Orbits
from .sky.passes import SAMPLES, Passes
from .sky.rotation import Ut1
from .slot import Links
from .users.area import Area
from .users.cells import Cells
from .users.demand import DemandTable, LiveDemand
from .users.neighbours import Vicinity

_STRAIGHT_S = 20
"""For this long an orbit is within half a kilometre of a straight line."""


@dataclass(frozen=True)
class World:
    """Plain data that needs no file: it travels to Ray tasks, and a run folder stores it."""

    scenario: Scenario
    """With `start` set."""
    area: Area
    cells: Cells
    elements: Elements
    gateways: Gateways
    demand_table: DemandTable | None
    inputs: dict[str, str]
    """The SHA-256 of each input file, by its scenario key."""
    ut1: Ut1 | None
    """None stands for the installed table."""
    neighbours: Cells | None = None
    """Their ids follow those of `cells`, the region's own."""
    fades_db: Floats | None = None
    """[all cells, elevations] The rain."""
    changes: tuple[Change, ...] = ()
    """Made to the scenario while it ran."""
    staggered: bool = True
    """Whether Pfair's plans are staggered. False only in the world of a run folder that was begun without that."""

    @cached_property
    def all_cells(self) -> Cells:
        return self.cells if self.neighbours is None else self.cells.followed_by(self.neighbours)

    @cached_property
    def in_service(self) -> Bools:
        """[all cells] Those that have users, or that the demand may give some. No other has links."""
        in_service = self.all_cells.users > 0
        in_service[[fixed.cell for fixed in self.scenario.demand.fixed]] = True
        if self.demand_table:
            in_service[self.demand_table.cell] = True
        return in_service


class Sky:
    """The world in motion."""

    def __init__(self, world: World) -> None:
        scenario, cells = world.scenario, world.all_cells
        assert scenario.start is not None
        self.world = world
        self.timeline = Timeline(scenario, world.changes)
        self.demand = LiveDemand(self.timeline, scenario.start, cells, world.demand_table, len(world.cells))
        self.positions_m = lru_cache(16)(Orbits(world.elements, scenario.start, world.ut1).positions_m)
        self.antennas = budget.antennas_of(scenario.radio, float(np.median(world.elements.altitude_km)) * 1000)
        self._in_service = np.flatnonzero(world.in_service).astype(np.int32)
        self._geometry = Geometry(cells.take(world.in_service), scenario.constellation.min_elevation_deg)
        self._up = earth.zenith(cells.lat_deg, cells.lon_deg)
        self._vicinity = Vicinity(world.area, scenario) if scenario.region.neighbours_km else None
        self.chain = Chain(scenario.radio, self._up, world.fades_db)
        self._whole_backhaul = lru_cache(16)(self._work_out_backhaul)

    @cached_property
    def paths(self) -> Paths:
        return Paths(self.world.scenario, self.world.elements.satellite, self.world.gateways)

    def _work_out_backhaul(self, slot: int) -> Backhaul:
        slot_s = self.world.scenario.slot_s
        return self.paths.backhaul(self.positions_m(slot * slot_s), self.positions_m((slot + 1) * slot_s))

    def backhaul(self, slot: int, events: Sequence[Event] = ()) -> Backhaul | None:
        """A slot's, under some events. None if the scenario sets it no limit."""
        if not self.world.scenario.backhaul.is_on:
            return None
        positions_m = self.positions_m(slot * self.world.scenario.slot_s)
        return self.paths.damaged(self._whole_backhaul(slot), positions_m, list(events))

    def _backhaul_states(self, slot: int) -> list[tuple[float, Backhaul]]:
        """As `SlotTruth.backhaul_states`. Like a satellite, a link that fails stays out until the next slot."""
        slot_s, faults, states = self.world.scenario.slot_s, self.faults(slot), []
        begin_s = slot * slot_s
        later = [event for event in faults.events if begin_s < event.start_s < begin_s + slot_s]
        for time_s in sorted({begin_s, *(event.start_s for event in later)}):
            events = [*faults.active(begin_s), *(event for event in later if event.start_s <= time_s)]
            if backhaul := self.backhaul(slot, events):
                states.append(((time_s - begin_s) / slot_s, backhaul))
        return states

    def faults(self, slot: int) -> Faults:
        """As far as they are known for a slot and its planning."""
        return Faults(self.timeline.at(slot).event)

    def serving(self, slot: int) -> Bools:
        """[satellites] Those that fly all through a slot, and that the region's keys allow."""
        scenario = self.world.scenario
        begin, end = self.positions_m(slot * scenario.slot_s), self.positions_m((slot + 1) * scenario.slot_s)
        serving: Bools = ~np.isnan(begin[:, 0] + end[:, 0])
        if self._vicinity is not None:
            serving[serving] = self._vicinity.holds(begin[serving])
        elif scenario.overhead_only:
            serving[serving] = self.world.area.contains(*earth.nadir_deg(begin[serving]))
        return serving

    def in_view(self, slot: int) -> tuple[Ints, Pairs]:
        """The ids of the serving satellites, and which of them stays in view of which cell."""
        scenario, serving = self.world.scenario, self.serving(slot)
        legs = math.ceil(scenario.slot_s / _STRAIGHT_S) if scenario.radio.gso_avoidance_deg else 1
        track_m = np.array(
            [self.positions_m((slot + leg / legs) * scenario.slot_s)[serving] for leg in range(legs + 1)]
        )
        counts, satellite, range_m = self._geometry.ranges(track_m[0], track_m[-1])
        cell = np.repeat(self._in_service, counts)
        return self.world.elements.satellite[serving], Pairs(cell, satellite, range_m, track_m)

    def links(self, slot: int) -> Links:
        """A slot's links by the ephemerides, which everyone knows in advance. Failed satellites are among them.

        Where backhaul is counted, a satellite that has no path to a gateway has no links.
        """
        radio, (ids, pairs) = self.world.scenario.radio, self.in_view(slot)
        rating, cells = self.chain.rate(pairs), np.arange(len(self._up) + 1, dtype=np.int32)
        counts = np.diff(np.searchsorted(pairs.cell, cells))
        snr = rating.snr if radio.modcod != "shannon" else None
        links = Links.compact(cells[:-1], ids, counts, pairs.satellite, rating.rate_bps, snr)
        usable = rating.rate_bps > 0
        links = links.where(usable if rating.clear_of_arc is None else usable & rating.clear_of_arc)
        return links.fed_by(self.backhaul(slot))

    def airspace(self, slot: int, links: Links) -> Airspace:
        """Where the satellites of some links are at the middle of a slot, and all the cells."""
        index = np.searchsorted(self.world.elements.satellite, links.satellites)
        position_m = self.positions_m((slot + 0.5) * self.world.scenario.slot_s)[index]
        cells = np.arange(len(self._up), dtype=np.int32)
        return Airspace(self.antennas, links.satellites, position_m, cells, self._up, self.world.fades_db)

    def passes(self, slot: int, links: Links) -> Passes:
        """Those of the satellites and cells of some links."""
        world, scenario = self.world, self.world.scenario
        assert scenario.start is not None
        elements = world.elements.take(np.searchsorted(world.elements.satellite, links.satellites))
        half_orbit_s = 43_200 / elements.mean_motion_rev_day
        step_s = float(half_orbit_s.max(initial=1)) / SAMPLES
        track_m = Orbits(elements, scenario.start, world.ut1).tracks_m(
            slot * scenario.slot_s + step_s * np.arange(SAMPLES + 1)
        )
        last = np.round(half_orbit_s / step_s).astype(np.int64).clip(1)
        mask_deg = scenario.constellation.min_elevation_deg
        return Passes(links.satellites, track_m, step_s, last, links.cells, self._up[links.cells], mask_deg)

    def working(self, slot: int, links: Links) -> Links:
        """The links of the satellites that are up, and that no fault cuts off from traffic, when the slot starts."""
        faults, begin_s = self.faults(slot), slot * self.world.scenario.slot_s
        return links.without(faults.down(begin_s)).fed_by(self.backhaul(slot, faults.active(begin_s)))

    def truth(self, slot: int, links: Links, holder: Ints | None = None) -> SlotTruth:
        """The truth of a slot, from its links by the ephemerides and each cell's last satellite (or -1)."""
        scenario = self.world.scenario
        begin_s, end_s = slot * scenario.slot_s, (slot + 1) * scenario.slot_s
        faults = self.faults(slot)
        shares = {name: faults.lasts(name, begin_s, end_s) for name in faults.outages}
        return SlotTruth(
            self.working(slot, links),
            self.demand.users(slot),
            np.full(len(self._up), -1) if holder is None else holder,
            scenario.rules,
            lasts={name: share for name, share in shares.items() if share < 1 and name != CONTROLLER},
            airspace=partial(self.airspace, slot, links),
            interference=scenario.radio.interference,
            neighbours=len(self._up) - len(self.world.cells),
            staggered=self.world.staggered,
            people=float(self.world.cells.people.sum()),
            backhaul_states=self._backhaul_states(slot),
        )
