"""Neighbours against the whole Earth, and the market with a cap on demand."""

from typing import Any

import numpy as np
from fairbeam import load_scenario
from fairbeam.agents.allocation.market.solver import solve_market
from fairbeam.sims.building import build_world
from fairbeam.sims.judge import judge
from fairbeam.sims.slot import plans_of
from fairbeam.sims.users.cells import Cells
from fairbeam.sims.world import Sky
from measuring import POPULATION, row
from solvers import gaps, median_s, slots

SLOTS = range(0, 600, 50)
"""Far enough apart to have other satellites."""


def throughputs(name: str, keys: dict[str, Any]) -> tuple[Cells, Any, float]:
    """The region's cells, their mean throughput over some slots, and the median time to solve one."""
    sky = Sky(build_world(load_scenario(name, POPULATION | {"handover_cost": 0} | keys)))
    rates, times_s = [], []
    for slot in SLOTS:
        truth = sky.truth(slot, sky.links(slot))
        solution = solve_market(truth.problem)
        rates.append(judge(truth, plans_of(truth.problem.links, solution.frames)).throughput_bps)
        times_s.append(solution.solve_s)
    return sky.world.cells, np.mean(rates, axis=0), float(np.median(times_s))


def neighbours() -> None:
    everywhere, earth_bps, earth_s = throughputs("earth", {})
    place = {centre: n for n, centre in enumerate(zip(everywhere.lat_deg, everywhere.lon_deg, strict=True))}
    for country in ("Germany", "Belgium", "Kenya"):
        cells, near_bps, near_s = throughputs("europe", {"region.country": country, "region.neighbours_km": 2000})
        alone_bps = throughputs("europe", {"region.country": country})[1]
        same = [place[centre] for centre in zip(cells.lat_deg, cells.lon_deg, strict=True)]
        truth, near, alone = (np.average(bps, weights=cells.users) for bps in (earth_bps[same], near_bps, alone_bps))
        row(
            f"{country}, against its cells in `earth` ({truth / 1e3:.1f} kbit/s)",
            f"{near / truth - 1:+.1%} with 2,000 km, in {near_s:.2f} s against {earth_s:.2f}; "
            f"{alone / truth:.1f} times with none",
        )
    keys = {"region.country": "Belgium", "region.neighbours_km": 2000, "cells.h3_resolution": 5}
    hexagons, bps, _ = throughputs("europe", keys)
    row(
        "Belgium in H3 cells of resolution 5, with coarser neighbours",
        f"{np.average(bps, weights=hexagons.users) / 1e3:.1f} kbit/s",
    )


def capped() -> None:
    visible = {"region.satellites": "visible"}
    for user_mbps in (0.05, 0.1, 0.15, 0.2, 0.3, 1):
        plain, results = (list(slots("europe", 20, visible | keys)) for keys in ({}, {"demand.user_mbps": user_mbps}))
        row(
            f'`"visible"`, {user_mbps:g} Mbit/s for a user',
            f"gap {gaps(results)}; {median_s(results) * 1e3:.0f} ms, {median_s(results) / median_s(plain):.1f} times",
        )


def main() -> None:
    neighbours()
    capped()
