"""The registry of policies. A built-in one is a row of `POLICIES`, and a user's own becomes the same record."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..sims.arrays import Ints
from ..sims.errors import InputError, quote, suggest
from ..sims.slot import Problem
from . import baselines
from .agent import Agent
from .allocation.bound import upper_bound
from .allocation.paper.onboard import solve_onboard
from .allocation.paper.reweighted import solve_reweighted
from .base import TOY, Answer, Hints, Policy, PolicyFunction, PolicyGiven
from .plugins import import_plugin, names_a_plugin, run_plugin
from .protocols.beam_sharing import BeamSharing
from .protocols.bidding import Bidding
from .protocols.matching import Matching
from .protocols.protocol import OnboardProtocol, ProtocolAgent


def _by_worth(problem: Problem, hints: Hints) -> Answer:
    return Answer(solve_onboard(problem))


def _by_reweighting(problem: Problem, hints: Hints) -> Answer:
    frames, conflicts = solve_reweighted(problem, hints.reweighting)
    return Answer(frames, conflicts=conflicts)


def _by_market(problem: Problem, hints: Hints) -> Answer:
    from .allocation.backhaul.solver import solve_within_backhaul  # Numba stays out of the satellites

    posed, slots_left = problem, problem.links.slots_left
    if problem.rules.capped and problem.foresight is None and slots_left is not None:
        # A satisfied cell is tied between satellites that have frames to spare. Of those it takes one that lasts.
        posed = replace(problem, foresight=1e-6 * slots_left)
    solution = solve_within_backhaul(posed, hints.prices)
    prices = dict(zip(problem.links.satellites.tolist(), solution.prices.tolist(), strict=True))
    bound = solution.bound
    if posed is not problem and bound is not None:
        bound = upper_bound(problem, solution.prices, solution.bit_prices)
    return Answer(solution.frames, prices, bound, bit_prices=solution.bit_prices)


def _by_planning_beams(problem: Problem, hints: Hints) -> Answer:
    from .allocation.beams.planning import plan_beams

    return Answer.of_beams(problem, plan_beams(problem))


def _by_plugin(name: str, function: PolicyFunction, problem: Problem, hints: Hints) -> Answer:
    return run_plugin(name, function, problem)


def _by_rule(rule: Callable[[Problem], Ints], problem: Problem, hints: Hints) -> Answer:
    return Answer(rule(problem))


def _by_chance(problem: Problem, hints: Hints) -> Answer:
    return Answer(baselines.at_random(problem, np.random.default_rng(hints.seed)))


def _on_board(protocol: type[OnboardProtocol]) -> dict[str, Any]:
    return {"agent": partial(ProtocolAgent, protocol), "prepare": protocol.prepare}


POLICIES = {
    policy.name: policy
    for policy in (
        Policy("onboard", _by_worth, **_on_board(Matching), chooses_by="worth", rounds_to_nothing=True),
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
            **_on_board(Bidding),
            chooses_by="prices",
            against_interference=Policy("onboard-market", None, **_on_board(BeamSharing), chooses_by="interference"),
        ),
    )
}
"""The default comparison."""
BASELINES = {
    policy.name: policy
    for policy in (
        Policy("highest-elevation", partial(_by_rule, baselines.highest_elevation), sees_passes=True),
        Policy("longest-visible", partial(_by_rule, baselines.longest_visible), sees_passes=True),
        Policy("least-loaded", partial(_by_rule, baselines.least_loaded)),
        Policy("random", _by_chance),
    )
}


def built_in() -> dict[str, Policy]:
    return POLICIES | BASELINES


def find_policy(policy: PolicyGiven) -> Policy:
    """A built-in name, a function, a subclass of `Agent`, "grpc://HOST:PORT", or "module:name" with the module in the
    working directory or installed.
    """
    if isinstance(policy, Agent):
        raise InputError(f"give the class {type(policy).__name__} as the policy, and not an instance of it.")
    if not isinstance(policy, str):
        return _plugin(f"{policy.__module__}:{getattr(policy, '__name__', type(policy).__name__)}", policy)
    if policy in built_in():
        return built_in()[policy]
    if policy.startswith("grpc:/"):
        from .remote import RemoteAgent, Server

        server = Server.at(policy)
        make = partial(RemoteAgent, server)
        return _users_agent(policy, server, make, make if server.has_controller() else None)
    if not names_a_plugin(policy):
        raise InputError(
            f"--policy: there is no policy {quote(policy)}. {suggest(policy, built_in())} Your own is module:function, "
            "module:Class or grpc://HOST:PORT."
        )
    return _plugin(policy, import_plugin(policy))


def stored_policy(name: str, kind: str = "ground") -> Policy:
    """What a name and a `Policy.kind` in a run folder tell. Opening a folder never runs a user's code."""
    if name in built_in() or kind == "ground":
        return built_in().get(name) or Policy(name, None)
    return _users_agent(name, Agent, Agent, Agent if kind == "split" else None)


def _plugin(name: str, given: Any) -> Policy:
    if not (isinstance(given, type) and (issubclass(given, Agent) or hasattr(given, "begin"))):
        return Policy(name, partial(_by_plugin, name, given), sees_passes=True, plugin=given)
    for kind in (given, getattr(given, "controller", None) or Agent):
        if not (isinstance(kind, type) and issubclass(kind, Agent)):
            raise InputError(f"policy {name}: {quote(kind)} is not a subclass of fairbeam.Agent. Make it one.")
    return _users_agent(name, given, given, given.controller)


def _users_agent(name: str, plugin: Any, agent: Callable[[], Agent], ground: Callable[[], Agent] | None) -> Policy:
    return Policy(name, None, agent, ground, sees_passes=True, plugin=plugin)


def warm_up(policy: Policy, hints: Hints, toy: Problem = TOY) -> None:
    """Solve a toy problem, so that loading compiled code is not counted as a slot's computing."""
    if policy.solve is not None and not policy.sees_passes:
        policy.solve(toy, hints)
