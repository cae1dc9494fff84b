"""Which agents are up, and in which incarnation. Both clocks go by it."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from ...sims.network.delivery import NetworkState
from ...sims.snapshots import storable


@storable
@dataclass(frozen=True)
class Lives:
    running: dict[int, int] = field(default_factory=dict)
    """By agent, its incarnation: how often it had started before. A new one knows nothing."""
    starts: dict[int, int] = field(default_factory=dict)

    def with_only(self, agents: Collection[int]) -> "Lives":
        """Those of them that are not running start, and all others stop."""
        running = {name: self.running.get(name, self.starts.get(name, 0)) for name in agents}
        return Lives(running, self.starts | {name: incarnation + 1 for name, incarnation in running.items()})

    def without(self, agents: Collection[int]) -> "Lives":
        return self.with_only(self.running.keys() - set(agents))


class Epoch(NamedTuple):
    """The network and the agents from some time on, until a slot's planning opens or a fault starts or ends."""

    from_s: float
    network: NetworkState
    running: dict[int, int]

    def seen_from(self, agents: Collection[int]) -> "Epoch":
        running = {name: self.running[name] for name in agents if name in self.running}
        return Epoch(self.from_s, self.network.seen_from(agents), running)
