"""`onboard-market` against interference: leaders choose the cells' satellites, and each satellite places its own beams.

    assignments  ->  turns of `regrouping.py`  ->  each tells all what it has taken  ->  `beam_rounds.py`

A cell of which nobody has told is taken by the best of the satellites that have told of any. So whichever of those is
best either hears that the cell is served or serves it, and here too no cell is dropped.

The modules that need Numba are imported late, so that satellites without interference stay light.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from ...proto.messages import Body, Message, body_of
from ...sims.arrays import Bools, Ints, first_best, locate
from ...sims.slot import NO_PLAN, Beams, Problem, beams_by_satellite
from ..agent import Context
from ..allocation.backhaul.sharing import OwnCells
from ..allocation.draws import dithered, draws_of
from ..base import TOY, Settings, toy_like
from .backhaul_sharing import BackhaulSharing
from .beam_rounds import BeamRounds
from .exchange import CROWD, AssignmentExchange, askers_in
from .groups import Group, group_of
from .matching import matched_plan
from .ownership import NOBODY
from .protocol import OnboardProtocol
from .regrouping import Choice, Pace, Regrouping
from .ticks import TickSchedule

_TURNS, _ROUNDS = 5, 6
"""Of regrouping, and of `lit`."""
_FEWER_TURNS, _FEWER_ROUNDS = 2, 4
"""The same for a footprint of many cells. They cost more there, and gain less, since no one cell counts for much."""
_PATIENCE = 4
"""The crossings of the network for which a satellite waits for a rival's word, and asks, before it goes on without."""
_DITHER = 0.1
"""The scale of the draws by which dishes are spread over the satellites before any leader has spoken."""


class Phase(Enum):
    EXCHANGE_ASSIGNMENTS = auto()
    REGROUP = auto()
    AWAIT_RIVALS_CELLS = auto()
    IMPROVE_BEAMS = auto()
    DECIDED = auto()


@dataclass
class BeamSharingState:
    presumed: Ints
    """[view.cells] Each one's satellite before any leader has spoken."""
    phase: Phase = Phase.EXCHANGE_ASSIGNMENTS
    phase_tick: int = 0
    """When the phase began."""
    absent: Collection[int] = ()
    """The rivals that it takes to have failed."""
    told: set[int] = field(default_factory=set)
    """The satellites that have told all their cells."""
    proposal: Beams | None = None
    """Its beams, if a leader has placed them."""


class BeamSharing(OnboardProtocol):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._ticks = TickSchedule(context)
        self._exchange = AssignmentExchange(context, self._ticks)
        self._regrouping = Regrouping(context)
        self._ownership = self._regrouping.ownership
        self._rounds = BeamRounds(context, self._ticks)
        self._backhaul = BackhaulSharing(context, self._ticks, self._exchange)
        self._state = BeamSharingState(np.full(len(context.view.cells), NOBODY))

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        from ..allocation.beams.onboard import OwnBeams
        from ..allocation.beams.planning import best_association
        from ..allocation.beams.requests import Requests
        from ..allocation.market.solver import solve_market

        solve_market(toy_like(settings.rules))
        BackhaulSharing.prepare(settings)
        assert TOY.airspace is not None
        requests = Requests.of(TOY, best_association(TOY, TOY.links.start[:-1]))
        OwnBeams(int(requests.satellite[0]), requests, TOY.airspace, TOY.rules, None)

    def step(self, mail: Sequence[Message]) -> None:
        now_s = self.context.now_s
        self._read(mail)
        if self._ticks.takes_part(now_s):
            self._exchange.announce(now_s)
            self._answer(askers_in(mail))
        self._ticks.run(now_s, self._act, self._is_busy)

    def _is_busy(self) -> bool:
        return self._state.phase is not Phase.DECIDED or self._regrouping.is_busy or self._gives_up_cells()

    def _gives_up_cells(self) -> bool:
        """Whether word has come, after it placed its beams, that another satellite has one of its cells."""
        if self.decision.plan is None or self.decision.fell_back or self._ticks.now >= self._ticks.last:
            return False
        return not self._ownership.own[locate(self.context.view.cells, self.decision.plan.cells)].all()

    def _read(self, mail: Sequence[Message]) -> None:
        self._exchange.read(mail)
        self._rounds.read(mail)
        self._regrouping.read(mail)
        self._backhaul.read(mail)
        for message in mail:
            if message.kind == "serving":
                self._ownership.hear(message.sender, message.body)
                self._state.told.add(message.sender)
            elif message.kind == "proposal":
                self._accept(Beams(**message.body))

    def _answer(self, askers: list[int]) -> None:
        if self.context.id in self._state.told:
            self._tell_cells(askers)
        else:
            self._exchange.tell(askers)
            self._regrouping.answer(askers)

    def _enter(self, phase: Phase) -> None:
        self._state.phase, self._state.phase_tick = phase, self._ticks.now

    def _act(self) -> None:
        crossing = self._ticks.crossing
        self._backhaul.open()
        if self._state.phase is Phase.EXCHANGE_ASSIGNMENTS and self._backhaul.has_budgets:
            self._exchange_assignments(crossing)
        pace = self._pace(crossing)
        self._regrouping.act(pace, self._footprint, lambda loads: self._solve(loads, pace))
        if self._state.phase is Phase.REGROUP and (
            self._regrouping.has_settled or self._ticks.now + crossing >= self._ticks.last
        ):
            self._regrouping.leave()
            self._expect_frames()
            self._state.told.add(self.context.id)
            self._tell_cells(sorted(self._exchange.rivals))
            if self._backhaul.is_counted:
                self._backhaul.offer(self._own_cells().load())
                self._backhaul.pass_on(to_all=True)
            self._enter(Phase.AWAIT_RIVALS_CELLS)
        if self._state.phase is Phase.AWAIT_RIVALS_CELLS:
            self._await_rivals_cells(crossing, pace.last)
        elif self._state.phase is Phase.IMPROVE_BEAMS:
            self._rounds.improve()
        if self._state.phase is Phase.IMPROVE_BEAMS and not self._rounds.is_busy:
            self._enter(Phase.DECIDED)
        if self._state.phase not in (Phase.IMPROVE_BEAMS, Phase.DECIDED):
            self._backhaul.pass_on()
        if self._gives_up_cells():
            assert self.decision.plan is not None
            self.context.transmit(self.decision.plan.within(self.context.view.cells[self._ownership.own]))

    def _pace(self, crossing: int) -> Pace:
        """The turns may take most of the time."""
        last = self._ticks.last * 3 // 5
        return Pace(
            self._ticks.now, crossing, math.ceil(self.context.settings.satellite_beams_s / self._ticks.tick_s), last
        )

    def _has_few_cells(self) -> bool:
        from ..allocation.beams.planning import FEW_CELLS

        return len(self.context.view.cells) <= FEW_CELLS

    def _footprint(self) -> Problem:
        return self._exchange.problem(self._state.absent)

    def _exchange_assignments(self, crossing: int) -> None:
        silent = self._exchange.unheard()
        hurried = self._ticks.now + crossing >= self._ticks.last
        if not len(self.context.view.cells):
            self.decision.plan = NO_PLAN
            self._enter(Phase.DECIDED)
        elif (
            silent
            and not hurried
            and (self._ticks.now < _PATIENCE * crossing or len(self._exchange.state.assignments) == 1)
        ):
            self._exchange.ask_early()
        else:
            self._state.absent = self._exchange.taken_for_failed()
            self._state.presumed = self._best_satellites(self._footprint(), loyal=True)
            self._ownership.take(np.flatnonzero(self._state.presumed == self.context.id), 0)
            self.decision.committed, pace = True, self._pace(crossing)
            if pace.has_room(self._ticks.now + (1 - self._ticks.now) % pace.turn):
                self._regrouping.want_turns(_TURNS if self._has_few_cells() else _FEWER_TURNS)
            else:
                self._take_alone()
            self._enter(Phase.REGROUP)

    def _best_satellites(self, problem: Problem, loyal: bool) -> Ints:
        """[view.cells] By a rule that needs no talk. Terminals that hear all directions need small beams."""
        links, airspace, best = problem.links, problem.airspace, np.full(len(self.context.view.cells), NOBODY)
        assert airspace is not None
        satellite, cell = links.satellites[links.satellite], links.cells[links.cell]
        merit = np.log(links.rate_bps) + 100.0 * loyal * problem.previous
        if airspace.antennas.dish_dbi is None:
            merit += np.log(airspace.elevation_sines(cell, satellite).clip(0.01))
        else:
            merit += dithered(_DITHER, draws_of(links), links.slots_left)
        best[locate(self.context.view.cells, links.cells)] = satellite[first_best(merit, links.start)]
        return best

    def _take_alone(self) -> None:
        """With no time for a leader, it takes the cells that are its own in the best choice for its footprint.

        A rival is taken to give the footprint the share of its frames that this has of its users, or else of its cells.
        """
        from ..allocation.beams.planning import districted_association

        problem, view = self._footprint(), self.context.view
        links, at = problem.links, locate(view.cells, problem.links.cells)
        assert view.links is not None and view.footprints is not None
        if not len(links):
            return
        share = links.cells_covered / view.footprints[locate(view.links.satellites, links.satellites)]
        for s, name in enumerate(links.satellites.tolist()):
            if (assignment := self._exchange.state.assignments.get(name)) and assignment["users"].any():
                share[s] = np.average(locate(view.cells, assignment["cell"]) >= 0, weights=assignment["users"])
        problem = replace(problem, frame_budgets=1 + (share * problem.budgets).astype(np.int64))
        association = districted_association(problem, np.flatnonzero(links.held_by(self._state.presumed[at])))
        ours = at[links.satellites[links.satellite[association.link]] == self.context.id]
        # Where several take one cell, the round decides, and not the lowest id.
        self._ownership.take(ours, np.random.default_rng([self.context.id, view.slot]).integers(1, 100, len(ours)))
        self._ownership.expect(at, association.frames, association.rate_share)

    def _known_links(self, problem: Problem) -> Bools:
        """[links] That of each cell's satellite, as far as it is known."""
        owner = np.where(self._ownership.owner == NOBODY, self._state.presumed, self._ownership.owner)
        return problem.links.held_by(owner[locate(self.context.view.cells, problem.links.cells)])

    def _solve(self, loads: dict[int, Body], pace: Pace) -> tuple[Group, Choice]:
        """If its group is the whole region, or no turn follows, a leader of few cells proposes their beams too."""
        from ..allocation.beams.planning import FEW_CELLS, best_association, improved_association, place_links
        from ..allocation.market.solver import solve_market

        footprint, self.context.step.placed = self._exchange.whole_problem(), True
        strangers = ~np.isin(footprint.links.satellites, list(loads))[footprint.links.satellite]
        group = problem, link = group_of(footprint, loads, self._known_links(footprint) & strangers)
        problem = self._exchange.budgeted(problem)
        blind = solve_market(problem)  # it finds what single moves miss where beams are short
        link = np.flatnonzero(blind.frames) if blind.status == "solved" else link
        whole = self._exchange.rivals <= loads.keys() and np.array_equal(problem.links.cells, footprint.links.cells)
        if len(link) > FEW_CELLS or (not whole and pace.has_room(pace.now - pace.crossing + pace.turn)):
            return group, Choice(*improved_association(problem, link))
        association = best_association(problem, link)
        fits = np.bincount(problem.links.satellite[association.link]).max() <= problem.rules.budget
        if fits and problem.frame_budgets is None:  # under backhaul each must place what its last allowance lets it
            for member, beams in beams_by_satellite(problem.links, place_links(problem, association)).items():
                if member == self.context.id:
                    self._accept(beams)
                elif member in loads:
                    self.context.send([member], "proposal", **body_of("proposal", **vars(beams)))
        return group, Choice(*association)

    def _accept(self, proposal: Beams) -> None:
        self._state.proposal = proposal
        self._regrouping.want_turns(0)

    def _expect_frames(self) -> None:
        """Work out what to expect of the cells of which no leader has said."""
        from ..allocation.beams.planning import as_chosen

        ownership = self._ownership
        if (ownership.own & (ownership.frames == 0)).any():
            whole = self._exchange.whole_problem()
            problem = whole.where(self._known_links(whole))
            expected = as_chosen(problem, np.arange(len(problem.links)))
            at = locate(self.context.view.cells, problem.links.cells)
            unknown = ownership.frames[at] == 0
            ownership.expect(at[unknown], expected.frames[unknown], expected.rate_share[unknown])

    def _own_cells(self) -> OwnCells:
        problem, ownership = self._exchange.whole_problem(), self._ownership
        link = np.flatnonzero(problem.links.held_by(np.where(ownership.own, self.context.id, NOBODY)))
        return OwnCells.on(problem, self.context.id, link, ownership.rate_share[ownership.own].astype(float))

    def _tell_cells(self, rivals: Sequence[int]) -> None:
        self.context.send(rivals, "serving", **self._ownership.taken(since=0))

    def _await_rivals_cells(self, crossing: int, last_turn_tick: int) -> None:
        missing = sorted(self._exchange.rivals - self._state.told - self._exchange.state.claims.keys())
        due_tick = max(self._state.phase_tick, min(last_turn_tick, self._ticks.last - 2 * crossing)) + crossing
        if missing and self._ticks.now < min(due_tick + _PATIENCE * crossing, self._ticks.last):
            if self._ticks.now >= due_tick and (self._ticks.now - due_tick) % crossing == 0:
                self.context.send(missing, "ask")
        elif len(self._exchange.state.assignments) == 1 and len(missing) == len(self._exchange.rivals) >= CROWD:
            self.decision.fell_back = True
            self.context.transmit(matched_plan(self.context, self._exchange.problem()))
            self._enter(Phase.DECIDED)
        else:
            # Rivals may know of other assignments, so loyalty plays no part here.
            untold = self._exchange.problem(missing).without(
                (), self.context.view.cells[self._ownership.owner != NOBODY]
            )
            self._state.presumed = self._best_satellites(untold, loyal=False)
            self._ownership.take(np.flatnonzero(self._state.presumed == self.context.id), 0)
            self._expect_frames()
            self._place()

    def _level_bps(self) -> dict[int, float]:
        """Its own, if the backhaul holds it back."""
        own = self._own_cells()
        self._backhaul.offer(own.load())
        allowance_bps = self._backhaul.allowance_bps(is_final=True)
        if allowance_bps == math.inf:
            return {}
        self._state.proposal = None
        return {self.context.id: own.level_bps(allowance_bps)}

    def _place(self) -> None:
        from ..allocation.beams.association import Association
        from ..allocation.beams.onboard import OwnBeams
        from ..allocation.beams.requests import Requests

        problem, ownership, rules = self._exchange.problem(), self._ownership, self.context.settings.rules
        link = np.flatnonzero(self._known_links(problem))
        satellite, users = (
            problem.links.satellites[problem.links.satellite[link]],
            problem.users[problem.links.cell[link]],
        )
        own = np.flatnonzero(satellite == self.context.id)
        link = np.delete(link, own[np.argsort(-users[own], kind="stable")[rules.budget :]])  # the smallest go without
        if not len(own):
            self.context.transmit(NO_PLAN)
            self._enter(Phase.DECIDED)
            return
        assert problem.airspace is not None
        at = locate(self.context.view.cells, problem.links.cells[problem.links.cell[link]])
        requests = Requests.of(problem, Association(link, ownership.frames[at].clip(1), ownership.rate_share[at]))
        if self._backhaul.is_counted:
            requests = requests.within(self._level_bps(), rules, problem.links.rate_bps[link])
        own_beams = OwnBeams(self.context.id, requests, problem.airspace, rules, self._state.proposal)
        self._rounds.start(own_beams, _ROUNDS if self._has_few_cells() else _FEWER_ROUNDS)
        self._enter(Phase.IMPROVE_BEAMS)
