"""What binds and where: the unsatisfied users of many trials, by limit and by place."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....sims.arrays import Floats
from ....sims.world import World
from .instants import Coverage
from .limits import COVERAGE, LIMITS, NONE
from .places import place_names
from .trial import Trial

_MOST_PLACES, _LEAST_SHARE = 3, 0.05
"""A limit names so many places, each with at least this share of its users, and always the first."""


@dataclass(frozen=True)
class Limit:
    kind: str
    """A key of `LIMITS`."""
    share: float
    """Of the users who are not satisfied."""
    places: list[str]
    """Where most of those are, the worst first."""
    gateways: list[str]
    """The full sites."""


@dataclass(frozen=True)
class Shortfall:
    users: Floats
    """[limits, the region's cells] The share of all users that is there and unsatisfied."""
    limits: list[Limit]
    """The tightest first."""


def shortfall_of(world: World, coverage: Coverage, trials: Sequence[Trial]) -> Shortfall:
    """Gaps in coverage are taken from their own, larger sample."""
    users, sites = np.zeros((len(LIMITS), len(world.cells))), [Counter[str]() for _ in LIMITS]
    for trial in trials:
        short = trial.limit != NONE
        users[trial.limit[short], trial.cell[short]] += trial.users[short]
        for n in np.flatnonzero(short & (trial.gateway >= 0)):
            sites[trial.limit[n]][str(world.gateways.name[trial.gateway[n]])] += int(trial.users[n])
    users *= coverage.share / max(sum(trial.covered_users for trial in trials), 1)
    users[COVERAGE] = coverage.uncovered
    limits = [
        Limit(kind, float(own.sum() / users.sum()), _leading(_by_place(world, own)), _leading(full))
        for kind, own, full in zip(LIMITS, users, sites, strict=True)
        if own.any()
    ]
    return Shortfall(users, sorted(limits, key=lambda limit: -limit.share))


def _by_place(world: World, users: Floats) -> Counter[str]:
    cells, total = np.flatnonzero(users), Counter[str]()
    for cell, name in zip(cells, place_names(world.cells.lat_deg[cells], world.cells.lon_deg[cells]), strict=True):
        total[name] += users[cell]
    return total


def _leading(users: Counter[str]) -> list[str]:
    ranked = enumerate(users.most_common(_MOST_PLACES))
    return [name for rank, (name, own) in ranked if not rank or own >= _LEAST_SHARE * users.total()]
