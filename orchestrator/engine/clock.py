"""The virtual clock: it jumps to the next wake-up, arrival or fault, and steps together all agents that are due."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from ...agents.base import SOON_S, Served
from ...agents.satellite import Transmission
from ...sims.errors import RunError
from ...sims.network.delivery import CONTROLLER, NetworkState
from ...sims.network.events import Faults
from ...sims.snapshots import Snapshot
from .briefing import Assignment
from .faults import Fault
from .host import Host, call
from .judging import Log
from .runtime import Runtime
from .timing import Timing

_TIMES = ("now_s", "_changes_s", "_running", "_mail_s")
_MOST_CRASHES = 5
"""Of one agent in one slot. More means that the slot's own work kills it."""


class Clock:
    def __init__(self, runtime: Runtime, faults: Faults, start_s: float) -> None:
        self._runtime, self._faults = runtime, faults
        self.now_s = start_s
        self._changes_s = [time_s for time_s in reversed(faults.changes_s) if time_s > start_s]
        self._running: dict[int, Timing] = {}
        self._mail_s: dict[int, float] = {}
        self._starts: Counter[int] = Counter()
        self._log = Log()

    def plan(self, assignment: Assignment) -> dict[int, Transmission]:
        """Run the agents to the start of a slot, and return what each satellite then transmits."""
        self._turn_to(assignment)
        self._run_until(assignment.start_s)
        late = {name for name, timing in self._running.items() if timing.decided_s > assignment.start_s + SOON_S}
        answers = self._runtime.each(self._running.keys() - {CONTROLLER}, lambda own: call(Host.transmit, own, late))
        self._bury()
        return {name: transmission for answer in answers for name, transmission in answer.items()}

    def close(self, served: Mapping[int, Served]) -> Log:
        """Show the satellites their cells, and hand over the slot's log."""
        watching = served.keys() & self._running
        self._runtime.tell(watching, lambda own: call(Host.observe, {name: served[name] for name in own}))
        log, self._log = self._log, Log()
        return log

    def snapshot(self) -> Snapshot | None:
        """After `close`: the clock and every agent. None if a process has died, and its agent is still to restart."""
        hosts = self._runtime.each(self._assignment.roster, lambda own: call(Host.snapshot, own))
        if self._bury():
            return None
        agents = {name: snapshot for host in hosts for name, snapshot in host.items()}
        return {"agents": agents, "starts": dict(self._starts)} | {name: getattr(self, name) for name in _TIMES}

    def restore(self, snapshot: Snapshot, last: Assignment) -> None:
        """`last` is the slot after which the snapshot was taken."""
        vars(self).update({name: snapshot[name] for name in _TIMES})
        self._starts, agents = Counter(snapshot["starts"]), snapshot["agents"]
        self._runtime.place(last.roster, last.coming)
        self._runtime.each(agents, lambda own: call(Host.restore, {name: agents[name] for name in own}))

    def _turn_to(self, assignment: Assignment) -> None:
        self._assignment, roster = assignment, assignment.roster
        self._running = {name: timing for name, timing in self._running.items() if name in roster}
        self._mail_s = {name: time_s for name, time_s in self._mail_s.items() if name in roster}
        self._runtime.place(roster, assignment.coming)
        self._bury()
        self._brief(list(self._running))
        self._apply_faults()

    def _run_until(self, deadline_s: float) -> None:
        while True:
            due_s = {
                name: timing.due_s(self._mail_s.get(name, math.inf), deadline_s)
                for name, timing in self._running.items()
            }
            change_s = self._changes_s[-1] if self._changes_s else math.inf
            next_s = min(change_s, min(due_s.values(), default=math.inf))
            if next_s > deadline_s + SOON_S:
                break
            self.now_s = max(self.now_s, min(next_s, deadline_s))
            if change_s <= min(self.now_s, deadline_s) + SOON_S and change_s <= deadline_s:
                self.now_s = max(self.now_s, self._changes_s.pop())
                self._apply_faults()
            elif self.now_s > deadline_s + SOON_S or change_s == next_s > deadline_s:
                break
            else:
                self._step([name for name, time_s in due_s.items() if time_s <= self.now_s + SOON_S])
        self.now_s = max(self.now_s, deadline_s)

    def _step(self, agents: list[int]) -> None:
        activities = self._runtime.each(agents, lambda own: call(Host.step, own, self.now_s))
        for name in agents:
            self._mail_s.pop(name, None)
        for activity in activities:
            for name, state in activity.states.items():
                self._running[name].after(*state)
            for name, mail_s in activity.next_mail_s.items():
                self._mail_s[name] = min(mail_s, self._mail_s.get(name, math.inf))
            self._log.sent += activity.sent
            self._log.solve_s += activity.solve_s
            self._log.notes |= activity.notes
        self._runtime.check({name for activity in activities for name in activity.unreachable})
        if self._bury():
            self._apply_faults()

    def _brief(self, agents: Collection[int]) -> None:
        self._runtime.tell(agents, lambda own: call(Host.brief, own, self._assignment.briefing.cut_to(own)))
        for name in agents:
            busy_s = self._running[name].busy_s if name in self._running else -math.inf
            self._running[name] = Timing(self.now_s, busy_s=busy_s)

    def _apply_faults(self) -> None:
        """Make the running agents and the network what they should be now. An agent that returns knows nothing."""
        down = self._faults.down(self.now_s)
        failed, returning = down & self._running.keys(), self._assignment.roster - down - self._running.keys()
        self._runtime.tell(failed, lambda own: call(Host.stop, own))
        for name in failed:
            del self._running[name]
        self._runtime.tell(returning, lambda own: call(Host.start, {name: self._starts[name] for name in own}))
        self._starts.update(returning)
        self._brief(returning)
        self._connect(self._assignment.network_at(self.now_s))

    def _connect(self, network: NetworkState) -> None:
        self._runtime.tell(self._assignment.roster, lambda own: call(Host.connect, network.seen_from(own)))

    def _bury(self) -> set[int]:
        """Record the agents whose process has really died. `_apply_faults` starts them again."""
        lost = self._runtime.take_lost() & self._assignment.roster
        for name in sorted(lost):
            self._running.pop(name, None)
            self._log.faults.append(fault := Fault.of_process("crash", self.now_s, name))
            if sum(other[:3] == fault[:3] for other in self._log.faults) > _MOST_CRASHES:
                who = "the controller" if name == CONTROLLER else f"satellite {name}"
                raise RunError(f"{who} keeps dying or timing out. Give it more memory, or raise cluster.timeout_s.")
        return lost
