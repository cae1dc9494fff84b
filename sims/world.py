"""Everything that a run needs from its scenario and input files, and what follows from it slot by slot."""

from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from .arrays import Bools, Ints
from .errors import InputError
from .inputs import hash_inputs
from .memory import check_memory
from .metrics import Scene
from .network.delivery import CONTROLLER
from .network.events import Faults, check_events
from .network.gateways import Gateways, build_gateways
from .progress import stage
from .radio import budget
from .radio.airspace import Airspace
from .scenario.keys import Scenario
from .sky import earth
from .sky.fleet import build_fleet
from .sky.geometry import Geometry
from .sky.orbits import Elements, Orbits
from .sky.rotation import Ut1, ut1_over
from .slot import Links
from .users.cells import Cells, build_tiling
from .users.demand import DemandTable, LiveDemand, read_demand, surged
from .users.population import build_cells
from .users.region import Area, build_area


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


def build_world(scenario: Scenario) -> World:
    """Read and check all input, so that a run never fails on it halfway."""
    with stage("building the world: its cells, orbits and first links"):
        return _build_world(scenario)


def _build_world(scenario: Scenario) -> World:
    hashes = hash_inputs(scenario)
    if scenario.network.inter_satellite == "grid" and scenario.constellation.file:
        raise InputError('network.inter_satellite: a file of elements has no planes for a "grid". Use "nearest".')
    area = build_area(scenario.region, scenario.cells.size_deg)
    tiling = build_tiling(area, scenario.cells)
    elements, start = build_fleet(scenario.constellation, scenario.start, scenario.slots * scenario.slot_s)
    gateways = build_gateways(scenario.network)
    check_events(scenario.event, elements.satellite, gateways.name)
    scenario = scenario.model_copy(update={"start": start})

    def check_size(sample: Cells, count: int) -> None:
        links = Sky(World(scenario, area, sample, elements, gateways, None, hashes, None)).links(0)
        check_memory(count, sample.corner_lat_deg.shape[1], len(links) * count // len(sample))

    cells = build_cells(tiling, scenario.population, check_size)
    for number, surge in enumerate(scenario.demand.surge):
        if not surged(cells, surge).any():
            raise InputError(f"demand.surge.{number}: it reaches no cell's centre. Move it, or raise radius_km.")
    table = None if scenario.demand.file is None else read_demand(Path(scenario.demand.file), tiling, cells)
    ut1 = ut1_over(start, -scenario.lead_s, scenario.slots * scenario.slot_s)
    world = World(scenario, area, cells, elements, gateways, table, hashes, ut1)
    sky = Sky(world)
    if not any(len(sky.links(slot)) for slot in range(min(scenario.slots, 1000))):
        where = "is overhead and in view of" if scenario.overhead_only else "is in view of"
        cure = 'Set region.satellites = "visible"' if scenario.overhead_only else "Use a constellation that covers it"
        raise InputError(
            f"region: no satellite {where} a whole cell for a whole slot. {cure}, lower "
            "constellation.min_elevation_deg, or run more slots."
        )
    return world


class Sky:
    """The world in motion."""

    def __init__(self, world: World) -> None:
        scenario = world.scenario
        assert scenario.start is not None
        self.world = world
        self.faults = Faults(scenario.event)
        self.demand = LiveDemand(scenario, scenario.start, world.cells, world.demand_table)
        self.positions_m = lru_cache(16)(Orbits(world.elements, scenario.start, world.ut1).positions_m)
        self._geometry = Geometry(world.cells, scenario.constellation.min_elevation_deg)
        self.antennas = budget.antennas_of(scenario.radio, float(np.median(world.elements.altitude_km)) * 1000)
        self._up = earth.zenith(world.cells.lat_deg, world.cells.lon_deg)

    def links(self, slot: int) -> Links:
        """A slot's links by the ephemerides, which everyone knows in advance. Failed satellites are among them."""
        scenario = self.world.scenario
        begin, end = self.positions_m(slot * scenario.slot_s), self.positions_m((slot + 1) * scenario.slot_s)
        serving: Bools = ~np.isnan(begin[:, 0] + end[:, 0])
        if scenario.overhead_only:
            serving[serving] = self.world.area.contains(*earth.nadir_deg(begin[serving]))
        counts, satellite, range_m = self._geometry.ranges(begin[serving], end[serving])
        cells, ids = np.arange(len(counts), dtype=np.int32), self.world.elements.satellite[serving]
        return Links.compact(cells, ids, counts, satellite, budget.rate_bps(scenario.radio, range_m))

    def airspace(self, slot: int, links: Links) -> Airspace:
        """Where the satellites of some links are at the middle of a slot, and all the cells."""
        index = np.searchsorted(self.world.elements.satellite, links.satellites)
        position_m = self.positions_m((slot + 0.5) * self.world.scenario.slot_s)[index]
        return Airspace(self.antennas, links.satellites, position_m, np.arange(len(self._up), dtype=np.int32), self._up)

    def working(self, slot: int, links: Links) -> Links:
        """The links of the satellites that are up when the slot starts."""
        down = self.faults.down(slot * self.world.scenario.slot_s)
        return links.where(~np.isin(links.satellites, list(down))[links.satellite]) if down else links

    def scene(self, slot: int, links: Links, holder: Ints) -> Scene:
        """The truth of a slot, from its links by the ephemerides and each cell's last satellite (or -1)."""
        scenario = self.world.scenario
        begin_s, end_s = slot * scenario.slot_s, (slot + 1) * scenario.slot_s
        shares = {name: self.faults.lasts(name, begin_s, end_s) for name in self.faults.outages}
        lasts = {name: share for name, share in shares.items() if share < 1 and name != CONTROLLER}
        users, airspace = self.demand.users(slot), partial(self.airspace, slot, links)
        return Scene(
            self.working(slot, links), users, holder, scenario.rules, lasts, airspace, scenario.radio.interference
        )
