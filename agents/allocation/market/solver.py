"""`ground-market`: prices, whole frames, and the bound that proves how near the optimum they are."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from ....sims.arrays import Bools, Floats, Ints, offsets
from ....sims.network.backhaul import BitPrices
from ....sims.slot import Problem
from ..bound import gap_of
from ..offer import frame_steps, limit_of
from . import capped, rounding
from .admission import admit
from .prices import descend, narrowed
from .rebalance import FEW_CELLS, rebalance
from .records import Market
from .starting import draw_cells, first_guess

_GOOD_GAP = 3e-4
"""Above this, a second and slower search is worth its time."""
_FINE_GAP, _MANY_CELLS, _MANY_FRAMES = 7e-5, 200, 20
"""The same where each satellite has so many cells, and each cell so many frames, that rounding seldom costs more."""
_NEAR = 0.03
"""The regret for a user up to which the first search tries links."""
_FAR = 10.0
"""The same for the slower searches."""
_CHAIN_REACH = 0.06
"""The same for chains of moves."""
_CAPPED_TRIES = ((0.0015, (1.0,)), (5e-4, (0.1, 1.0)), (5e-4, (5.0, 1.0)), (1e-4, (0.02, 0.3, 3.0)))
"""With a cap on demand: a temperature and the passes of `capped.balance`, until the gap is under `_CAPPED_GAP`."""
_CAPPED_GAP = 4.5e-4
_LUMPY_GAP = 3e-3
"""If more is left among few cells, they are moved by the exact water-filling of `rebalance.py`."""
_LIGHT = 0.4
"""If the cells' best links would take under this share of all frames, it is worth trying whether frames can be free."""
_FEW_LINKS = 2000
"""Below this, chains of moves may use every link."""
_WIDE, _TAIL = 0.22, 0.04
"""How far rough prices are taken to be off, in their logarithm, and the width of the softmax beyond that."""
_SAMPLE = 40.0
"""Cells for each satellite in the sample that gives rough prices."""


@dataclass(frozen=True)
class Solution:
    frames: Ints
    """[links]"""
    prices: Floats
    """[satellites] In users for a frame. `bound.upper_bound` turns them into `bound`."""
    utility: float | None
    bound: float | None
    gap: float | None
    status: str
    """Either "solved", or "short of frames" if not every cell can have one. Utility and gap are then None."""
    solve_s: float
    bit_prices: BitPrices | None = None
    """The rest of the bound's proof, where backhaul has a price."""


class _Answer(NamedTuple):
    """An allocation with its utility, and prices with their bound. The two halves hold apart from each other."""

    frames: Ints
    """[links]"""
    utility: float
    prices: Floats
    """[satellites]"""
    bound: float


def solve_market(problem: Problem, warm: Mapping[int, float] | None = None) -> Solution:
    """Solve one slot, blind to any backhaul. `warm` holds earlier prices by satellite id, which only save time."""
    began = time.perf_counter()
    links = problem.links
    assert problem.budgets.all(), "a satellite with no frames is left out of the problem"
    admitted, status = admitted_cells(problem), "solved"
    if len(links) and admitted.all():
        frames, utility, prices, bound = _solve(problem, warm or {})
    else:
        frames, utility, prices, bound = np.zeros(len(links), np.int64), None, np.zeros(len(links.satellites)), None
    if not admitted.all():
        status = "short of frames"
        part = problem.without((), links.cells[~admitted])
        answer = _solve(part, warm or {})
        frames[admitted[links.cell]] = answer.frames
        prices[np.isin(links.satellites, part.links.satellites)] = answer.prices
    return Solution(frames, prices, utility, bound, gap_of(utility, bound), status, time.perf_counter() - began)


def admitted_cells(problem: Problem) -> Bools:
    """[cells] The cells that can all have a frame and hold most users. Usually that is every cell."""
    links = problem.links
    if len(links.cells) <= problem.budgets.min(initial=len(links.cells)) or not _overbooked(problem, slice(None)):
        return np.ones(len(links.cells), bool)
    return within_budgets(problem, links.start[:-1]) >= 0


def within_budgets(problem: Problem, wanted: Ints) -> Ints:
    """[cells] The `wanted` link while its satellite has a frame to spare, or else another, or -1."""
    links, order = problem.links, np.argsort(-problem.users, kind="stable")
    return admit(links.start, links.satellite, problem.budgets, order, wanted)


def market_of(problem: Problem) -> Market:
    return Market(
        start=problem.links.start,
        satellite=problem.links.satellite,
        log_worth=np.log(problem.worth),
        users=problem.users,
        copies=np.ones(len(problem.users)),
        frames=float(problem.rules.most),
        budget=problem.budgets.astype(float),
        terms=None,
    )


def _with_terms(problem: Problem) -> Market:
    """The market in which each link has its own limit and cost."""
    cost = np.zeros(len(problem.links)) if problem.frame_cost is None else problem.frame_cost
    return market_of(problem)._replace(terms=np.stack([cost, *limit_of(problem.enough)], axis=1))


def _overbooked(problem: Problem, links: Ints | slice) -> bool:
    """Whether any satellite has more of some links than it has frames."""
    return bool((np.bincount(problem.links.satellite[links], minlength=len(problem.budgets)) > problem.budgets).any())


def _solve_capped(problem: Problem, warm: Mapping[int, float]) -> _Answer:
    """Satisfied cells are tied between satellites, which a softmax prices above nothing. So this may cool further."""
    market, satellites = _with_terms(problem), problem.links.satellites
    answers = []
    if not any(warm.values()) and _is_light(problem):
        answers.append(_round_capped(problem, market, np.zeros(len(satellites))))
        if answers[0].bound - answers[0].utility <= _CAPPED_GAP:
            return answers[0]
    prices = _rough_prices(market, satellites, warm)
    for temperature, strictness in _CAPPED_TRIES:
        prices = descend(market, prices, temperature, tolerance=0.02 * temperature)
        answers.append(_round_capped(problem, market, prices, strictness))
        best = reduce(_best_of, answers)
        if best.bound - best.utility <= _CAPPED_GAP:
            break
    best = reduce(_best_of, answers)
    if best.bound - best.utility > _LUMPY_GAP and len(problem.users) <= FEW_CELLS:
        choice = rebalance(problem, np.flatnonzero(best.frames))
        frames, utility = _share_capped(problem, market, choice)
        best = _best_of(best, best._replace(frames=frames, utility=utility))
    return best


def _is_light(problem: Problem) -> bool:
    fewest = np.minimum.reduceat(problem.enough, problem.links.start[:-1])
    return bool(fewest.sum() < _LIGHT * problem.budgets.sum())


def _round_capped(problem: Problem, market: Market, prices: Floats, strictness: Sequence[float] = (1.0,)) -> _Answer:
    assert market.terms is not None
    bids = capped.bid(market, market.terms, frame_steps(problem.rules.most), prices)
    if _overbooked(problem, bids.choice):
        bids = bids._replace(choice=within_budgets(problem, bids.choice))
    for factor in strictness:
        capped.balance(market, market.terms, bids, prices, factor)
    dual = bids.surplus + (market.budget * prices).sum()
    return _Answer(*_share_capped(problem, market, bids.choice), prices, _per_user(problem, dual))


def _share_capped(problem: Problem, market: Market, choice: Ints) -> tuple[Ints, float]:
    """The best whole frames on the links `choice` ([cells]), and their utility."""
    assert market.terms is not None
    chosen, steps = market.satellite[choice], frame_steps(problem.rules.most)
    order = np.argsort(chosen.astype(np.min_scalar_type(len(market.budget))), kind="stable")
    frames, primal = capped.share(market, market.terms, steps, choice, order, offsets(np.bincount(chosen)))
    return frames, _per_user(problem, primal)


def _per_user(problem: Problem, total: float) -> float:
    """From a kernel's sum, which leaves the constant terms out, to a utility."""
    users = problem.users
    return float((total - (users * np.log(problem.rules.frames * users)).sum()) / users.sum())


def _solve(problem: Problem, warm: Mapping[int, float]) -> _Answer:
    """Cool the prices and round them. While the gap is wide, try colder prices, and then prices for whole frames."""
    if problem.rules.capped or problem.frame_cost is not None:
        return _solve_capped(problem, warm)
    market = market_of(problem)
    prices = _fine_prices(market, _rough_prices(market, problem.links.satellites, warm))
    best = _round(problem, market, prices, _NEAR, chains=False)
    fine_grained = _MANY_CELLS < len(market.users) / len(prices) < market.budget.mean() / _MANY_FRAMES
    if best.bound - best.utility > (_FINE_GAP if fine_grained else _GOOD_GAP):
        prices = descend(market, best.prices, temperature=5e-4, tolerance=1e-6)
        best = _best_of(best, _round(problem, market, prices, _FAR, chains=True))
    if best.bound - best.utility > _GOOD_GAP:
        prices = _whole_prices(problem, best.frames, best.prices)
        best = _best_of(best, _round(problem, market, prices, _FAR, chains=False))
    return best


def _fine_prices(market: Market, rough: Floats) -> Floats:
    """They are sought among the links that are near the best at the rough prices, unless those were too far off."""
    near = narrowed(market, rough, _WIDE + _TAIL)
    prices = descend(near, rough, temperature=0.008, tolerance=1e-4)
    level = 0.02 * rough.mean() + 1e-200  # a price far below the others hardly matters
    if np.ptp(np.log((prices + level) / (rough + level))) > _WIDE:
        near, prices = market, descend(market, prices, temperature=0.008, tolerance=1e-4)
    return descend(near, prices, temperature=0.002, tolerance=1e-5)


def _round(problem: Problem, market: Market, prices: Floats, widest: float, chains: bool) -> _Answer:
    """One link and whole frames for each cell. See `rounding.improve` for `widest` and `chains`."""
    users, steps = market.users, frame_steps(problem.rules.most)
    offers = rounding.take_offers(market, steps, prices)
    if len(users) > market.budget.min() and _overbooked(problem, offers.choice):
        choice = within_budgets(problem, offers.choice)
        offers.nearest[choice != offers.choice] = 0  # a cell that was turned away is always worth trying to move
        offers = offers._replace(choice=choice)
    rounding.improve(market, offers, widest, chains=False)
    if chains:
        reach = widest if len(market.satellite) < _FEW_LINKS else _CHAIN_REACH
        rounding.improve(market, offers, reach, chains=True)
    frames, primal = rounding.share_whole(market, steps, offers)
    dual = offers.surplus + (market.budget * prices).sum()
    return _Answer(frames, _per_user(problem, primal), prices, _per_user(problem, dual))


def _best_of(old: _Answer, new: _Answer) -> _Answer:
    """The better allocation, with the tighter bound."""
    if new.utility > old.utility:
        old = old._replace(frames=new.frames, utility=new.utility)
    if new.bound < old.bound:
        old = old._replace(prices=new.prices, bound=new.bound)
    return old


def _whole_prices(problem: Problem, allocation: Ints, prices: Floats) -> Floats:
    """The nearest prices at which each cell wants the whole frames that it has.

    Prices are found for real frames. Where many cells have the same few frames, these give a tighter bound.
    """
    used = np.flatnonzero(allocation)
    x, satellite = allocation[used], problem.links.satellite[used]
    low, high = np.zeros(len(prices)), np.full(len(prices), np.inf)
    np.maximum.at(low, satellite, problem.users * np.log1p(1 / x) * (x < problem.rules.most))
    np.minimum.at(high, satellite[x > 1], problem.users[x > 1] * np.log1p(1 / (x[x > 1] - 1)))
    return np.clip(prices, low, high)


def _rough_prices(market: Market, satellites: Ints, warm: Mapping[int, float]) -> Floats:
    """Prices at a high temperature, from a sample of the cells. `satellites` are the ids that prices follow."""
    guess = first_guess(market, len(satellites))
    sample = _sample(market, guess)
    known = np.array([warm.get(name, np.nan) for name in satellites.tolist()])
    prices = np.where(np.isnan(known), guess, known)
    for temperature in (0.03,) if warm else (0.15, 0.03):
        prices = descend(sample, prices, temperature, tolerance=0.01 * temperature)
    return prices


def _sample(market: Market, prices: Floats) -> Market:
    """Cells that stand for all."""
    drawn, copies, start, links = draw_cells(market, prices, _SAMPLE)
    return market._replace(
        start=start,
        satellite=market.satellite[links],
        log_worth=market.log_worth[links],
        users=market.users[drawn],
        copies=copies,
        terms=None if market.terms is None else market.terms[links],
    )
