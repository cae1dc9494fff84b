import dataclasses
import itertools
import os
import subprocess
import sys

import cvxpy
import numpy as np
import pytest
from fairbeam.agents.allocation.bound import upper_bound
from fairbeam.agents.allocation.market.solver import solve_market
from fairbeam.agents.allocation.paper import conic, interior
from fairbeam.agents.allocation.paper.onboard import fit_budget, solve_onboard
from fairbeam.agents.allocation.paper.reweighted import (
    Reweighting,
    penalised,
    relax,
    round_and_repair,
    solve_reweighted,
)
from fairbeam.agents.allocation.sharing import water_fill, whole_frames
from fairbeam.sims.errors import RunError
from locations import TESTS
from pytest import approx
from worlds import assert_feasible, brute_force, problem_of, random_problem


@pytest.mark.parametrize("seed", range(12))
def test_water_filling_matches_clarabel(seed):
    rng = np.random.default_rng(seed)
    users = np.round(10 ** rng.uniform(0, 3, rng.integers(1, 60)))
    ours, theirs = water_fill(users, 500, 100), conic.share_by_clarabel(users, 500, 100)
    assert ours.sum() == approx(min(500, 100 * len(users))) and ours.max() <= 100
    assert users @ np.log(ours) >= users @ np.log(theirs) - 1e-9
    assert ours == approx(theirs, rel=0.02, abs=0.02)


@pytest.mark.parametrize("seed", range(40))
def test_whole_frames_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    users, most = np.round(10 ** rng.uniform(0, seed % 4, 4)), int(rng.integers(1, 7))
    budget = int(rng.integers(4, 20))
    options = (x for x in itertools.product(range(1, most + 1), repeat=4) if sum(x) <= budget)
    frames = whole_frames(users, budget, most)
    assert frames.sum() == min(budget, 4 * most)
    assert users @ np.log(frames) == approx(max(users @ np.log(x) for x in options))


def test_the_repair_is_the_papers_loop():
    rng = np.random.default_rng(0)
    for _ in range(100):
        relaxed = water_fill(rng.uniform(1, 9, 30), 40, 5)
        frames = np.round(relaxed).astype(int)
        ours = fit_budget(frames, relaxed, 40)
        while frames.sum() > 40:
            frames[np.argmax(frames - relaxed)] -= 1
        assert np.array_equal(ours, frames)


def test_matching_and_repair_prefer_the_held_link_and_then_the_lowest_id():
    problem = problem_of([[100, 90], [100, 100], [100, 60]], [1, 1, 1], 4, 3, holder=[1, -1, 1], cost=0.3)
    assert solve_onboard(problem).tolist() == [0, 4, 4, 0, 4, 0]
    assert round_and_repair(problem, np.full(6, 2.0)).tolist() == [0, 2, 2, 0, 2, 0]


@pytest.mark.parametrize("seed", range(60))
def test_every_policy_keeps_the_three_constraints(seed):
    problem = random_problem(seed, 200, 70 if seed % 7 == 0 else 9, 60, 4)
    market = solve_market(problem)
    for frames in (solve_onboard(problem), solve_reweighted(problem, Reweighting())[0], market.frames):
        assert_feasible(problem, frames)
        assert market.bound is None or (problem.utility(frames) or -np.inf) <= market.bound + 1e-9
    dense = assert_feasible(problem, market.frames)
    could_use_more = ((dense > 0) & (dense < problem.rules.frames)).any(axis=0)
    assert (dense.sum(axis=0)[could_use_more] == problem.rules.budget).all()
    if market.status == "solved":
        assert dense.any(axis=1).all()
        assert (market.utility, market.bound) == approx(
            (problem.utility(market.frames), upper_bound(problem, market.prices))
        )


def test_the_market_against_brute_force():
    shortfalls, statuses = [], set()
    for seed in range(250):
        problem = random_problem(seed, 4, 3, 3, 2)
        (best, most), market = brute_force(problem), solve_market(problem)
        assert problem.users[assert_feasible(problem, market.frames).any(axis=1)].sum() == most, seed
        statuses.add(market.status)
        if best is None:
            assert (market.status, market.gap, market.bound) == ("short of frames", None, None), seed
            continue
        assert market.utility - 1e-9 <= best <= market.bound + 1e-9, seed
        any_prices = np.random.default_rng(seed).exponential(problem.users.mean(), len(problem.links.satellites))
        assert best <= upper_bound(problem, any_prices) + 1e-9, seed
        shortfalls.append(best - market.utility)
    assert len(statuses) == 2 and np.mean(np.array(shortfalls) < 1e-6) > 0.95


@pytest.mark.parametrize("seed", range(10))
def test_short_of_frames_serves_as_many_users_as_the_best_assignment(seed):
    from scipy.optimize import linear_sum_assignment

    rng = np.random.default_rng(seed)
    linked = rng.random((120, 8)) < rng.uniform(0.03, 0.4, 8)
    problem = problem_of(linked * rng.uniform(1, 2, linked.shape), rng.integers(1, 50, 120), 3, 2)
    seats = np.repeat(linked[problem.links.cells] * problem.users[:, None], 6, axis=1)
    served = assert_feasible(problem, solve_market(problem).frames).any(axis=1)
    assert problem.users[served].sum() == seats[linear_sum_assignment(seats, maximize=True)].sum()


@pytest.mark.parametrize(("cells", "satellites", "beams"), [(600, 6, 2), (40, 4, 10), (1000, 60, 1), (9000, 3, 10)])
def test_exact_ties_are_shared_out_evenly(cells, satellites, beams):
    problem = problem_of(np.ones((cells, satellites)), np.full(cells, 7), 1000, beams)
    assert solve_market(problem).gap < 1e-3


def test_stale_prices_only_cost_time():
    problem = problem_of(np.random.default_rng(1).uniform(1, 2, (500, 5)), np.arange(1, 501), 1000, 4)
    for warm in ({}, {0: 0.0, 1: 1e5, 99: 1.0}, dict.fromkeys(range(5), 0.0)):
        assert solve_market(problem, warm).gap < 1e-4


@pytest.mark.parametrize("seed", range(16))
def test_the_native_solver_matches_clarabel(seed, monkeypatch):
    monkeypatch.setattr(interior, "_DENSE_SATELLITES", 4)  # so that both ways to solve for the prices are tried
    problem = random_problem(seed, 80, 8, 100, 4)
    weights = np.zeros(len(problem.links))
    for _ in range(2):
        ours, theirs = relax(problem, weights, "native"), relax(problem, weights, "clarabel")
        assert ours.min() >= 0 and ours.max() <= problem.rules.frames
        assert np.bincount(problem.links.satellite, ours).max() <= problem.rules.budget * (1 + 1e-12)
        assert -1e-6 <= penalised(problem, weights, ours) - penalised(problem, weights, theirs) < 1e-4
        weights = 0.1 / (1 + theirs)


def test_a_city_that_wants_two_beams_counts_as_a_conflict():
    frames, conflicts = solve_reweighted(problem_of([[2, 1], [1, 1]], [1000, 1], 10, 2), Reweighting(iterations=3))
    assert len(conflicts) == 3 and min(conflicts) >= 1 and frames[:2].tolist() == [10, 0]


@pytest.mark.parametrize("failures", [2, 99])
def test_a_clarabel_failure_is_retried_and_never_an_empty_slot(failures, monkeypatch):
    solve, steps = cvxpy.Problem.solve, []

    def flaky(program, **options):
        steps.append(options["max_step_fraction"])
        if len(steps) <= failures:
            raise cvxpy.SolverError
        return solve(program, **options)

    monkeypatch.setattr(cvxpy.Problem, "solve", flaky)
    problem = problem_of([[1], [1]], [3, 1], 8, 1)
    if failures == 2:
        assert solve_reweighted(problem, Reweighting("clarabel", 1))[0].tolist() == [6, 2]
        assert steps == sorted(set(steps), reverse=True)
    else:
        with pytest.raises(RunError, match="Clarabel failed"):
            solve_reweighted(problem, Reweighting("clarabel", 1))


def test_results_do_not_depend_on_the_number_of_threads():
    code = (
        "import hashlib, numpy as np, worlds\n"
        "from fairbeam.agents.allocation.market import solver\n"
        "from fairbeam.agents.allocation.paper import reweighted\n"
        "rng = np.random.default_rng(0)\n"
        "rates = rng.random((2000, 300)) * (rng.random((2000, 300)) < 0.03)\n"
        "p = worlds.problem_of(rates, rng.integers(1, 99, 2000), 50, 2)\n"
        "x = reweighted.relax(p, np.zeros(len(p.links)), 'native')\n"
        "print(hashlib.sha256(x.tobytes() + solver.solve_market(p).prices.tobytes()).hexdigest())"
    )
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
    runs = (os.environ | dict.fromkeys(names, threads) for threads in "14")
    assert len({subprocess.check_output([sys.executable, "-c", code], env=env, cwd=TESTS) for env in runs}) == 1


def test_with_channels_the_cap_and_the_bound_follow():
    shortfalls = []
    for seed in range(120):
        problem = random_problem(seed, 3, 2, 3, 3)
        problem = dataclasses.replace(problem, rules=dataclasses.replace(problem.rules, channels=2))
        best, market = brute_force(problem)[0], solve_market(problem)
        for frames in (solve_onboard(problem), solve_reweighted(problem, Reweighting())[0], market.frames):
            assert_feasible(problem, frames)
        if best is not None:
            assert market.utility - 1e-9 <= best <= market.bound + 1e-9, seed
            assert (market.utility, market.bound) == approx(
                (problem.utility(market.frames), upper_bound(problem, market.prices))
            )
            shortfalls.append(best - market.utility)
    assert np.mean(np.array(shortfalls) < 1e-6) > 0.95
