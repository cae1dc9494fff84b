"""When an agent is next due. The rule is the same on the virtual clock and in real time."""

import math
from dataclasses import dataclass

from ...agents.base import SOON_S
from ...sims.snapshots import storable


@storable
@dataclass(slots=True)
class Timing:
    wake_s: float
    poll_s: float = math.inf
    busy_s: float = -math.inf
    """When its last step's computing ends."""
    decided_s: float = -math.inf

    def after(self, wake_s: float, poll_s: float, done_s: float, decided: bool) -> None:
        """Take note of a step."""
        self.wake_s, self.poll_s, self.busy_s = wake_s, poll_s, done_s
        if decided:
            self.decided_s = done_s

    def due_s(self, mail_s: float, deadline_s: float) -> float:
        """`mail_s` is when its first unread message arrives."""
        due_s = self.wake_s
        if mail_s < due_s and self.poll_s < math.inf:
            polls_left = math.floor((deadline_s - mail_s + SOON_S / 2) / self.poll_s)
            due_s = min(due_s, deadline_s - polls_left * self.poll_s)
        return max(due_s, self.busy_s)
