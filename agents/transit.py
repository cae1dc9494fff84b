"""How long messages have lately taken to reach an agent."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..sims.snapshots import storable


@storable
class _Delays(NamedTuple):
    seen_s: float
    shortest_s: float
    longest_s: float


@storable
@dataclass
class Transit:
    """The extremes over the last `memory_s`, or 0 if nothing has come in that time."""

    memory_s: float
    seen: list[_Delays] = field(default_factory=list)
    shortest_s: float = 0.0
    longest_s: float = 0.0

    def record(self, now_s: float, times_s: Sequence[float]) -> None:
        if self.seen and self.seen[0].seen_s <= now_s - self.memory_s:
            self.seen = [delays for delays in self.seen if delays.seen_s > now_s - self.memory_s]
            _, shortest_s, longest_s = zip(*self.seen or [(0.0, 0.0, 0.0)], strict=True)
            self.shortest_s, self.longest_s = min(shortest_s), max(longest_s)
        if times_s:
            new = _Delays(now_s, min(times_s), max(times_s))
            self.shortest_s = min(self.shortest_s, new.shortest_s) if self.seen else new.shortest_s
            self.longest_s = max(self.longest_s, new.longest_s)
            self.seen.append(new)
