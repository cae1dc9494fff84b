"""Check a stored run afresh: links from its elements, the schedule from its plans, and bounds from its prices."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....agents.allocation.bound import upper_bound
from ....agents.allocation.market.solver import admitted_cells
from ....agents.satellite import Transmission
from ....sims.arrays import Ints
from ....sims.errors import RunError
from ....sims.judge import judge
from ....sims.metrics import Reception
from ....sims.progress import Stage, stage
from ....sims.slot import NO_PLAN, Plan
from ....sims.users.cells import build_tiling
from ....sims.world import Sky
from ...engine.briefing import Briefer
from ...engine.faults import Fault, scenario_faults
from ...engine.figures import FIGURES
from ...engine.outcome import Outcome
from ...engine.run_bound import RunBound
from ...engine.traffic import Sent, Traffic
from ...store.folder import Run, lead_in_slots
from ...store.format_1 import MOST_SHIFT_S
from ...store.tables import BY_SLOT, arrays_of, beam_columns, records_of
from .messages import MessageCheck
from .sources import SourceCheck

_OF_ALL_SLOTS = ("run_utility", "run_bound", "run_gap")
"""The figures that follow from every slot so far."""


@dataclass(frozen=True)
class _Checks:
    sky: Sky
    briefer: Briefer
    messages: MessageCheck
    sources: SourceCheck
    run_bound: RunBound


def unchecked(run: Run) -> list[str]:
    """What `find_flaws` has to take on trust."""
    figures = [name for name, figure in FIGURES.items() if not figure.checked]
    items = [
        "that the stored cells, neighbours, orbits and gateways are the input files'",
        "that the policy would make these plans, and send these messages and no others",
        "the messages' contents and sizes, and which of them chance lost or delayed",
        "crashes, silences and interruptions, and the satellites' own prices",
        f"wall times, and the figures {' and '.join(figures)}",
    ]
    if run.kept_from:
        items.append(f"slots 0 to {run.kept_from - 1}: {run.what_is_gone}")
        items.append(f"the figures that build on those slots ({', '.join(_OF_ALL_SLOTS)})")
    if run.has("rain"):
        items.append("that the stored rain is the ITU's")
    if run.has("gateway_loads"):
        items.append("which way the traffic took, where it had several")
    if run.missing_figures:
        items.append(f"figures that the folder is too old to hold ({', '.join(run.missing_figures)})")
    if run.record["format"] == 1:
        items.append(f"UT1, which format 1 does not store; it is fitted to the rates, within {MOST_SHIFT_S:g} s")
    else:
        items.append("the stored UT1")
    return items


def find_flaws(run: Run) -> Iterator[str]:
    """Each thing in the folder that does not follow from the rest."""
    with stage(f"verifying {run.path}", run.finished_slots) as verifying:
        yield from _flaws(run, verifying)


def _flaws(run: Run, verifying: Stage) -> Iterator[str]:
    slots = run.table("slots")["slot"].to_pylist()
    if (
        slots != list(range(len(slots)))
        or len(slots) > run.scenario.slots
        or (run.complete and len(slots) < run.scenario.slots)
    ):
        yield f"slots.parquet does not hold slots 0 to {run.scenario.slots - 1}, once each and in order"
        return
    if run.kept_from and not run.kept_slots:
        yield f"run.json: kept_from is {run.kept_from}, but there are only {len(slots)} slots"
    if not run.kept_slots:
        return
    world = run.world
    lat, lon, corner_lat, corner_lon = build_tiling(world.area, world.scenario.cells).shapes(world.cells.key)
    shapes = {"lat_deg": lat, "lon_deg": lon, "corner_lat_deg": corner_lat, "corner_lon_deg": corner_lon}
    if not all(_same(getattr(world.cells, name), values) for name, values in shapes.items()):
        yield "cells.parquet: the cells do not lie on the scenario's grid"
    if not _same(run.table("cells")["cell"].to_numpy(), np.arange(len(lat))):
        yield "cells.parquet: the cells are not numbered in order"
    sky, rows, realtime = Sky(world), Counter[str](), bool(run.record.get("realtime"))
    settings = run.settings
    briefer = Briefer(sky, settings, None if run.served else run.scenario.slots)
    checks = _Checks(sky, briefer, MessageCheck(settings, realtime), SourceCheck(settings), RunBound())
    for slot in range(max(run.kept_from - lead_in_slots(run.scenario), 0), run.kept_from):
        checks.sources.remember(
            records_of(run.table("messages", slot), Sent), records_of(run.table("faults", slot), Fault)
        )
    for slot in run.kept_slots:
        verifying.done = slot
        tables = {name: run.table(name, slot) for name in BY_SLOT}
        rows.update({name: len(table) for name, table in tables.items()})
        try:
            yield from (f"slot {slot}: {flaw}" for flaw in _slot_flaws(run, checks, slot, tables))
        except (RunError, IndexError, TypeError, ValueError) as error:
            yield f"slot {slot}: {error}"
    for name, count in rows.items():
        if run.complete and count != run.count_rows(name):
            yield f"{name}.parquet has rows that belong to no slot"
    yield from checks.messages.loss_flaws()
    if run.complete:
        yield from _summary_flaws(run)


def _summary_flaws(run: Run) -> Iterator[str]:
    stored = run.record.get("summary")
    stored = stored if isinstance(stored, dict) else {}
    may_lack = {summary.key for name in run.missing_figures for summary in FIGURES[name].summaries}
    if "people" in may_lack:
        may_lack.add("users")  # the summary gained the two together
    if run.record["format"] == 1:
        may_lack.add("satellite_rule")
    if lacking := [key for key in run.summary if key not in stored and key not in may_lack]:
        yield f"run.json: the summary lacks {', '.join(lacking)}"
    for key, value in stored.items():
        if not _same(value, run.summary.get(key)):
            yield f"run.json: the summary's {key} is {value}, but the slots give {run.summary.get(key)}"


def _same(stored: Any, fresh: Any) -> bool:
    """Equal, but for the last digits, in which machines may differ."""
    if any(value is None or isinstance(value, str | dict) for value in (stored, fresh)):
        return stored == fresh
    return np.shape(stored) == np.shape(fresh) and np.allclose(stored, fresh, rtol=1e-9, atol=1e-10)


def _slot_flaws(run: Run, checks: _Checks, slot: int, tables: dict[str, Any]) -> Iterator[str]:
    assignment, before = checks.briefer.brief(slot), run.whole_schedule(slot - 1)
    truth = checks.sky.truth(slot, assignment.briefing.links, before.holders(len(run.world.all_cells)))
    if not np.array_equal(run.users(slot), truth.users[: truth.own_cells]):
        yield "demand.parquet is not the scenario's demand"
    plans = run.plans(slot)
    if truth.interference and any(plan.beams is None for plan in plans.values()):
        yield "beams.parquet lacks the beam plan of a satellite that transmits"
    numbers = beam_columns({name: plan.beams for name, plan in plans.items() if plan.beams})["beam"]
    if not np.array_equal(tables["beams"]["beam"].to_numpy(), numbers):
        yield "beams.parquet: a frame's beams are not numbered in order"
    reception = judge(truth, plans)
    others = reception.whole.take(slice(len(reception.schedule.cell), None))
    for name, schedule in (("schedule", reception.schedule), ("neighbour_schedule", others)):
        received = arrays_of(tables[name])
        for column, fresh in (vars(schedule) | {"users": truth.users[schedule.cell]}).items():
            if not _same(received[column], fresh):
                yield f"{name}.parquet: {column} is not what the plans, the links and the demand give"
    if reception.delivery is not None:
        loads = arrays_of(tables["gateway_loads"])
        numbered = np.array_equal(loads["gateway"], np.arange(reception.delivery.backhaul.gateways))
        if not (numbered and reception.delivery.can_come_from(loads["load_bps"])):
            yield "gateway_loads.parquet: these loads cannot carry what was delivered"
    if not _prices_each(arrays_of(tables["prices"]), truth.links.satellites):
        yield "prices.parquet does not give each satellite in service one price of 0 or more"
        return
    ahead = arrays_of(tables["run_prices"])
    if len(ahead["price"]) and not _prices_each(ahead, truth.links.satellites):
        yield "run_prices.parquet does not give each satellite in service one price of 0 or more"
        return
    outcome = _outcome(run, slot, reception, plans, tables, checks.run_bound)
    if records_of(tables["faults"], Fault) != outcome.faults:
        yield "faults.parquet does not hold the scenario's events"
    crashed = any(fault.is_real for fault in outcome.faults)
    yield from checks.messages.slot_flaws(assignment, outcome.sent, crashed)
    yield from checks.sources.slot_flaws(assignment, outcome, before)
    if (outcome.bound or math.inf) < (reception.utility or -math.inf) - 1e-9:
        yield f"the utility {reception.utility} is above the bound {outcome.bound}"
    stored = tables["slots"].to_pylist()[0]
    trusted = [*run.missing_figures, *(_OF_ALL_SLOTS if run.kept_from else ())]
    for name, fresh in outcome.figures.items():
        if FIGURES[name].checked and name not in trusted and not _same(stored[name], fresh):
            yield f"slots.parquet: {name} is {stored[name]}, but it works out as {fresh}"


def _prices_each(columns: dict[str, Any], satellites: Ints) -> bool:
    return np.array_equal(columns["satellite"], satellites) and bool((columns["price"] >= 0).all())


def _outcome(
    run: Run, slot: int, reception: Reception, plans: dict[int, Plan], tables: dict[str, Any], run_bound: RunBound
) -> Outcome:
    """The slot as the run had it, with everything worked out again that can be."""
    offered = {row["satellite"]: row for row in tables["prices"].to_pylist()}
    prices = {name: row["price"] for name, row in offered.items()}
    problem, bit_prices, bound = reception.truth.problem, run.bit_prices(slot), None
    if len(problem.links) and admitted_cells(problem).all():
        bound = upper_bound(problem, np.array([prices[name] for name in problem.links.satellites.tolist()]), bit_prices)
    crashes = [fault for fault in records_of(tables["faults"], Fault) if fault.is_real]
    run_prices = {row["satellite"]: row["price"] for row in tables["run_prices"].to_pylist()}
    return Outcome(
        slot=slot,
        slot_s=run.scenario.slot_s,
        policy=run.policy,
        transmissions={
            name: Transmission(plans.get(name, NO_PLAN), row["source"], row["own_price"])
            for name, row in offered.items()
        },
        reception=reception,
        prices=prices,
        bit_prices=bit_prices,
        bound=bound,
        run_prices=run_prices,
        so_far=run_bound.add(reception, run_prices or prices, bit_prices),
        sent=Traffic.of(records_of(tables["messages"], Sent)),
        faults=scenario_faults(run.timeline.at(slot), slot) + crashes,
        conflicts=[],
        solve_s=math.nan,
    )
