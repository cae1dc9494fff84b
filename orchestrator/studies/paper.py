"""`fairbeam paper`: the paper's five figures with all four policies, and its numeric claims beside our measurements."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.policies import POLICIES
from ...sims.arrays import Floats
from ...sims.scenario.loading import load_scenario
from ...sims.users.cells import build_tiling
from ..results.report import bands
from ..results.report.charts import map_figure, save
from ..store.tables import arrays_of
from ..store.writer import check_free, locked, write_json
from .points import Point, run_points
from .runs import run_policies
from .runtimes import Options

Columns = dict[str, Any]
Claim = dict[str, Any]
_DRAWN = ("onboard", "ground", "ground-market", "onboard-market")
_AHEAD_SLOTS = 30
"""A little longer than a satellite's pass."""


def redraw(source: str, overrides: Mapping[str, Any], quick: bool, out: Path, options: Options) -> list[Claim]:
    """Write the figures and claims.json. On resuming, the finished points in `out` are used again."""
    overrides = {"slots": 6 if quick else 100, **overrides}
    costs = (0.0, 0.2, 0.4, 0.7) if quick else tuple(n / 10 for n in range(10))
    iterations = (1, 2, 5) if quick else (1, 2, 3, 4, 5)
    scenario = load_scenario(source, overrides)
    ahead_slots = scenario.ground.look_ahead_slots or _AHEAD_SLOTS
    overrides["ground.look_ahead_slots"] = 0
    cases = [(policy, "handover_cost", cost) for policy in _DRAWN[::-1] for cost in costs]
    cases += [("ground", "ground.iterations", count) for count in iterations]
    cases += [(policy, "handover_cost", scenario.handover_cost) for policy in _DRAWN]
    points = [Point(load_scenario(source, overrides | {key: value}), POLICIES[policy]) for policy, key, value in cases]
    for cost in costs:
        keys = {"handover_cost": cost, "ground.look_ahead_slots": ahead_slots}
        cases.append(("looking ahead", "handover_cost", cost))
        points.append(Point(load_scenario(source, overrides | keys), POLICIES["ground-market"]))
    if not options.resume:
        check_free(out, ("points", "maps", "claims.json", "run.json"))
    with locked(out):
        first = load_scenario(source, overrides | {"slots": 1})
        folders = [(POLICIES[policy], out / "maps" / policy) for policy in _DRAWN]
        runs = run_policies(first, folders, Options("local", resume=options.resume))
        tables = dict(zip(cases, map(arrays_of, run_points(points, out / "points", options)), strict=True))
        by_cost = {policy: {cost: tables[policy, "handover_cost", cost] for cost in costs} for policy in _DRAWN}
        by_cost[f"ground-market, {ahead_slots} slots ahead"] = {
            cost: tables["looking ahead", "handover_cost", cost] for cost in costs
        }
        by_count = {count: tables["ground", "ground.iterations", count] for count in iterations}
        plain = {policy: tables[policy, "handover_cost", scenario.handover_cost] for policy in _DRAWN}
        figures = {
            "1-maps": map_figure(runs, 0),
            "2-throughput": bands.cost_figure(by_cost, "mean_bps"),
            "3-fairness": bands.cost_figure(by_cost, "jain"),
            "4-handovers": bands.cost_figure(by_cost, "handovers"),
            "5-iterations": bands.iterations_figure(by_count, plain),
        }
        for name, figure in figures.items():
            save(figure, out / f"{name}.png")
            save(figure, out / f"{name}.pdf")
        world = runs[0].world
        cells = build_tiling(world.area, scenario.cells).count, len(world.cells)
        claims = (
            _world_claims(*cells, plain["ground"])
            + _cost_claims(by_cost)
            + _iteration_claims(by_count, cells[1], scenario.ground.solver)
        )
        write_json(out / "claims.json", claims)
    return claims


def _claim(paper: str, measured: str, holds: Any, fitted: bool = False) -> Claim:
    """`fitted` marks a claim with which in view one of our defaults was chosen."""
    return {"claim": paper, "measured": measured, "holds": bool(holds), "fitted": fitted}


def _world_claims(grid: int, populated: int, slots: Columns) -> list[Claim]:
    low, high = slots["satellites"].min(), slots["satellites"].max()
    return [
        _claim(
            "6,161 cells, 766 of them empty",
            f"{grid:,} and {grid - populated:,}",
            (grid, populated) == (6161, 5395),
            fitted=True,
        ),
        _claim("19 to 25 satellites in range", f"{low} to {high}", low >= 19 and high <= 25),
    ]


def _cost_claims(by_cost: Mapping[str, Mapping[float, Columns]]) -> list[Claim]:
    costs = np.array(list(by_cost["ground"]))

    def both(name: str) -> tuple[Floats, Floats]:
        """[costs, slots] for onboard and for ground."""
        onboard, ground = (
            np.array([own[name] for own in by_cost[policy].values()]) for policy in ("onboard", "ground")
        )
        return onboard, ground

    rate, ground_rate = (values.mean(axis=1) / 1000 for values in both("mean_bps"))
    jain, ground_jain = both("jain")
    moves, ground_moves = (values[:, int(values.shape[1] > 1) :].mean(axis=1) for values in both("handovers"))
    worse = (rate < ground_rate) & (np.median(jain, axis=1) < np.median(ground_jain, axis=1))
    cut, high, twice = 1 - ground_moves / max(ground_moves[0], 1e-9), costs >= 0.4, (ground_jain > 2 * jain).mean()

    def count(holds: Any) -> str:
        return f"at {holds.sum()} of {len(holds)} costs"

    return [
        _claim(
            "Throughput falls as the handover cost rises",
            f"onboard {rate[0]:.1f} to {rate[-1]:.1f} kbit/s, ground {ground_rate[0]:.1f} to {ground_rate[-1]:.1f}",
            (np.diff(rate) <= 0).all() and (np.diff(ground_rate) <= 0).all(),
        ),
        _claim(
            "At low cost onboard has the higher throughput",
            f"{rate[0]:.1f} against {ground_rate[0]:.1f} kbit/s at cost 0",
            rate[0] > ground_rate[0],
        ),
        _claim(
            "ground's Jain index stays over 0.9 at every cost",
            f"lowest median {np.median(ground_jain, axis=1).min():.3f}, lowest slot {ground_jain.min():.3f}",
            ground_jain.min() > 0.9,
        ),
        _claim("onboard's Jain index never exceeds 0.5", f"highest slot {jain.max():.3f}", jain.max() <= 0.5),
        _claim("ground's Jain index is mostly over twice onboard's", f"in {twice:.0%} of slots", twice > 0.5),
        _claim("Over cost 0.3 onboard is worse in throughput and fairness", count(worse[high]), worse[high].all()),
        _claim(
            "Under cost 0.4 ground has more handovers than onboard",
            count((ground_moves > moves)[~high]),
            (ground_moves > moves)[~high].all(),
        ),
        _claim(
            "From cost 0.4 ground has fewer", count((ground_moves < moves)[high]), (ground_moves < moves)[high].all()
        ),
        _claim(
            "From cost 0.4 ground's handovers are down by over 70%",
            f"{cut[high].min():.0%} to {cut[high].max():.0%}",
            cut[high].min() > 0.7,
        ),
    ]


def _iteration_claims(by_count: Mapping[int, Columns], cells: int, solver: str) -> list[Claim]:
    slowest_s = max(by_count[count]["solve_s"].max() for count in (1, 2))
    one, two = (bands.last_conflicts(by_count[count]).mean() / cells for count in (1, 2))
    rate, jain = (abs(by_count[1][name].mean() / by_count[5][name].mean() - 1) for name in ("mean_bps", "jain"))
    return [
        _claim(
            "One or two iterations take under 10 s", f"at most {slowest_s:.2f} s (solver: {solver})", slowest_s < 10
        ),
        _claim("Under 0.5% of cells conflict after one iteration", f"{one:.2%}", one < 0.005, fitted=True),
        _claim("0.2% conflict after two", f"{two:.2%}", round(two, 3) <= 0.002, fitted=True),
        _claim(
            "One and five iterations differ by under 0.25%",
            f"throughput {rate:.2%}, Jain index {jain:.2%}",
            max(rate, jain) < 0.0025,
        ),
    ]
