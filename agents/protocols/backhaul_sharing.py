"""How satellites share the backhaul with no ground: each tells what it would draw (`traffic`), and all pass that on.

A cut may hold satellites that share no cell, so the rows spread from rival to rival. From those that it has heard of,
and the graph that routing gives it, each satellite works out the allowances of `backhaul/sharing.py` for itself. A
satellite that stops at a level of L bit/s for each user has a price of 1 / L for a bit. It does so twice:

    before any choice, from the cells that each is likely to have  ->  the frames that each can sell
    at the end, from the cells that each has taken                 ->  what it transmits

A row that is lost or old makes an allowance a little wrong, and nothing worse: the backhaul thins what is too much.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...proto.messages import COLUMNS, Body, Message, body_of
from ..agent import Context
from ..allocation.backhaul.sharing import OfferedLoad, allowances_bps, likely_load, reserves
from ..base import Settings
from .exchange import AssignmentExchange
from .ticks import TickSchedule

_HOPS = 3
"""That the first rows get before they are used: to all rivals, and twice onwards."""


@dataclass
class BackhaulState:
    rows: Body = field(default_factory=lambda: {name: np.zeros(0, kind) for name, kind in COLUMNS["traffic"].items()})
    """The newest of each satellite."""
    own: Body | None = None
    own_is_new: bool = False
    """Whether some rivals have not been sent its own rows."""
    has_news: bool = False
    has_cells: bool = False
    is_final: bool = False


class BackhaulSharing:
    """Where backhaul is not counted it does nothing."""

    def __init__(self, context: Context, ticks: TickSchedule, exchange: AssignmentExchange) -> None:
        self._context, self._ticks, self._exchange = context, ticks, exchange
        self.is_counted = context.view.backhaul is not None and len(context.view.cells) > 0
        self._state = BackhaulState()

    @staticmethod
    def prepare(settings: Settings) -> None:
        if settings.has_backhaul:
            from ...sims.network import flows  # noqa: F401

    @property
    def has_budgets(self) -> bool:
        return not self.is_counted or self._exchange.state.allowances_bps is not None

    @property
    def awaits_last_word(self) -> bool:
        """Whether it has offered its cells, and not yet worked out its last allowance."""
        return self._state.has_cells and not self._state.is_final and self._ticks.now <= self._ticks.last

    def read(self, mail: Sequence[Message]) -> None:
        if bodies := [message.body for message in mail if message.kind == "traffic"]:
            self._merge(bodies)

    def open(self) -> None:
        """Tell what it is likely to draw once assignments have come, and set the budgets once that has spread."""
        if self.has_budgets:
            return
        ticks, name = self._ticks, self._context.id
        due_tick = min((1 + _HOPS) * ticks.crossing, min(self._context.settings.rounds, ticks.last) // 4)
        if self._state.own is None and ticks.now >= min(ticks.crossing, due_tick - 1):
            problem = self._exchange.whole_problem()
            reserve = reserves(problem).take(problem.links.satellites == name)
            self._set_own(OfferedLoad.joined([likely_load(problem, name).in_classes(), reserve]))
            self.pass_on(to_all=True)
        if ticks.now >= due_tick:
            self._exchange.state.allowances_bps = self._allowances_bps(with_reserves=True)

    def offer(self, load: OfferedLoad) -> None:
        """The cells that it has now."""
        self._state.has_cells = True
        nothing = OfferedLoad(np.array([self._context.id]), *np.zeros((3, 1)))  # a row must replace the old ones
        self._set_own(load.in_classes() if len(load.users) else nothing)

    def allowance_bps(self, is_final: bool) -> float:
        """Its own: at the end by all that it has heard, and until then as it was first reckoned."""
        self._state.is_final = is_final
        allowed_bps = self._allowances_bps(with_reserves=False) if is_final else self._exchange.state.allowances_bps
        return (allowed_bps or {}).get(self._context.id, math.inf)

    def pass_on(self, to_all: bool = False) -> None:
        """News goes to a few rivals, by chance. With `to_all` its own rows go to all, unless they have."""
        state, context, rivals = self._state, self._context, sorted(self._exchange.rivals)
        if not self.is_counted or state.is_final:
            return
        if to_all and state.own is not None and state.own_is_new:
            context.send(rivals, "traffic", **state.own)
            state.own_is_new = state.has_news = False
        elif state.has_news:
            rng = np.random.default_rng([context.id, context.slot, self._ticks.now])
            context.send(rng.permutation(rivals)[: context.settings.neighbours].tolist(), "traffic", **state.rows)
            state.has_news = False

    def _set_own(self, load: OfferedLoad) -> None:
        state = self._state
        round_ = max(self._ticks.now, 0 if state.own is None else int(state.own["round"][0]) + 1)
        own = body_of("traffic", round=np.full(len(load.users), round_), **vars(load))
        if state.own is None or not all(np.array_equal(own[name], state.own[name]) for name in vars(load)):
            state.own, state.own_is_new = own, True
            self._merge([own])

    def _merge(self, bodies: list[Body]) -> None:
        """Of each satellite, keep the rows of the first table that has its latest round."""
        tables = [self._state.rows, *bodies]
        rows = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        source = np.repeat(np.arange(len(tables)), [len(table["round"]) for table in tables])
        order = np.lexsort((source, -rows["round"], rows["satellite"]))
        _, first, satellite = np.unique(rows["satellite"][order], return_index=True, return_inverse=True)
        kept = order[source[order] == source[order[first]][satellite]]
        self._state.rows = {name: column[kept] for name, column in rows.items()}
        self._state.has_news |= bool(source[kept].any())

    def _allowances_bps(self, with_reserves: bool) -> dict[int, float]:
        rows, backhaul = self._state.rows, self._context.view.backhaul
        assert backhaul is not None
        load = OfferedLoad(
            rows["satellite"], *(rows[name].astype(float) for name in ("users", "least_bps", "most_bps"))
        )
        return allowances_bps(backhaul, load if with_reserves else load.take(load.least_bps > 0))
