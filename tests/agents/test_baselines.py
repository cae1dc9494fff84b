import fairbeam
import numpy as np
import pytest
from fairbeam.agents import baselines
from fairbeam.agents.policies import BASELINES
from fairbeam.sims.building import build_world
from pytest import approx
from skyfield.api import EarthSatellite, load, wgs84
from worlds import assert_feasible, column, outcomes, problem_of, random_problem, same_schedules, small

TS = load.timescale(builtin=True)


@pytest.mark.parametrize("preset", ["paper", "telesat"])
def test_elevation_and_time_left_are_skyfields(preset):
    scenario = small(constellation__preset=preset, constellation__min_elevation_deg=25)
    world, problem = build_world(scenario), fairbeam.episode(scenario).problem
    links, start = problem.links, TS.from_datetime(world.scenario.start)
    for link in range(0, len(links), len(links) // 12):
        cell, name = links.cells[links.cell[link]], links.satellites[links.satellite[link]]
        site = wgs84.latlon(world.cells.lat_deg[cell], world.cells.lon_deg[cell])
        satellite = EarthSatellite.from_satrec(world.elements.take(np.array([name])).records()[0], TS)
        after_s = problem.remaining_s[link] * np.linspace(0, 1, 20)
        times = TS.tt_jd(start.tt + np.append(after_s[:-1], after_s[-1] + np.array([-2, 2])) / 86400)
        is_up = (satellite - site).at(times).altaz()[0].degrees > 25
        assert problem.elevation_deg[link] == approx((satellite - site).at(start).altaz()[0].degrees, abs=1e-3)
        assert is_up[:-1].all() and not is_up[-1]


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("keys", [{}, {"demand__user_mbps": 0.01, "ground__horizon_slots": 2}])
def test_each_serves_everyone_and_none_beats_the_market(name, keys):
    results = outcomes(small(**keys), name)
    assert column(results, "served_fraction").min() == 1 and column(results, "gap").min() >= -1e-9
    assert column(results, "missed_plans").sum() == 0


def test_each_keeps_to_its_rule():
    scenario = small(slots=8, constellation__min_elevation_deg=25)
    handovers = {name: column(outcomes(scenario, name), "handovers").sum() for name in BASELINES}
    assert handovers["longest-visible"] < handovers["highest-elevation"] < handovers["random"]
    problem = problem_of([[1, 9], [1, 9], [1, 9]], [5, 3, 1], 10, 1)
    assert baselines.least_loaded(problem).tolist() == [10, 0, 0, 7, 0, 3]
    assert same_schedules(outcomes(small(), "random"), outcomes(small(), "random"))
    assert not same_schedules(outcomes(small(), "random"), outcomes(small(seed=1), "random"))


@pytest.mark.parametrize("seed", range(30))
def test_shared_frames_keep_the_rules(seed):
    problem = random_problem(seed, 30, 4, 8, 3)
    assert_feasible(problem, baselines.at_random(problem, np.random.default_rng(seed)))


def test_they_are_outside_the_default_comparison_and_need_orbits_only_where_they_use_them(quick):
    assert "random" not in quick("compare", "--slots", 1).out
    one_link = {"cell": [0], "satellite": [0], "users": [5], "rate_bps": [1e6], "frames": 9, "beams": 1}
    assert fairbeam.solve(**one_link, policy="least-loaded").frames.tolist() == [9]
    with pytest.raises(fairbeam.InputError, match="has no orbits"):
        fairbeam.solve(**one_link, policy="highest-elevation")
