"""The log of a slot's messages. One body often goes to hundreds of rivals, so it has an entry for each sending."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np


class Sent(NamedTuple):
    """One message to one receiver: a row of the run's `messages`."""

    kind: str
    sender: int
    receiver: int
    sent_s: float
    arrived_s: float | None
    bytes: int

    @property
    def lost(self) -> bool:
        return self.arrived_s is None


class Sending(NamedTuple):
    kind: str
    sender: int
    receivers: Sequence[int]
    sent_s: float
    arrived_s: Sequence[float]
    """For each receiver; infinite where the message is lost."""
    bytes: int

    def lost_for(self, receivers: Collection[int]) -> "Sending":
        pairs = zip(self.receivers, self.arrived_s, strict=True)
        return self._replace(arrived_s=[math.inf if name in receivers else time_s for name, time_s in pairs])


@dataclass(frozen=True)
class Traffic:
    """It reads as a sequence of `Sent`."""

    sendings: list[Sending] = field(default_factory=list)

    @classmethod
    def of(cls, rows: Iterable[Sent]) -> "Traffic":
        return cls(
            [
                Sending(kind, sender, [receiver], sent_s, [math.inf if arrived_s is None else arrived_s], size)
                for kind, sender, receiver, sent_s, arrived_s, size in rows
            ]
        )

    def __len__(self) -> int:
        return sum(len(sending.receivers) for sending in self.sendings)

    def __iter__(self) -> Iterator[Sent]:
        for kind, sender, receivers, sent_s, arrivals_s, size in self.sendings:
            for receiver, arrived_s in zip(receivers, arrivals_s, strict=True):
                yield Sent(kind, sender, receiver, sent_s, None if arrived_s == math.inf else arrived_s, size)

    @cached_property
    def columns(self) -> dict[str, Any]:
        """By the fields of `Sent`. A lost message arrives at infinity."""
        kind, sender, receivers, sent_s, arrived_s, size = zip(*self.sendings, strict=True) if self else [()] * 6
        counts = np.array([len(own) for own in receivers], np.int64)
        return {
            "kind": np.array(kind, object).repeat(counts),
            "sender": np.array(sender, np.int64).repeat(counts),
            "receiver": np.fromiter(itertools.chain.from_iterable(receivers), np.int64),
            "sent_s": np.array(sent_s, float).repeat(counts),
            "arrived_s": np.fromiter(itertools.chain.from_iterable(arrived_s), float),
            "bytes": np.array(size, np.int64).repeat(counts),
        }

    @property
    def lost(self) -> int:
        return int(np.isinf(self.columns["arrived_s"]).sum())

    @property
    def bytes(self) -> int:
        return int(self.columns["bytes"].sum())
