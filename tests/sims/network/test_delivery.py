import numpy as np
from fairbeam.sims.network.delivery import NetworkState
from pytest import approx


def test_chance_has_the_stated_rates_and_ignores_order():
    channel = NetworkState({1: {2: 0.01}}, {}, 7, 8e6, jitter_s=0.1, loss=0.2, duplication=0.5)
    arrivals = [channel.arrivals_s(1, 2, serial, 1000, 0.0) for serial in range(5000)]
    assert np.bincount([len(times) for times in arrivals]) / 5000 == approx([0.2, 0.4, 0.4], abs=0.02)
    times_s = np.concatenate(arrivals)
    assert (times_s.min(), times_s.mean(), times_s.max()) == approx((0.011, 0.061, 0.111), abs=0.002)
    assert arrivals[::-1] == [channel.arrivals_s(1, 2, serial, 1000, 0.0) for serial in range(5000)[::-1]]
