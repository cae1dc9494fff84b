"""The judge of interference, against 3GPP's calibration and a plain sum over all pairs."""

import dataclasses

import numpy as np
import pytest
from fairbeam.sims.building import build_world
from fairbeam.sims.errors import InputError, RunError
from fairbeam.sims.judge import judge
from fairbeam.sims.metrics import SlotTruth
from fairbeam.sims.radio.airspace import BeamTargets
from fairbeam.sims.radio.budget import antennas_of
from fairbeam.sims.radio.interference import Lighting, interference
from fairbeam.sims.slot import Beams, Plan
from fairbeam.sims.world import Sky
from plain_radio import plain_interference, random_sky
from pytest import approx
from worlds import outcomes, small

EARTH_M = 6_371_000


def antennas(preset="paper", **keys):
    return antennas_of(small(radio={"preset": preset, **keys}).radio, 600e3)


def calibration(preset, reuse):
    """The 5th, 50th and 95th percentiles of SIR and SINR in dB, for one satellite at 600 km."""
    radio = antennas(preset, atmospheric_loss_db=0, other_loss_db=0)
    rings, spacing = 4 if reuse == 1 else 6, np.sqrt(3) * np.sin(np.radians(radio.beamwidth_deg / 2))
    i, j = (axis.ravel() for axis in np.mgrid[-rings : rings + 1, -rings : rings + 1])
    ring = np.max(np.abs([i, j, i + j]), axis=0)
    i, j, ring = i[ring <= rings], j[ring <= rings], ring[ring <= rings]
    centres = spacing * np.stack([i + j / 2, j * np.sqrt(3) / 2], axis=1)
    colour = {1: 0 * i, 3: (i - j) % 3, 4: i % 2 + 2 * (j % 2)}[reuse]
    users = np.random.default_rng(0).uniform(-3, 3, (20_000, 2)) * spacing
    beam = np.linalg.norm(users[:, None] - centres, axis=-1).argmin(axis=1)
    users, beam = users[ring[beam] <= 2], beam[ring[beam] <= 2]
    uv = np.concatenate([centres, users])
    axis = np.stack([*uv.T, -np.sqrt(1 - (uv**2).sum(axis=1))])
    height = EARTH_M + 600e3
    range_m = -axis[2] * height - np.sqrt((axis[2] * height) ** 2 - height**2 + EARTH_M**2)
    ground = np.array([[0], [0], [height]]) + axis * range_m
    targets = BeamTargets(
        np.array([0, len(uv)]),
        np.array([[0, 0, height]]),
        ground,
        ground / EARTH_M,
        axis,
        np.ones(len(uv)),
        np.zeros((len(uv), 0)),
    )
    # Each beam is lit in its colour's turn, and in one of its own, where its users hear the signal alone.
    turns = np.stack([colour, 4 + np.arange(len(centres))], axis=1).astype(np.int32)
    position = np.arange(len(uv) + 1)
    lit = Lighting(2 * np.minimum(position, len(centres)), turns.ravel())
    heard = Lighting(2 * np.maximum(position - len(centres), 0), turns[beam].ravel())
    everything, signal = interference(targets, radio, lit, heard).reshape(-1, 2).T
    return [np.percentile(10 * np.log10(signal / (everything - signal + noise)), [5, 50, 95]) for noise in (0, 1)]


@pytest.mark.parametrize(
    ("preset", "reuse", "sir_db", "sinr_db"),
    [
        ("3gpp-ka-band", 1, [-3.0, -1.1, 1.1], [-3.2, -1.2, 0.8]),
        ("3gpp-ka-band", 3, [8.3, 9.0, 9.2], [6.6, 7.6, 7.8]),
        ("3gpp-ka-band", 4, [9.7, 9.9, 10.1], [7.5, 8.1, 8.5]),
        ("3gpp-s-band", 1, [-3.0, -1.1, 1.1], [-3.1, -1.1, 1.0]),
        ("3gpp-s-band", 3, [8.3, 9.0, 9.2], [7.3, 8.2, 8.5]),
    ],
)
def test_sir_and_sinr_match_3gpp_calibration(preset, reuse, sir_db, sinr_db):
    # TR 38.821, Table 6.1.1.2-1, as quoted in ns-3's calibration.
    assert np.ravel(calibration(preset, reuse)) == approx([*sir_db, *sinr_db], abs=0.3)


def test_the_patterns_have_their_known_values():
    paper, angles = antennas(), np.radians(np.linspace(5.5, 9, 2000))
    assert paper.satellite_gain(np.sin(np.radians([0, 4.4127 / 2]))) == approx([1, 0.5], abs=0.002)
    assert 10 * np.log10(paper.satellite_gain(np.sin(angles)).max()) == approx(-17.57, abs=0.01)  # Airy's first ring
    for frequency_ghz, down_db in ((10.7, 18.34), (17.8, 24.79)):  # S.1428 for a dish of 0.6 m, at 4 degrees
        dish = antennas(terminal="dish", user_gain_dbi=20 * np.log10(0.6 * frequency_ghz / 0.299792458) + 7.7)
        assert -10 * np.log10(dish.terminal_gain(np.array([0.0, 4.0]))) == approx([0, down_db], abs=0.01)


def test_the_beamwidth_follows_the_gain_unless_it_is_set():
    assert (antennas().beamwidth_deg, antennas("3gpp-ka-band").beamwidth_deg) == (4.4127, 1.7647)
    assert antennas(satellite_gain_dbi=50).beamwidth_deg == approx(0.44127, rel=1e-3)
    assert antennas(satellite_gain_dbi=50, beamwidth_deg=3).beamwidth_deg == 3
    with pytest.raises(InputError, match="user_gain_dbi"):
        antennas(terminal="dish", interference=True)


@pytest.mark.parametrize(
    ("policy", "keys"),
    [
        ("onboard", {}),
        ("ground-market", {"radio__channels": 2}),
        ("ground", {"radio__preset": "3gpp-ka-band", "radio__channels": 2, "radio__beams": 5}),
        ("ground-market", {"radio__flux_dbw_m2_mhz": -100}),
        ("onboard", {"radio__scan_loss_exponent": 1.5}),
        ("onboard-market", {"network__loss": 1}),  # contested cells
        ("onboard", {"region__west": -10, "region__east": 60, "cells__size_deg": 2}),  # satellites under the horizon
    ],
)
def test_the_judge_equals_a_plain_sum_over_all_pairs(policy, keys):
    scenario = small(slots=2, frame_ms=200, radio__interference=True, **keys)
    sky, outcome = Sky(build_world(scenario)), outcomes(scenario, policy)[1]
    plans, links, schedule, radio = outcome.reception.plans, sky.links(1), outcome.schedule, scenario.radio
    satellite = np.concatenate([np.full(len(plan.beams.cell), name) for name, plan in plans.items()])
    frame, channel, cell = np.concatenate([list(vars(plan.beams).values()) for plan in plans.values()], axis=1)
    sinr = 2 ** (links.rate_bps[links.find(cell, satellite)] / radio.bandwidth_mhz / 1e6) - 1
    up = sky.airspace(1, links).up
    for turn in np.unique(frame * 9 + channel):
        lit = frame * 9 + channel == turn
        sinr[lit] /= 1 + plain_interference(sky.positions_m(15)[satellite[lit]], up[cell[lit]], sky.antennas)
    won = schedule.holders(len(up))[cell] == satellite
    delivered = np.bincount(cell[won], radio.bandwidth_mhz * 1e6 * np.log2(1 + sinr[won]))[schedule.cell]
    assert schedule.rate_bps * schedule.frames == approx(delivered, rel=1e-3)
    assert np.sort(outcome.reception.lit_beams.sinr) == approx(np.sort(sinr), rel=2e-3)
    assert won.all() == ("network__loss" not in keys)


def test_two_beams_side_by_side_by_hand():
    """Beams on one spot are each other's interference, at twice the signal, which has 3 dB of pointing loss."""
    problem = random_sky(0, cells=2, satellites=1, frames=4, beams=2, spread_deg=0)
    truth = SlotTruth(problem.links, np.ones(2, int), np.full(2, -1), problem.rules, {}, lambda: problem.airspace, True)
    beams = Beams(np.array([0, 0, 1]), np.zeros(3, int), np.array([0, 1, 0]))
    snr, got = 2 ** (problem.links.rate_bps[0] / 30e6) - 1, judge(truth, {0: Plan.of(beams)})
    crowded, clear = 30e6 * np.log2(1 + snr / (1 + 2 * snr)), problem.links.rate_bps[0]
    assert got.schedule.rate_bps == approx([(crowded + clear) / 2, crowded])
    assert got.delivered_fraction == approx(np.sqrt((crowded + clear) / 2 * crowded) / clear)
    assert (got.beams_lit, got.wait_frames, got.sinr_db[95]) == approx((0.75, 2.5, 10 * np.log10(snr)))
    failing = judge(dataclasses.replace(truth, lasts={0: 0.3}), {0: Plan.of(beams)})
    assert failing.schedule.frames.tolist() == [1, 1] and failing.schedule.rate_bps == approx([crowded] * 2)


@pytest.mark.parametrize(
    ("frame", "channel", "cell", "message"),
    [
        ([0, 0, 0], [0, 0, 0], [0, 1, 2], "more than the 2 beams"),
        ([0, 0], [1, 1], [0, 0], "uses a channel twice"),
        ([4], [0], [0], "frame 4 is outside"),
        ([0], [2], [0], "channel 2 is outside"),
        ([1, 0], [0, 0], [0, 0], "out of order"),
    ],
)
def test_the_judge_stops_an_impossible_beam_plan(frame, channel, cell, message):
    problem = random_sky(0, cells=3, satellites=1, frames=4, beams=2, channels=2)
    truth = SlotTruth(problem.links, np.ones(3, int), np.full(3, -1), problem.rules, {})
    with pytest.raises(RunError, match=message):
        judge(truth, {0: Plan.of(Beams(*map(np.array, (frame, channel, cell))))})


def test_with_the_key_off_the_estimate_is_near_what_is_then_delivered():
    keys = {"slots": 1, "radio__beams": 10, "cells__size_deg": 0.25}
    (off,), (on,) = outcomes(small(**keys), "ground"), outcomes(small(**keys, radio__interference=True), "ground")
    assert off.figures["estimated_fraction"] == approx(on.figures["delivered_fraction"], rel=0.1)
    assert on.figures["geometric_mean_bps"] == approx(
        off.figures["geometric_mean_bps"] * on.figures["delivered_fraction"]
    )
    assert off.figures["delivered_fraction"] is on.figures["estimated_fraction"] is None
    lit_beams = on.reception.lit_beams
    drawn, _, rate_bps = lit_beams.estimate_rates(np.arange(len(lit_beams.cell)), on.reception.users[lit_beams.cell])
    whole = lit_beams.frames[drawn] <= 16  # the sample is then all of a cell's frames
    assert rate_bps == approx(lit_beams.rate_bps[drawn], rel=0.4)
    assert whole.any() and rate_bps[whole] == approx(lit_beams.rate_bps[drawn[whole]])
