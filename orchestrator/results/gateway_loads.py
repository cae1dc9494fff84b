"""Each gateway's load, as rows of the comparison table."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ...sims.arrays import Floats
from ...sims.errors import InputError
from ...sims.network.gateways import Gateways
from ..store.folder import Run
from .wording import gbps_text

BUSIEST = 6
"""So many gateways have a row in the comparison table."""
ROUTING = "Where traffic has several ways, the loads are one possible routing, with the fewest hops first."


def gateway_labels(gateways: Gateways) -> list[str]:
    """Their names. Those that share one have their numbers too, as in the table `gateway_loads`."""
    repeats = Counter(gateways.name)
    return [name if repeats[name] == 1 else f"{name} (no. {n})" for n, name in enumerate(gateways.name)]


def load_table(run: Run, slot: int | None = None) -> pa.Table:
    """`gateway_loads`, which is sure to have every gateway in its order for each slot."""
    table, slots = run.table("gateway_loads", slot), run.finished_slots if slot is None else 1
    if not np.array_equal(table["gateway"].to_numpy(), np.tile(np.arange(len(run.world.gateways.name)), slots)):
        raise InputError(f"{run.path}: gateway_loads.parquet is damaged. Copy the run folder again.")
    return table


def loads_gbps(run: Run, slot: int | None = None) -> Floats:
    """[gateways] In one slot, or on average over all."""
    return load_table(run, slot)["load_bps"].to_numpy().reshape(-1, len(run.world.gateways.name)).mean(axis=0) / 1e9


def load_rows(runs: Sequence[Run]) -> list[list[str]]:
    """A row for each gateway that carries traffic in some run, the busiest first, and a column for each run."""
    loads = [
        dict(zip(gateway_labels(run.world.gateways), loads_gbps(run).tolist(), strict=True))
        if run.has("gateway_loads") and run.finished_slots
        else {}
        for run in runs
    ]
    most = {label: round(max(own.get(label, 0) for own in loads), 6) for mine in loads for label in mine if mine[label]}
    return [
        [f"  {label}", *(_load_text(run, own.get(label)) for run, own in zip(runs, loads, strict=True))]
        for label in sorted(most, key=lambda label: -most[label])
    ]


def _load_text(run: Run, gbps: float | None) -> str:
    limit_gbps = run.scenario.backhaul.gateway_gbps
    return "-" if gbps is None else gbps_text(gbps) + (f" ({gbps / limit_gbps:.0%})" if limit_gbps else "")


def busiest_rows(runs: Sequence[Run], rows: list[list[str]]) -> list[list[str]]:
    """The first of `load_rows`, under a heading."""
    limited = any(run.scenario.backhaul.gateway_gbps for run in runs)
    heading = ["Gateways' mean load, Gbit/s" + " (of the limit)" * limited, *[""] * len(runs)]
    return [heading, *rows[:BUSIEST]] if rows else []


def load_notes(rows: list[list[str]]) -> list[str]:
    """What the terminal says beside `busiest_rows`."""
    cut = f"The table has the {BUSIEST} busiest of the {len(rows):,} gateways that carry traffic; the report lists all."
    return [cut] * (len(rows) > BUSIEST) + [ROUTING] * bool(rows)
