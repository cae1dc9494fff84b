"""Check a stored run afresh: links from its elements, the schedule from its plans, and bounds from its prices."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...agents.allocation.bound import gap_of, upper_bound
from ...agents.allocation.market import admitted_cells
from ...sims.errors import RunError
from ...sims.metrics import judge, measure
from ...sims.slot import Plan
from ...sims.users.cells import build_tiling
from ...sims.world import Sky
from ..engine.simulation import allocation_of, scenario_faults
from ..store.folder import Run
from ..store.tables import BY_SLOT, arrays_of


def find_flaws(run: Run) -> Iterator[str]:
    """Each thing in the folder that does not follow from the rest."""
    slots = run.table("slots")["slot"].to_pylist()
    if (
        slots != list(range(len(slots)))
        or len(slots) > run.scenario.slots
        or (run.complete and len(slots) < run.scenario.slots)
    ):
        yield f"slots.parquet does not hold slots 0 to {run.scenario.slots - 1}, once each and in order"
        return
    if not slots:
        return
    world = run.world
    lat, lon, corner_lat, corner_lon = build_tiling(world.area, world.scenario.cells).shapes(world.cells.key)
    shapes = {"lat_deg": lat, "lon_deg": lon, "corner_lat_deg": corner_lat, "corner_lon_deg": corner_lon}
    if not all(_same(getattr(world.cells, name), values) for name, values in shapes.items()):
        yield "cells.parquet: the cells do not lie on the scenario's grid"
    if not _same(run.table("cells")["cell"].to_numpy(), np.arange(len(lat))):
        yield "cells.parquet: the cells are not numbered in order"
    sky, rows = Sky(world), Counter[str]()
    for slot in slots:
        tables = {name: run.table(name, slot) for name in BY_SLOT}
        rows.update({name: len(table) for name, table in tables.items()})
        try:
            yield from (f"slot {slot}: {flaw}" for flaw in _slot_flaws(run, sky, slot, tables))
        except (RunError, IndexError, TypeError, ValueError) as error:
            yield f"slot {slot}: {error}"
    for name, count in rows.items():
        if run.complete and count != run.count_rows(name):
            yield f"{name}.parquet has rows that belong to no slot"
    stored = run.record.get("summary") if run.complete else {}
    for key, value in stored.items() if isinstance(stored, dict) else [("slots", None)]:
        if not _same(value, run.summary.get(key)):
            yield f"run.json: the summary's {key} is {value}, but the slots give {run.summary.get(key)}"


def _same(stored: Any, fresh: Any) -> bool:
    """Equal, but for the last digits, in which machines may differ."""
    if any(value is None or isinstance(value, str) for value in (stored, fresh)):
        return stored == fresh
    return np.shape(stored) == np.shape(fresh) and np.allclose(stored, fresh, rtol=1e-9, atol=1e-10)


def _slot_flaws(run: Run, sky: Sky, slot: int, tables: dict[str, Any]) -> Iterator[str]:
    scenario, stored = run.scenario, tables["slots"].to_pylist()[0]
    links, users = sky.working(slot, sky.links(slot)), sky.demand.users(slot)
    holder = run.schedule(slot - 1).holders(len(users))
    if not np.array_equal(run.users(slot), users):
        yield "demand.parquet is not the scenario's demand"
    planned = arrays_of(tables["plans"].sort_by([("satellite", "ascending"), ("cell", "ascending")]))
    names, first = np.unique(planned["satellite"], return_index=True)
    parts = (np.split(planned[column], first[1:]) for column in ("cell", "frames"))
    plans = dict(zip(names.tolist(), map(Plan, *parts), strict=False))
    schedule, costs = judge(links, plans, holder, scenario.rules, sky.lasting(slot))
    received = arrays_of(tables["schedule"])
    for column, fresh in (vars(schedule) | {"users": users[schedule.cell]}).items():
        if not _same(received[column], fresh):
            yield f"schedule.parquet: {column} is not what the plans, the links and the demand give"
    offered, sent, faults = (arrays_of(tables[name]) for name in ("prices", "messages", "faults"))
    if not np.array_equal(offered["satellite"], links.satellites) or not (offered["price"] >= 0).all():
        yield "prices.parquet does not give each satellite in service one price of 0 or more"
        return
    if (sent["arrived_s"] <= sent["sent_s"]).any():
        yield "messages.parquet: a message arrives before it is sent"
    problem = sky.problem(links, users, holder)
    utility, bound = problem.utility(allocation_of(problem, schedule)), None
    if len(problem.links) and admitted_cells(problem).all():
        bound = upper_bound(problem, offered["price"][np.isin(links.satellites, problem.links.satellites)])
    if (bound or math.inf) < (utility or -math.inf) - 1e-9:
        yield f"the utility {utility} is above the bound {bound}"
    fresh_figures = measure(schedule, links, users, holder, scenario.rules) | costs | {
        "missed_plans": int((offered["source"] != run.policy).sum()),
        "utility": utility,
        "bound": bound,
        "gap": gap_of(utility, bound),
        "messages": len(sent["bytes"]),
        "lost_messages": int(np.isnan(sent["arrived_s"]).sum()),
        "bytes": int(sent["bytes"].sum()),
        "faults": len(scenario_faults(scenario, slot)) + int((faults["cause"] == "crash").sum()),
    }  # fmt: skip
    for name, fresh in fresh_figures.items():
        if not _same(stored[name], fresh):
            yield f"slots.parquet: {name} is {stored[name]}, but it works out as {fresh}"
