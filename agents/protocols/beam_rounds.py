"""Rounds in which a satellite places its beams again, around those that its rivals say they have lit (`lit`)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...proto.messages import Message, body_of
from ...sims.arrays import Ints, locate
from ...sims.slot import Beams, Plan
from ..agent import Context
from .ticks import TickSchedule

if TYPE_CHECKING:
    from ..allocation.beams.onboard import OwnBeams

_MOVERS = 2
"""A satellite places a frame again in one round of this many, by a hash, or neighbours would dodge into each other."""


@dataclass
class BeamRoundsState:
    own_beams: "OwnBeams | None" = None
    """None before the first round and after the last."""
    audiences: dict[int, Ints] = field(default_factory=dict)
    """By rival, the cells of whose beams it is told."""
    heard: dict[int, Message] = field(default_factory=dict)
    """Each rival's latest `lit`."""
    rounds_wanted: int = 0
    rounds_done: int = 0
    published_tick: int = 0


class BeamRounds:
    def __init__(self, context: Context, ticks: TickSchedule) -> None:
        self._context, self._ticks = context, ticks
        self._state = BeamRoundsState()

    @property
    def is_busy(self) -> bool:
        return self._state.own_beams is not None

    def read(self, mail: Sequence[Message]) -> None:
        heard = self._state.heard
        for message in mail:
            if message.kind == "lit" and message.sent_s >= heard.get(message.sender, message).sent_s:
                heard[message.sender] = message

    def start(self, own_beams: "OwnBeams", rounds: int) -> None:
        """Adopt a first placing, which up to `rounds` more will improve."""
        state = self._state
        state.own_beams, state.audiences, state.rounds_wanted = own_beams, own_beams.audiences(), rounds
        self._publish(own_beams)

    def improve(self) -> None:
        state = self._state
        assert state.own_beams is not None
        if self._ticks.now > self._ticks.last:
            state.own_beams = None
        elif self._ticks.now >= state.published_tick + self._round_ticks():
            rng = np.random.default_rng([self._context.id, state.rounds_done // _MOVERS])
            mover = rng.integers(_MOVERS, size=self._context.settings.rules.frames)
            heard = {rival: Beams(**message.body) for rival, message in state.heard.items()}
            state.own_beams.improve(heard, np.flatnonzero(mover == state.rounds_done % _MOVERS))
            state.rounds_done += 1
            self._publish(state.own_beams)

    def _round_ticks(self) -> int:
        settings = self._context.settings
        delay_s = self._context.transit.longest_s + settings.satellite_s + settings.satellite_beams_s
        return int(delay_s / self._ticks.tick_s) + 1

    def _publish(self, own_beams: "OwnBeams") -> None:
        state, ticks = self._state, self._ticks
        beams, self._context.step.placed = own_beams.beams(), True
        self._context.transmit(Plan.of(beams))
        is_last = state.rounds_done == state.rounds_wanted or ticks.now + self._round_ticks() > ticks.last
        if is_last or not state.audiences:
            state.own_beams = None
            return
        state.published_tick = ticks.now
        for rival, cells in state.audiences.items():
            near = beams.take(locate(cells, beams.cell) >= 0)
            self._context.send([rival], "lit", **body_of("lit", **vars(near)))
