"""The ticks into which a satellite cuts its planning time. A protocol acts at most once in each."""

import math
import time
from collections.abc import Callable

from ..agent import Context
from ..base import SOON_S

SETTLING_TICKS = 10
"""The planning time is cut into a tick for each round of prices, and this many more."""


class TickSchedule:
    def __init__(self, context: Context) -> None:
        self._context, settings = context, context.settings
        self._transit, self._begin_s, self._rounds = context.transit, context.begin_s, settings.rounds
        self._count = settings.rounds + SETTLING_TICKS
        self.tick_s = (context.view.slot * settings.slot_s - context.begin_s) / self._count
        computing_s = max(settings.satellite_s + settings.satellite_beams_s, settings.reserve_s)
        self.last = self._count - max(1, math.ceil(computing_s / self.tick_s))
        """The last tick that leaves time to compute."""
        self.now = -1
        """The tick in which the protocol acts, or last acted."""
        self.stride = 1
        """It acts next at the first tick that is a multiple of this before the deadline."""

    @property
    def crossing(self) -> int:
        """The ticks that a message takes, by the slowest of late."""
        return math.floor(self._transit.longest_s / self.tick_s) + 1

    def is_first(self, now_s: float) -> bool:
        """Whether the protocol is about to act for the first time."""
        return self.now < 0 <= self._tick_at(now_s)

    def takes_part(self, now_s: float) -> bool:
        """Not if the satellite restarted too late to be heard, since rivals have then shared out its cells."""
        return self.now >= 0 or self._tick_at(now_s) <= self._rounds + 1

    def run(self, now_s: float, act: Callable[[], None], is_busy: Callable[[], bool]) -> None:
        """Act if a tick is due, and wake for the next, for as long as the protocol is busy."""
        context = self._context
        context.poll_s = min(context.settings.poll_s, self.tick_s) if context.settings.has_ground else self.tick_s
        if self.takes_part(now_s):
            if is_busy() and self._tick_at(now_s) >= self._next():
                self.now = self._tick_at(now_s)
                began = time.thread_time()  # wall time would count the waits of many satellites for a few cores
                act()
                context.step.solve_s += time.thread_time() - began
            if is_busy():
                context.wake_at(self._begin_s + self._next() * self.tick_s)
                context.poll_s = self.stride * self.tick_s  # mail waits for the next tick at which it acts

    def _tick_at(self, now_s: float) -> int:
        return math.floor((now_s - self._begin_s + SOON_S) / self.tick_s)

    def _next(self) -> int:
        return self.now + 1 + (self._count - self.now - 1) % self.stride
