"""`ground-market` within the backhaul, against Clarabel and brute force."""

import itertools
from dataclasses import replace

import cvxpy
import numpy as np
import pytest
from backhauls import can_flow, random_backhaul
from fairbeam.agents.allocation.backhaul.sharing import OwnCells
from fairbeam.agents.allocation.backhaul.solver import solve_within_backhaul
from fairbeam.agents.allocation.bound import upper_bound
from fairbeam.sims.judge import judge
from fairbeam.sims.metrics import SlotTruth
from fairbeam.sims.network.backhaul import BitPrices
from fairbeam.sims.slot import plans_of
from pytest import approx
from worlds import assert_feasible, problem_of, random_problem

UNIT_BPS = 1e8


def limited(problem, rng, capped):
    backhaul = random_backhaul(rng, problem.links.satellites, UNIT_BPS)
    user_bps = 10 ** rng.uniform(-0.5, 0.5) * UNIT_BPS / problem.users.sum() if capped else np.inf
    problem = replace(problem, backhaul=backhaul, rules=replace(problem.rules, user_bps=user_bps))
    return problem.without(backhaul.cut_off.tolist())


def received(problem, frames):
    users, holder = np.zeros(problem.links.cells.max() + 1, int), np.full(problem.links.cells.max() + 1, -1)
    links, held = problem.links, np.flatnonzero(problem.previous)
    users[links.cells], holder[links.cells[links.cell[held]]] = problem.users, links.satellites[links.satellite[held]]
    truth = SlotTruth(links, users, holder, problem.rules, {}, backhaul_states=[(0, problem.backhaul)])
    return judge(truth, plans_of(links, frames))


def by_clarabel(problem):
    """The optimum if a cell's users could be split among its links, and frames were real: the dual's lowest value."""
    links, rules = problem.links, problem.rules
    weight = problem.users[links.cell] / problem.users.sum()
    split, lit = cvxpy.Variable(len(links), nonneg=True), cvxpy.Variable(len(links), nonneg=True)
    by_satellite, by_cell = (np.eye(own.max() + 1)[own].T for own in (links.satellite, links.cell))
    carried = by_satellite @ cvxpy.multiply(lit, links.rate_bps / UNIT_BPS)
    limits = [
        by_cell @ split == 1,
        by_satellite @ lit <= rules.beams,
        lit <= cvxpy.multiply(split, problem.enough / rules.frames),
        *can_flow(problem.backhaul, {name: carried[s] for s, name in enumerate(links.satellites.tolist())}, UNIT_BPS),
    ]
    logs = cvxpy.multiply(split, np.log(problem.worth / problem.users[links.cell])) - cvxpy.rel_entr(split, lit)
    return cvxpy.Problem(cvxpy.Maximize(weight @ logs), limits).solve(cvxpy.CLARABEL)


@pytest.mark.parametrize("seed", range(24))
def test_the_bound_is_clarabels_optimum_and_the_plan_comes_near(seed):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(5e7, 1.5e8, (60, 4)) if seed % 2 else np.full((60, 4), 1e8)
    rates *= rng.random((60, 4)) < 0.6
    problem = problem_of(rates, rng.integers(1, 30, 60), 100_000, 1, rng.integers(-1, 4, 60), rng.choice([0, 0.3]))
    problem = limited(problem, rng, capped=seed % 3 == 0)
    if not len(problem.links):
        return
    solution, optimum = solve_within_backhaul(problem), by_clarabel(problem)
    assert_feasible(problem, solution.frames)
    assert solution.bound == approx(upper_bound(problem, solution.prices, solution.bit_prices))
    assert optimum - 1e-4 <= solution.bound <= optimum + 2e-3
    got = received(problem, solution.frames)
    assert got.utility == approx(solution.utility, abs=1e-6) and optimum - 0.005 < got.utility
    assert got.delivery.lost_bps < 1e-3 * got.carried_bps


@pytest.mark.parametrize("seed", range(40))
def test_no_plan_beats_the_bound_at_any_prices_however_it_is_thinned(seed):
    rng = np.random.default_rng(seed)
    problem = limited(random_problem(seed, cells=3, satellites=2, frames=2, beams=2), rng, capped=seed % 2)
    links, backhaul, best = problem.links, problem.backhaul, -np.inf
    options = [
        itertools.product(range(a, b), range(1, problem.rules.most + 1)) for a, b in itertools.pairwise(links.start)
    ]
    for choice in itertools.product(*options) if len(links) else ():
        frames = np.zeros(len(links), np.int64)
        frames[[k for k, _ in choice]] = [x for _, x in choice]
        if problem.violation(frames) is None:
            best = max(best, received(problem, frames).utility)
    solution = solve_within_backhaul(problem)
    assert (solution.bound is None) == (best == -np.inf)
    if solution.bound is not None:
        assert solution.utility <= best + 1e-6 <= solution.bound + 2e-6
        scale = problem.users.sum() / UNIT_BPS
        bits = BitPrices(*(rng.exponential(scale, size) for size in (backhaul.gateways, len(backhaul.satellites))))
        assert upper_bound(problem, rng.exponential(problem.users.mean(), len(links.satellites)), bits) >= best - 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_one_satellites_frames_within_both_its_limits_are_clarabels(seed):
    rng = np.random.default_rng(seed)
    problem = problem_of(rng.uniform(2e7, 2e8, (20, 1)), rng.integers(1, 50, 20), 20_000, 1)
    problem = replace(problem, rules=replace(problem.rules, user_bps=2.5e5 if seed % 2 else np.inf))
    own = OwnCells.on(problem, 0, np.arange(20))
    allowance_bps = own.carried_bps(own.radio_frames).sum() * rng.uniform(0.6, 1)
    frames, lit = own.frames_within(allowance_bps), cvxpy.Variable(20)
    limits = [cvxpy.sum(lit) <= 1, own.frame_bps / allowance_bps @ lit <= 1 / 20_000, lit <= own.enough / 20_000]
    weight = own.users / own.users.sum()
    optimum = cvxpy.Problem(cvxpy.Maximize(weight @ cvxpy.log(lit)), limits).solve(cvxpy.CLARABEL)
    assert frames.sum() <= 20_000 and own.carried_bps(frames).sum() <= allowance_bps
    assert weight @ np.log(np.minimum(frames, own.enough) / 20_000) == approx(optimum, abs=1e-3)
