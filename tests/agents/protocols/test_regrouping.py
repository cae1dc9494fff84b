"""Cells that change hands after the prices."""

import random

import numpy as np
import pytest
from fairbeam.agents.protocols.ownership import Ownership
from fairbeam.orchestrator.engine.host import Host
from worlds import column, outcomes, small

TIED = {"radio__preset": "starlink-like", "radio__beams": 2, "constellation__min_elevation_deg": 25}


@pytest.mark.parametrize("seed", range(50))
def test_whatever_is_lost_repeated_or_late_a_cell_keeps_a_satellite(seed):
    rng, cells = random.Random(seed), np.arange(6)
    views, mail = [Ownership(name, cells) for name in range(4)], []
    views[0].take(cells, 0)
    for _ in range(60):
        sender = rng.randrange(4)
        if rng.random() < 0.4:
            views[sender].take(np.array(sorted(rng.sample(range(6), 2))), rng.randrange(5))
        mail.append((sender, views[sender].taken(since=0)))
        sender, body = rng.choice(mail)
        views[(sender + rng.randrange(1, 4)) % 4].hear(sender, body)
        assert np.sum([view.own for view in views], axis=0).min() >= 1
    for sender, view in enumerate(views):
        for other in (other for other in views if other is not view):
            other.hear(sender, view.taken(since=0))
    assert (np.sum([view.own for view in views], axis=0) == 1).all()


def test_groups_settle_the_ties_that_dither_leaves(monkeypatch):
    scenario = small(**TIED, handover_cost=0)
    results = outcomes(scenario, "onboard-market")
    assert column(results, "gap").max() < 0.01 and column(results, "contested_cells").sum() == 0
    monkeypatch.setattr("fairbeam.agents.protocols.bidding._TURNS", 0)
    assert column(outcomes(scenario, "onboard-market"), "gap").mean() > 0.03


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("kind", ["load", "moves", "taken", "serving", "proposal"])
def test_no_cell_is_dropped_whichever_kind_of_message_is_lost(kind, counted, monkeypatch):
    deliver = Host._deliver

    def lose_half(host, mail, activity):
        kept = [m for m in mail if m.kind != kind or (m.sender + m.receiver) % 2]
        deliver(host, kept, activity)

    monkeypatch.setattr(Host, "_deliver", lose_half)
    results = outcomes(small(**TIED, slots=2, radio__interference=counted), "onboard-market")
    assert column(results, "unserved_cells").sum() == column(results, "missed_plans").sum() == 0
    # A holder that has missed a move can offer the cell in the next turn too, and the two takers never hear of it.
    most = {"load": 0, "proposal": 0, "moves": 0.05 * len(results[0].schedule.cell)}.get(kind, np.inf)
    assert column(results, "contested_cells").max() <= most


def test_a_light_demand_on_tied_links_is_satisfied_as_on_the_ground():
    scenario = small(**TIED, demand__user_mbps=0.3, frame_ms=10, slots=3)
    assert column(outcomes(scenario, "ground-market"), "satisfied_fraction").min() > 0.99
    assert column(outcomes(scenario, "onboard-market"), "satisfied_fraction").min() > 0.99
