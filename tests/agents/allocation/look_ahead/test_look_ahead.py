import itertools
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from fairbeam.agents.allocation.look_ahead.window import Window
from fairbeam.agents.allocation.market.solver import solve_market
from fairbeam.orchestrator.engine.run_bound import RunBound
from fairbeam.sims.judge import judge
from fairbeam.sims.metrics import SlotTruth
from fairbeam.sims.slot import Problem, Rules, plans_of
from worlds import column, outcomes, problem_of, same_schedules, small

CELLS, SATELLITES, SLOTS = 3, 3, 3


def tiny_run(seed):
    """Rates [slots, cells, satellites] and users [slots, cells]. Cells can be empty or out of reach for a slot."""
    rng = np.random.default_rng(seed)
    rates = rng.uniform(5e7, 1.5e8, (SLOTS, CELLS, SATELLITES)) * (rng.random((SLOTS, CELLS, SATELLITES)) < 0.7)
    rates[:, 0, 0] = 1e8
    users = rng.integers(0, 6, (SLOTS, CELLS)) if seed % 2 else np.tile(rng.integers(1, 30, CELLS), (SLOTS, 1))
    users[:, 0] += 1
    return rates, users, Rules(3, 1, rng.choice([0, 0.3, 0.9]), user_bps=rng.choice([math.inf, 8e6]))


def best_run(rates, users, rules):
    """The best total over every schedule that serves each cell in reach, keeping the best for each set of holders."""
    best = {(-1,) * CELLS: 0.0}
    for rate, count in zip(rates, users, strict=True):
        options = [
            [(s, x) for s in np.flatnonzero(rate[c]) for x in range(1, rules.frames + 1)]
            + [(-1, 0)] * (not count[c] or not rate[c].any())
            for c in range(CELLS)
        ]
        after = {}
        for choice in itertools.product(*options):
            if any(sum(x for s, x in choice if s == satellite) > rules.budget for satellite in range(SATELLITES)):
                continue
            holders = tuple(s for s, _ in choice)
            served = [(c, s, x) for c, (s, x) in enumerate(choice) if x and count[c]]
            value = sum(
                count[c] * math.log(min(rate[c, s] * x / (rules.frames * count[c]), rules.user_bps))
                for c, s, x in served
            )
            value += max(
                total + math.log(1 - rules.handover_cost) * sum(count[c] for c, s, _ in served if last[c] != s)
                for last, total in best.items()
            )
            after[holders] = max(after.get(holders, -math.inf), value)
        best = after
    return max(best.values()) / (users * rates.any(axis=2)).sum()


def links_of(rate):
    return problem_of(rate, np.ones(len(rate)), 1, 1).links


@pytest.mark.parametrize("seed", range(40))
def test_the_runs_bound_is_never_under_brute_force(seed):
    rates, users, rules = tiny_run(seed)
    optimum, ahead, rng = best_run(rates, users, rules), list(map(links_of, rates)), np.random.default_rng(seed)
    for kind in ("the slot's", "the window's", "any"):
        bound, window, holder = RunBound(), Window(rules), np.full(CELLS, -1)
        for slot, links in enumerate(ahead):
            truth = SlotTruth(links, users[slot], holder, rules, lasts={})
            solution = solve_market(truth.problem)
            reception = judge(truth, plans_of(truth.problem.links, solution.frames))
            window.move(slot, ahead[slot:], ())
            window.clear(np.maximum(users[slot], 1).astype(float), bound.credit(truth))
            prices = {
                "the slot's": dict(zip(truth.problem.links.satellites.tolist(), solution.prices, strict=True)),
                "the window's": window.prices(slot),
                "any": dict(enumerate(rng.exponential(3, SATELLITES))),
            }
            so_far, holder = bound.add(reception, prices[kind]), reception.whole.holders(CELLS)
        assert so_far.utility <= optimum + 1e-9 <= so_far.bound + 2e-9, kind


def test_a_cell_passes_over_a_stronger_satellite_that_is_about_to_set():
    rules = Rules(10, 1, 0.5)
    ahead = [links_of([[1.2e8, 1e8]]), links_of([[0, 1e8]]), links_of([[0, 1e8]])]
    window, problem = Window(rules), Problem(ahead[0], np.ones(1), np.zeros(2, bool), rules)
    window.move(0, ahead, ())
    window.clear(np.ones(1), np.zeros(2))
    assert window.foresight(0) == pytest.approx([0, math.log(2)]) and not window.foresight(2).any()
    assert solve_market(problem).frames.tolist() == [10, 0]
    assert solve_market(replace(problem, foresight=window.foresight(0))).frames.tolist() == [0, 10]


def test_looking_ahead_gains_over_a_run_and_proves_it():
    keys = {"slots": 25, "handover_cost": 0.7}
    plain = outcomes(small(**keys), "ground-market")[-1].figures
    ahead = outcomes(small(**keys, ground__look_ahead_slots=15), "ground-market")[-1].figures
    assert plain["run_utility"] + 0.03 < ahead["run_utility"] <= ahead["run_bound"] < plain["run_bound"]
    assert ahead["run_gap"] < 0.02
    on_board = outcomes(small(**keys, ground__look_ahead_slots=15), "onboard-market")[-1].figures
    assert on_board["run_bound"] == ahead["run_bound"] and on_board["run_gap"] > 0.03


@pytest.mark.parametrize(
    "keys",
    [
        {"ground__horizon_slots": 3},
        {"demand__drift": 0.3},
        {"demand__user_mbps": 0.05},
        {"region__neighbours_km": 200},
        {"radio__interference": True},
    ],
)
def test_it_works_with_the_other_features(keys):
    keys |= {"slots": 10, "handover_cost": 0.7}
    plain, ahead = (outcomes(small(**keys, ground__look_ahead_slots=n), "ground-market") for n in (0, 10))
    assert column(ahead, "unserved_cells").sum() == column(ahead, "missed_plans").sum() == 0
    assert column(ahead, "handovers").sum() < column(plain, "handovers").sum()


def test_the_controller_does_not_foresee_a_failure_and_then_plans_round_it():
    keys = {"slots": 8, "ground__look_ahead_slots": 8}
    calm = outcomes(small(**keys), "ground-market")
    busiest = int(np.bincount(calm[4].schedule.satellite).argmax())
    struck = outcomes(
        small(**keys, event=[{"kind": "satellite", "satellite": busiest, "start_s": 32}]), "ground-market"
    )
    assert same_schedules(calm[:3], struck[:3])
    assert column(struck[4:], "unserved_cells").sum() == 0 and busiest not in struck[4].schedule.satellite


def test_verify_checks_the_runs_bound_from_the_stored_prices(quick, cli):
    assert "Gap over the run" in quick("run", "--set", "ground.look_ahead_slots=3", "--out", "r").out
    assert cli("verify", "r").code == 0 and "best path" in cli("explain", "r", "--cell", "48.1,11.6").out
    path = Path("r/run_prices.parquet")
    table = pq.read_table(path)
    shutil.rmtree(path)
    pq.write_table(table.set_column(2, "price", [table["price"].to_numpy() * 1.1]), path)
    assert "run_bound" in cli("verify", "r").out
