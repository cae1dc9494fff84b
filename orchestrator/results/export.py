"""A run in the formats of other tools."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ...sims.errors import InputError, quote, suggest
from ...sims.metrics import Schedule
from ...sims.network.events import Faults
from ...sims.progress import stage
from ...sims.radio.pfair import beams_of
from ...sims.slot import Plan, Rules
from ..store.csv_text import write_csv
from ..store.folder import Run
from ..store.tables import BULKY, BY_SLOT, OPTIONAL, beam_columns
from ..store.writer import check_free, write_whole
from .gateway_loads import load_table

log = logging.getLogger("fairbeam")

FORMATS = ("csv", "geojson", "handovers", "beams")
_HANDOVER = ("slot", "time_s", "cell", "lat_deg", "lon_deg", "users", "from_satellite", "to_satellite")
_LOAD = ("slot", "gateway", "name", "load_bps", "price")
_BEAM = ("slot", "satellite", "frame", "beam", "cell", "channel")


def export(run: Run, out: Path, formats: Sequence[str], slots: Sequence[int]) -> list[Path]:
    """With no `slots`, the tables cover all that the run keeps, and the map and the beam plan the first such slot."""
    for name in formats:
        if name not in FORMATS:
            raise InputError(f"--format: there is no format {quote(name)}. {suggest(name, FORMATS)}")
    some = [run.check_slot(slot) for slot in sorted(set(slots or [run.kept_from]))]
    every, kept = (some, some) if slots else (range(run.finished_slots), run.kept_slots)
    if run.kept_from and not slots:
        log.warning(f"{run.path}: {run.what_is_gone}, so the other tables start there.")
    tables: dict[str, tuple[Sequence[str], Any]] = {}
    if "csv" in formats:
        for name in filter(run.has, ("cells", "elements", "gateways", *OPTIONAL)):
            table = run.table(name)
            tables[f"{name}.csv"] = [n for n in table.column_names if not n.startswith("corner")], [table]
        for name, schema in BY_SLOT.items():
            # The beams are many, and have a format of their own.
            if name != "beams" and (name == "run_prices" or run.has(name)):
                own = kept if name in BULKY else every
                tables[f"{name}.csv"] = schema.names, map(run.table, [name] * len(own), own)
        if run.has("gateway_loads"):
            tables["gateway_loads.csv"] = _LOAD, (named_loads(run, slot) for slot in every)
    if "handovers" in formats:
        tables["handovers.csv"] = _HANDOVER, (handovers(run, slot) for slot in kept)
    if "beams" in formats:
        tables |= {f"beams-{slot}.csv": (_BEAM, beams(run, slot)) for slot in some}
    maps = {f"cells-{slot}.geojson": slot for slot in some if "geojson" in formats}
    check_free(out, (*tables, *maps), "Choose another --out.")
    for name, (columns, parts) in tables.items():
        with stage(f"writing {name}"):
            write_csv(out / name, columns, parts)
    for name, slot in maps.items():
        with stage(f"writing {name}"):
            text = json.dumps({"type": "FeatureCollection", "features": list(features(run, slot))})
        write_whole(out / name, lambda draft, text=text: draft.write_text(text))
    return [out / name for name in (*tables, *maps)]


def named_loads(run: Run, slot: int) -> pa.Table:
    return load_table(run, slot).append_column("name", pa.array(run.world.gateways.name, pa.string()))


def handovers(run: Run, slot: int) -> pa.Table:
    cells = run.world.cells
    before, after = (run.schedule(k).holders(len(cells)) for k in (slot - 1, slot))
    moved = np.flatnonzero((before >= 0) & (after >= 0) & (before != after))
    when = [np.full(len(moved), value) for value in (slot, slot * run.scenario.slot_s)]
    rest = [column[moved] for column in (cells.lat_deg, cells.lon_deg, run.users(slot), before, after)]
    return pa.table([*when, moved, *rest], names=_HANDOVER)


def beams(run: Run, slot: int) -> Iterator[pa.Table]:
    """One satellite at a time: a row for each frame in which a beam is lit.

    A stored beam plan is given as it was judged. Other frames were judged by their number alone, and are spread evenly.
    """
    faults, plans, slot_s = Faults(run.timeline.at(slot).event), run.plans(slot), run.scenario.slot_s
    lasts = {name: faults.lasts(name, slot * slot_s, (slot + 1) * slot_s) for name in plans}
    return lit_beam_tables(slot, plans, run.whole_schedule(slot), lasts, run.scenario.rules, run.staggered)


def lit_beam_tables(
    slot: int, plans: Mapping[int, Plan], schedule: Schedule, lasts: Mapping[int, float], rules: Rules, staggered: bool
) -> Iterator[pa.Table]:
    """A table for each satellite. `lasts` is the share of the slot that passes before one fails."""
    for name, plan in plans.items():
        if plan.beams is None:
            own = schedule.satellite == name
            lit = beams_of(name, Plan(schedule.cell[own], schedule.frames[own]), rules, staggered)
        else:
            lit = plan.beams.until(lasts.get(name, 1.0), rules)
        yield pa.table({"slot": np.full(len(lit.frame), slot), **beam_columns({name: lit})})


def features(run: Run, slot: int) -> Iterator[dict[str, Any]]:
    cells, schedule, users = run.world.cells, run.schedule(slot), run.users(slot)
    holder, frames = schedule.holders(len(cells)).tolist(), np.zeros(len(cells), np.int64)
    frames[schedule.cell] = schedule.frames
    throughput, lons = schedule.throughput_bps(users, run.scenario.rules), cells.corners_east_of(-180)
    for c in range(len(cells)):
        ring = list(
            dict.fromkeys(zip(lons[c].round(7).tolist(), cells.corner_lat_deg[c].round(7).tolist(), strict=True))
        )
        properties = {
            "cell": c,
            "slot": slot,
            "users": int(users[c]),
            "satellite": holder[c] if holder[c] >= 0 else None,
            "frames": int(frames[c]),
            "throughput_bps": float(throughput[c]),
        }
        yield {"type": "Feature", "geometry": _geometry([*ring, ring[0]]), "properties": properties}


def _geometry(ring: list[tuple[float, float]]) -> dict[str, Any]:
    """RFC 7946 wants a shape that crosses the antimeridian cut in two."""
    lons = [lon for lon, _ in ring]
    if min(lons) >= -180 and max(lons) <= 180 and max(lons) - min(lons) < 180:
        return {"type": "Polygon", "coordinates": [ring]}
    import shapely

    from ...sims.users.outline import inside_of

    return shapely.geometry.mapping(shapely.orient_polygons(inside_of(np.array(ring))))
