"""No cell is lost to a MODCOD step."""

import dataclasses

import numpy as np
import pytest
from fairbeam.agents.allocation.beams.planning import as_chosen, plan_beams
from fairbeam.agents.allocation.beams.requests import Requests
from fairbeam.agents.allocation.beams.rescue import rescue
from fairbeam.sims.radio.modem import Modem
from fairbeam.sims.slot import BeamPlan, beams_by_satellite
from plain_radio import plain_interference, random_sky
from worlds import CITY, MARKETS, column, outcomes, small

LEAST = 10 ** (-2.35 / 10)  # ETSI EN 302 307: QPSK 1/4


def marginal_sky(seed, cells, frames, beams, channels, spread_deg):
    """Every link is from 0.01 to 3 dB above the lowest MODCOD."""
    problem, modem = random_sky(seed, cells, 4, frames, beams, channels, spread_deg), Modem(30e6, "dvb-s2")
    snr = LEAST * 10 ** (10 ** np.random.default_rng(seed).uniform(-3, -0.5, len(problem.links)))
    antennas = dataclasses.replace(problem.airspace.antennas, modem=modem, snr_at_1m=3 * 550e3**2)
    return dataclasses.replace(
        problem,
        links=dataclasses.replace(problem.links, snr=snr, rate_bps=modem.rate_of(snr)),
        airspace=dataclasses.replace(problem.airspace, antennas=antennas),
    )


def served(problem, plan):
    """[cells] By a plain sum over all pairs."""
    links, airspace, works = problem.links, problem.airspace, np.zeros(len(problem.users), bool)
    assert not any(own.violation(problem.rules) for own in beams_by_satellite(links, plan).values())
    turn = plan.frame * problem.rules.channels + plan.channel
    for link in (plan.link[turn == one] for one in np.unique(turn)):
        cell, position_m = links.cell[link], airspace.position_m[links.satellite[link]]
        sinr = links.snr[link] / (1 + plain_interference(position_m, airspace.up[cell], airspace.antennas))
        works[cell[sinr >= LEAST]] = True
    return works


@pytest.mark.parametrize("seed", range(24))
def test_with_a_turn_for_each_cell_every_cell_has_a_frame_that_works(seed):
    problem = marginal_sky(seed, 40, 60 // (1 + seed % 2), 1 + seed % 5, 1 + seed % 2, (0.05, 0.5, 3)[seed % 3])
    assert served(problem, plan_beams(problem)).all()


@pytest.mark.parametrize("seed", range(8))
def test_a_plan_in_which_all_beams_collide_is_mended(seed):
    problem = marginal_sky(seed, 24, 30, 6, 1 + seed % 2, 0.1)
    link = problem.links.start[:-1] + np.arange(24) % 4
    everyone = BeamPlan(np.tile(np.arange(24), 30), np.repeat(np.arange(30), 24), np.zeros(720, int))
    requests = Requests.of(problem, as_chosen(problem, link))
    mended = rescue(requests, problem.airspace, problem.rules, everyone, np.ones(24, bool))
    assert not served(problem, dataclasses.replace(everyone, link=link[everyone.link])).any()
    assert served(problem, dataclasses.replace(mended, link=link[mended.link])).all()


@pytest.mark.parametrize("latency_ms", [0, 300])
@pytest.mark.parametrize("policy", MARKETS)
def test_a_city_under_high_satellites_with_weak_links(policy, latency_ms):
    keys = {"constellation__preset": "oneweb", "constellation__min_elevation_deg": 25, "radio__modcod": "dvb-s2"}
    keys |= {"radio__interference": True, "radio__beams": 1, "network__satellite_latency_ms": latency_ms}
    assert column(outcomes(small(**CITY, **keys, slots=3), policy), "unserved_cells").sum() == 0
