"""The registry of policies. A built-in one is a row of `POLICIES`, and a user's function becomes the same record."""

from dataclasses import replace
from functools import partial

from ..sims.errors import InputError, quote, suggest
from ..sims.slot import Problem
from .allocation.bound import upper_bound
from .allocation.paper.onboard import solve_onboard
from .allocation.paper.reweighted import solve_reweighted
from .base import TOY, Answer, Hints, Policy, PolicyFunction
from .plugins import import_plugin, names_a_plugin, run_plugin
from .protocols.beam_sharing import BeamSharing
from .protocols.bidding import Bidding
from .protocols.matching import Matching


def _by_worth(problem: Problem, hints: Hints) -> Answer:
    return Answer(solve_onboard(problem))


def _by_reweighting(problem: Problem, hints: Hints) -> Answer:
    frames, conflicts = solve_reweighted(problem, hints.reweighting)
    return Answer(frames, conflicts=conflicts)


def _by_market(problem: Problem, hints: Hints) -> Answer:
    from .allocation.market.solver import solve_market  # Numba stays out of the satellites

    posed, slots_left = problem, problem.links.slots_left
    if problem.rules.capped and problem.foresight is None and slots_left is not None:
        # A satisfied cell is tied between satellites that have frames to spare. Of those it takes one that lasts.
        posed = replace(problem, foresight=1e-6 * slots_left)
    solution = solve_market(posed, hints.prices)
    prices = dict(zip(problem.links.satellites.tolist(), solution.prices.tolist(), strict=True))
    bound = solution.bound if posed is problem or solution.bound is None else upper_bound(problem, solution.prices)
    return Answer(solution.frames, prices, bound)


def _by_planning_beams(problem: Problem, hints: Hints) -> Answer:
    from .allocation.beams.planning import plan_beams

    return Answer.of_beams(problem, plan_beams(problem))


def _by_plugin(name: str, function: PolicyFunction, problem: Problem, hints: Hints) -> Answer:
    return run_plugin(name, function, problem)


POLICIES = {
    policy.name: policy
    for policy in (
        Policy("onboard", _by_worth, protocol=Matching, chooses_by="worth", rounds_to_nothing=True),
        Policy("ground", _by_reweighting, rounds_to_nothing=True),
        Policy(
            "ground-market",
            _by_market,
            chooses_by="prices",
            looks_ahead=True,
            against_interference=Policy(
                "ground-market", _by_planning_beams, chooses_by="interference", looks_ahead=True
            ),
        ),
        Policy(
            "onboard-market",
            None,
            protocol=Bidding,
            chooses_by="prices",
            against_interference=Policy("onboard-market", None, protocol=BeamSharing, chooses_by="interference"),
        ),
    )
}


def find_policy(policy: str | PolicyFunction) -> Policy:
    """A built-in name, a function, or "module:function" with the module in the working directory or installed."""
    if not isinstance(policy, str):
        return _plugin(f"{policy.__module__}:{getattr(policy, '__name__', type(policy).__name__)}", policy)
    if policy in POLICIES:
        return POLICIES[policy]
    if not names_a_plugin(policy):
        raise InputError(
            f"--policy: there is no policy {quote(policy)}. {suggest(policy, POLICIES)} Your own is module:function."
        )
    return _plugin(policy, import_plugin(policy))


def stored_policy(name: str) -> Policy:
    """What a name in a run folder tells. Of a plug-in that is nothing, since opening a folder never runs code."""
    return POLICIES.get(name) or Policy(name, None)


def _plugin(name: str, function: PolicyFunction) -> Policy:
    return Policy(name, partial(_by_plugin, name, function), plugin=function)


def warm_up(policy: Policy, hints: Hints, toy: Problem = TOY) -> None:
    """Solve a toy problem, so that loading compiled code is not counted as a slot's computing."""
    if policy.solve is not None and policy.plugin is None:
        policy.solve(toy, hints)
