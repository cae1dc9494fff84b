"""Warnings, before a run, that its result will mislead: plans cannot arrive, or the region has the sky to itself."""

import logging
import math

import numpy as np

from ...agents.base import Settings
from ...sims.network.delivery import CONTROLLER
from ...sims.network.paths import Paths
from ...sims.scenario.keys import Scenario
from ...sims.world import Sky, World
from .lateness import late_computing

log = logging.getLogger("fairbeam")

_FAR_ENOUGH_KM = 1500


def warn_before_running(world: World, settings: Settings) -> None:
    if flattery := flattery_of(world.scenario):
        log.warning(flattery)
    delays_s = _sampled_delays_s(world, settings)
    _warn_of_missing_paths([delay_s == math.inf for delay_s in delays_s], settings)
    for warning in late_computing(world.scenario, settings, max(filter(math.isfinite, delays_s), default=0.0)):
        log.warning(warning)


def flattery_of(scenario: Scenario) -> str | None:
    region = scenario.region
    boxed = region.file is None and region.country is None
    whole_earth = boxed and region.east - region.west == 360 and region.north - region.south > 120
    if scenario.overhead_only or whole_earth or region.neighbours_km >= _FAR_ENOUGH_KM:
        return None
    who = f"only the people within {region.neighbours_km:,.0f} km" if region.neighbours_km else "nobody else"
    return (
        f"The satellites in view have {who} to serve, which flatters the region, a small one several times over. "
        "Set region.neighbours_km = 2000."
    )


def _sampled_delays_s(world: World, settings: Settings) -> list[float]:
    """From the controller, or else among rivals. They are taken at the first, middle and last slot, with no fault."""
    scenario, sky = world.scenario, Sky(world)
    paths = Paths(scenario.model_copy(update={"event": []}), world.elements.satellite, world.gateways)
    sampled_s: list[float] = []
    for slot in sorted({0, scenario.slots // 2, scenario.slots - 1}):
        links, positions_m = sky.links(slot), sky.positions_m(settings.planning_s(slot))
        if settings.has_ground:
            delays_s = paths.state(0, positions_m, links.satellites, {}).delays_s.get(CONTROLLER, {})
        elif len(links):  # the rivals for the cell that has most
            rivals = links.of_cells(np.array([np.diff(links.start).argmax()])).satellites
            delays_s = paths.state(0, positions_m, rivals[:0], {int(rivals[0]): rivals[1:]}).delays_s[int(rivals[0])]
        else:
            continue
        sampled_s += delays_s.values()
    return sampled_s


def _warn_of_missing_paths(cut_off: list[bool], settings: Settings) -> None:
    if not any(cut_off):
        return
    if settings.has_ground:
        who = (
            "no satellite in service has"
            if all(cut_off)
            else f"{np.mean(cut_off):.0%} of the satellites in service lack"
        )
        log.warning(
            f"network: {who} a path to a gateway, so the controller's plans cannot reach them. Add a network.gateway "
            "under them, link them by network.inter_satellite, or set ground.fallback."
        )
    else:
        log.warning(
            "network: some rivals have no path to each other, so they will contest their cells. Link them by "
            "network.inter_satellite, or add a network.gateway that they all see."
        )
