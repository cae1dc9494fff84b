"""`ground-market` against interference: taxed prices choose each cell's satellite, and then the frames are placed."""

import numpy as np

from ....sims.arrays import Floats, Ints, first_best
from ....sims.slot import NO_BEAM_PLAN, BeamPlan, Problem
from ....sims.threads import in_threads
from ..market import admitted_cells, market_of, with_terms, within_budgets
from ..prices import descend, first_guess
from .placing import Wishes, place
from .taxes import Assessor, expected_rate

_TEMPERATURES = (0.15, 0.03, 0.008, 0.002)


def plan_beams(problem: Problem) -> BeamPlan:
    """Every cell gets a frame, or, with too few frames for that, the cells that hold most users."""
    links, admitted = problem.links, admitted_cells(problem)
    if not len(links):
        return NO_BEAM_PLAN
    part = problem.without((), links.cells[~admitted])
    assert part.airspace is not None
    chosen, frames = _choose(part)
    order = np.argsort(part.links.satellite[chosen], kind="stable")
    chosen = chosen[order]
    plan = place(Wishes.of(part, chosen, frames[order]), part.airspace, part.rules)
    return BeamPlan(np.flatnonzero(admitted[links.cell])[chosen][plan.link], plan.frame, plan.channel)


def _choose(problem: Problem) -> tuple[Ints, Floats]:
    """[cells] Each cell's link, and the frames that it would buy there, cut to fit the satellites' budgets."""
    links, rules, assessor = problem.links, problem.rules, Assessor(problem)
    tax = np.empty(len(links))
    for own, taxes in zip(
        links.by_satellite.values(), in_threads(assessor.taxes, list(links.by_satellite)), strict=True
    ):
        tax[own] = taxes
    rate_bps = expected_rate(problem)
    enough = problem.enough_at(rate_bps)
    log_worth = np.log(problem.worth / links.rate_bps * rate_bps)
    market = with_terms(market_of(problem)._replace(log_worth=log_worth), enough, tax)
    prices = first_guess(market, len(links.satellites))
    for temperature in _TEMPERATURES:
        prices = descend(market, prices, temperature, tolerance=0.005 * temperature)
    users, cost = problem.users[links.cell], np.maximum(prices[links.satellite] + tax, 1e-200)
    frames = np.maximum(np.minimum(users / cost, enough), 1)
    chosen = first_best(market.log_worth + np.log(frames) - cost * frames / users, links.start)
    if np.bincount(links.satellite[chosen]).max() > rules.budget:
        chosen = within_budgets(problem, chosen)
    satellite, extra = links.satellite[chosen], frames[chosen] - 1
    scale = np.minimum((rules.budget - np.bincount(satellite)) / np.maximum(np.bincount(satellite, extra), 1), 1)
    return chosen, 1 + extra * scale[satellite]
