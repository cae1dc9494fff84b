"""From a scenario and its files to a world. All input is read and checked here, so that no run fails on it halfway."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from .errors import InputError
from .inputs import hash_inputs
from .memory import check_memory
from .network.events import check_events
from .network.gateways import build_gateways
from .progress import stage
from .radio.rain import fades_of
from .scenario.keys import Demand, Scenario
from .sky.fleet import build_fleet
from .sky.rotation import ut1_over
from .users.cells import Cells, area_with, build_tiling
from .users.demand import check_demand, read_demand
from .users.neighbours import build_neighbours
from .users.population import build_cells, whose
from .users.region import build_area
from .world import Sky, World


def build_world(scenario: Scenario, needs_links: bool = True) -> World:
    """With `needs_links`, a region that no satellite reaches during the run is refused."""
    with stage("building the world: its cells, orbits and first links"):
        world = _build_world(scenario)
        if needs_links:
            _check_links(world)
        return world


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
    undemanding = scenario.model_copy(update={"demand": Demand.model_validate({})})

    def check_size(sample: Cells, count: int) -> None:
        links = Sky(World(undemanding, area, sample, elements, gateways, None, hashes, None)).links(0)
        ahead_slots = min(scenario.look_ahead_slots, scenario.slots - 1)
        check_memory(count, sample.corner_lat_deg.shape[1], len(links) * count // len(sample), ahead_slots)

    cells = build_cells(tiling, scenario.counting, check_size, scenario.seed)
    area = area_with(area, cells, scenario.cells)
    neighbours = build_neighbours(area, whose(tiling), scenario, check_size) if scenario.region.neighbours_km else None
    tiling = build_tiling(area, scenario.cells)
    everyone = cells.followed_by(neighbours) if neighbours else cells
    check_demand(scenario.demand, cells, everyone)
    table = None if scenario.demand.file is None else read_demand(Path(scenario.demand.file), tiling, cells)
    ut1 = ut1_over(start, -scenario.lead_s, scenario.slots * scenario.slot_s)
    percent, frequency_ghz = scenario.weather.exceeded_percent, scenario.radio.frequency_ghz
    fades_db = None if percent is None else fades_of(everyone.lat_deg, everyone.lon_deg, frequency_ghz, percent)
    return World(scenario, area, cells, elements, gateways, table, hashes, ut1, neighbours, fades_db)


def _check_links(world: World) -> None:
    """Name the step that leaves the region with no link at all."""
    scenario, sky = world.scenario, Sky(replace(world, neighbours=None))
    best_snr, in_view, unfed = 0.0, False, False
    for slot in range(min(scenario.slots, 1000)):
        rating = sky.chain.rate(sky.in_view(slot)[1])
        clear = np.ones(len(rating.snr), bool) if rating.clear_of_arc is None else rating.clear_of_arc
        if rating.rate_bps[clear].any():
            if not scenario.backhaul.is_on or len(sky.links(slot)):
                return
            unfed = True
        in_view, best_snr = in_view or bool(len(clear)), max(best_snr, rating.snr[clear].max(initial=0))
    if unfed:
        raise InputError(
            "backhaul: no satellite over the region has a path to a gateway, so no traffic can reach it. Add a "
            "network.gateway near the region, lower network.min_elevation_deg, or give the satellites lasers."
        )
    if best_snr:
        raise InputError(
            f'radio.modcod: no link is strong enough for "{scenario.radio.modcod}"; the best SNR is '
            f"{10 * math.log10(best_snr):.1f} dB. Lower radio.margin_db, raise the power or weather.exceeded_percent, "
            'or use "shannon".'
        )
    if in_view:
        raise InputError(
            f"radio.gso_avoidance_deg: every satellite in view comes within {scenario.radio.gso_avoidance_deg:g} "
            "degrees of the geostationary arc, so no link is left. Lower it, or constellation.min_elevation_deg."
        )
    where = "is overhead and in view of" if scenario.overhead_only else "is in view of"
    cure = 'Set region.satellites = "visible"' if scenario.overhead_only else "Use a constellation that covers it"
    raise InputError(
        f"region: no satellite {where} a whole cell for a whole slot. {cure}, lower "
        "constellation.min_elevation_deg, or run more slots."
    )
