"""Spreading each cell's frames evenly over a slot."""

import itertools

import numpy as np
import pytest
from fairbeam.sims.radio.pfair import _draws, beam_plan, beams_of
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.slot import Plan, Rules
from pytest import approx
from worlds import outcomes


@pytest.mark.parametrize("seed", range(200))
def test_the_beam_plan_keeps_its_rules(seed):
    rng = np.random.default_rng(seed)
    frames, beams = int(rng.integers(1, 200)), int(rng.integers(1, 9))
    # Heavy cells that fill every beam are the case that simpler rules fail.
    wanted = rng.integers(frames // 2 if seed % 2 else 0, frames // (1, 1, 9, 1)[seed % 4] + 2, 400).clip(0, frames)
    wanted = np.diff(np.minimum(np.cumsum(wanted), frames * beams - seed % 3 // 2), prepend=0)
    plan = beam_plan(wanted, frames, beams)
    for cell in np.flatnonzero(wanted):
        lit = np.nonzero(plan == cell)[0]
        assert len(lit) == len(set(lit)) == wanted[cell]
        assert np.diff(lit, append=lit[0] + frames).max() < 2 * frames / wanted[cell] + 1
    assert (plan >= 0).sum() == wanted.sum()


@pytest.mark.parametrize("seed", range(40))
def test_pfair_keeps_the_rules_on_several_channels(seed):
    rng = np.random.default_rng(seed)
    rules = Rules(int(rng.integers(1, 40)), int(rng.integers(1, 9)), channels=int(rng.integers(1, 6)))
    frames = np.diff(np.minimum(np.cumsum(rng.integers(1, rules.most + 1, 30)), rules.budget), prepend=0)
    plan = Plan(np.flatnonzero(frames), frames[frames > 0])
    beams = beams_of(seed, plan, rules)
    assert np.array_equal(np.bincount(beams.cell), plan.frames) and np.bincount(beams.frame).max() <= rules.beams
    assert len(set(zip(beams.frame, beams.channel, beams.cell, strict=True))) == len(beams.cell)
    assert beams.channel.max() < rules.channels


def random_plan(seed):
    """By turns light, heavy and exactly full, with cells that want more than one beam."""
    rng = np.random.default_rng(seed)
    rules = Rules(int(rng.integers(1, 120)), int(rng.integers(1, 9)), channels=int(rng.integers(1, 5)))
    wanted = rng.integers(1, max(rules.most // (1, 2, 20)[seed % 3], 1) + 1, 400)
    load = rules.budget if seed % 2 else rng.integers(1, rules.budget + 1)
    frames = np.diff(np.minimum(np.cumsum(wanted), load), prepend=0)
    return Plan(np.flatnonzero(frames), frames[frames > 0]), rules


@pytest.mark.parametrize("seed", range(120))
def test_a_staggered_plan_is_level_and_keeps_the_bound_on_waits(seed):
    plan, rules = random_plan(seed)
    beams = beams_of(seed, plan, rules)
    assert beams.violation(rules) is None and np.array_equal(np.bincount(beams.cell), plan.frames)
    assert np.ptp(np.bincount(beams.frame, minlength=rules.frames)) <= 1
    turns = np.bincount(beams.frame * rules.channels + beams.channel, minlength=rules.frames * rules.channels)
    assert np.ptp(turns.reshape(rules.frames, -1), axis=1).max() <= 1
    for cell, frames in zip(plan.cells, plan.frames, strict=True):
        lit = beams.frame[beams.cell == cell]
        assert np.diff(lit, append=lit[0] + rules.frames).max() < 2 * rules.frames / frames + 1


def test_satellites_with_equal_plans_meet_no_more_than_by_chance():
    """Ids 22 apart are side by side in the paper's shell. By chance 25 beams fill 24.7 frames of 1,000."""
    rules, plan = Rules(1000, 4), Plan(np.array([7]), np.array([1]))
    for step in (1, 22, 1000):
        assert len({beams_of(step * n, plan, rules).frame.item() for n in range(25)}) >= 23


def test_no_two_satellites_keep_to_the_same_channel():
    rules, plan = Rules(1000, 4, channels=4), Plan(np.array([7]), np.array([1000]))
    channels = [beams_of(satellite, plan, rules).channel for satellite in range(24)]
    shared = [np.mean(one == other) for one, other in itertools.combinations(channels, 2)]
    assert shared == approx([1 / 4] * len(shared), abs=0.06)  # over 4 standard deviations


def test_neighbours_with_equal_frames_are_not_lit_together():
    """In the order of their ids, 3 of 4 would be."""
    beams = beams_of(0, Plan(np.arange(400), np.ones(400, int)), Rules(100, 4))
    assert np.mean(np.diff(beams.frame[np.argsort(beams.cell)]) == 0) < 0.03


def test_the_draws_are_splitmix64s():
    """Stored runs are verified against them. These are the reference generator's first outputs for the seed 0."""
    assert _draws(0, 3).tolist() == [0xE220A839, 0x6E789E6A, 0x06C45D18]


@pytest.mark.parametrize("policy", ["onboard", "ground"])
def test_a_lightly_loaded_city_is_served_by_a_blind_policy(policy):
    """Its 250 beams fit into the 1,000 frames one by one. Crowded into the first, they serve under a third."""
    keys = {"region.south": 48, "region.north": 48.4, "region.west": 11.3, "region.east": 11.9, "slots": 1}
    keys |= {"cells.h3_resolution": 6, "frame_ms": 10, "handover_cost": 0, "demand.user_mbps": 0.01}
    keys |= {"radio.interference": True, "radio.modcod": "dvb-s2"}
    assert outcomes(load_scenario("europe", keys), policy)[0].figures["served_fraction"] > 0.98
