"""Running an `Agent` slot by slot, on a satellite or on the ground, and telling a user's what it did wrong."""

import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..proto.messages import Message
from ..sims.errors import InputError
from ..sims.network.delivery import CONTROLLER
from ..sims.slot import NO_PLAN
from .agent import Agent, Context
from .base import SOON_S, Forecast, Policy, Served, Settings, Step, View
from .transit import Transit

NOTHING = Served(NO_PLAN.cells, NO_PLAN.frames, NO_PLAN.cells)
_OURS = Path(__file__).parent


class AgentRunner:
    def __init__(self, name: int, settings: Settings, policy: Policy, make: Callable[[], Agent]) -> None:
        self._name, self._settings, self._policy, self._make = name, settings, policy, make
        self._agent: Agent | None = None
        self._rng = np.random.default_rng([settings.seed, name + 1])
        self._is_users = policy.plugin is not None
        self.context: Context | None = None
        """This slot's, once its planning has begun."""
        self._early: list[Message] = []
        self._failed = False

    def turn(self) -> None:
        """To the next slot, or away from this one."""
        self.context, self._early, self._failed = None, [], False

    def is_due(self, now_s: float, begin_s: float, slot: int, mail: Sequence[Message], step: Step) -> bool:
        """Whether it has begun, or should now. A rival's mail of this slot makes it begin early."""
        if self.context or now_s >= begin_s - SOON_S or any(message.slot == slot for message in mail):
            return not self._failed
        self._early += mail
        step.wake_s = min(step.wake_s, begin_s)
        return False

    def begin(self, view: View, served: Served, transit: Transit, begin_s: float, prices: Mapping[int, float]) -> None:
        settings, users = self._settings, self._is_users
        if users:
            served = Served(*(column.copy() for column in vars(served).values()))
        self.context = Context(
            self._name, settings, view, served, transit, begin_s, prices, self._rng, settings.poll_s, own_topics=users
        )

    def step(self, now_s: float, mail: Sequence[Message], step: Step) -> None:
        assert self.context is not None
        mail, self._early = [*self._early, *mail], []
        if self._is_users:
            self._step_users(self.context, now_s, [replace(m, body=dict(m.body)) for m in mail if m.custom], step)
        else:
            self._agent = self._agent or self._make()
            self.context.run(self._agent, now_s, mail, step)

    def _step_users(self, context: Context, now_s: float, mail: list[Message], step: Step) -> None:
        """In a service, one that fails is dropped for the slot, and starts afresh in the next."""
        began, sent = time.thread_time(), len(step.sends)
        try:
            self._agent = self._agent or self._make()
            context.run(self._agent, now_s, mail, step)
            if not 1e-6 <= step.poll_s <= self._settings.slot_s:
                raise ValueError("context.poll_s must be from a microsecond to a slot")
            context.prices = {int(name): float(price) for name, price in context.prices.items()}
        except (Exception, SystemExit) as error:
            who = "the controller" if self._name == CONTROLLER else f"satellite {self._name}"
            complaint = f"policy {self._policy.name}: {who}, slot {context.slot}: {_blame(error)}"
            if not self._settings.survives_errors:
                raise InputError(f"{complaint}. Mend the agent.") from error
            self._agent, self.context, self._failed = None, None, True
            step.error, step.sends[sent:], step.poll_s = complaint, [], self._settings.poll_s
        step.solve_s += time.thread_time() - began


def _blame(error: BaseException) -> str:
    """With the user's own last line, and not one of ours or a library's that it called."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if _OURS not in Path(frame.filename).parents]
    own = [frame for frame in frames if Path(frame.filename).parent == Path(frames[0].filename).parent]
    if isinstance(error, ServerFault) or not own:
        return str(error)
    return f"{own[-1].filename}, line {own[-1].lineno}: {type(error).__name__}: {error}"


class ServerFault(Exception):
    """Of an agent that runs in the user's server. It names the call."""


class GroundAgent:
    """The `controller` of a user's agent. Its problem is the whole region, and each of its steps counts as a solve."""

    def __init__(self, settings: Settings) -> None:
        assert settings.policy.ground_agent is not None
        self._settings, self._transit = settings, Transit(2 * settings.slot_s)
        self._runner = AgentRunner(CONTROLLER, settings, settings.policy, settings.policy.ground_agent)

    def snapshot(self) -> None:
        """A user's agent is not stored, but replayed."""

    def restore(self, state: None) -> None:
        pass

    def brief(self, forecast: Forecast) -> None:
        passes, backhaul = forecast.passes[0], forecast.backhauls[0]
        links = forecast.links[0].fed_by(backhaul)
        self._view = View(
            forecast.slot,
            links.cells,
            forecast.users[links.cells],
            links,
            forecast.satellites,
            passes=passes,
            backhaul=backhaul,
        )
        self._runner.turn()

    def step(self, now_s: float, mail: Sequence[Message]) -> Step:
        step, begin_s = Step(), self._settings.planning_s(self._view.slot)
        self._transit.record(now_s, [message.arrives_s - message.sent_s for message in mail])
        if self._runner.is_due(now_s, begin_s, self._view.slot, mail, step):
            if self._runner.context is None:
                self._runner.begin(self._view, NOTHING, self._transit, begin_s, {})
            self._runner.step(now_s, mail, step)
            step.solves = 1
        return step
