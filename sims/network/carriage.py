"""What the backhaul makes of the traffic that the satellites offer in one slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Floats, Ints, locate
from .backhaul import Backhaul
from .flows import Filling, fair_shares, gateway_loads, shares_of

NEARLY_FULL = 0.98
"""A limit binds from this share of it on, since a plan that keeps to one stays a little under."""


class Bottleneck(NamedTuple):
    """The full links that hold a satellite back."""

    kind: Literal["feeders", "gateway", "lasers"]
    """That which gives most of their capacity."""
    gateways: list[int]
    """The numbers of the sites among them."""
    satellites: Ints
    """The ids of the satellites in service that share them."""


@dataclass(frozen=True)
class Delivery:
    backhaul: Backhaul
    """As it stands when the slot starts."""
    satellites: Ints
    """Ids, ascending. The other arrays follow them."""
    offered_bps: Floats
    share: Floats
    """Of the offer, that which is delivered."""
    lost_bps: float
    """In the region's own cells."""

    @property
    def carried_bps(self) -> float:
        """To all cells, the neighbours' too."""
        return float((self.offered_bps * self.share).sum())

    @cached_property
    def gateway_bps(self) -> Floats:
        """[gateways] Where traffic has several ways, it takes that of the fewest hops first."""
        return gateway_loads(self.backhaul, self.satellites, self.offered_bps * self.share)

    def can_come_from(self, gateway_bps: Floats) -> bool:
        """Whether some loads ([gateways]) keep to the sites' limit, and make up exactly what was delivered."""
        carried_bps = self.offered_bps * self.share
        routed_bps = gateway_loads(self.backhaul, self.satellites, carried_bps, gateway_bps.clip(0))
        allowed = (gateway_bps >= 0) & (gateway_bps <= self.backhaul.gateway_bps)
        return bool(allowed.all()) and np.allclose([routed_bps.sum(), gateway_bps.sum()], carried_bps.sum(), rtol=1e-4)

    @cached_property
    def _strained(self) -> Filling:
        return fair_shares(self.backhaul, self.satellites, self.offered_bps / NEARLY_FULL)

    def bottleneck(self, satellite: int) -> Bottleneck | None:
        """None if the satellite could deliver more."""
        backhaul, filling = self.backhaul, self._strained
        at = locate(self.satellites, np.array([satellite]))[0]
        node = backhaul.nodes_of(np.array([satellite]))[0]
        if at < 0 or not self.offered_bps[at] or filling.rung[node] == np.inf:
            return None
        inside, (tail, head, capacity_bps) = filling.group == filling.group[node], backhaul.edges
        entering = inside[head] & (filling.rung[tail] > filling.rung[head])
        sites, lasers = entering & (tail == backhaul.source), entering & (tail < len(backhaul.satellites))
        kinds = {"gateway": sites, "feeders": entering & ~sites & ~lasers, "lasers": lasers}
        kind = max(("gateway", "feeders", "lasers"), key=lambda kind: capacity_bps[kinds[kind]].sum())
        sharing = self.satellites[inside[backhaul.nodes_of(self.satellites)] & (self.offered_bps > 0)]
        return Bottleneck(kind, (head[sites] - backhaul.first_gateway).tolist(), sharing)


def shares_over(
    states: Sequence[tuple[float, Backhaul]], satellites: Ints, offered_bps: Floats, lasts: Floats
) -> Floats:
    """[satellites] The share of each offer that is delivered, while the backhaul loses links within the slot.

    states: each with the share of the slot at which it begins. lasts: the same for each satellite's own failure,
    before which it makes its whole offer.
    """
    begins, short = [begin for begin, _ in states], np.zeros(len(satellites))
    for (begin, backhaul), end in zip(states, [*begins[1:], 1.0], strict=True):
        part = (end - begin) / lasts * (lasts > (begin + end) / 2)
        short += part * (1 - shares_of(backhaul, satellites, offered_bps / lasts * (part > 0)))
    return (1 - short).clip(0)
