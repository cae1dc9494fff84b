"""A run on the virtual clock: for each slot, brief the agents, let them plan, judge, and record."""

import itertools
from collections.abc import Iterator

from ...agents.base import Settings
from ...proto.messages import Ranges
from ...sims.errors import MAX_SLOTS
from ...sims.network.delivery import CONTROLLER
from ...sims.progress import stage
from ...sims.snapshots import Snapshot
from ...sims.world import Sky, World
from .briefing import Briefer
from .clock import Clock
from .faults import Fault
from .judging import Judge
from .outcome import Outcome
from .runtime import Runtime


class Simulation:
    def __init__(
        self, world: World, settings: Settings, runtime: Runtime, first: int = 0, endless: bool = False
    ) -> None:
        """From the slot `first`, with agents that know nothing. Unless that is 0, the judge must be told the past."""
        self.sky, self._name, self._next = Sky(world), settings.policy.name, first
        self._slots = None if endless else world.scenario.slots
        ranges = Ranges(self._slots or MAX_SLOTS, len(world.all_cells), settings.rules, bool(settings.plugins))
        runtime.begin(settings, ranges, world.scenario.cluster)
        self._briefer = Briefer(self.sky, settings, self._slots)
        self._clock = Clock(runtime, self.sky.faults(0), settings.planning_s(first))
        self.judge = Judge(self.sky, self._name, self._briefer)
        self._faults = [Fault.interruption(settings.planning_s(first))] if first else []

    def snapshot(self) -> Snapshot | None:
        """Between two slots: all that the rest of the run depends on. None if a process has just died."""
        clock = self._clock.snapshot()
        return clock and {"clock": clock, "judge": self.judge.snapshot()}

    def restore(self, snapshot: Snapshot) -> None:
        """Go on from a snapshot that was taken just before `first`."""
        self._clock.restore(snapshot["clock"], self._briefer.brief(self._next - 1))
        self.judge.restore(snapshot["judge"])
        self._faults = []

    def outcomes(self) -> Iterator[Outcome]:
        for slot in itertools.islice(itertools.count(), self._next, self._slots):
            with stage(f"{self._name}: working on slot {slot}"):
                assignment = self._briefer.brief(slot)
                transmitted = self._clock.plan(assignment)
                verdict = self.judge.judge(assignment.briefing, transmitted)
                log = self._clock.close(verdict.served(assignment.roster - {CONTROLLER}))
                log.faults, self._faults, self._next = self._faults + log.faults, [], slot + 1
                outcome = self.judge.record(verdict, log)
            yield outcome


def simulate(world: World, settings: Settings, runtime: Runtime, endless: bool = False) -> Iterator[Outcome]:
    """The scenario's slots, or with `endless` as many as the caller takes."""
    return Simulation(world, settings, runtime, endless=endless).outcomes()
