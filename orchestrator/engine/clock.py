"""The virtual clock: it jumps to the next wake-up, arrival or fault, and steps together all agents that are due."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...agents.base import SOON_S, Served
from ...agents.satellite import Transmission
from ...sims.errors import RunError
from ...sims.network.delivery import CONTROLLER
from ...sims.network.events import Faults
from ...sims.snapshots import storable
from .briefing import Assignment
from .faults import Fault
from .host import Host
from .judging import Log
from .lifecycle import Epoch, Lives
from .runtime import Runtime, call
from .timing import Timing

_MOST_CRASHES = 5
"""Of one agent in one slot. More means that the slot's own work kills it."""


@storable
@dataclass
class ClockState:
    now_s: float
    changes_s: list[float]
    """When faults start or end, the next one last."""
    lives: Lives = field(default_factory=Lives)
    timings: dict[int, Timing] = field(default_factory=dict)
    """Of the running agents."""
    mail_s: dict[int, float] = field(default_factory=dict)
    """When each agent's first unread message arrives."""


class Clock:
    def __init__(self, runtime: Runtime, faults: Faults, start_s: float) -> None:
        self._runtime, self._faults, self._log = runtime, faults, Log()
        self._state = ClockState(start_s, [time_s for time_s in reversed(faults.changes_s) if time_s > start_s])
        self._ready: dict[int, Transmission] = {}
        """What the satellites that have come to rest would transmit."""

    def plan(self, assignment: Assignment) -> dict[int, Transmission]:
        """Run the agents to the start of a slot, and return what each satellite then transmits."""
        self._assignment, self._ready, state = assignment, {}, self._state
        state.mail_s = {name: time_s for name, time_s in state.mail_s.items() if name in assignment.roster}
        self._follow(opening=True)
        self._run_until(assignment.start_s)
        self._runtime.tell(self._ready, lambda own: call(Host.transmit, own))
        restless = state.timings.keys() - self._ready.keys() - {CONTROLLER}
        for transmissions in self._runtime.ask(restless, lambda own: call(Host.transmit, own)):
            self._ready |= transmissions
        self._bury()
        return self._ready

    def close(self, served: Mapping[int, Served]) -> Log:
        """Show the satellites their cells, and hand over the slot's log."""
        self._runtime.tell(served, lambda own: call(Host.observe, {name: served[name] for name in own}))
        log, self._log = self._log, Log()
        return log

    def snapshot(self) -> tuple[ClockState, dict[int, Any]] | None:
        """After `close`: the clock and every agent. None if a process has just died."""
        hosts = self._runtime.ask(self._assignment.roster, lambda own: call(Host.snapshot, own))
        return None if self._bury() else (self._state, {name: own for host in hosts for name, own in host.items()})

    def restore(self, snapshot: tuple[ClockState, dict[int, Any]], last: Assignment) -> None:
        """`last` is the slot after which the snapshot was taken."""
        self._state, agents = snapshot
        self._runtime.place(last.roster, last.coming)
        self._runtime.tell(agents, lambda own: call(Host.restore, {name: agents[name] for name in own}))

    def _run_until(self, deadline_s: float) -> None:
        state = self._state
        while True:
            due_s = {
                name: timing.due_s(state.mail_s.get(name, math.inf), deadline_s)
                for name, timing in state.timings.items()
            }
            change_s = state.changes_s[-1] if state.changes_s else math.inf
            next_s = min(change_s, min(due_s.values(), default=math.inf))
            if next_s > deadline_s + SOON_S:
                break
            state.now_s = max(state.now_s, min(next_s, deadline_s))
            if change_s <= min(state.now_s, deadline_s) + SOON_S and change_s <= deadline_s:
                state.now_s = max(state.now_s, state.changes_s.pop())
                self._follow()
            elif state.now_s > deadline_s + SOON_S or change_s == next_s > deadline_s:
                break
            else:
                self._step([name for name, time_s in due_s.items() if time_s <= state.now_s + SOON_S])
        state.now_s = max(state.now_s, deadline_s)

    def _step(self, agents: list[int]) -> None:
        state = self._state
        activities = self._runtime.ask(agents, lambda own: call(Host.step, own, state.now_s))
        for name in agents:
            state.mail_s.pop(name, None)
            self._ready.pop(name, None)
        for activity in activities:
            state.timings |= activity.timings
            for name, mail_s in activity.next_mail_s.items():
                state.mail_s[name] = min(mail_s, state.mail_s.get(name, math.inf))
            self._ready |= activity.transmissions
            self._log.add(activity)
        self._runtime.check({name for activity in activities for name in activity.unreachable})
        if self._bury():
            self._follow()

    def _follow(self, opening: bool = False) -> None:
        """Make the running agents and the network what they should be now. At the `opening` all turn to a new slot."""
        state, assignment, before = self._state, self._assignment, self._state.lives.running
        self._runtime.place(assignment.roster, assignment.coming)
        state.lives = state.lives.with_only(assignment.roster - self._faults.down(state.now_s))
        epoch = Epoch(state.now_s, assignment.network_at(state.now_s), state.lives.running)
        turning = epoch.running.keys() - (() if opening else before)

        def follow(own: list[int]) -> Any:
            briefing = None if turning.isdisjoint(own) else assignment.briefing.cut_to(own)
            return call(Host.follow, epoch.seen_from(own), briefing, state.now_s)

        self._runtime.tell(assignment.roster, lambda own: call(Host.house, own, assignment.briefing.slot))
        self._runtime.tell(assignment.roster, follow)
        self._keep(epoch.running)
        state.timings |= {name: state.timings.get(name, Timing()).turned(state.now_s) for name in turning}

    def _keep(self, running: Mapping[int, int]) -> None:
        self._state.timings = {name: timing for name, timing in self._state.timings.items() if name in running}
        self._ready = {name: transmission for name, transmission in self._ready.items() if name in running}

    def _bury(self) -> set[int]:
        """Record the agents whose process has really died. `_follow` starts them again."""
        state, lost = self._state, self._runtime.take_lost() & self._assignment.roster
        for name in sorted(lost):
            state.lives = state.lives.without([name])
            self._keep(state.lives.running)
            self._log.faults.append(fault := Fault.of_process("crash", state.now_s, name))
            if sum(other[:3] == fault[:3] for other in self._log.faults) > _MOST_CRASHES:
                who = "the controller" if name == CONTROLLER else f"satellite {name}"
                raise RunError(f"{who} keeps dying or timing out. Give it more memory, or raise cluster.timeout_s.")
        return lost
