"""The planner of beams, on random skies."""

import numpy as np
import pytest
from fairbeam.agents.allocation.beams import placing
from fairbeam.agents.allocation.beams.nearby import hilbert_index, sample_neighbours
from fairbeam.agents.allocation.beams.planning import plan_beams
from fairbeam.agents.allocation.market.solver import solve_market
from fairbeam.sims.radio.pfair import beams_of
from fairbeam.sims.sky import earth
from fairbeam.sims.slot import beams_by_satellite, plans_of
from plain_radio import random_sky, received, shortfall, utility


@pytest.mark.parametrize("seed", range(60))
def test_a_plan_keeps_every_rule_and_serves_all_whom_the_frames_allow(seed):
    rng = np.random.default_rng(seed)
    sizes = (int(rng.integers(1, most)) for most in (300, 6, (4, 150)[seed % 2], 7, 4))
    problem = random_sky(seed, *sizes, spread_deg=(0.01, 0.5, 3)[seed % 3], dish=39.7 if seed % 5 == 0 else None)
    plan, links, rules = plan_beams(problem), problem.links, problem.rules
    cell, satellite = links.cell[plan.link], links.satellite[plan.link]
    assert np.bincount(satellite * rules.frames + plan.frame).max() <= rules.beams
    assert len(set(zip(cell, plan.frame, plan.channel, strict=True))) == len(cell)
    assert plan.frame.max() < rules.frames and plan.channel.max() < rules.channels
    assert len(set(plan.link)) == len(set(cell)) == min(len(links.cells), len(links.satellites) * rules.budget)


def test_tiny_problems_against_brute_force():
    found = np.array([shortfall(seed) for seed in range(24)])
    assert found.min() > -1e-9 and found.mean() < 0.1 and found.max() < 0.25


@pytest.mark.parametrize("seed", range(8))
def test_a_plan_delivers_more_than_the_blind_market(seed):
    problem = random_sky(seed, 120, 5, 80, 6, channels=1 + seed % 2, spread_deg=1.5)
    links, channels = problem.links, problem.rules.channels
    blind = {s: beams_of(s, plan, problem.rules) for s, plan in plans_of(links, solve_market(problem).frames).items()}
    link = np.concatenate([links.find(own.cell, np.full(len(own.cell), s)) for s, own in blind.items()])
    turn = np.concatenate([own.frame * channels + own.channel for own in blind.values()])
    plan = plan_beams(problem)
    ours = utility(problem, received(problem, plan.link, plan.frame * channels + plan.channel))
    assert ours > utility(problem, received(problem, link, turn)) + np.log(1.1)


@pytest.mark.parametrize("seed", range(4))
def test_blocks_and_repeated_frames_keep_every_rule_and_lose_little(seed, monkeypatch):
    problem = random_sky(seed, 150, 4, 600, 5, channels=1 + seed % 2, spread_deg=2)
    plans = [plan_beams(problem)]
    monkeypatch.setattr(placing, "_SMALL", 0)
    monkeypatch.setattr(placing, "_LARGE", 3000)
    plans.append(plan := plan_beams(problem))
    assert not any(own.violation(problem.rules) for own in beams_by_satellite(problem.links, plan).values())
    assert len({plan.link[plan.frame == frame].tobytes() for frame in range(600)}) < 400
    whole, cut = (utility(problem, received(problem, p.link, p.frame * 2 + p.channel)) for p in plans)
    assert cut > whole - 0.04


def test_a_sample_of_neighbours_stands_for_all_the_others():
    rng = np.random.default_rng(0)
    up = earth.zenith(*rng.uniform(0, 20, (2, 3000)))
    ground = earth.surface_m(up[np.argsort(hilbert_index(up))]) / 1000
    users = 10 ** rng.uniform(0, 3, 3000)
    sample = sample_neighbours(ground, users, 60.0, 48)
    errors = []
    for c in range(0, 3000, 30):
        cells, copies = sample.cell[c, : sample.size[c]], sample.copies[c, : sample.size[c]]
        felt = users / (1 + (np.linalg.norm(ground - ground[c], axis=1) / 60) ** 3)
        assert c not in cells and copies @ users[cells] == pytest.approx(users.sum() - users[c], rel=1e-5)
        errors.append((copies @ felt[cells] + felt[c]) / felt.sum() - 1)
    assert abs(np.mean(errors)) < 0.02 and np.abs(errors).max() < 0.2


def test_beams_stay_dark_where_cells_lie_under_one_beam():
    plan = plan_beams(random_sky(0, cells=6, satellites=2, frames=60, beams=4, spread_deg=0.02))
    assert np.bincount(plan.frame).tolist() == [1] * 60


def test_with_dishes_the_cells_of_a_city_are_spread_over_the_satellites():
    problem = random_sky(3, cells=12, satellites=6, frames=60, beams=12, spread_deg=0.1, dish=39.7)
    plan = plan_beams(problem)
    assert len(set(problem.links.satellite[plan.link])) >= 4 and len(plan.link) >= 4 * 60
