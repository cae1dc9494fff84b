"""A slot of `ground-market` as it is in the middle of a long run, for the price of little more than that slot."""

from dataclasses import replace

import numpy as np

from ....agents.allocation.beams.planning import choose_satellites
from ....agents.base import Answer, Hints
from ....agents.controller import Controller
from ....agents.policies import POLICIES
from ....sims.judge import judge
from ....sims.metrics import Reception
from ....sims.slot import Problem
from ....sims.world import Sky, World
from ...engine.briefing import Briefer
from ...engine.settings import settings_for

_POLICY = POLICIES["ground-market"]
SETTLING_SLOTS = 4
"""A first slot has no holders, so it is free to choose and flatters the system. Fewer would keep some of that."""


def settled_slot(world: World, slot: int, settling_slots: int) -> Reception:
    """The controller knows the true users and failures, and each plan arrives."""
    sky, settings = Sky(world), settings_for(world.scenario, _POLICY, stored=True)
    briefer, policy = Briefer(sky, settings, None), settings.policy
    settling = replace(policy, solve=_holders_only) if policy.places_beams else policy
    controller = Controller(replace(settings, policy=settling))
    for now in range(slot - settling_slots, slot + 1):
        if now == slot:
            state, controller = controller.snapshot(), Controller(settings)
            controller.restore(state)
        forecast = briefer.brief(now).briefing.forecast
        assert forecast is not None
        links = [sky.working(now, forecast.links[0])]
        controller.brief(replace(forecast, links=links, satellites=forecast.satellites[:0]))  # it awaits no report
        controller.snapshot().users = sky.demand.users(now)
        controller.step(settings.planning_s(now), [])
    truth = sky.truth(slot, briefer.links_from(slot, 1)[0])
    # The neighbours' SINR is most of the judge's work, and matters to the region only through the backhaul.
    return judge(replace(truth, spares_neighbours=truth.backhaul is None), controller.snapshot().planned[slot].plans)


def _holders_only(problem: Problem, hints: Hints) -> Answer:
    """The satellite that `plan_beams` gives each cell, with one frame. Placing the beams is most of its cost, and the
    next slot does not depend on it. Holders chosen blind to interference would leave that slot too few satisfied."""
    frames = np.zeros(len(problem.links), np.int64)
    if len(frames):
        admitted, _, association = choose_satellites(problem)
        frames[admitted[association.link]] = 1
    return Answer(frames)
