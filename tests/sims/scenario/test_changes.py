"""Each slot's scenario, against applying every change afresh."""

import random

import numpy as np
import pytest
from fairbeam.sims.building import build_world
from fairbeam.sims.errors import InputError
from fairbeam.sims.scenario.changes import Change, Timeline
from fairbeam.sims.world import Sky
from worlds import small


@pytest.mark.parametrize("seed", range(5))
def test_the_latest_change_that_has_come_due_holds(seed):
    rng, timeline, made = random.Random(seed), Timeline(small()), []
    for now in range(30):
        made.append(Change(now + rng.randint(1, 6), {rng.choice(["network.loss", "demand.drift"]): rng.random()}))
        timeline.add(made[-1])
        slot = now + rng.randint(0, 7)
        due = sorted((change for change in made if change.slot <= slot), key=lambda change: change.slot)
        keys = {"network.loss": 0, "demand.drift": 0} | {key: value for own in due for key, value in own.keys.items()}
        scenario = timeline.at(slot)
        assert [scenario.network.loss, scenario.demand.drift] == list(keys.values())
        assert timeline.revision(slot) == len(due) and scenario == Timeline(small(), made).at(slot)
        timeline.forget_before(now)


def test_a_factor_scales_demand_and_fixed_cells_ignore_it():
    sky = Sky(build_world(small(demand__factor=2, demand__fixed=[{"cell": 1, "users": 0}])))
    assert np.array_equal(sky.demand.users(0), 2 * sky.world.cells.users * (np.arange(len(sky.world.cells)) != 1))
    with pytest.raises(InputError, match="cell 1 is in entry 0 too"):
        build_world(small(demand__fixed=[{"cell": 1, "users": 0}] * 2))
