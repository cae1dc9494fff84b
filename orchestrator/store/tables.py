"""The tables of a run folder: their columns, and the way between them and the world."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from ...sims.arrays import Floats, Ints
from ...sims.network.backhaul import BitPrices
from ...sims.network.gateways import Gateways
from ...sims.radio.rain import ELEVATIONS_DEG
from ...sims.scenario.keys import Scenario
from ...sims.sky.orbits import Elements
from ...sims.slot import NO_BEAMS, NO_PLAN, Beams
from ...sims.users.cells import Cells
from ...sims.users.demand import DemandTable
from ...sims.world import World
from ..engine.faults import Fault
from ..engine.figures import FIGURES
from ..engine.outcome import Outcome
from ..engine.traffic import Sent

Record = TypeVar("Record", Sent, Fault)

_INT, _REAL, _TEXT = pa.int64(), pa.float64(), pa.string()
_CORNERS = ("corner_lat_deg", "corner_lon_deg")
_TYPES = {int: _INT, float: _REAL, list: pa.list_(_INT)}


def _schema(**columns: Any) -> pa.Schema:
    return pa.schema(list({"slot": _INT, **columns}.items()))


BY_SLOT = {
    "schedule": _schema(satellite=_INT, cell=_INT, frames=_INT, rate_bps=_REAL, users=_INT),
    "neighbour_schedule": _schema(satellite=_INT, cell=_INT, frames=_INT, rate_bps=_REAL, users=_INT),
    "plans": _schema(satellite=_INT, cell=_INT, frames=_INT),
    "beams": _schema(satellite=_INT, **dict.fromkeys(("frame", "beam", "channel", "cell"), pa.int32())),
    "prices": _schema(satellite=_INT, price=_REAL, own_price=_REAL, source=_TEXT),
    "run_prices": _schema(satellite=_INT, price=_REAL),
    "bit_prices": _schema(satellite=_INT, price=_REAL),
    "gateway_loads": _schema(gateway=_INT, load_bps=_REAL, price=_REAL),
    "demand": _schema(cell=_INT, users=_INT),
    "messages": _schema(kind=_TEXT, sender=_INT, receiver=_INT, sent_s=_REAL, arrived_s=_REAL, bytes=_INT),
    "faults": _schema(cause=_TEXT, kind=_TEXT, target=_TEXT, start_s=_REAL, end_s=_REAL),
    # Written last: a slot is finished once it is in this table.
    "slots": _schema(**{name: _TYPES[figure.kind] for name, figure in FIGURES.items()}),
}
BULKY = tuple(name for name in BY_SLOT if name not in ("slots", "faults", "gateway_loads"))
"""Those that a service may keep for a limited time."""
FIXED = ("elements", "gateways", "demand_file", "cells")
"""What a run starts from. `cells` is written last."""
OPTIONAL = ("neighbours", "rain")
"""What only some runs start from."""


def is_stored(name: str, scenario: Scenario) -> bool:
    """Whether a run of a scenario has a table."""
    if name in ("neighbours", "neighbour_schedule"):
        return bool(scenario.region.neighbours_km)
    if name in ("bit_prices", "gateway_loads"):
        return scenario.backhaul.is_on
    if name == "run_prices":
        return bool(scenario.look_ahead_slots)
    return name != "rain" or scenario.weather.exceeded_percent is not None


def slot_tables(outcome: Outcome, baseline: Ints) -> dict[str, pa.Table]:
    schedule, users, transmissions = outcome.schedule, outcome.reception.users, outcome.transmissions
    plans = [transmission.plan for transmission in transmissions.values()]
    others = outcome.reception.whole.take(slice(len(schedule.cell), None))
    moved, sent = np.flatnonzero(users != baseline), outcome.sent.columns
    columns: dict[str, dict[str, Any]] = {
        "neighbour_schedule": vars(others) | {"users": outcome.reception.truth.users[others.cell]},
        "plans": {
            "satellite": np.repeat(np.array(list(transmissions), np.int64), [len(plan.cells) for plan in plans]),
            "cell": np.concatenate([plan.cells for plan in (NO_PLAN, *plans)]),
            "frames": np.concatenate([plan.frames for plan in (NO_PLAN, *plans)]),
        },
        "beams": beam_columns({name: plan.beams for name, plan in outcome.reception.plans.items() if plan.beams}),
        "prices": {
            "satellite": list(transmissions),
            "price": [outcome.prices[name] for name in transmissions],
            "own_price": [transmission.price for transmission in transmissions.values()],
            "source": [transmission.source for transmission in transmissions.values()],
        },
        "run_prices": {"satellite": list(outcome.run_prices), "price": list(outcome.run_prices.values())},
        **_backhaul_columns(outcome),
        "demand": {"cell": moved, "users": users[moved]},
        "messages": sent | {"arrived_s": pa.array(sent["arrived_s"], mask=np.isinf(sent["arrived_s"]))},
        "faults": _by_field(outcome.faults, Fault._fields),
        "slots": {name: [value] for name, value in outcome.figures.items()},
    }
    return {"schedule": schedule_table(outcome)} | {
        name: _table(name, outcome.slot, own) for name, own in columns.items()
    }


def _backhaul_columns(outcome: Outcome) -> dict[str, dict[str, Any]]:
    """A satellite at which bits are free has no row."""
    delivery = outcome.reception.delivery
    if delivery is None:
        return {}
    backhaul = delivery.backhaul
    prices = outcome.bit_prices or BitPrices(np.zeros(backhaul.gateways), np.zeros(len(backhaul.satellites)))
    priced, gateways = np.flatnonzero(prices.satellite), np.arange(backhaul.gateways)
    return {
        "bit_prices": {"satellite": backhaul.satellites[priced], "price": prices.satellite[priced]},
        "gateway_loads": {"gateway": gateways, "load_bps": delivery.gateway_bps, "price": prices.gateway},
    }


def schedule_table(outcome: Outcome) -> pa.Table:
    schedule = outcome.schedule
    return _table("schedule", outcome.slot, vars(schedule) | {"users": outcome.reception.users[schedule.cell]})


def beam_columns(beams: Mapping[int, Beams]) -> dict[str, Any]:
    parts = [NO_BEAMS, *beams.values()]
    columns = {"satellite": np.repeat(np.array(list(beams), np.int64), [len(own.frame) for own in beams.values()])}
    for name in ("frame", "beam", "channel", "cell"):
        columns[name] = np.concatenate([getattr(own, name).astype(np.int32, copy=False) for own in parts])
    return columns


def by_satellite(table: pa.Table) -> dict[int, dict[str, Any]]:
    """A table's columns, split by satellite. Rows keep their order."""
    columns = arrays_of(table.drop_columns("slot"))
    order = np.argsort(columns["satellite"], kind="stable")
    names, first = np.unique(columns["satellite"][order], return_index=True)
    return {
        name: {key: column[rows] for key, column in columns.items()}
        for name, rows in zip(names.tolist(), np.split(order, first[1:]), strict=False)
    }


def _by_field(records: Sequence[tuple[Any, ...]], names: Sequence[str]) -> dict[str, Any]:
    return {name: [record[position] for record in records] for position, name in enumerate(names)}


def _table(name: str, slot: int, columns: Mapping[str, Any]) -> pa.Table:
    rows = len(next(iter(columns.values())))
    return pa.table({"slot": np.full(rows, slot), **columns}, schema=BY_SLOT[name])


def records_of(table: pa.Table, record: type[Record]) -> list[Record]:
    """The rows of `messages` or `faults`."""
    return list(map(record._make, zip(*(table[name].to_pylist() for name in record._fields), strict=True)))


def with_every_figure(slots: pa.Table) -> pa.Table:
    """A `slots` table with a column of nulls for each figure that is newer than the table."""
    for name, figure in FIGURES.items():
        if figure.since > 1 and name not in slots.column_names:
            slots = slots.append_column(name, pa.nulls(len(slots), _TYPES[figure.kind]))
    return slots


def fixed_tables(world: World) -> dict[str, pa.Table]:
    gateways, demand, none = world.gateways, world.demand_table, np.zeros(0, np.int64)
    tables = {
        "elements": pa.table(world.elements.columns()),
        "gateways": pa.table(vars(gateways) | {"name": pa.array(gateways.name, _TEXT)}),
        "demand_file": pa.table(vars(demand or DemandTable(none, none, none))),
    }
    if world.scenario.region.neighbours_km:
        nobody = world.cells.take(np.zeros(len(world.cells), bool))
        tables["neighbours"] = cells_table(world.neighbours or nobody, len(world.cells))
    if world.fades_db is not None:
        fades = {f"fade_db_at_{deg:g}": column for deg, column in zip(ELEVATIONS_DEG, world.fades_db.T, strict=True)}
        tables["rain"] = pa.table({"cell": np.arange(len(world.fades_db)), **fades})
    return tables | {"cells": cells_table(world.cells, 0)}


def cells_table(cells: Cells, first: int) -> pa.Table:
    corners = {
        name: pa.FixedSizeListArray.from_arrays(vars(cells)[name].ravel(), vars(cells)[name].shape[1])
        for name in _CORNERS
    }
    plain = {name: getattr(cells, name) for name in ("lat_deg", "lon_deg", "users", "people", "key")}
    return pa.table({"cell": first + np.arange(len(cells)), **plain, **corners})


def cells_in(table: pa.Table) -> Cells:
    columns = arrays_of(table.drop_columns(["cell", *_CORNERS]))
    for name in _CORNERS:
        columns[name] = np.array(table[name].combine_chunks().flatten()).reshape(len(table), -1)
    return Cells(**columns)


def fades_in(table: pa.Table) -> Floats:
    return np.stack([table[f"fade_db_at_{deg:g}"].to_numpy() for deg in ELEVATIONS_DEG], axis=1)


def arrays_of(table: pa.Table) -> dict[str, Any]:
    """Each column as a NumPy array that can be written to."""
    return {name: np.array(table[name].to_numpy()) for name in table.column_names}


def world_parts(tables: Mapping[str, pa.Table]) -> tuple[Cells, Elements, Gateways, DemandTable | None]:
    gateways, demand = arrays_of(tables["gateways"]), tables["demand_file"]
    return (
        cells_in(tables["cells"]),
        Elements(**arrays_of(tables["elements"])),
        Gateways(gateways["name"].tolist(), gateways["lat_deg"], gateways["lon_deg"]),
        DemandTable(**arrays_of(demand)) if len(demand) else None,
    )
