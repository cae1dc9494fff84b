import numpy as np
from fairbeam.sims.building import build_world
from fairbeam.sims.network.delivery import CONTROLLER
from fairbeam.sims.network.paths import Paths, grid_links, nearest_links
from fairbeam.sims.sky import earth
from fairbeam.sims.world import Sky
from pytest import approx
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from worlds import column, outcomes, small


def delays(satellites, **keys):
    sky = Sky(build_world(small(**keys)))
    paths, names = (
        Paths(sky.world.scenario, sky.world.elements.satellite, sky.world.gateways),
        np.array(satellites),
    )
    return paths.state(0, sky.positions_m(0), names, dict.fromkeys(satellites, names)).delays_s, sky.positions_m(0)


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
