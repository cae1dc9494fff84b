"""The satellite: it reports to the ground, or decides with its rivals, or does that when the ground is silent."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..proto.messages import FROM_CONTROLLER, Message, body_of
from ..sims.network.delivery import CONTROLLER
from ..sims.slot import NO_PLAN, Beams, Plan
from ..sims.snapshots import storable
from .agent import Context
from .base import LAST_RESORT, SOON_S, Served, Settings, Step, View
from .protocols.exchange import assignment_of
from .running import NOTHING, AgentRunner
from .transit import Transit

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


@storable
@dataclass
class SatelliteState:
    """All that outlasts a slot. Each slot has its own view and context. A user's agent is replayed."""

    transit: Transit
    served: Served
    sent: Plan
    """What it last transmitted."""
    plans: dict[int, _Received] = field(default_factory=dict)
    """From the ground, by slot."""
    reported: int = -1
    """The last slot for which it has reported to the ground."""
    prices: dict[int, float] = field(default_factory=dict)
    """Those of its last decision on board."""


class Satellite:
    def __init__(self, name: int, settings: Settings) -> None:
        self._name, self._settings = name, settings
        self._state = SatelliteState(Transit(settings.slot_s + settings.lead_s), NOTHING, NO_PLAN)
        self._view = View(-1, NO_PLAN.cells, NO_PLAN.cells, None, NO_PLAN.cells)
        policy = settings.on_board
        self._runner = AgentRunner(name, settings, policy, policy.agent) if policy and policy.agent else None
        if policy and policy.prepare:
            policy.prepare(settings)

    @property
    def _context(self) -> Context | None:
        return self._runner and self._runner.context

    def snapshot(self) -> SatelliteState:
        """The record itself, so it must be stored before the next step."""
        return self._state

    def restore(self, state: SatelliteState) -> None:
        self._state = state

    def brief(self, view: View) -> None:
        """Turn to the next slot."""
        self._view = view
        if self._runner:
            self._runner.turn()
        self._state.plans = {slot: plan for slot, plan in self._state.plans.items() if slot >= view.slot}

    def observe(self, served: Served) -> None:
        self._state.served = served

    def step(self, now_s: float, mail: Sequence[Message]) -> Step:
        settings, slot, step = self._settings, self._view.slot, Step()
        from_peers = [message for message in mail if message.sender != CONTROLLER]
        self._state.transit.record(now_s, [message.arrives_s - message.sent_s for message in from_peers])
        begin_s = settings.planning_s(slot)
        if settings.has_ground:
            self._with_ground(now_s, [message for message in mail if message.sender == CONTROLLER], step)
            begin_s += _PATIENCE * settings.lead_s
        if self._runner:
            self._on_board(self._runner, now_s, begin_s, from_peers if settings.has_ground else mail, step)
        return step

    def transmit(self, in_time: bool) -> Transmission:
        """The slot starts. `in_time` is false if the step that decided on board has not finished."""
        transmission = self.transmission(in_time)
        self._state.sent = transmission.plan
        if self._context and transmission.source != HOLD and not self._follows_ground():
            self._state.prices = self._context.prices
        return transmission

    def transmission(self, in_time: bool) -> Transmission:
        """What it would transmit. Nothing changes."""
        view, context, served, sent = self._view, self._context, self._state.served, self._state.sent
        if self._follows_ground():
            return Transmission(self._state.plans[view.slot].plan.within(view.cells), self._settings.policy.name)
        if context and (plan := context.decision.plan if in_time else context.decision.earlier_plan) is not None:
            assert self._settings.on_board is not None
            source = LAST_RESORT if context.decision.fell_back else self._settings.on_board.name
            return Transmission(plan, source, context.prices.get(self._name))
        held = Plan(served.cells, served.frames) if sent.beams is None else sent.within(served.cells)
        return Transmission(held.within(view.cells), HOLD)

    def _follows_ground(self) -> bool:
        return self._view.slot in self._state.plans and not (self._context and self._context.decision.committed)

    def _with_ground(self, now_s: float, mail: Sequence[Message], step: Step) -> None:
        settings, slot = self._settings, self._view.slot
        for message in mail:
            if message.kind in FROM_CONTROLLER:
                self._store(message)
                step.send("ack", message.slot, [CONTROLLER])
        asked = any(message.kind == "ask" and message.slot == slot for message in mail)
        if now_s < settings.planning_s(slot) - SOON_S:
            step.wake_s = settings.planning_s(slot)
        elif self._state.reported < slot or asked:
            step.send("report", slot, [CONTROLLER], assignment_of(self._state.served))
            self._state.reported = slot
        step.poll_s = settings.poll_s

    def _store(self, message: Message) -> None:
        """Keep each slot's part of a plan, unless a newer plan has come already."""
        version, body = (message.slot, message.incarnation), message.body
        for slot in range(max(message.slot, self._view.slot), message.slot + self._settings.horizon_slots):
            if slot not in self._state.plans or self._state.plans[slot].version < version:
                rows = slice(*np.searchsorted(body["slot"], [slot, slot + 1]))
                if message.kind == "beams":
                    plan = Plan.of(Beams(body["frame"][rows], body["channel"][rows], body["cell"][rows]))
                else:
                    plan = Plan(body["cell"][rows], body["frames"][rows])
                self._state.plans[slot] = _Received(version, plan)

    def _on_board(self, runner: AgentRunner, now_s: float, begin_s: float, mail: Sequence[Message], step: Step) -> None:
        view, state = self._view, self._state
        if self._follows_ground():
            # Rivals with no plan must hear that this satellite is not bidding, and which cells to leave to it.
            asking = sorted({m.sender for m in mail if m.kind == "ask" and m.slot == view.slot and not m.custom})
            asking = view.peers.tolist() if runner.context and not runner.context.own_topics else asking
            step.send("claim", view.slot, asking, body_of("claim", cell=state.plans[view.slot].plan.cells))
            step.send("holding", view.slot, asking, assignment_of(state.served))
            runner.turn()
        elif runner.is_due(now_s, begin_s, view.slot, mail, step):
            if runner.context is None:
                runner.begin(view, state.served, state.transit, begin_s, state.prices)
            runner.step(now_s, mail, step)
