import numpy as np
import pytest
from fairbeam.sims.building import build_world
from fairbeam.sims.users.rounding import apportioned, rounded_in_sum
from fairbeam.sims.world import Sky
from population_files import cells_of, raster
from pytest import approx
from worlds import small


@pytest.mark.parametrize("seed", range(20))
def test_the_sum_is_exact_no_district_is_favoured_and_more_users_take_none_away(seed):
    rng = np.random.default_rng(seed)
    people, before = 10 ** rng.uniform(-3, 6, rng.integers(1, 400)), 0
    for total in np.unique(np.append(np.arange(30), 10 ** rng.uniform(1, 7, 30)).astype(int)).tolist():
        users = apportioned(people, total, seed)
        assert users.sum() == total and (users >= before).all()
        excess = users - total * people / people.sum()
        assert np.abs(excess).max() < 3 and np.abs(np.cumsum(excess)).max() < 6  # of any cell, and any run of cells
        before = users


def test_each_cell_gets_its_due_on_average():
    people = np.array([0.1, 0.2, 5, 0.05, 0, 1.3, 0.35])
    assert np.mean([apportioned(people, 7, seed) for seed in range(2000)], axis=0) == approx(people, abs=0.04)


def test_whole_numbers_stay():
    users = np.random.default_rng(0).integers(0, 10**6, 1000)
    assert (apportioned(users.astype(float), users.sum(), 3) == users).all()
    halves = np.arange(1000) % 2 / 2
    rounded = rounded_in_sum(users + halves, 3)
    assert (rounded[::2] == users[::2]).all() and rounded.sum() == users.sum() + 250


def test_a_thin_population_has_few_users_and_the_seed_places_them(tmp_path):
    file, box = raster(tmp_path / "r.tif", np.full((8, 8), 10.0), 130, -24, 0.25), (-26, -24, 130, 132)
    one, same, other = (cells_of(file, box, cells__h3_resolution=5, seed=seed) for seed in (1, 1, 2))
    assert (one.people.sum(), one.users.sum()) == (approx(640), 1)
    assert one.users.argmax() == same.users.argmax() != other.users.argmax()
    assert cells_of(file, box, cells__h3_resolution=5, population__rounding="up").users.sum() == len(one) > 150


def test_a_factor_on_demand_keeps_the_total_too():
    world = build_world(small(population__rounding="total", population__active_fraction=3e-6, demand__factor=1.4))
    users = Sky(world).demand.users(0)
    assert users.sum() == round(1.4 * world.cells.users.sum()) and ((users == 0) == (world.cells.users == 0)).all()


def test_australia_on_gpw_has_its_share_of_users(gpw):
    cells = cells_of(gpw, region__country="Australia", cells__h3_resolution=5, population__active_fraction=0.0005)
    assert cells.users.sum() == approx(cells.people.sum() * 0.0005, abs=0.5) and len(cells) > 30_000
