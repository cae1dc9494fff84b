"""When a message arrives, or that it never does."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

CONTROLLER = -1
"""The controller's id. Satellites' ids are 0 or more."""

_SHORTEST_S = 1e-6
"""No message arrives within the step that sent it."""
_MASK = 2**64 - 1


@dataclass(frozen=True)
class NetworkState:
    """The control network as it is for a while. Small and plain, since every actor holds one."""

    delays_s: dict[int, dict[int, float]]
    """By sender and receiver, path and added latency together. No entry means no path."""
    outages: dict[int, list[tuple[float, float]]]
    """When agents are down, and so receive nothing."""
    seed: int
    rate_bps: float
    jitter_s: float
    loss: float
    duplication: float
    slow: dict[int, list[tuple[float, float]]] = field(default_factory=dict)
    """By agent: by how much each of its steps is longer, which holds its messages up, and until when."""

    def slowed_s(self, agent: int, done_s: float) -> float:
        """When a step ends that would have ended at a time. No delay outlasts its event."""
        return max([done_s, *(min(done_s + delay_s, end_s) for delay_s, end_s in self.slow.get(agent, ()))])

    def seen_from(self, senders: Collection[int]) -> "NetworkState":
        """Only the paths that start at some agents."""
        return replace(self, delays_s={name: self.delays_s.get(name, {}) for name in senders})

    def soonest_s(self, sender: int, receiver: int, size: int, sent_s: float) -> float:
        """When a message arrives if it has no jitter; infinite if it has no path."""
        delay_s = self.delays_s.get(sender, {}).get(receiver, math.inf)
        return sent_s + max(delay_s + 8 * size / self.rate_bps, _SHORTEST_S)

    def fates(
        self, sender: int, receivers: Sequence[int], serial: int, size: int, sent_s: float
    ) -> tuple[list[float], dict[int, float]]:
        """`arrivals_s` for some receivers, with serial numbers that count up.

        Returns when each first arrives, which may be at infinity, and by their places those that arrive again.
        """
        if self.loss or self.jitter_s or self.duplication or self.outages:
            fates = [self.arrivals_s(sender, name, serial + n, size, sent_s) for n, name in enumerate(receivers)]
            again_s = {n: times_s[1] for n, times_s in enumerate(fates) if len(times_s) > 1}
            return [times_s[0] if times_s else math.inf for times_s in fates], again_s
        paths_s, wire_s = self.delays_s.get(sender, {}), 8 * size / self.rate_bps
        delays_s = [paths_s.get(name, math.inf) + wire_s for name in receivers]
        return [sent_s + (delay_s if delay_s > _SHORTEST_S else _SHORTEST_S) for delay_s in delays_s], {}

    def arrivals_s(self, sender: int, receiver: int, serial: int, size: int, sent_s: float) -> list[float]:
        """No time if the message is lost, and two if it is duplicated.

        Chance depends only on the seed, the two agents and the sender's `serial` number for the message, so the
        order in which real packets arrive never matters.
        """
        times = [self.soonest_s(sender, receiver, size, sent_s)]
        if times[0] == math.inf:
            return []
        if self.loss or self.jitter_s or self.duplication:
            state = _mix(_path_state(self.seed, sender, receiver) + serial)
            if self.loss and _mix(state) / 2**64 < self.loss:
                return []
            if self.duplication and _mix(state + 1) / 2**64 < self.duplication:
                times *= 2
            if self.jitter_s:
                times = sorted(time + self.jitter_s * (_mix(state + n) / 2**64) for n, time in enumerate(times, 2))
        for begin_s, end_s in self.outages.get(receiver, ()):
            times = [time for time in times if not begin_s <= time < end_s]
        return times


@lru_cache(4096)
def _path_state(seed: int, sender: int, receiver: int) -> int:
    return _mix(_mix(_mix(seed) + sender) + receiver)


def _mix(value: int) -> int:
    """SplitMix64's hash."""
    value = (value + 0x9E3779B97F4A7C15) & _MASK
    value = ((value ^ (value >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
    value = ((value ^ (value >> 27)) * 0x94D049BB133111EB) & _MASK
    return value ^ (value >> 31)
