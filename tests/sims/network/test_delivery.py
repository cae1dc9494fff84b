import math

import numpy as np
import pytest
from fairbeam.sims.network.delivery import NetworkState
from pytest import approx


def test_chance_has_the_stated_rates_and_ignores_order():
    network = NetworkState({1: {2: 0.01}}, {}, 7, 8e6, jitter_s=0.1, loss=0.2, duplication=0.5)
    arrivals = [network.arrivals_s(1, 2, serial, 1000, 0.0) for serial in range(5000)]
    assert np.bincount([len(times) for times in arrivals]) / 5000 == approx([0.2, 0.4, 0.4], abs=0.02)
    times_s = np.concatenate(arrivals)
    assert (times_s.min(), times_s.mean(), times_s.max()) == approx((0.011, 0.061, 0.111), abs=0.002)
    assert arrivals[::-1] == [network.arrivals_s(1, 2, serial, 1000, 0.0) for serial in range(5000)[::-1]]


@pytest.mark.parametrize("chance", [0, 0.4])
def test_a_message_to_many_fares_as_one_to_each(chance):
    network, receivers = NetworkState({0: {n: n / 99 for n in range(1, 40)}}, {}, 7, 8e6, *[chance] * 3), range(1, 42)
    first_s, again_s = network.fates(0, receivers, 5, 1000, 2.0)
    for n, receiver in enumerate(receivers):
        times_s = [time_s for time_s in (first_s[n], again_s.get(n, math.inf)) if time_s < math.inf]
        assert times_s == network.arrivals_s(0, receiver, 5 + n, 1000, 2.0)
