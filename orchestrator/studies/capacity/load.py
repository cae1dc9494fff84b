"""One world at any number of active users. It is built once, with everyone active, and then only counted again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....sims.building import build_world
from ....sims.errors import MAX_USERS
from ....sims.scenario.event_keys import Period
from ....sims.scenario.keys import Scenario
from ....sims.users.cells import Cells, build_tiling
from ....sims.users.population import counts_users, whole_users
from ....sims.world import World

_MOST_FACTOR = 10**6
"""The limit of `demand.factor`."""


def steady(scenario: Scenario) -> Scenario:
    """Without what belongs to certain seconds of a run, and what would not grow with the users."""

    def lasting(periods: list[Any]) -> list[Period]:
        return [period for period in periods if period.start_s <= 0 and period.end_s is None]

    plain = {"factor": 1.0, "drift": 0.0, "fixed": [], "file": None, "surge": lasting(scenario.demand.surge)}
    return scenario.model_copy(
        update={
            "demand": scenario.demand.model_copy(update=plain),
            "ground": scenario.ground.model_copy(update={"horizon_slots": 1}),
            "event": lasting(scenario.event),
        }
    )


@dataclass(frozen=True)
class Load:
    """Users are nominal here: the people times the active share. Rounding up, surges and the hour change the count."""

    full: World
    from_users: bool
    """Whether the population's file counts users. `active_fraction` then does nothing, and `demand.factor` scales."""

    @classmethod
    def of(cls, scenario: Scenario) -> "Load":
        everyone = scenario.population.model_copy(update={"active_fraction": 1.0})
        world = build_world(steady(scenario).model_copy(update={"population": everyone}), needs_links=False)
        return cls(replace(world, ut1=None), counts_users(scenario.population))  # its UT1 covers minutes, not a day

    @property
    def people(self) -> float:
        cells = self.full.cells
        return float((cells.users if self.from_users else cells.people).sum())

    @property
    def most_users(self) -> int:
        return max(min(int(self.people * (_MOST_FACTOR if self.from_users else 1) + 1e-6), MAX_USERS), 1)

    def fraction(self, users: int) -> float:
        return users / self.people if self.from_users else min(users / self.people, 1.0)

    def keys(self, users: int) -> dict[str, float]:
        """Those with which `run` has this load."""
        return {"demand.factor" if self.from_users else "population.active_fraction": self.fraction(users)}

    def world(self, users: int) -> World:
        full, share = self.full, self.fraction(users)
        scenario = full.scenario
        if self.from_users:
            demand = scenario.demand.model_copy(update={"factor": share})
            return replace(full, scenario=scenario.model_copy(update={"demand": demand}))

        def counted(cells: Cells, order: Any, least: int) -> Cells:
            return replace(
                cells, users=whole_users(cells.people, share, order, scenario.counting, scenario.seed, least)
            )

        own = counted(full.cells, build_tiling(full.area, scenario.cells).by_district(full.cells.key), 1)
        neighbours = full.neighbours and counted(full.neighbours, np.arange(len(full.neighbours)), 0)
        return replace(full, cells=own, neighbours=neighbours)

    def count(self, users: int) -> int:
        """The whole users of the region, on average over the day and with no surge."""
        return users if self.from_users or not users else int(self.world(users).cells.users.sum())
