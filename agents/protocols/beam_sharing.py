"""`onboard-market` against interference: leaders choose the cells' satellites, and each satellite places its own beams.

    holdings  ->  turns of `regrouping.py`  ->  each tells all what it has taken  ->  rounds of `lit`

A cell of which nobody has told is taken by the best of the satellites that have told of any. So whichever of those is
best either hears that the cell is served or serves it, and here too no cell is dropped.

The modules that need Numba are imported late, so that satellites without interference stay light.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

from ...proto.messages import Body, Message, body_of
from ...sims.arrays import Bools, Ints, first_best, locate
from ...sims.slot import NO_PLAN, Beams, Plan, Problem, beams_by_satellite
from ..allocation.draws import dithered, draws_of
from ..base import TOY, Settings, Step, toy_like
from .groups import Group, group_of
from .matching import CROWD, Matching, Opening
from .ownership import NOBODY
from .regrouping import Choice, Pace, Regrouping

if TYPE_CHECKING:
    from ..allocation.beams.onboard import OwnBeams

_TURNS, _ROUNDS = 5, 6
"""Of regrouping, and of `lit`."""
_FEWER_TURNS, _FEWER_ROUNDS = 2, 4
"""The same for a footprint of many cells. They cost more there, and gain less, since no one cell counts for much."""
_MOVERS = 2
"""A satellite places a frame again in one round of this many, by a hash, or neighbours would dodge into each other."""
_PATIENCE = 4
"""The crossings of the network for which a satellite waits for a rival's word, and asks, before it goes on without."""
_DITHER = 0.1
"""The scale of the draws by which dishes are spread over the satellites before any leader has spoken."""


class Phase(Enum):
    EXCHANGE_HOLDINGS = auto()
    REGROUP = auto()
    AWAIT_RIVALS_CELLS = auto()
    IMPROVE_BEAMS = auto()
    DECIDED = auto()


class BeamSharing(Matching):
    source = "onboard-market"

    def __init__(self, opening: Opening) -> None:
        super().__init__(opening)
        self._phase, self._phase_tick = Phase.EXCHANGE_HOLDINGS, 0
        self._regrouping = Regrouping(opening.name, opening.view)
        self._ownership = self._regrouping.ownership
        self._absent: Collection[int] = ()
        self._presumed = np.full(len(opening.view.cells), NOBODY)
        """[cells] Each one's satellite before any leader has spoken."""
        self._told: set[int] = set()
        """The rivals that have told all their cells."""
        self._proposal: Beams | None = None
        self._heard: dict[int, Message] = {}
        self._own_beams: OwnBeams | None = None
        self._audiences: dict[int, Ints] = {}
        self._rounds_done = 0

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        from ..allocation.beams.onboard import OwnBeams
        from ..allocation.beams.planning import best_association
        from ..allocation.beams.requests import Requests
        from ..allocation.market.solver import solve_market

        solve_market(toy_like(settings.rules))
        assert TOY.airspace is not None
        requests = Requests.of(TOY, best_association(TOY, TOY.links.start[:-1]))
        OwnBeams(int(requests.satellite[0]), requests, TOY.airspace, TOY.rules, None)

    @property
    def _busy(self) -> bool:
        return self._phase is not Phase.DECIDED or self._regrouping.is_busy or self._gives_up_cells()

    def _gives_up_cells(self) -> bool:
        """Whether word has come, after it placed its beams, that another satellite has one of its cells."""
        if self.plan is None or self.source == Matching.source or self._tick >= self._last_tick:
            return False
        return not self._ownership.own[locate(self._view.cells, self.plan.cells)].all()

    def _read(self, mail: Sequence[Message]) -> None:
        super()._read(mail)
        self._regrouping.read(mail)
        for message in mail:
            if message.kind == "serving":
                self._ownership.hear(message.sender, message.body)
                self._told.add(message.sender)
            elif message.kind == "proposal":
                self._accept(Beams(**message.body))
            elif message.kind == "lit" and message.sent_s >= self._heard.get(message.sender, message).sent_s:
                self._heard[message.sender] = message

    def _answer(self, askers: list[int], step: Step) -> None:
        if self._name in self._told:
            self._tell_cells(askers, step)
        else:
            super()._answer(askers, step)
            self._regrouping.answer(askers, step)

    def _enter(self, phase: Phase) -> None:
        self._phase, self._phase_tick = phase, self._tick

    def _act(self, step: Step) -> None:
        crossing = self._transit_ticks()
        if self._phase is Phase.EXCHANGE_HOLDINGS:
            self._exchange_holdings(crossing, step)
        pace = self._pace(crossing)
        self._regrouping.act(pace, self._footprint, lambda loads: self._solve(loads, pace, step), step)
        if self._phase is Phase.REGROUP and (self._regrouping.has_settled or self._tick + crossing >= self._last_tick):
            self._regrouping.leave()
            self._expect_frames()
            self._told.add(self._name)
            self._tell_cells(sorted(self._rivals), step)
            self._enter(Phase.AWAIT_RIVALS_CELLS)
        if self._phase is Phase.AWAIT_RIVALS_CELLS:
            self._await_rivals_cells(crossing, pace.last, step)
        elif self._phase is Phase.IMPROVE_BEAMS:
            self._improve(step)
        if self._gives_up_cells():
            assert self.plan is not None
            self._replace_plan(self.plan.within(self._view.cells[self._ownership.own]), step)

    def _pace(self, crossing: int) -> Pace:
        """The turns may take most of the time."""
        last = self._last_tick * 3 // 5
        return Pace(self._tick, crossing, math.ceil(self._settings.satellite_beams_s / self.tick_s), last)

    def _has_few_cells(self) -> bool:
        from ..allocation.beams.planning import FEW_CELLS

        return len(self._view.cells) <= FEW_CELLS

    def _footprint(self) -> Problem:
        return self._problem(self._absent)

    def _exchange_holdings(self, crossing: int, step: Step) -> None:
        silent = self._unheard()
        hurried = self._tick + crossing >= self._last_tick
        if not len(self._view.cells):
            self.plan = NO_PLAN
            self._enter(Phase.DECIDED)
        elif silent and not hurried and (self._tick < _PATIENCE * crossing or len(self._holdings) == 1):
            self._ask_early(step)
        else:
            self._absent = self._taken_for_failed(silent)
            self._presumed = self._best_satellites(self._footprint(), loyal=True)
            self._ownership.take(np.flatnonzero(self._presumed == self._name), 0)
            self.committed, pace = True, self._pace(crossing)
            if pace.has_room(self._tick + (1 - self._tick) % pace.turn):
                self._regrouping.turns_left = _TURNS if self._has_few_cells() else _FEWER_TURNS
            else:
                self._take_alone()
            self._enter(Phase.REGROUP)

    def _best_satellites(self, problem: Problem, loyal: bool) -> Ints:
        """[view.cells] By a rule that needs no talk. Terminals that hear all directions need small beams."""
        links, airspace, best = problem.links, problem.airspace, np.full(len(self._view.cells), NOBODY)
        assert airspace is not None
        satellite, cell = links.satellites[links.satellite], links.cells[links.cell]
        merit = np.log(links.rate_bps) + 100.0 * loyal * problem.previous
        if airspace.antennas.dish_dbi is None:
            merit += np.log(airspace.elevation_sines(cell, satellite).clip(0.01))
        else:
            merit += dithered(_DITHER, draws_of(links), links.slots_left)
        best[locate(self._view.cells, links.cells)] = satellite[first_best(merit, links.start)]
        return best

    def _take_alone(self) -> None:
        """With no time for a leader, it takes the cells that are its own in the best choice for its footprint.

        A rival is taken to give the footprint the share of its frames that this has of its users, or else of its cells.
        """
        from ..allocation.beams.planning import districted_association

        problem, view = self._footprint(), self._view
        links, at = problem.links, locate(view.cells, problem.links.cells)
        assert view.links is not None and view.footprints is not None
        if not len(links):
            return
        share = links.cells_covered / view.footprints[locate(view.links.satellites, links.satellites)]
        for s, name in enumerate(links.satellites.tolist()):
            if (holding := self._holdings.get(name)) and holding["users"].any():
                share[s] = np.average(locate(view.cells, holding["cell"]) >= 0, weights=holding["users"])
        problem = replace(problem, frame_budgets=1 + (share * problem.rules.budget).astype(np.int64))
        association = districted_association(problem, np.flatnonzero(links.held_by(self._presumed[at])))
        ours = at[links.satellites[links.satellite[association.link]] == self._name]
        # Where several take one cell, the round decides, and not the lowest id.
        self._ownership.take(ours, np.random.default_rng([self._name, view.slot]).integers(1, 100, len(ours)))
        self._ownership.expect(at, association.frames, association.rate_share)

    def _known_links(self, problem: Problem) -> Bools:
        """[links] That of each cell's satellite, as far as it is known."""
        owner = np.where(self._ownership.owner == NOBODY, self._presumed, self._ownership.owner)
        return problem.links.held_by(owner[locate(self._view.cells, problem.links.cells)])

    def _solve(self, loads: dict[int, Body], pace: Pace, step: Step) -> tuple[Group, Choice]:
        """If its group is the whole region, or no turn follows, a leader of few cells proposes their beams too."""
        from ..allocation.beams.planning import FEW_CELLS, best_association, improved_association, place_links
        from ..allocation.market.solver import solve_market

        footprint, step.placed = self._whole_problem(), True
        strangers = ~np.isin(footprint.links.satellites, list(loads))[footprint.links.satellite]
        group = problem, link = group_of(footprint, loads, self._known_links(footprint) & strangers)
        blind = solve_market(problem)  # it finds what single moves miss where beams are short
        link = np.flatnonzero(blind.frames) if blind.status == "solved" else link
        whole = self._rivals <= loads.keys() and np.array_equal(problem.links.cells, footprint.links.cells)
        if len(link) > FEW_CELLS or (not whole and pace.has_room(pace.now - pace.crossing + pace.turn)):
            return group, Choice(*improved_association(problem, link))
        association = best_association(problem, link)
        if np.bincount(problem.links.satellite[association.link]).max() <= problem.rules.budget:
            for member, beams in beams_by_satellite(problem.links, place_links(problem, association)).items():
                if member == self._name:
                    self._accept(beams)
                elif member in loads:
                    step.send("proposal", self._view.slot, [member], body_of("proposal", **vars(beams)))
        return group, Choice(*association)

    def _accept(self, proposal: Beams) -> None:
        self._proposal, self._regrouping.turns_left = proposal, 0

    def _expect_frames(self) -> None:
        """Work out what to expect of the cells of which no leader has said."""
        from ..allocation.beams.planning import as_chosen

        ownership = self._ownership
        if (ownership.own & (ownership.frames == 0)).any():
            whole = self._whole_problem()
            problem = whole.where(self._known_links(whole))
            expected = as_chosen(problem, np.arange(len(problem.links)))
            at = locate(self._view.cells, problem.links.cells)
            unknown = ownership.frames[at] == 0
            ownership.expect(at[unknown], expected.frames[unknown], expected.rate_share[unknown])

    def _tell_cells(self, rivals: Sequence[int], step: Step) -> None:
        step.send("serving", self._view.slot, rivals, self._ownership.taken(since=0))

    def _await_rivals_cells(self, crossing: int, last_turn_tick: int, step: Step) -> None:
        missing = sorted(self._rivals - self._told - self._claims.keys())
        due_tick = max(self._phase_tick, min(last_turn_tick, self._last_tick - 2 * crossing)) + crossing
        if missing and self._tick < min(due_tick + _PATIENCE * crossing, self._last_tick):
            if self._tick >= due_tick and (self._tick - due_tick) % crossing == 0:
                step.send("ask", self._view.slot, missing)
        elif len(self._holdings) == 1 and len(missing) == len(self._rivals) >= CROWD:
            self.source = Matching.source
            self._match((), step)
            self._enter(Phase.DECIDED)
        else:
            # Rivals may know of other holdings, so loyalty plays no part here.
            untold = self._problem(missing).without((), self._view.cells[self._ownership.owner != NOBODY])
            self._presumed = self._best_satellites(untold, loyal=False)
            self._ownership.take(np.flatnonzero(self._presumed == self._name), 0)
            self._expect_frames()
            self._place(step)

    def _place(self, step: Step) -> None:
        from ..allocation.beams.association import Association
        from ..allocation.beams.onboard import OwnBeams
        from ..allocation.beams.requests import Requests

        problem, ownership, rules = self._problem(()), self._ownership, self._settings.rules
        link = np.flatnonzero(self._known_links(problem))
        satellite, users = (
            problem.links.satellites[problem.links.satellite[link]],
            problem.users[problem.links.cell[link]],
        )
        own = np.flatnonzero(satellite == self._name)
        link = np.delete(link, own[np.argsort(-users[own], kind="stable")[rules.budget :]])  # the smallest go without
        if not len(own):
            self._replace_plan(NO_PLAN, step)
            self._enter(Phase.DECIDED)
            return
        assert problem.airspace is not None
        at = locate(self._view.cells, problem.links.cells[problem.links.cell[link]])
        requests = Requests.of(problem, Association(link, ownership.frames[at].clip(1), ownership.rate_share[at]))
        self._own_beams = OwnBeams(self._name, requests, problem.airspace, rules, self._proposal)
        self._audiences = self._own_beams.audiences()
        self._publish(self._own_beams, step)

    def _improve(self, step: Step) -> None:
        assert self._own_beams is not None
        if self._tick > self._last_tick:
            self._own_beams = None
            self._enter(Phase.DECIDED)
        elif self._tick >= self._phase_tick + self._round_ticks():
            mover = np.random.default_rng([self._name, self._rounds_done // _MOVERS]).integers(
                _MOVERS, size=self._settings.rules.frames
            )
            heard = {rival: Beams(**message.body) for rival, message in self._heard.items()}
            self._own_beams.improve(heard, np.flatnonzero(mover == self._rounds_done % _MOVERS))
            self._rounds_done += 1
            self._publish(self._own_beams, step)

    def _round_ticks(self) -> int:
        delay_s = self._transit.longest_s + self._settings.satellite_s + self._settings.satellite_beams_s
        return int(delay_s / self.tick_s) + 1

    def _publish(self, own_beams: "OwnBeams", step: Step) -> None:
        beams, step.placed = own_beams.beams(), True
        self._replace_plan(Plan.of(beams), step)
        if (
            self._rounds_done == (_ROUNDS if self._has_few_cells() else _FEWER_ROUNDS)
            or self._tick + self._round_ticks() > self._last_tick
            or not self._audiences
        ):
            self._own_beams = None
            self._enter(Phase.DECIDED)
            return
        self._enter(Phase.IMPROVE_BEAMS)
        for rival, cells in self._audiences.items():
            near = beams.take(locate(cells, beams.cell) >= 0)
            step.send("lit", self._view.slot, [rival], body_of("lit", **vars(near)))
