"""Spreading each cell's frames evenly over a slot."""

import numpy as np
import pytest
from fairbeam.sims.radio.pfair import beam_plan, beams_of
from fairbeam.sims.slot import Plan, Rules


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
