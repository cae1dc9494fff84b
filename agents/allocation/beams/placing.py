"""From each cell's satellite and a guess of its frames to a beam plan.

A large slot is cut into interleaved blocks of frames, and each cell's users are shared among some of them. Blocks are
planned apart, so they use all cores, and a block holds about as many cells however fine the cells are.
"""

import math
from dataclasses import replace

import numpy as np

from ....sims.arrays import Bools, Ints, spans
from ....sims.radio.airspace import Airspace
from ....sims.slot import NO_BEAM_PLAN, BeamPlan, Rules
from ....sims.threads import in_threads
from .coupling import PLACED
from .frame_planner import FramePlanner
from .requests import Requests
from .rescue import rescue

_SMALL, _MEDIUM, _LARGE = 50_000, 500_000, 2_000_000
"""Lit beams. Up to the first a slot is planned whole, and up to the second with more sweeps. For
each multiple of the third, most frames are sent once more, which costs about 0.5% each time."""
_MOST_REPEATS = 4
_NEARLY_ALL = 0.9
"""With this share of the users satisfied, the rest have reached limits that more sweeps do not move."""
_PIECE = 8
"""A cell is not cut into pieces of fewer frames than this."""
_CELLS_FOR_A_BEAM = 32
"""What a block should hold."""
_LEAST_BLOCK = 32
"""Frames."""


def trial_utility(requests: Requests, airspace: Airspace, rules: Rules, frames: int) -> float:
    """That of a quick plan for a slot of only so many frames, for comparing choices of satellites."""
    share = frames / rules.frames
    requests = replace(requests, frames=requests.frames * share, wanted_bps=requests.wanted_bps * share)
    return _planned(requests, airspace, replace(rules, frames=frames), None, refills=1, exchanges=1).utility()


def place(requests: Requests, airspace: Airspace, rules: Rules) -> BeamPlan:
    """`link` is a position in the requests. No satellite may have more of them than it has frames."""
    lit = requests.frames.sum()
    small = lit <= _SMALL
    blocks = 1 if small else 2 * math.ceil(len(requests.cell) * rules.frames / lit / _CELLS_FOR_A_BEAM)
    blocks = max(min(blocks, rules.frames // _LEAST_BLOCK), 1)
    pieces = np.maximum(requests.frames // _PIECE, np.ceil(4 * blocks * requests.frames / rules.most))
    pieces = np.clip(pieces, 1, np.clip(requests.frames, 1, blocks)).astype(np.int64)
    # A satellite deals its pieces to the frames in turn, so no block gets more pieces than it has beams for.
    order, owner = np.argsort(requests.satellite, kind="stable"), np.unique(requests.satellite, return_inverse=True)[1]
    pieces[np.bincount(owner, pieces)[owner] > rules.budget] = 1
    loads = np.bincount(owner, pieces).astype(np.int64)
    block_of = (spans(np.arange(len(loads)), loads) % rules.frames) % blocks
    request_of = np.repeat(order, pieces[order])

    def plan_block(block: int) -> tuple[BeamPlan, Ints]:
        """Its beams, and the requests that it leaves safe."""
        members, copies = np.unique(request_of[block_of == block], return_counts=True)
        if not len(members):
            return NO_BEAM_PLAN, members
        part = requests.take(members).scaled(copies / pieces[members])
        own_rules = replace(rules, frames=len(range(block, rules.frames, blocks)))
        repeats = _repeats(part, own_rules, min(int(lit / _LARGE), _MOST_REPEATS))
        planner = _planned(part, airspace, own_rules, repeats, 1 + 2 * small, 1 + (lit <= _MEDIUM) + 2 * small)
        plan = planner.plan() if repeats is None else _unrolled(planner.plan(), repeats)
        return BeamPlan(members[plan.link], plan.frame * blocks + block, plan.channel), members[~planner.at_risk()]

    plans, safe = zip(*in_threads(plan_block, range(blocks)), strict=True)
    at_risk: Bools = np.ones(len(pieces), bool)
    at_risk[np.concatenate(safe)] = False
    return rescue(requests, airspace, rules, BeamPlan.joined(plans), at_risk)


def _planned(
    requests: Requests, airspace: Airspace, rules: Rules, repeats: Ints | None, refills: int, exchanges: int
) -> FramePlanner:
    planner = FramePlanner(requests, airspace, rules, np.full(len(requests.cell), PLACED), repeats)
    planner.deal(np.arange(len(requests.cell)))
    for afresh in [True] * refills + [False] * exchanges:
        planner.sweep(afresh=afresh, exchange=not afresh)
        if planner.satisfied_fraction() > _NEARLY_ALL:
            break
    if planner.satisfied_fraction():  # later beams have taken a little from some, and frames may be left to make it up
        planner.sweep()
    return planner


def _repeats(requests: Requests, rules: Rules, times: int) -> Ints | None:
    """[distinct frames] How often each is sent, if most can be sent so many `times`.

    Most beams go to cells with many frames. Single frames remain for the small cells, and for the others' remainders.
    """
    if times < 2:
        return None
    owner = np.unique(requests.satellite, return_inverse=True)[1]
    remainders = np.bincount(owner, np.minimum(requests.frames, times)) / np.bincount(owner, requests.frames)
    share = max(np.average(remainders[owner], weights=requests.users), np.bincount(owner).max() / rules.budget)
    repeated = int(rules.frames * (1 - share) / times)
    return np.repeat([times, 1], [repeated, rules.frames - times * repeated]) if repeated >= _LEAST_BLOCK else None


def _unrolled(plan: BeamPlan, repeats: Ints) -> BeamPlan:
    """From distinct frames, in whose order `plan` is, to all. The copies of each are spread evenly over the slot."""
    row, copy = np.repeat(np.arange(len(repeats)), repeats), spans(np.zeros_like(repeats), repeats)
    phase = (np.arange(len(repeats)) - np.searchsorted(-repeats, -repeats) + 0.5) / np.bincount(repeats)[repeats]
    row = row[np.argsort((copy + phase[row]) / repeats[row], kind="stable")]
    start = np.searchsorted(plan.frame, np.arange(len(repeats) + 1))
    counts = np.diff(start)[row]
    beams = spans(start[row], counts)
    return BeamPlan(plan.link[beams], np.repeat(np.arange(len(row), dtype=np.int32), counts), plan.channel[beams])
