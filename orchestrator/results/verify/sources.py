"""Whether each satellite's plan can have come from where the folder says. That decides the missed plans."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from ....agents.base import LAST_RESORT, SOON_S, Settings
from ....agents.policies import stored_policy
from ....agents.satellite import CRASHED, HOLD, Transmission
from ....proto.messages import FROM_CONTROLLER
from ....sims.arrays import locate
from ....sims.metrics import Schedule
from ....sims.network.delivery import CONTROLLER
from ....sims.slot import Plan
from ...engine.briefing import Assignment
from ...engine.faults import Fault
from ...engine.outcome import Outcome
from ...engine.traffic import Sent


class SourceCheck:
    """Give it the slots in order."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._plans: deque[list[Sent]] = deque(maxlen=settings.horizon_slots)
        self._unlogged: deque[bool] = deque(maxlen=settings.horizon_slots)
        self._possible = {settings.policy.name, HOLD, CRASHED}
        self._users_agent = settings.on_board.name if settings.on_board and settings.on_board.plugin else None
        if settings.on_board:
            self._possible |= {settings.on_board.name, self._users_agent or LAST_RESORT}

    def remember(self, sent: Iterable[Sent], faults: Iterable[Fault]) -> None:
        """Take in a slot, whose plans may be for later ones too."""
        self._plans.append(
            [message for message in sent if message.kind in FROM_CONTROLLER and message.sender == CONTROLLER]
        )
        # In real time a process that falls silent takes its log with it.
        unlogged = any(fault.is_real and fault.kind == "controller" for fault in faults)
        self._unlogged.append(unlogged and self._settings.measured)

    def slot_flaws(self, assignment: Assignment, outcome: Outcome, before: Schedule) -> Iterator[str]:
        self.remember(outcome.sent, outcome.faults)
        # In real time the last step before a slot can run over its start.
        deadline_s = assignment.start_s + (self._settings.slot_s if self._settings.measured else 2 * SOON_S)
        reached = {
            plan.receiver
            for plans in self._plans
            for plan in plans
            if plan.arrived_s is not None and plan.arrived_s <= deadline_s
        }
        talked = {message.sender for message in outcome.sent if message.kind == "holding"}
        talked |= {name for name, peers in assignment.briefing.peers.items() if not len(peers)}
        cut_off = set(backhaul.cut_off.tolist()) if (backhaul := assignment.briefing.backhaul) else set()
        crashed = any(fault.is_real for fault in outcome.faults)
        for name, transmission in outcome.transmissions.items():
            source = transmission.source
            if source not in self._possible:
                complaint = "this run has no such policy or fallback"
            elif source == CRASHED:
                possible = not len(transmission.plan.cells) and (crashed or self._settings.measured)
                complaint = None if possible else "no crash is recorded, or it transmits"
            elif source == HOLD:
                complaint = None if _is_held(transmission.plan, name, before) else "it did not have those frames before"
            elif self._users_agent == source:
                continue  # it need not talk, and may have a price or none
            elif stored_policy(source).agent is None:
                complaint = None if name in reached or any(self._unlogged) else "no plan reached it in time"
            elif name in cut_off and not len(transmission.plan.cells):
                continue  # it had no cells when it planned
            else:
                complaint = None if name in talked else "it did not talk to its rivals"
            complaint = complaint or _price_complaint(transmission, outcome.reception.truth.interference)
            if complaint:
                yield f'prices.parquet: the source of satellite {name} is "{source}", but {complaint}'
                return


def _is_held(plan: Plan, satellite: int, before: Schedule) -> bool:
    row = locate(before.cell, plan.cells)
    if (row < 0).any():
        return False
    return bool((before.satellite[row] == satellite).all()) and np.array_equal(before.frames[row], plan.frames)


def _price_complaint(transmission: Transmission, interference: bool) -> str | None:
    policy = stored_policy(transmission.source).form(interference)
    if policy.agent is None and transmission.price is not None:
        return "it has a price that it found on board"
    if policy.agent is not None and policy.chooses_by == "prices" and transmission.price is None:
        return "it found no price"
    return None
