"""The exchange of current assignments, by which rivals come to pose the same problem.

Each satellite tells its peers which cells it serves and their users (`holding`), and asks for what is overdue (`ask`).
One that has a plan from the ground tells which cells to leave to it (`claim`).
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...proto.messages import Body, Message, body_of
from ...sims.arrays import Ints, locate
from ...sims.slot import NO_PLAN, Problem
from ..agent import Context
from ..allocation.backhaul.sharing import with_allowances
from ..base import Served
from .ticks import TickSchedule

CROWD = 3
"""A satellite that hears from none of this many rivals takes itself to be cut off, not them to have failed."""
_EARLY_ASKS = 4


@dataclass
class ExchangeState:
    assignments: dict[int, Body]
    """By satellite, its own included."""
    awaited: set[int]
    claims: dict[int, Ints] = field(default_factory=dict)
    allowances_bps: dict[int, float] | None = None
    """By satellite, for those that the backhaul is expected to hold back. None until that is known."""
    asks: int = 0
    has_missed_mail: bool = False


def assignment_of(served: Served) -> Body:
    return body_of("holding", cell=served.cells, users=served.users)


def askers_in(mail: Sequence[Message]) -> list[int]:
    return sorted({message.sender for message in mail if message.kind == "ask"})


class AssignmentExchange:
    def __init__(self, context: Context, ticks: TickSchedule) -> None:
        self._context, self._ticks, view = context, ticks, context.view
        self._peers: list[int] = view.peers.tolist()
        self.rivals: set[int] = set() if view.links is None else set(view.links.satellites.tolist()) - {context.id}
        """The peers that have a link to one of its cells in the coming slot."""
        self._own = assignment_of(context.served)
        self.state = ExchangeState({context.id: self._own}, set(self._peers))

    def read(self, mail: Sequence[Message]) -> None:
        for message in mail:
            if message.kind == "holding":
                self.state.assignments[message.sender] = message.body
                self.state.awaited.discard(message.sender)
            elif message.kind == "claim":
                self.state.claims[message.sender] = message.body["cell"]

    def announce(self, now_s: float) -> None:
        """Tell all peers, if this is the first tick."""
        if self._ticks.is_first(now_s):
            self.tell(self._peers)

    def tell(self, receivers: Sequence[int]) -> None:
        self._context.send(receivers, "holding", **self._own)

    def unheard(self) -> list[int]:
        return sorted(self.state.awaited)

    def taken_for_failed(self) -> list[int]:
        """The silent peers. When most are silent, the network is the likelier cause, and none is."""
        silent = self.unheard()
        return silent if 2 * len(silent) <= len(self._peers) + 1 else []

    def ask_early(self) -> None:
        """Ask a few times for the assignments that are overdue, leaving time for each answer."""
        state = self.state
        if state.asks < _EARLY_ASKS and self._ticks.now >= (2 * state.asks + 1) * self._ticks.crossing + 1:
            state.asks += 1
            state.has_missed_mail |= bool(state.awaited)
            self._context.send(self.unheard(), "ask")

    def problem(self, absent: Collection[int] = ()) -> Problem:
        """`whole_problem` without some satellites, nor those that have claimed cells, nor those cells."""
        claimed = np.concatenate([NO_PLAN.cells, *self.state.claims.values()])
        return self.whole_problem().without({*absent, *self.state.claims}, claimed)

    def whole_problem(self) -> Problem:
        """The footprint as this satellite knows it. A rival whose assignment is missing can only be underrated.

        A cell that nobody has reported counts at its baseline, never at an older measurement: rivals must agree.
        """
        view, assignments = self._context.view, self.state.assignments
        assert view.links is not None
        cells = [body["cell"] for body in assignments.values()]
        at = locate(view.cells, np.concatenate(cells))
        holder, users, seen = np.full(len(view.cells), -1), view.users.astype(float), at >= 0
        holder[at[seen]] = np.repeat(list(assignments), list(map(len, cells)))[seen]
        users[at[seen]] = np.maximum(np.concatenate([body["users"] for body in assignments.values()])[seen], 1)
        problem = Problem(view.links, users, view.links.held_by(holder), self._context.settings.rules, view.airspace)
        return self.budgeted(problem)

    def budgeted(self, problem: Problem) -> Problem:
        """With only the frames that each satellite's share of the backhaul would fill."""
        return with_allowances(problem, self.state.allowances_bps or {})
