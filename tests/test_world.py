"""Paths, chance, demand and the judge."""

import numpy as np
import pytest
from fairbeam.sims.errors import RunError
from fairbeam.sims.metrics import judge, measure
from fairbeam.sims.network.delivery import CONTROLLER, NetworkState
from fairbeam.sims.network.paths import Paths, grid_links, nearest_links
from fairbeam.sims.sky import earth
from fairbeam.sims.slot import Plan
from fairbeam.sims.world import Sky, build_world
from pytest import approx
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from worlds import column, outcomes, problem_of, small


def delays(satellites, **keys):
    sky = Sky(build_world(small(**keys)))
    paths, names = (
        Paths(sky.world.scenario, sky.world.elements.satellite, sky.world.gateways, sky.faults),
        np.array(satellites),
    )
    return paths.channel(0, sky.positions_m(0), names, dict.fromkeys(satellites, names)).delays_s, sky.positions_m(0)


def test_delay_is_light_time_and_hops_along_the_shortest_path():
    times_s, at = delays([0, 1, 2], network__hop_ms=3, network__extra_latency_ms=7)
    light_s = np.linalg.norm(at[:2] - at[1:3], axis=1) / 299_792_458
    assert times_s[0][1] == approx(light_s[0] + 0.003 + 0.007)
    assert times_s[0][2] == times_s[2][0] == approx(light_s.sum() + 0.006 + 0.007)
    cut, _ = delays([0, 1], event=[{"kind": "link", "between": [0, 1]}], network__hop_ms=3, network__extra_latency_ms=7)
    assert cut[0][1] > times_s[0][1] + 0.006


def test_without_links_between_satellites_only_those_over_a_gateway_are_reached():
    site = {"name": "a", "lat_deg": 48, "lon_deg": 11}
    keys = {
        "inter_satellite": "none",
        "gateway": [site],
        "hop_ms": 0,
        "min_elevation_deg": 20,
        "ground_latency_ms": 100,
    }
    times_s, at = delays(list(range(1584)), network=keys)
    elevation_deg, range_m = earth.look(earth.zenith(48.0, 11.0), at)
    expected_s = np.where(elevation_deg >= 20, range_m / 299_792_458 + 0.1, np.inf)
    assert list(times_s[CONTROLLER].values()) == approx(expected_s.tolist())


def test_no_path_means_no_delivery():
    results = outcomes(small(network__gateway=[]), "ground-market")
    assert np.array_equal(column(results, "lost_messages"), column(results, "messages"))
    assert column(results, "mean_bps").sum() == 0


def test_the_grid_has_four_neighbours_but_not_over_a_seam():
    delta, star = (small(constellation__preset=name).constellation.shells for name in ("kuiper", "iridium"))
    assert set(np.bincount(grid_links(delta).ravel())) == {4}
    assert np.bincount(grid_links(star).ravel()).tolist() == [3] * 11 + [4] * 44 + [3] * 11


def test_near_neighbours_join_even_a_launch_train():
    points = np.random.default_rng(0).normal(size=(400, 3))
    points[:30] = points[0] + np.linspace(0, 1e-3, 30)[:, None]
    pairs = nearest_links(points / np.linalg.norm(points, axis=1)[:, None] * 7e6)
    assert connected_components(coo_array((np.ones(len(pairs)), pairs.T), (400, 400)), directed=False)[0] == 1
    assert len(pairs) <= 3 * 400


def test_chance_has_the_stated_rates_and_ignores_order():
    channel = NetworkState({1: {2: 0.01}}, {}, 7, 8e6, jitter_s=0.1, loss=0.2, duplication=0.5)
    arrivals = [channel.arrivals_s(1, 2, serial, 1000, 0.0) for serial in range(5000)]
    assert np.bincount([len(times) for times in arrivals]) / 5000 == approx([0.2, 0.4, 0.4], abs=0.02)
    times_s = np.concatenate(arrivals)
    assert (times_s.min(), times_s.mean(), times_s.max()) == approx((0.011, 0.061, 0.111), abs=0.002)
    assert arrivals[::-1] == [channel.arrivals_s(1, 2, serial, 1000, 0.0) for serial in range(5000)[::-1]]


def test_demand_is_steady_unless_asked_and_then_follows_its_keys():
    def users(slot, **keys):
        sky = Sky(build_world(small(population__active_fraction=1, slot_s=3600, frame_ms=1000, **keys)))
        return sky.demand.users(slot) / sky.world.cells.users

    orbit = {
        "constellation__shell": [{"altitude_km": 20000, "inclination_deg": 55, "planes": 6, "satellites_per_plane": 6}]
    }
    assert (users(5, **orbit) == 1).all()
    # At 11 degrees east, 20:00 by the sun is 19:16 UTC.
    assert users(19, **orbit, demand__daily_amplitude=0.5).mean() == approx(1.5, abs=0.01)
    assert users(7, **orbit, demand__daily_amplitude=0.5).mean() == approx(0.5, abs=0.01)
    drift = {"demand__drift": 0.05, **orbit}
    assert np.log(users(4, **drift) / users(3, **drift)).std() == approx(0.05, rel=0.2)
    assert not np.array_equal(users(3, **drift), users(3, **drift, seed=1))
    surge = {"lat_deg": 48.25, "lon_deg": 11.75, "radius_km": 40, "factor": 3, "start_s": 3600, "end_s": 7200}
    assert [(users(slot, **orbit, demand__surge=[surge]) == 3).sum() for slot in range(3)] == [0, 3, 0]


def test_the_judge_and_the_metrics_by_hand():
    problem = problem_of([[100, 200], [100, 200], [100, 0], [0, 0]], [1, 1, 2, 4], 10, 2)
    plans = {0: Plan(np.array([0, 1]), np.array([4, 6])), 1: Plan(np.array([0, 1]), np.array([3, 5]))}
    holder, users = np.array([0, 7, -1, -1]), np.array([1, 1, 2, 4])
    schedule, costs = judge(problem.links, plans, holder, problem.rules, {})
    # Cell 0 stays with the weaker satellite that it had, and cell 1 takes the stronger.
    assert (schedule.satellite.tolist(), costs) == ([0, 1], {"contested_cells": 2, "wasted_frames": 9})
    figures = measure(schedule, problem.links, users, holder, problem.rules)
    assert (figures["mean_bps"], figures["jain"]) == approx((140 / 8, 140**2 / (8 * (40**2 + 100**2))))
    assert [figures[key] for key in ("p5_bps", "handovers", "unserved_cells", "out_of_reach_cells")] == [0, 1, 1, 1]


@pytest.mark.parametrize(("cells", "frames"), [([3], [1]), ([0], [11]), ([0, 1, 2], [10, 10, 1]), ([0, 0], [1, 1])])
def test_the_judge_stops_an_impossible_transmission(cells, frames):
    problem = problem_of([[1], [1], [1], [0]], [1, 1, 1, 1], 10, 2)
    with pytest.raises(RunError):
        judge(problem.links, {0: Plan(np.array(cells), np.array(frames))}, np.full(4, -1), problem.rules, {})
