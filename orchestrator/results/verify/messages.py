"""Whether a slot's messages are ones that the scenario's network could have carried so."""

import math
from collections.abc import Iterable, Iterator
from functools import cache

from ....agents.base import Settings
from ....proto.messages import COLUMNS, ENVELOPE_BYTES, may_pass
from ....sims.network.delivery import CONTROLLER, NetworkState
from ...engine.briefing import Assignment
from ...engine.traffic import Sent

_CLOSE_S = 1e-6
_SIGMAS = 6
"""An honest run's count of losses is this far from its mean once in a billion."""


class MessageCheck:
    """Give it the slots in order, and then ask about the losses of the whole run."""

    def __init__(self, settings: Settings, realtime: bool) -> None:
        self._settings, self._realtime = settings, realtime
        self._lost = 0
        self._expected = self._variance = 0.0

    def slot_flaws(self, assignment: Assignment, sent: Iterable[Sent], crashed: bool) -> Iterator[str]:
        """The first message that is wrong, and how many are. With `crashed`, any message may have been lost."""
        self._faults = assignment.faults
        network_at = cache(assignment.network_at)
        wrong = []
        for message in sent:
            complaint = self._misplaced(message, assignment)
            if complaint is None:
                times_s = self._possible_steps_s(message, assignment)
                complaints = [self._against(message, network_at(at_s), at_s, crashed) for at_s in times_s]
                complaint = None if None in complaints else complaints[-1]
                if complaint is None and len(times_s) == 1 and not crashed:
                    self._count(message, network_at(times_s[0]))
            if complaint is not None:
                wrong.append(f"the {message.kind} from {message.sender} to {message.receiver} {complaint}")
        if wrong:
            yield f"messages.parquet: {wrong[0]}" + (f"; {len(wrong):,} messages are wrong" if wrong[1:] else "")

    def loss_flaws(self) -> Iterator[str]:
        if abs(self._lost - self._expected) > _SIGMAS * math.sqrt(self._variance) + _SIGMAS:
            yield (
                f"messages.parquet: {self._lost:,} messages are lost by chance, but the scenario's loss "
                f"would take about {self._expected:,.0f}"
            )

    def _opens_s(self, assignment: Assignment) -> float:
        """A slot's agents are at work from the start of the slot before."""
        slot = assignment.briefing.slot
        return (slot - 1) * self._settings.slot_s if slot else self._settings.planning_s(0)

    def _computing_s(self, sender: int) -> float:
        """The longest from a step to the moment at which its messages leave."""
        settings = self._settings
        if settings.measured:
            return math.inf
        slow_s = max((delay_s for delay_s, _ in self._faults.slow().get(sender, ())), default=0.0)
        if sender == CONTROLLER:
            return settings.horizon_slots * settings.controller_s + slow_s
        return settings.satellite_s + settings.satellite_beams_s + slow_s

    def _misplaced(self, message: Sent, assignment: Assignment) -> str | None:
        if not {message.sender, message.receiver} <= assignment.roster or message.sender == message.receiver:
            return "does not pass between two agents of this slot"
        is_ours = message.kind in COLUMNS and may_pass(message.kind, message.sender, message.receiver)
        on_board = self._settings.on_board
        if not is_ours and not (on_board and on_board.plugin):
            return "is of a kind that cannot pass between them"
        if message.bytes < ENVELOPE_BYTES:
            return "is smaller than an envelope"
        latest_s = assignment.start_s + self._computing_s(message.sender)
        if not self._opens_s(assignment) - _CLOSE_S <= message.sent_s <= latest_s + _CLOSE_S:
            return f"is sent at {message.sent_s:g} s, when this slot is not being planned"
        return None

    def _possible_steps_s(self, message: Sent, assignment: Assignment) -> list[float]:
        """A time for each state that the network may have been in at the sender's step."""
        opens_s = self._opens_s(assignment)
        earliest_s = message.sent_s - self._computing_s(message.sender) - _CLOSE_S
        changes_s = [time_s for time_s in self._faults.changes_s if opens_s < time_s <= message.sent_s + _CLOSE_S]
        earlier_s = [time_s for time_s in changes_s if time_s < earliest_s]
        return [max(earlier_s, default=opens_s), *changes_s[len(earlier_s) :]]

    def _against(self, message: Sent, network: NetworkState, step_s: float, crashed: bool) -> str | None:
        if not self._realtime and message.sender in self._faults.down(step_s):
            return "is sent while its sender is down"
        soonest_s = network.soonest_s(message.sender, message.receiver, message.bytes, message.sent_s)
        latest_s = soonest_s + network.jitter_s
        if message.arrived_s is None:
            excused = crashed or network.loss or soonest_s == math.inf or self._meets_outage(message, network)
            return None if excused else "is lost, which nothing in the scenario explains"
        if soonest_s == math.inf:
            return "arrives, although there is no path"
        if network.loss == 1:
            return "arrives, although the network loses everything"
        if not soonest_s - _CLOSE_S <= message.arrived_s <= latest_s + _CLOSE_S:
            allowed = f"{soonest_s - message.sent_s:.6g} to {latest_s - message.sent_s:.6g} s"
            return f"takes {message.arrived_s - message.sent_s:.6g} s, but the network allows {allowed}"
        if any(begin_s <= message.arrived_s < end_s for begin_s, end_s in network.outages.get(message.receiver, ())):
            return "arrives while its receiver is down"
        return None

    def _meets_outage(self, message: Sent, network: NetworkState) -> bool:
        soonest_s = network.soonest_s(message.sender, message.receiver, message.bytes, message.sent_s)
        first_s, last_s = soonest_s - _CLOSE_S, soonest_s + network.jitter_s + _CLOSE_S
        return any(
            begin_s <= last_s and first_s < end_s for begin_s, end_s in network.outages.get(message.receiver, ())
        )

    def _count(self, message: Sent, network: NetworkState) -> None:
        """Only messages that nothing but chance could lose."""
        has_path = network.soonest_s(message.sender, message.receiver, message.bytes, message.sent_s) < math.inf
        if has_path and not self._meets_outage(message, network):
            self._lost += message.lost
            self._expected += network.loss
            self._variance += network.loss * (1 - network.loss)
