"""The tables of a run folder: their columns, and the way between them and the world."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from ...sims.network.gateways import Gateways
from ...sims.sky.orbits import Elements
from ...sims.slot import NO_PLAN
from ...sims.users.cells import Cells
from ...sims.users.demand import DemandTable
from ...sims.world import World
from ..engine.simulation import Outcome

_INT, _REAL, _TEXT = pa.int64(), pa.float64(), pa.string()
_COUNTS = "unserved_cells contested_cells out_of_reach_cells missed_plans idle_frames wasted_frames"


def _schema(**columns: Any) -> pa.Schema:
    return pa.schema(list({"slot": _INT, **columns}.items()))


BY_SLOT = {
    "schedule": _schema(satellite=_INT, cell=_INT, frames=_INT, rate_bps=_REAL, users=_INT),
    "plans": _schema(satellite=_INT, cell=_INT, frames=_INT),
    "prices": _schema(satellite=_INT, price=_REAL, own_price=_REAL, source=_TEXT),
    "demand": _schema(cell=_INT, users=_INT),
    "messages": _schema(kind=_TEXT, sender=_INT, receiver=_INT, sent_s=_REAL, arrived_s=_REAL, bytes=_INT),
    "faults": _schema(cause=_TEXT, kind=_TEXT, target=_TEXT, start_s=_REAL, end_s=_REAL),
    # Written last: a slot is finished once it is in this table.
    "slots": _schema(
        satellites=_INT,
        users=_INT,
        **dict.fromkeys(("mean_bps", "p5_bps", "jain", "served_fraction"), _REAL),
        **dict.fromkeys(("handovers", *_COUNTS.split()), _INT),
        **dict.fromkeys(("utility", "bound", "gap"), _REAL),
        conflicting_cells=pa.list_(_INT),
        solve_s=_REAL,
        **dict.fromkeys(("messages", "lost_messages", "bytes", "faults"), _INT),
    ),
}
FIXED = ("elements", "gateways", "demand_file", "cells")
"""What a run starts from. `cells` is written last."""


def slot_tables(outcome: Outcome, baseline: np.ndarray) -> dict[str, pa.Table]:
    schedule, sending = outcome.schedule, outcome.transmissions
    plans = [sent.plan for sent in sending.values()]
    moved = np.flatnonzero(outcome.users != baseline)
    columns: dict[str, list[Any]] = {
        "schedule": [
            schedule.satellite,
            schedule.cell,
            schedule.frames,
            schedule.rate_bps,
            outcome.users[schedule.cell],
        ],
        "plans": [
            np.repeat(np.array(list(sending), np.int64), [len(plan.cells) for plan in plans]),
            np.concatenate([plan.cells for plan in (NO_PLAN, *plans)]),
            np.concatenate([plan.frames for plan in (NO_PLAN, *plans)]),
        ],
        "prices": [
            list(sending),
            [outcome.prices[name] for name in sending],
            [sent.price for sent in sending.values()],
            [sent.source for sent in sending.values()],
        ],
        "demand": [moved, outcome.users[moved]],
        "messages": [[row[n] for row in outcome.sent] for n in range(6)],
        "faults": [[row[n] for row in outcome.faults] for n in range(5)],
        "slots": [[outcome.figures[name]] for name in BY_SLOT["slots"].names[1:]],
    }
    return {
        name: pa.table([np.full(len(own[0]), outcome.slot), *own], schema=BY_SLOT[name])
        for name, own in columns.items()
    }


def fixed_tables(world: World) -> dict[str, pa.Table]:
    cells, gateways, demand, none = world.cells, world.gateways, world.demand_table, np.zeros(0, np.int64)
    corners = {
        name: pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])
        for name, values in (("corner_lat_deg", cells.corner_lat_deg), ("corner_lon_deg", cells.corner_lon_deg))
    }
    plain = {name: getattr(cells, name) for name in ("lat_deg", "lon_deg", "users", "people", "key")}
    return {
        "elements": pa.table(world.elements.columns()),
        "gateways": pa.table(vars(gateways) | {"name": pa.array(gateways.name, _TEXT)}),
        "demand_file": pa.table(vars(demand or DemandTable(none, none, none))),
        "cells": pa.table({"cell": np.arange(len(cells)), **plain, **corners}),
    }


def arrays_of(table: pa.Table) -> dict[str, Any]:
    """Each column as a NumPy array that can be written to."""
    return {name: np.array(table[name].to_numpy()) for name in table.column_names}


def world_parts(tables: Mapping[str, pa.Table]) -> tuple[Cells, Elements, Gateways, DemandTable | None]:
    corners = ["corner_lat_deg", "corner_lon_deg"]
    cells = arrays_of(tables["cells"].drop_columns(["cell", *corners]))
    for name in corners:
        cells[name] = np.array(tables["cells"][name].combine_chunks().flatten()).reshape(len(tables["cells"]), -1)
    gateways, demand = arrays_of(tables["gateways"]), tables["demand_file"]
    return (
        Cells(**cells),
        Elements(**arrays_of(tables["elements"])),
        Gateways(gateways["name"].tolist(), gateways["lat_deg"], gateways["lon_deg"]),
        DemandTable(**arrays_of(demand)) if len(demand) else None,
    )
