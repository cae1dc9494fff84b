"""A run, slot by slot: brief the agents, let them plan, and judge what they transmit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...agents.allocation.bound import gap_of
from ...agents.allocation.market import solve_market
from ...agents.base import Forecast, Note, Served, Settings
from ...agents.satellite import Transmission
from ...proto.codec import Ranges
from ...sims.arrays import Ints, locate, offsets
from ...sims.metrics import Schedule, judge, measure
from ...sims.network.delivery import CONTROLLER, NetworkState
from ...sims.network.events import target_of
from ...sims.network.paths import Paths
from ...sims.scenario.keys import Scenario
from ...sims.slot import NO_PLAN, Links, Problem
from ...sims.world import Sky, World
from .clock import Clock
from .host import Briefing, Sent
from .runtime import Runtime

Fault = tuple[str, str, str, float, float | None]
"""Cause ("scenario" or "crash"), kind, target, start and end."""


@dataclass(frozen=True)
class Outcome:
    """Everything that is kept of one slot."""

    slot: int
    figures: dict[str, Any]
    schedule: Schedule
    transmissions: dict[int, Transmission]
    prices: dict[int, float]
    """The proof of the slot's bound, by working satellite."""
    users: Ints
    sent: list[Sent]
    faults: list[Fault]


def simulate(world: World, settings: Settings, runtime: Runtime, realtime: bool = False) -> Iterator[Outcome]:
    scenario, cells, rules, sky = world.scenario, world.cells, settings.rules, Sky(world)
    horizon = settings.horizon_slots if settings.has_ground else 1
    links_of = lru_cache(horizon + 3)(sky.links)
    paths = Paths(scenario, world.elements.satellite, world.gateways, sky.faults)

    def roster(slot: int) -> set[int]:
        """A satellite has an agent from the first plan that names it until it has reported on its last slot."""
        slots = range(max(slot - 1, 0), min(slot + horizon, scenario.slots)) if slot < scenario.slots else ()
        names = {name for near in slots for name in links_of(near).satellites.tolist()}
        return names | {CONTROLLER} if settings.has_ground else names

    def channel(slot: int, controlled: Ints, peers: dict[int, Ints], time_s: float) -> NetworkState:
        return paths.channel(time_s, sky.positions_m(settings.planning_s(slot)), controlled, peers)

    runtime.begin(settings, Ranges(scenario.slots, len(cells), rules.frames, rules.budget), scenario.cluster)
    clock = Clock(runtime, sky.faults, settings.planning_s(0), realtime)
    holder, prices, notes = np.full(len(cells), -1), {}, {}
    for slot in range(scenario.slots):
        agents, links, begin_s = roster(slot), links_of(slot), slot * scenario.slot_s
        satellites = np.array(sorted(agents - {CONTROLLER}), np.int64)
        peers = _peers(satellites, [links_of(max(slot - 1, 0)), links], len(cells)) if settings.on_board else {}
        ahead = [links_of(later) for later in range(slot, min(slot + horizon, scenario.slots))]
        forecast = Forecast(slot, ahead, cells.users, satellites) if settings.has_ground else None
        briefing = Briefing(slot, links, cells.users[links.cells], peers, forecast)
        clock.turn_to(
            briefing, agents, roster(slot + 1), partial(channel, slot, satellites[: None if forecast else 0], peers)
        )
        sending = clock.run_until(begin_s)

        working, users = sky.working(slot, links), sky.demand.users(slot)
        serving = working.satellites.tolist()
        sending = {name: sending.get(name, Transmission(NO_PLAN, "crashed")) for name in serving}
        schedule, costs = judge(
            working, {name: sent.plan for name, sent in sending.items()}, holder, rules, sky.lasting(slot)
        )
        log = clock.measure(_served(schedule, users, satellites))

        notes |= log.notes
        note, problem = notes.pop(slot, None), sky.problem(working, users, holder)
        prices, bound = _certificate(problem, note, prices)
        utility = problem.utility(allocation_of(problem, schedule))
        faults = scenario_faults(scenario, slot) + [_crash(*crash) for crash in log.crashes]
        figures = measure(schedule, working, users, holder, rules) | costs | {
            "missed_plans": sum(sent.source != settings.policy for sent in sending.values()),
            "utility": utility,
            "bound": bound,
            "gap": gap_of(utility, bound),
            "conflicting_cells": note.conflicts if note else [],
            "solve_s": log.solve_s,
            "messages": len(log.sent),
            "lost_messages": sum(row[4] is None for row in log.sent),
            "bytes": sum(row[5] for row in log.sent),
            "faults": len(faults),
        }  # fmt: skip
        yield Outcome(
            slot, figures, schedule, sending, {n: prices.get(n, 0.0) for n in serving}, users, log.sent, faults
        )
        holder = schedule.holders(len(cells))


def allocation_of(problem: Problem, schedule: Schedule) -> Ints:
    """[links] What a schedule gives on each of a problem's links."""
    link, frames = problem.links.find(schedule.cell, schedule.satellite), np.zeros(len(problem.links), np.int64)
    frames[link[link >= 0]] = schedule.frames[link >= 0]
    return frames


def _certificate(problem: Problem, note: Note | None, warm: dict[int, float]) -> tuple[dict[int, float], float | None]:
    """Prices and their bound for the true problem: the controller's own, if that is the problem that it solved."""
    if note is not None and note.prices and note.digest == problem.digest():
        return note.prices, note.bound
    solution = solve_market(problem, warm)
    return dict(zip(problem.links.satellites.tolist(), solution.prices.tolist(), strict=True)), solution.bound


def _peers(satellites: Ints, slots: list[Links], cells: int) -> dict[int, Ints]:
    rows = np.concatenate([np.searchsorted(satellites, links.satellites)[links.satellite] for links in slots])
    columns = np.concatenate([links.cells[links.cell] for links in slots])
    sees = csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(len(satellites), cells))
    meets = (sees @ sees.T).tocsr()
    peers = np.split(satellites[meets.indices], meets.indptr[1:-1])
    return {name: np.sort(own[own != name]) for name, own in zip(satellites.tolist(), peers, strict=False)}


def _served(schedule: Schedule, users: Ints, satellites: Ints) -> dict[int, Served]:
    order = np.argsort(schedule.satellite, kind="stable")
    start = offsets(np.bincount(locate(satellites, schedule.satellite), minlength=len(satellites)))
    rows = (order[start[s] : start[s + 1]] for s in range(len(satellites)))
    return {
        name: Served(schedule.cell[own], schedule.frames[own], users[schedule.cell[own]])
        for name, own in zip(satellites.tolist(), rows, strict=True)
    }


def scenario_faults(scenario: Scenario, slot: int) -> list[Fault]:
    """The events that touch a slot or its planning."""
    begin_s, end_s = slot * scenario.slot_s - scenario.lead_s, (slot + 1) * scenario.slot_s
    events = [e for e in scenario.event if e.start_s < end_s and (e.end_s is None or e.end_s > begin_s)]
    return [("scenario", event.kind, target_of(event), event.start_s, event.end_s) for event in events]


def _crash(time_s: float, agent: int) -> Fault:
    kind, target = ("controller", "") if agent == CONTROLLER else ("satellite", str(agent))
    return "crash", kind, target, time_s, time_s
