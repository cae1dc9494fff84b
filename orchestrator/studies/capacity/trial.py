"""One trial: `ground-market` at one instant and one load, after its handovers have settled."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....sims.arrays import Floats, Ints
from ....sims.world import World
from .limits import COVERAGE, NONE, limits_of
from .load import Load
from .settling import SETTLING_SLOTS, settled_slot


class Probe(NamedTuple):
    slot: int
    users: int
    """Nominal: see `Load`."""
    scouting: bool = False
    """A cheap trial, with no interference and no settling."""


@dataclass(frozen=True)
class Trial:
    """The arrays have an entry for each cell of the region that has users."""

    probe: Probe
    baseline_users: int
    cell: Ints
    users: Ints
    throughput_bps: Floats
    limit: Ints
    """The position in `LIMITS` of what keeps the cell from being satisfied, or `NONE`."""
    gateway: Ints
    """The full site, where that is the limit, or -1."""

    @property
    def satisfied_users(self) -> int:
        return int(self.users[self.limit == NONE].sum())

    @property
    def covered_users(self) -> int:
        return int(self.users[self.limit != COVERAGE].sum())

    @property
    def carried_bps(self) -> float:
        return float(self.users @ self.throughput_bps)


def run_trial(load: Load, probe: Probe) -> Trial:
    world = load.world(probe.users)
    if probe.scouting:
        reception = settled_slot(_without_interference(world), probe.slot, 0)
    else:
        reception = settled_slot(world, probe.slot, SETTLING_SLOTS)
    cell, (limit, gateway) = np.flatnonzero(reception.users), limits_of(reception)
    users, throughput_bps = reception.users[cell], reception.throughput_bps[cell]
    return Trial(probe, load.count(probe.users), cell, users, throughput_bps, limit[cell], gateway[cell])


def _without_interference(world: World) -> World:
    radio = world.scenario.radio.model_copy(update={"interference": False})
    return replace(world, scenario=world.scenario.model_copy(update={"radio": radio}))
