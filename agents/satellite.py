"""The satellite: it reports to the ground, or decides with its rivals, or does that when the ground is silent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..proto.messages import FROM_CONTROLLER, Body, Message, body_of
from ..sims.network.delivery import CONTROLLER
from ..sims.slot import NO_PLAN, Beams, Plan
from ..sims.snapshots import Remembering, storable
from .base import SOON_S, Served, Settings, Step, Transit, View
from .protocols.matching import Matching, Opening

HOLD, CRASHED = "hold", "crashed"
"""The sources of what a satellite transmits when no policy has made its plan."""
_PATIENCE = 0.3
"""The share of the lead time for which a satellite waits for a plan before it starts to make its own."""


@dataclass(frozen=True)
class Transmission:
    plan: Plan
    source: str
    """The policy that made the plan, or `HOLD`, or `CRASHED`."""
    price: float | None = None


@storable
class _Received(NamedTuple):
    version: tuple[int, int]
    """The slot for which it was sent, and the controller's incarnation."""
    plan: Plan


class Satellite(Remembering):
    REMEMBERED = ("_served", "_plans", "_reported", "_prices", "_transit", "_sent")

    def __init__(self, name: int, settings: Settings) -> None:
        self._name, self._settings = name, settings
        self._view = View(-1, NO_PLAN.cells, NO_PLAN.cells, None, NO_PLAN.cells)
        self._served = Served(NO_PLAN.cells, NO_PLAN.frames, NO_PLAN.cells)
        self._plans: dict[int, _Received] = {}
        self._reported = -1
        self._talks: Matching | None = None
        self._prices: dict[int, float] = {}
        self._transit = Transit(settings.slot_s + settings.lead_s)
        self._sent = NO_PLAN
        if settings.on_board and settings.on_board.protocol:
            settings.on_board.protocol.prepare(settings)

    def brief(self, view: View) -> None:
        """Turn to the next slot."""
        self._view, self._talks = view, None
        self._plans = {slot: plan for slot, plan in self._plans.items() if slot >= view.slot}

    def observe(self, served: Served) -> None:
        self._served = served

    def step(self, now_s: float, mail: Sequence[Message]) -> Step:
        settings, slot, step = self._settings, self._view.slot, Step()
        from_peers = [message for message in mail if message.sender != CONTROLLER]
        self._transit.record(now_s, [message.arrives_s - message.sent_s for message in from_peers])
        begin_s = settings.planning_s(slot)
        if settings.has_ground:
            self._with_ground(now_s, [message for message in mail if message.sender == CONTROLLER], step)
            begin_s += _PATIENCE * settings.lead_s
        if settings.on_board:
            self._with_peers(now_s, begin_s, [message for message in from_peers if message.slot == slot], step)
        return step

    def transmit(self, in_time: bool) -> Transmission:
        """The slot starts. `in_time` is false if the step that decided on board has not finished."""
        transmission = self._choose(in_time)
        self._sent = transmission.plan
        return transmission

    def _choose(self, in_time: bool) -> Transmission:
        view, protocol, served = self._view, self._talks, self._served
        if view.slot in self._plans and not (protocol and protocol.committed):
            return Transmission(self._plans[view.slot].plan.within(view.cells), self._settings.policy.name)
        if protocol and (plan := protocol.plan if in_time else protocol.earlier_plan) is not None:
            self._prices = protocol.prices()
            return Transmission(plan, protocol.source, self._prices.get(self._name))
        held = Plan(served.cells, served.frames) if self._sent.beams is None else self._sent.within(served.cells)
        return Transmission(held.within(view.cells), HOLD)

    def _holding(self) -> Body:
        return body_of("holding", cell=self._served.cells, users=self._served.users)

    def _with_ground(self, now_s: float, mail: Sequence[Message], step: Step) -> None:
        settings, slot = self._settings, self._view.slot
        for message in mail:
            if message.kind in FROM_CONTROLLER:
                self._store(message)
                step.send("ack", message.slot, [CONTROLLER])
        asked = any(message.kind == "ask" and message.slot == slot for message in mail)
        if now_s < settings.planning_s(slot) - SOON_S:
            step.wake_s = settings.planning_s(slot)
        elif self._reported < slot or asked:
            step.send("report", slot, [CONTROLLER], self._holding())
            self._reported = slot
        step.poll_s = settings.poll_s

    def _store(self, message: Message) -> None:
        """Keep each slot's part of a plan, unless a newer plan has come already."""
        version, body = (message.slot, message.incarnation), message.body
        for slot in range(max(message.slot, self._view.slot), message.slot + self._settings.horizon_slots):
            if slot not in self._plans or self._plans[slot].version < version:
                rows = slice(*np.searchsorted(body["slot"], [slot, slot + 1]))
                if message.kind == "beams":
                    plan = Plan.of(Beams(body["frame"][rows], body["channel"][rows], body["cell"][rows]))
                else:
                    plan = Plan(body["cell"][rows], body["frames"][rows])
                self._plans[slot] = _Received(version, plan)

    def _with_peers(self, now_s: float, begin_s: float, mail: Sequence[Message], step: Step) -> None:
        view, protocol = self._view, self._talks
        if view.slot in self._plans and not (protocol and protocol.committed):
            # Rivals with no plan must hear that this satellite is not bidding, and which cells to leave to it.
            asking = view.peers.tolist() if protocol else sorted({m.sender for m in mail if m.kind == "ask"})
            claim = body_of("claim", cell=self._plans[view.slot].plan.cells)
            step.send("claim", view.slot, asking, claim)
            step.send("holding", view.slot, asking, self._holding())
            self._talks = None
            return
        if now_s < begin_s - SOON_S and not mail:
            step.wake_s = min(step.wake_s, begin_s)
            return
        if protocol is None:
            policy = self._settings.on_board
            assert policy is not None and policy.protocol is not None
            opening = Opening(
                self._name,
                self._settings,
                view,
                self._holding(),
                self._transit,
                begin_s,
                self._prices,
            )
            protocol = self._talks = policy.protocol(opening)
        protocol.step(now_s, mail, step)
        # Until the talks' last tick, mail waits for the next one.
        step.poll_s = min(step.poll_s, protocol.tick_s) if math.isinf(step.wake_s) else protocol.poll_s
