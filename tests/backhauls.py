"""Random tiny backhauls, and their limits written out for a solver, apart from the product's own graph."""

import math

import cvxpy
import numpy as np
from fairbeam.sims.network.backhaul import Backhaul


def random_backhaul(rng, satellites, unit_bps):
    """Two satellites beyond `satellites` only relay. By turns a limit is missing, or limits are exactly tied."""
    fleet, gateways = np.append(satellites, satellites.max() + np.array([3, 7])), int(rng.integers(1, 4))
    feeders = np.array([(g, s) for g in range(gateways) for s in fleet if rng.random() < 0.4] or [(0, fleet[0])])
    density = rng.choice([0, 0.3, 0.7])
    lasers = np.array([(a, b) for a in fleet for b in fleet if a < b and rng.random() < density], int).reshape(-1, 2)
    limits = rng.choice([0.5, 1, 2], 3) if rng.random() < 0.3 else 10 ** rng.uniform(-1, 0.5, 3)
    return Backhaul(fleet, gateways, feeders, lasers, *np.where(rng.random(3) < 0.2, math.inf, limits * unit_bps))


def can_flow(backhaul, delivered, unit_bps):
    """Constraints under which `delivered` (by satellite id, in units) reaches the satellites."""
    up, forth, back = (
        cvxpy.Variable(max(len(own), 1), nonneg=True) for own in (backhaul.feeders, *[backhaul.lasers] * 2)
    )
    limits = []

    def at_most(amount, limit_bps):
        limits.extend([amount <= limit_bps / unit_bps] * bool(limit_bps < math.inf))

    nothing = 0 * up[0]
    for gateway in range(backhaul.gateways):
        at_most(
            sum((up[n] for n, (g, _) in enumerate(backhaul.feeders) if g == gateway), nothing), backhaul.gateway_bps
        )
    at_most(forth, backhaul.laser_bps)
    at_most(back, backhaul.laser_bps)
    for name in backhaul.satellites.tolist():
        fed = sum((up[n] for n, (_, s) in enumerate(backhaul.feeders) if s == name), nothing)
        at_most(fed, backhaul.feeder_bps)
        relayed = sum(
            (forth[n] - back[n]) * (int(b == name) - int(a == name)) for n, (a, b) in enumerate(backhaul.lasers)
        )
        limits.append(fed + relayed == delivered.get(name, 0))
    return limits
