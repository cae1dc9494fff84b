"""When an agent is next due. The rule is the same on the virtual clock and in real time."""

import math
from dataclasses import dataclass

from ...agents.base import SOON_S
from ...sims.snapshots import storable


@storable
@dataclass(frozen=True, slots=True)
class Timing:
    wake_s: float = math.inf
    poll_s: float = math.inf
    """Both as in its last `Step`."""
    busy_s: float = -math.inf
    """When that step's computing ends."""
    decided_s: float = -math.inf
    """When that of the step that made its plan did."""

    def turned(self, now_s: float) -> "Timing":
        """On turning to a new slot, it wakes at once."""
        return Timing(now_s, busy_s=self.busy_s)

    def due_s(self, mail_s: float, deadline_s: float) -> float:
        """`mail_s` is when its first unread message arrives."""
        due_s = self.wake_s
        if mail_s < due_s and self.poll_s < math.inf:
            polls_left = math.floor((deadline_s - mail_s + SOON_S / 2) / self.poll_s)
            due_s = min(due_s, deadline_s - polls_left * self.poll_s)
        return max(due_s, self.busy_s)
