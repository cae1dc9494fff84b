"""`onboard-market` against interference: rivals also exchange a census, their taxes, and then their beams near borders.

A beam at the edge of a footprint harms cells beyond it. Without a census of those, a satellite that sees only a sliver
of the region would take itself for harmless, and win cells with the worst beams in the sky.

A rival's offer counts in the end only with its true taxes, so here too nobody is overrated, and no cell is dropped.
The modules that need Numba are imported late, so that satellites without interference stay light.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..proto.messages import Body, Message, body_of
from ..sims.arrays import Bools, Floats, Ints, first_best, locate
from ..sims.sky import earth
from ..sims.slot import NO_PLAN, Beams, Plan, Problem
from .allocation.footprint import Footprint
from .allocation.sharing import whole_frames
from .base import TOY, Settings, Step
from .bidding import Bidding
from .matching import Opening

if TYPE_CHECKING:
    from .allocation.beams.onboard import OwnBeams

_TURNS = 3
"""A satellite places a frame again in one round of this many, so that two neighbours seldom dodge into each other."""
_ROUNDS = 3
_AUDIENCE = 6
"""How many rivals are told of a satellite's beams."""
_PATIENCE = 6
"""The crossings of the network for which a satellite waits for a census, before it fixes its taxes without."""


class BeamBidding(Bidding):
    def __init__(self, opening: Opening) -> None:
        super().__init__(opening)
        self._taxes: dict[int, Body] = {}
        self._taxes_told = self._census_told = False
        self._census: dict[int, Body] = {}
        self._heard: dict[int, Message] = {}
        self._own_beams: OwnBeams | None = None
        self._audiences: dict[int, Ints] = {}
        self._rounds_done = self._improving_tick = 0

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        from .allocation.beams.onboard import OwnBeams
        from .allocation.beams.taxes import Assessor

        Assessor(TOY).taxes(0)
        OwnBeams(0, TOY, TOY.links.start[:-1], np.ones(len(TOY.users)))

    @property
    def _busy(self) -> bool:
        return self.plan is None or self._own_beams is not None

    def _read(self, mail: Sequence[Message]) -> None:
        super()._read(mail)
        for message in mail:
            if message.kind == "taxes":
                self._taxes[message.sender] = message.body
            elif message.kind == "census" and not self._taxes_told:
                self._census[message.sender] = message.body
            elif message.kind == "lit" and message.sent_s >= self._heard.get(message.sender, message).sent_s:
                self._heard[message.sender] = message

    def _answer(self, askers: list[int], step: Step) -> None:
        super()._answer(askers, step)
        self._tell_census(askers, step)
        if self._taxes_told:
            self._tell_taxes(askers, step)

    def _uncounted(self) -> set[int]:
        return set() if self._taxes_told else self._rivals - self._census.keys()

    def _unheard(self) -> list[int]:
        return sorted({*super()._unheard(), *self._uncounted() - self._claims.keys()})

    def _act(self, step: Step) -> None:
        if self._own_beams is not None:
            self._improve(self._own_beams, step)
            return
        if not self._census_told:
            self._census_told = True
            self._tell_census(sorted(self._rivals), step)
        super()._act(step)
        ready = not self._uncounted() or self._tick > _PATIENCE * self._transit_ticks() or self.committed
        if ready and self._name in self._taxes and not self._taxes_told:
            self._taxes_told = True
            self._tell_taxes(sorted(self._rivals), step)

    def _tell_census(self, rivals: Sequence[int], step: Step) -> None:
        """To each, the cells that it cannot see, among those whose best link is ours."""
        links, airspace = self._view.links, self._view.airspace
        if links is None or airspace is None or not rivals or not len(links):
            return
        ours = links.satellites[links.satellite[first_best(links.rate_bps, links.start)]] == self._name
        x, y, z = airspace.zeniths_of(links.cells).T
        columns = {
            "lat_deg": np.degrees(np.arcsin(z)),
            "lon_deg": np.degrees(np.arctan2(y, x)),
            "users": self._view.users,
        }
        for rival in (rival for rival in rivals if rival in self._rivals):
            unseen = ours.copy()
            unseen[links.cell[links.by_satellite[rival]]] = False
            body = body_of("census", **{name: column[unseen] for name, column in columns.items()})
            step.send("census", self._view.slot, [rival], body)

    def _assess(self) -> Body:
        from .allocation.beams.taxes import Assessor, Outsiders

        outsiders, reports = None, [self._census[rival] for rival in sorted(self._census)]
        if reports:
            lat, lon, users = (np.concatenate([body[name] for body in reports]).astype(float) for name in reports[0])
            outsiders = Outsiders(earth.zenith(lat, lon), np.maximum(users, 1))
        return body_of("taxes", cell=self._view.cells, tax=Assessor(self._whole_problem(), outsiders).taxes(self._name))

    def _tell_taxes(self, rivals: Sequence[int], step: Step) -> None:
        """To each, those of the cells that both can see."""
        links, own = self._view.links, self._taxes[self._name]
        assert links is not None
        for rival in (rival for rival in rivals if rival in self._rivals):
            shared = links.cell[links.by_satellite[rival]]
            step.send("taxes", self._view.slot, [rival], {name: column[shared] for name, column in own.items()})

    def _news(self) -> tuple[int, ...]:
        return *super()._news(), len(self._census), len(self._taxes.keys() - {self._name})

    def _footprint_of(self, problem: Problem) -> Footprint:
        from .allocation.beams.taxes import expected_rate

        if not self._taxes_told:  # from then on rivals rely on them
            self._taxes[self._name] = self._assess()
        links, own = problem.links, self._taxes[self._name]
        # Until a rival's taxes come, ours stand in for them.
        tax = own["tax"][locate(own["cell"], links.cells)][links.cell]
        for name, theirs in links.by_satellite.items():
            if name in self._taxes and len(self._taxes[name]["cell"]):
                at = locate(self._taxes[name]["cell"], links.cells[links.cell[theirs]])
                tax[theirs] = np.where(at >= 0, self._taxes[name]["tax"][at], np.float32(1e20))
        return Footprint(problem, self._ids, self._own, expected_rate(problem), tax)

    def _slow_scatter(self) -> float:
        """None: it sends cells to low satellites, whose wide beams do more harm than the herding would."""
        return 0.0

    def _settled(self) -> Bools:
        return super()._settled() & np.isin(self._ids, list(self._taxes))

    def _take_cells(self, market: Footprint, prices: Floats, step: Step) -> None:
        from .allocation.beams.onboard import OwnBeams

        problem, rules = market.problem, self._settings.rules
        link, frames = market.purchases(prices)
        mine = market.wins(prices)
        if mine.sum() > rules.budget:  # the cells with fewest users go without
            left_out = np.flatnonzero(mine)[whole_frames(market.users[mine], rules.budget, rules.most) == 0]
            link, frames = np.delete(link, left_out), np.delete(frames, left_out)
        step.decided = True
        if not mine.any():
            self.plan = NO_PLAN
            return
        self._own_beams = OwnBeams(self._name, problem, link, frames)
        self._audiences = self._own_beams.audiences(_AUDIENCE)
        self._publish(self._own_beams, step)

    def _improve(self, own_beams: "OwnBeams", step: Step) -> None:
        if self._tick > self._last_tick:
            self._own_beams = None
        elif self._tick >= self._improving_tick:
            turn = np.random.default_rng(self._name).integers(_TURNS, size=self._settings.rules.frames)
            heard = {rival: Beams(**message.body) for rival, message in self._heard.items()}
            own_beams.improve(heard, np.flatnonzero(turn == self._rounds_done % _TURNS))
            self._rounds_done += 1
            self.earlier_plan, step.decided = self.plan, True
            self._publish(own_beams, step)

    def _publish(self, own_beams: "OwnBeams", step: Step) -> None:
        beams, step.placed = own_beams.beams(), True
        self.plan = Plan.of(beams)
        delay_s = self._transit.longest_s + self._settings.satellite_s + self._settings.satellite_beams_s
        self._improving_tick = self._tick + int(delay_s / self.tick_s) + 1
        if self._rounds_done == _ROUNDS or self._improving_tick > self._last_tick or not self._audiences:
            self._own_beams = None
            return
        for rival, cells in self._audiences.items():
            near = beams.take(locate(cells, beams.cell) >= 0)
            step.send("lit", self._view.slot, [rival], body_of("lit", **vars(near)))
