"""From each cell's satellite and a guess of its frames to a beam plan.

The slot is cut into interleaved blocks of frames, and each cell's users are shared among some of them. Blocks are
planned apart, so they use all cores, and a block holds about as many cells however fine the cells are.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....sims.arrays import Bools, Floats, Ints, offsets, spans
from ....sims.radio.airspace import Airspace
from ....sims.slot import BeamPlan, Problem, Rules
from ....sims.threads import in_threads
from .leaks import PLACED, UNKNOWN, Usage, couple, frailty_of, usual_noise
from .refill import Demand, Grid, Sweep, refill

_SWEEPS = 2
_HEADROOM = 1.02
"""A cell is planned this much more than it wants, since lumped leaks and later beams take some away."""
_PIECE = 8
"""A cell is not cut into pieces of fewer frames than this."""
_CELLS_FOR_A_BEAM = 32
"""What a block should hold."""
_LEAST_BLOCK = 32
"""Frames."""


@dataclass(frozen=True)
class Wishes:
    """Links that are to be lit, sorted by satellite."""

    satellite: Ints
    cell: Ints
    snr: Floats
    users: Floats
    frames: Floats
    """What each is expected to get."""
    wanted_bps: Floats
    """The sum of its frames' rates at which it is satisfied."""

    @classmethod
    def of(cls, problem: Problem, link: Ints, frames: Floats) -> "Wishes":
        assert problem.airspace is not None
        links, users, rules = problem.links, problem.users[problem.links.cell[link]], problem.rules
        return cls(
            satellite=links.satellites[links.satellite[link]],
            cell=links.cells[links.cell[link]],
            snr=links.snr_of(link, problem.airspace.antennas.modem),
            users=users,
            frames=frames,
            wanted_bps=rules.user_bps * rules.frames * users,
        )

    def take(self, which: Ints | Bools) -> "Wishes":
        return Wishes(**{name: column[which] for name, column in vars(self).items()})


class Board:
    """Some frames being planned for some wishes. They start dark."""

    def __init__(self, wishes: Wishes, airspace: Airspace, rules: Rules, role: Ints) -> None:
        """Wishes whose `role` is `UNKNOWN` are never on the board, and count by their mean."""
        antennas, turns = airspace.antennas, rules.frames * rules.channels
        curve, aims = antennas.modem.curve, airspace.aims(wishes.satellite, wishes.cell)
        # Below this a rate follows the power, so nothing changes but that single precision would lose it.
        snr = np.maximum(wishes.snr / curve.gap, 0.01)
        enough = np.minimum(_HEADROOM * wishes.wanted_bps / curve.bps, 1e30) * (snr * curve.gap / wishes.snr)
        usage = Usage(wishes.frames / turns, frailty_of(wishes.users, snr, turns, antennas), role)
        self.coupling = couple(aims, usage, antennas)
        self._rules, self._wishes = rules, wishes
        self._demand = Demand(
            aims.start,
            snr.astype(np.float32),
            wishes.users.astype(np.float32),
            np.minimum(enough, 1e30).astype(np.float32),
            np.float32(curve.least),
            np.float32(curve.most),
        )
        self._satellites = np.unique(wishes.satellite)
        self._usual_rate = np.log1p(snr / usual_noise(antennas))
        self._owner = np.repeat(np.arange(len(aims.origin_m)), np.diff(aims.start))
        start = offsets(
            np.minimum(np.bincount(self._owner, role != UNKNOWN).astype(np.int64) * rules.channels, rules.beams)
        )
        shape = rules.frames, int(start[-1])
        self._grid = Grid(start, np.full(shape, -1, np.int32), np.zeros(shape, np.int16), np.zeros(shape, np.float32))

    def deal(self, which: Ints) -> None:
        """Give the wishes at some ascending positions about their frames, and at least one, wherever they fit.

        It only tells the search what each has elsewhere: the next sweep must be afresh.
        """
        rules, owner = self._rules, self._owner[which]
        extra = np.clip(self._wishes.frames[which], 1, rules.most) - 1
        room = rules.budget - np.bincount(owner)
        scale = np.minimum(room / np.maximum(np.bincount(owner, extra), 1), 1)
        counts = 1 + (extra * scale[owner]).astype(np.int64)
        loads = np.bincount(owner, counts).astype(np.int64)
        beam, step = np.divmod(spans(np.zeros_like(loads), loads), rules.frames)
        self._put(np.repeat(which, counts), scattered(rules.frames)[step], beam, np.zeros_like(beam))

    def lay(self, plan: BeamPlan) -> None:
        """Replace the beams on the board, and work out their rates. `plan.link` are positions in the wishes."""
        self._grid.aim[:], self._grid.rate[:] = -1, 0
        key = self._owner[plan.link] * self._rules.frames + plan.frame
        order = np.argsort(key, kind="stable")
        beam = np.arange(len(order)) - np.searchsorted(key[order], key[order])
        self._put(plan.link[order], plan.frame[order], beam, plan.channel[order])
        self.sweep(np.arange(self._rules.frames), np.zeros(0, np.int64))

    def _put(self, aim: Ints, frame: Ints, beam: Ints, channel: Ints) -> None:
        grid = self._grid
        at = frame, grid.start[self._owner[aim]] + beam
        grid.aim[at], grid.channel[at], grid.rate[at] = aim, channel, self._usual_rate[aim]

    def sweep(self, frames: Ints, satellites: Ints, afresh: bool = False) -> None:
        """Improve the beams of some satellites, given by their ids, in some frames."""
        movable = np.searchsorted(self._satellites, satellites)
        refill(self._demand, self.coupling, self._grid, self._rules.channels, Sweep(frames, movable, afresh))

    def plan(self, satellite: int | None = None) -> BeamPlan:
        """The beams of one satellite, or of all, in the order of their frames."""
        first, end = 0, None
        if satellite is not None:
            first, end = self._grid.start[np.searchsorted(self._satellites, [satellite, satellite + 1])]
        frame, column = np.nonzero(self._grid.aim[:, first:end] >= 0)
        column += first
        return BeamPlan(self._grid.aim[frame, column], frame.astype(np.int32), self._grid.channel[frame, column])


def scattered(frames: int) -> Ints:
    """Every frame once, in steps of about the golden ratio, so that any run of them is spread over the slot."""
    step = max(round(frames * 0.381966), 1)
    while math.gcd(step, frames) > 1:
        step += 1
    return np.arange(frames) * step % frames


def place(wishes: Wishes, airspace: Airspace, rules: Rules) -> BeamPlan:
    """`link` is a position in the wishes. No satellite may have more of them than it has frames."""
    beams_lit = wishes.frames.sum() / rules.frames
    blocks = 2 * math.ceil(len(wishes.cell) / beams_lit / _CELLS_FOR_A_BEAM)
    blocks = max(min(blocks, rules.frames // _LEAST_BLOCK), 1)
    pieces = np.maximum(wishes.frames // _PIECE, np.ceil(4 * blocks * wishes.frames / rules.most))
    pieces = np.clip(pieces, 1, np.minimum(wishes.frames, blocks)).astype(np.int64)
    # A satellite deals its pieces to the frames in turn, so no block gets more pieces than it has beams for.
    owner = np.unique(wishes.satellite, return_inverse=True)[1]
    loads = np.bincount(owner, pieces).astype(np.int64)
    block_of = (spans(np.arange(len(loads)), loads) % rules.frames) % blocks
    wish_of = np.repeat(np.arange(len(pieces)), pieces)

    def plan_block(block: int) -> BeamPlan:
        members, copies = np.unique(wish_of[block_of == block], return_counts=True)
        if not len(members):
            return BeamPlan(members, members, members)
        part, share = wishes.take(members), copies / pieces[members]
        part = replace(part, users=part.users * share, frames=part.frames * share, wanted_bps=part.wanted_bps * share)
        own_rules = Rules(len(range(block, rules.frames, blocks)), rules.beams, channels=rules.channels)
        board = Board(part, airspace, own_rules, np.full(len(members), PLACED))
        board.deal(np.arange(len(members)))
        for sweep in range(_SWEEPS + rules.capped):
            board.sweep(np.arange(own_rules.frames), np.unique(part.satellite), afresh=sweep == 0)
        plan = board.plan()
        return BeamPlan(members[plan.link], plan.frame * blocks + block, plan.channel)

    return BeamPlan.joined(in_threads(plan_block, range(blocks)))
