"""The backhaul as the judge sees it."""

import cvxpy
import numpy as np
import pytest
from backhauls import can_flow, random_backhaul
from fairbeam import InputError, load_scenario
from fairbeam.sims.building import build_world
from fairbeam.sims.judge import judge
from fairbeam.sims.metrics import SlotTruth
from fairbeam.sims.network.backhaul import Backhaul
from fairbeam.sims.network.carriage import Delivery
from fairbeam.sims.network.delivery import CONTROLLER
from fairbeam.sims.network.flows import fair_shares, shares_of
from fairbeam.sims.slot import Plan, Rules
from fairbeam.sims.world import Sky
from pytest import approx
from skyfield.api import wgs84
from worlds import column, outcomes, problem_of, small

GBPS = 1e9


def max_min_by_linear_programmes(backhaul, satellites, offered):
    """Raise all shares that are still free together, and fix each that can then go no higher."""
    share, level = cvxpy.Variable(len(offered), nonneg=True), cvxpy.Variable()
    least, rising, asked = (cvxpy.Parameter(len(offered)) for _ in range(3))
    flows = can_flow(backhaul, {name: share[n] * offered[n] for n, name in enumerate(satellites.tolist())}, GBPS)
    limits = [*flows, share <= 1 + 1e-8, share >= least + cvxpy.multiply(rising, level), level <= 1]
    programme = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(rising) * level + asked @ share), limits)
    fixed, free = np.zeros(len(offered)), np.ones(len(offered), bool)
    for _ in offered:
        if not free.any():
            break
        least.value, rising.value, asked.value = fixed - 1e-9, free * 1.0, 0 * fixed
        fixed[free] += programme.solve(cvxpy.SCIPY) / free.sum()
        least.value, rising.value = fixed - 1e-9, 0 * fixed
        for n in np.flatnonzero(free):
            asked.value = np.eye(len(offered))[n]
            free[n] = programme.solve(cvxpy.SCIPY) > fixed[n] + 1e-6
    return fixed


@pytest.mark.parametrize("seed", range(30))
def test_shares_are_those_of_a_linear_programme(seed):
    rng = np.random.default_rng(seed)
    satellites = np.sort(rng.choice(50, rng.integers(1, 6), replace=False))
    backhaul = random_backhaul(rng, satellites, GBPS)
    offered = rng.choice([0.5, 1], len(satellites)) if seed % 3 == 0 else 10 ** rng.uniform(-1, 0.7, len(satellites))
    shares = shares_of(backhaul, satellites, offered * GBPS)
    assert shares == approx(max_min_by_linear_programmes(backhaul, satellites, offered), abs=2e-6)
    assert np.array_equal(shares == 0, np.isin(satellites, backhaul.cut_off))
    delivery = Delivery(backhaul, satellites, offered * GBPS, shares, 0)
    assert delivery.can_come_from(delivery.gateway_bps)
    assert not shares.any() or not delivery.can_come_from(0.99 * delivery.gateway_bps)


def test_each_cut_that_stops_a_satellite_is_exactly_full():
    count = 0
    for seed in range(300):
        rng, satellites = np.random.default_rng(seed), np.arange(12)
        backhaul, offered_bps = random_backhaul(rng, satellites, GBPS), rng.choice([0, 0.5, 1, 4], 12) * GBPS
        filling = fair_shares(backhaul, satellites, offered_bps)
        cuts, delivered_bps = filling.tight_cuts(), filling.rung_of(satellites) * offered_bps
        inside_bps = [delivered_bps[cut[cut < 12]].sum() for cut in cuts]
        assert backhaul.capacities_bps(cuts) == approx(inside_bps, rel=1e-6, abs=1), seed
        count += len(cuts)
    assert count > 300


def two_satellites(**limits):
    """The first sees the gateway, and relays to the second."""
    return Backhaul(np.arange(2), 1, np.array([[0, 0]]), np.array([[0, 1]]), **limits)


def judged(states, user_bps=np.inf, lasts=None):
    """Each satellite gives its one cell of ten users 100 Mbit/s."""
    links, rules = problem_of([[1e8, 0], [0, 1e8]], [10, 10], 10, 1).links, Rules(10, 1, user_bps=user_bps)
    truth = SlotTruth(links, np.array([10, 10]), np.full(2, -1), rules, lasts or {}, backhaul_states=states)
    return judge(truth, {s: Plan(np.array([s]), np.array([10])) for s in range(2)})


@pytest.mark.parametrize(
    ("limits", "mbps", "kind"),
    [
        ({"gateway_bps": 1e8}, [5, 5], "gateway"),
        ({"feeder_bps": 5e7, "gateway_bps": 1e8}, [2.5, 2.5], "feeders"),
        ({"feeder_bps": 1.1e8, "laser_bps": 2e7}, [9, 2], "lasers"),
        ({"feeder_bps": 3e8}, [10, 10], None),
    ],
)
def test_cells_receive_what_can_flow(limits, mbps, kind):
    got = judged([(0, two_satellites(**limits))])
    assert got.throughput_bps / 1e6 == approx(mbps)
    assert got.delivery.lost_bps == approx(2e8 - 1e7 * sum(mbps), abs=1)
    assert got.delivery.gateway_bps == approx([1e7 * sum(mbps)])
    assert getattr(got.delivery.bottleneck(1), "kind", None) == kind


def test_frames_that_users_do_not_fill_take_no_backhaul():
    got = judged([(0, two_satellites(gateway_bps=1e8))], user_bps=4e6)
    assert (got.satisfied_fraction, got.delivery.lost_bps) == (1, 0)
    assert got.schedule.rate_bps == approx([4e7, 4e7])


def test_a_failure_within_a_slot_takes_the_rest_of_it():
    whole = two_satellites(gateway_bps=1e8)
    alone = Backhaul(whole.satellites, 1, whole.feeders, whole.lasers[:0], gateway_bps=1e8)
    assert judged([(0, whole), (0.4, alone)]).throughput_bps / 1e6 == approx([0.4 * 5 + 0.6 * 10, 0.4 * 5])
    assert judged([(0, whole), (0.4, alone)], lasts={1: 0.4}).delivery.offered_bps == approx([1e8, 4e7])


def test_a_bent_pipe_serves_only_while_it_sees_a_gateway():
    rome = [{"name": "Rome", "lat_deg": 41.9, "lon_deg": 12.5}]
    keys = {"network__gateway": rome, "network__min_elevation_deg": 35}
    free, bent = (Sky(build_world(small(**keys, **more))) for more in ({}, {"backhaul__laser_gbps": 0}))
    site = wgs84.latlon(41.9, 12.5).itrs_xyz.m
    up = wgs84.latlon(41.9, 12.5, 1).itrs_xyz.m - site

    def elevation_deg(time_s):
        line = free.positions_m(time_s)[free.links(0).satellites] - site
        return np.degrees(np.arcsin(line @ up / np.linalg.norm(line, axis=1)))

    sees = np.minimum(elevation_deg(0), elevation_deg(10)) >= 35
    assert 0 < sees.sum() < len(sees)
    assert np.array_equal(bent.links(0).satellites, free.links(0).satellites[sees])


def test_a_region_that_no_traffic_can_reach_is_refused():
    with pytest.raises(InputError, match="no satellite over the region has a path to a gateway"):
        build_world(small(network__gateway=[{"name": "Quito", "lat_deg": 0, "lon_deg": -78}], backhaul__laser_gbps=0))


@pytest.mark.parametrize("policy", ["onboard", "ground-market", "onboard-market"])
def test_a_failed_gateway_takes_its_capacity_with_it(policy):
    events = [{"kind": "gateway", "gateway": "Rome", "start_s": 4, "end_s": 24}]
    results = outcomes(small(backhaul__gateway_gbps=0.05, event=events), policy)
    assert column(results, "backhaul_bps") / 1e6 == approx([220, 200, 200, 250], rel=0.02)
    assert results[1].reception.delivery.gateway_bps[2] == 0


@pytest.mark.parametrize("kind", ["grid", "nearest"])
def test_a_shell_with_no_lasers_has_none_for_traffic_or_for_messages(kind):
    keys = {"constellation__preset": "kuiper", "network__inter_satellite": kind, "backhaul__laser_gbps": 100}
    sky = Sky(build_world(small(**keys, constellation__shell__1__lasers=False)))
    bare = np.arange(34 * 34, 34 * 34 + 36 * 36)
    lasers = sky.backhaul(0).lasers
    assert len(lasers) > 3000 and not np.isin(lasers, bare).any()
    delays_s = sky.paths.state(0, sky.positions_m(0), sky.world.elements.satellite, {}).delays_s[CONTROLLER]
    unreached = np.array([name for name, delay_s in delays_s.items() if delay_s == np.inf])
    assert len(unreached) > 1000 and np.isin(unreached, bare).all()


def test_lasers_are_no_part_of_the_papers_rule_and_need_shells():
    assert load_scenario("europe", {"constellation.shell.0.lasers": False}).overhead_only
    with pytest.raises(InputError, match="a file of elements has no shells"):
        load_scenario("europe", {"constellation.file": "x.tle", "constellation.shell.0.lasers": False})
