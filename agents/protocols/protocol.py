"""Our on-board policies as `Agent`s. Each slot has a new protocol, which reads a step's mail all at once."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ...proto.messages import Message
from ..agent import Agent, Context
from ..base import Settings


class OnboardProtocol(ABC):
    """How a satellite decides one slot among its rivals."""

    def __init__(self, context: Context) -> None:
        self.context, self.decision = context, context.decision

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Load now what would otherwise be loaded in the middle of a slot."""
        return

    @abstractmethod
    def step(self, mail: Sequence[Message]) -> None:
        """Read the rivals' mail of this slot, send, and say when to wake."""

    def prices(self) -> dict[int, float]:
        return {}


class ProtocolAgent(Agent):
    def __init__(self, protocol: type[OnboardProtocol]) -> None:
        self._kind = protocol

    def begin(self, context: Context) -> None:
        self._protocol, self._mail = self._kind(context), list[Message]()
        context.wake_at(context.now_s)

    def receive(self, context: Context, message: Message) -> None:
        if message.slot == context.slot:
            if not self._mail:
                context.wake_at(context.now_s)
            self._mail.append(message)

    def wake(self, context: Context) -> None:
        mail, self._mail = self._mail, []
        context.cancel_timers()
        self._protocol.step(mail)
        if context.step.decided:
            context.prices = self._protocol.prices()
