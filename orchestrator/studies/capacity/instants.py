"""The instants of a day that are sampled, and who has a satellite at them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....sims.arrays import Floats
from ....sims.scenario.keys import Demand
from ....sims.users.rounding import apportioned
from ....sims.world import Sky, World
from .settling import SETTLING_SLOTS

_DAY_S = 86_400
_GOLDEN = (math.sqrt(5) - 1) / 2
_SAMPLED_PEOPLE = 1000


def instants(world: World, count: int) -> list[int]:
    """Slots, each with room before it to settle. A longer list begins as a shorter one does.

    Steps of the golden ratio spread any number of them evenly over the day. Each is then moved at random by up to an
    orbit, so that no spacing of planes or satellites can keep in step with them.
    """
    scenario = world.scenario
    orbit_s = _DAY_S / float(world.elements.mean_motion_rev_day.min())
    times_s = np.arange(count) * _GOLDEN * _DAY_S + np.random.default_rng(scenario.seed).uniform(0, orbit_s, count)
    return (SETTLING_SLOTS + times_s % _DAY_S // scenario.slot_s).astype(int).tolist()


@dataclass(frozen=True)
class Coverage:
    """It does not depend on the load, and is cheap, so it is taken at far more instants than are tried."""

    slots: list[int]
    covered: Floats
    """[slots] The share of the people who have a usable link."""
    uncovered: Floats
    """[the region's cells] The share of all the people that is there with none, on average. From a sample of cells."""

    @property
    def share(self) -> float:
        return float(self.covered.mean())

    @property
    def served_slots(self) -> list[int]:
        return [slot for slot, covered in zip(self.slots, self.covered, strict=True) if covered]


def coverage(world: World, slots: list[int]) -> Coverage:
    cells, scenario = world.cells, world.scenario
    weight = (
        cells.people if len(cells) <= _SAMPLED_PEOPLE else apportioned(cells.people, _SAMPLED_PEOPLE, scenario.seed)
    )
    sky = Sky(
        replace(
            world,
            scenario=scenario.model_copy(update={"demand": Demand.model_validate({})}),
            cells=replace(cells, users=(weight > 0).astype(np.int64)),
            neighbours=None,
        )
    )
    missed, uncovered = [], np.zeros(len(cells))
    for slot in slots:
        without = weight / weight.sum()
        without[sky.truth(slot, sky.links(slot)).links.cells] = 0
        missed.append(without.sum() if np.count_nonzero(without) < np.count_nonzero(weight) else 1.0)
        uncovered += without / len(slots)
    return Coverage(slots, 1 - np.array(missed), uncovered)
