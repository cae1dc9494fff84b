"""A run, slot by slot: brief the agents, let them plan, judge what they transmit, and record it."""

import itertools
from collections.abc import Iterator

from ...agents.base import Settings
from ...proto.codec import Ranges
from ...sims.errors import MAX_SLOTS
from ...sims.network.delivery import CONTROLLER
from ...sims.progress import stage
from ...sims.world import Sky, World
from .briefing import Briefer
from .clock import Clock
from .judging import Judge
from .outcome import Outcome
from .runtime import Runtime


def simulate(world: World, settings: Settings, runtime: Runtime, endless: bool = False) -> Iterator[Outcome]:
    """The scenario's slots, or with `endless` as many as the caller takes."""
    sky, rules = Sky(world), settings.rules
    slots = None if endless else world.scenario.slots
    ranges = Ranges(slots or MAX_SLOTS, len(world.all_cells), rules)
    runtime.begin(settings, ranges, world.scenario.cluster)
    briefer = Briefer(sky, settings, slots)
    clock = Clock(runtime, sky.faults(0), settings.planning_s(0))
    judge = Judge(sky, settings.policy.name, briefer)
    for slot in itertools.islice(itertools.count(), slots):
        with stage(f"{settings.policy.name}: working on slot {slot}"):
            assignment = briefer.brief(slot)
            transmitted = clock.plan(assignment)
            verdict = judge.judge(assignment.briefing, transmitted)
            log = clock.close(verdict.served(assignment.roster - {CONTROLLER}))
            outcome = judge.record(verdict, log)
        yield outcome
