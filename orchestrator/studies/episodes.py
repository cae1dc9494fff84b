"""A scenario that the user's own loop steps, with no agents and no network."""

import copy
from dataclasses import replace
from typing import Any, Self

from ...agents.answers import checked, plans_in
from ...agents.base import Policy
from ...agents.satellite import Transmission
from ...sims.arrays import Ints
from ...sims.building import build_world
from ...sims.errors import InputError
from ...sims.scenario.keys import Scenario
from ...sims.slot import NO_PLAN, Problem
from ...sims.world import Sky
from ..engine.briefing import Briefer
from ..engine.judging import Judge, Log
from ..engine.kernels import compiling_ahead
from ..engine.settings import settings_for

_POLICY = Policy("episode", None)


class Episode:
    """Each slot's problem is the true one, and each plan reaches its satellite."""

    def __init__(self, scenario: Scenario) -> None:
        with compiling_ahead():
            world = build_world(scenario)
        self._sky, self.scenario = Sky(world), world.scenario
        self._briefer = Briefer(self._sky, settings_for(self.scenario, _POLICY, stored=True), scenario.slots)
        self.reset()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """It holds no process and no file."""

    def reset(self) -> None:
        """Back to slot 0 of the same world."""
        self._judge, self.slot = Judge(self._sky, _POLICY.name, self._briefer), 0
        self._open()

    @property
    def done(self) -> bool:
        return self.slot >= self.scenario.slots

    @property
    def cells(self) -> int:
        """How many there are. Their ids count from 0, and are the same in every slot."""
        return len(self._sky.world.all_cells)

    @property
    def satellites(self) -> Ints:
        """The ids of the whole fleet."""
        return self._sky.world.elements.satellite.copy()

    @property
    def problem(self) -> Problem:
        """That of the next slot. The caller may change it."""
        self._check_open()
        return self._copy

    def step(self, frames: Any) -> dict[str, Any]:
        """Transmit whole frames for each link of `problem`, or a `BeamPlan`. Returns the slot's figures."""
        self._check_open()
        try:
            plans = plans_in(checked(frames, self._problem), self._problem)
        except ValueError as error:
            raise InputError(f"episode.step, slot {self.slot}: {error}. Nothing was stepped.") from None
        serving = self._briefing.links.satellites.tolist()
        sent = {name: Transmission(plans.get(name, NO_PLAN), _POLICY.name) for name in serving}
        outcome = self._judge.record(self._judge.judge(self._briefing, sent), Log())
        self.slot += 1
        self._open()
        return {"slot": outcome.slot, **outcome.figures}

    def _open(self) -> None:
        if not self.done:
            self._briefing = self._briefer.brief(self.slot).briefing
            problem = self._sky.truth(self.slot, self._briefing.links, self._judge.state.holder).problem
            self._problem = replace(problem, passes=self._sky.passes(self.slot, problem.links))
            self._copy = copy.deepcopy(self._problem)

    def _check_open(self) -> None:
        if self.done:
            raise InputError(f"the episode's {self.scenario.slots} slots are over. Call reset(), or raise slots.")
