"""What map.js draws, for the report and for the live page."""

import base64
import gzip
from typing import Any

import numpy as np

from ....sims.arrays import Ints, locate
from ....sims.metrics import Schedule, SlotTruth
from ....sims.sky import earth
from ....sims.world import Sky, World
from ..gateway_loads import gateway_labels
from .atlas import Frame, borders

NO_SERVICE = "#E8590C"


def world_data(world: World) -> dict[str, Any]:
    cells, frame = world.cells, Frame.around(world)
    return {
        "frame": vars(frame) | {"aspect": frame.aspect},
        "borders": [line.round(3).ravel().tolist() for line in borders(frame)],
        "cells": len(cells),
        "shapes": _pack(*cells.corners_east_of(frame.west).T, *cells.corner_lat_deg.T),
        "slot_s": world.scenario.slot_s,
        "most_users": int(cells.users.max()),
        "no_service": NO_SERVICE,
    }


def run_data(world: World, label: str) -> dict[str, Any]:
    scenario = world.scenario
    return {
        "label": label,
        "frames": scenario.rules.frames,
        "user_mbps": scenario.demand.user_mbps,
        "backhaul": scenario.backhaul.is_on,
    }


def gateway_data(world: World, frame: Frame) -> dict[str, Any]:
    gateways = world.gateways
    columns = gateway_labels(gateways), frame.unwrap(gateways.lon_deg).round(3), gateways.lat_deg.round(3)
    sites = [{"name": name, "lon": lon, "lat": lat} for name, lon, lat in zip(*columns, strict=True)]
    return {"sites": sites, "limit_gbps": world.scenario.backhaul.gateway_gbps}


def cell_data(truth: SlotTruth, schedule: Schedule) -> str:
    """A cell's satellite counts from 0 among those that the region can use; -1 is unserved and -2 out of reach."""
    links, before = truth.own_links, truth.holder[schedule.cell]
    server, frames, rate_mbps, handover = np.zeros((4, truth.own_cells))
    server[:] = -2
    server[links.cells], server[schedule.cell] = -1, locate(links.satellites, schedule.satellite)
    frames[schedule.cell], handover[schedule.cell] = schedule.frames, (before >= 0) & (before != schedule.satellite)
    digits, exponent = np.frexp(schedule.rate_bps / 1e6)
    rate_mbps[schedule.cell] = np.ldexp(np.round(digits * 1024) / 1024, exponent)  # three digits are shown
    return _pack(server, frames, rate_mbps, handover, truth.users[: truth.own_cells])


def satellite_data(sky: Sky, slot: int, satellites: Ints) -> list[tuple[Any, ...]]:
    """Each one's id and name, then its longitude and latitude at the slot's start.

    The longitude is within 180 degrees of the map's middle, so one beyond an edge is on that edge's side.
    """
    world, frame = sky.world, Frame.around(sky.world)
    index = np.searchsorted(world.elements.satellite, satellites)
    lat, lon = earth.nadir_deg(sky.positions_m(slot * world.scenario.slot_s)[index])
    middle = (frame.west + frame.east) / 2
    lon = middle + earth.wrap_deg(lon - middle)
    columns = satellites.tolist(), world.elements.name[index], lon.round(2), lat.round(2)
    return list(zip(*columns, strict=True))


def _pack(*columns: Any) -> str:
    """Equally long columns as 32-bit floats. Each byte of the floats is stored apart, which compresses far better."""
    planes = np.array(columns, "<f4").view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(gzip.compress(planes.tobytes(), 6, mtime=0)).decode()
