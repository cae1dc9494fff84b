"""Interference written out plainly, apart from the product's code, and tiny problems solved by trying every beam plan.

python tests/plain_radio.py 300    says how far `ground-market` is from the best plan on 300 tiny problems
"""

import dataclasses
import itertools
import sys

import numpy as np
from fairbeam.agents.allocation.beams.planning import plan_beams
from fairbeam.sims.radio.airspace import Airspace
from fairbeam.sims.radio.antennas import Antennas
from fairbeam.sims.radio.modem import Modem
from fairbeam.sims.sky import earth
from scipy.special import jv
from worlds import problem_of


def angle(one, other):
    return np.arctan2(np.linalg.norm(np.cross(one, other), axis=-1), (one * other).sum(axis=-1))


def dish_dbi(peak_dbi, phi):
    """ITU-R S.1428, for one angle in degrees."""
    q = 10 ** ((peak_dbi - 7.7) / 20)
    first_lobe = 29 - 25 * np.log10(95 / q)
    if phi < 20 / q * np.sqrt(peak_dbi - first_lobe):
        return peak_dbi - 0.0025 * (q * phi) ** 2
    if phi < 95 / q:
        return first_lobe
    if phi < 33.1:
        return 29 - 25 * np.log10(phi)
    return -9 if phi <= 80 else -5 if q <= 25 else -4 if phi <= 120 else -9


def plain_interference(satellite_m, up, antennas):
    """[beams] Over the noise, for beams that are lit together on one channel, as a sum over all pairs."""
    ground_m = earth.surface_m(up)
    to_victim = ground_m[:, None] - satellite_m[None]  # [victim, beam]
    x = (
        1.6137
        * np.sin(angle(to_victim, (ground_m - satellite_m)[None]))
        / np.sin(np.radians(antennas.beamwidth_deg / 2))
    )
    gain = np.where(x < 1e-6, 1, (2 * jv(1, x) / np.maximum(x, 1e-6)) ** 2)
    if antennas.dish_dbi is not None:
        off_deg = np.degrees(angle(to_victim, (ground_m - satellite_m)[:, None]))
        gain *= 10 ** ((np.vectorize(dish_dbi, otypes=[float])(antennas.dish_dbi, off_deg) - antennas.dish_dbi) / 10)
    leaks = antennas.snr_at_1m / (to_victim**2).sum(axis=-1) * gain * ((to_victim * up[:, None]).sum(axis=-1) < 0)
    beam = ground_m - satellite_m
    if antennas.constant_flux:
        leaks *= (beam**2).sum(axis=-1) / antennas.altitude_m**2
    leaks *= np.cos(angle(beam, -satellite_m)) ** antennas.scan_loss_exponent
    np.fill_diagonal(leaks, 0)
    return leaks.sum(axis=1)


def random_sky(seed, cells, satellites, frames, beams, channels=1, spread_deg=0.5, dish=None):
    """A problem with the paper's radio, in which every satellite sees every cell."""
    rng = np.random.default_rng(seed)
    centre = rng.uniform([-60, -180], [60, 180])
    up = earth.zenith(*(centre + rng.uniform(-spread_deg, spread_deg, (cells, 2))).T)
    above = earth.zenith(*(centre + rng.uniform(-4, 4, (satellites, 2))).T)
    position_m = earth.surface_m(above) + 550e3 * above
    antennas = Antennas(52 * 550e3**2 * 10 ** rng.uniform(-1, 1), Modem(30e6), 4.4127, dish, 550e3)
    snr = antennas.snr_at_1m / 2 / ((earth.surface_m(up)[:, None] - position_m) ** 2).sum(axis=-1)
    problem = problem_of(30e6 * np.log2(1 + snr), np.round(10 ** rng.uniform(0, seed % 3, cells)), frames, beams)
    airspace = Airspace(antennas, np.arange(satellites), position_m, np.arange(cells), up)
    return dataclasses.replace(problem, airspace=airspace, rules=dataclasses.replace(problem.rules, channels=channels))


def received(problem, link, turn):
    """[cells] The sum of the rates of some lit links, in bits for each hertz."""
    links, airspace, total = problem.links, problem.airspace, np.zeros(len(problem.users))
    for together in (link[turn == one] for one in np.unique(turn)):
        cell = links.cell[together]
        noise = 1 + plain_interference(
            airspace.position_m[links.satellite[together]], airspace.up[cell], airspace.antennas
        )
        np.add.at(total, cell, np.log2(1 + (2 ** (links.rate_bps[together] / 30e6) - 1) / noise))
    return total


def utility(problem, totals):
    with np.errstate(divide="ignore"):
        return np.log(totals) @ problem.users / problem.users.sum()


def best_utility(problem):
    """Over every choice of satellites and every plan, on one channel."""
    links, rules, best = problem.links, problem.rules, -np.inf
    for chosen in itertools.product(*map(range, links.start[:-1], links.start[1:])):
        subsets = (np.array(some) for size in range(len(chosen)) for some in itertools.combinations(chosen, size + 1))
        frames = [some for some in subsets if np.bincount(links.satellite[some]).max() <= rules.beams]
        rates = np.array([received(problem, some, 0 * some) for some in frames])
        plans = np.array(list(itertools.combinations_with_replacement(range(len(frames)), rules.frames)))
        best = max(best, utility(problem, rates[plans].sum(axis=1)).max())
    return best


def shortfall(seed):
    """By how much the planner's geometric mean is under the best, with 4 cells, 2 satellites and 4 frames."""
    problem = random_sky(seed, cells=4, satellites=2, frames=4, beams=1 + seed % 2)
    plan = plan_beams(problem)
    return -np.expm1(utility(problem, received(problem, plan.link, plan.frame)) - best_utility(problem))


if __name__ == "__main__":
    found = np.array([shortfall(seed) for seed in range(int(sys.argv[1]))])
    print(f"The best plan in {np.mean(found < 1e-6):.0%} of them.")
    print(f"Short by: mean {found.mean():.1%}, median {np.median(found):.1%}, worst {found.max():.1%}")
