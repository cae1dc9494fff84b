"""The Ray runtime on the virtual clock: the driver calls the actors in step, and replaces those that die."""

import contextlib
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from ...agents.base import Settings
from ...proto.messages import Ranges
from ...sims.errors import RunError
from ...sims.network.delivery import CONTROLLER
from ...sims.progress import stage
from ...sims.scenario.keys import Cluster
from ..engine.host import Call, Host, Returned, call
from .pool import NO_ACTORS, Actor, Pool, cause_of
from .station import Station


class RayRuntime:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.homes: dict[int, Actor] = {}
        """Each agent's actor, those that are starting ahead of their pass included."""
        self._housed: set[int] = set()
        self._starting: dict[Actor, Any] = {}
        self._expected: dict[Actor, dict[str, int]] = defaultdict(dict)
        """The entries of each actor's `heard` that it has not been told of."""
        self._lost: set[int] = set()
        self._peak = 0

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster) -> None:
        self.pool.begin(settings, ranges, cluster)
        self.homes, self._housed, self._starting, self._lost = {}, set(), {}, set()
        self._expected.clear()
        for actor in self.pool.actors:
            actor.address = ""

    def place(self, agents: Collection[int], coming: Collection[int]) -> None:
        wanted, self._housed = {*agents, *coming}, set(agents)
        self.homes = {name: actor for name, actor in self.homes.items() if name in wanted}
        load = Counter(actor for actor in self.homes.values() if not actor.for_controller)
        allowed = self.pool.actors_for(len(wanted - {CONTROLLER}), len(load))
        for name in sorted(wanted - self.homes.keys(), key=lambda name: (name not in agents, name)):
            if name == CONTROLLER:
                self.homes[name] = self._free_actor(for_controller=True)
            else:
                self.homes[name] = self._free_actor(False) if len(load) < allowed else min(load, key=load.__getitem__)
                load[self.homes[name]] += 1
        # Starting a process costs more than a slot's work, so an actor whose pass is over waits for a rising
        # satellite. The busiest slot so far sets how many may be alive.
        self._peak = max(self._peak, len(load))
        self._kill(self._spare(for_controller=False)[self._peak - len(load) :])
        self._settle()

    def each(self, agents: Iterable[int], call_for: Callable[[list[int]], Call[Returned]]) -> list[Returned]:
        groups = self._groups(name for name in agents if name not in self._lost)
        calls = {a: a.ask(Station.run, call_for(own), self._expected.pop(a, {})) for a, own in groups.items()}
        answers = self._gather(calls)
        at = {actor.address: actor for actor in self.homes.values()}
        for sender, (_, told) in answers.items():
            for receiver, count in ((at[address], count) for address, count in told.items() if address in at):
                receiver.heard[sender.address] += count
                self._expected[receiver][sender.address] = receiver.heard[sender.address]
        if len(answers) < len(calls):
            self._settle()
        return [result for result, _ in answers.values()]

    def check(self, unreachable: Collection[int]) -> None:
        self.each(unreachable, lambda own: call(Host.stop, ()))  # it does nothing, but a dead host is found out
        for name in set(unreachable) - self._lost:
            raise RunError(
                f"agent {name} is alive, but other agents get no answer from {self.homes[name].address}. Let the nodes "
                "reach each other on all TCP ports, or raise cluster.timeout_s."
            )

    def take_lost(self) -> set[int]:
        lost, self._lost = self._lost, set()
        return lost

    def _groups(self, agents: Iterable[int]) -> dict[Actor, list[int]]:
        groups = defaultdict(list)
        for name in sorted(agents):
            groups[self.homes[name]].append(name)
        return groups

    def _settle(self) -> None:
        """Wait for the housed agents' actors, and tell each where all the agents live."""
        for _ in range(5):
            groups = self._groups(self._housed)
            starting = {actor: self._starting.pop(actor) for actor in groups if actor in self._starting}
            with stage(f"waiting for Ray to start actors: {len(starting)}"):
                for actor, address in self._gather(starting, housed=False).items():
                    actor.address = address
            if all(actor.address for actor in groups):
                directory = {name: self.homes[name].address for name in self._housed}
                calls = {
                    a: a.ask(Station.settle, own, directory, self._expected.pop(a, {})) for a, own in groups.items()
                }
                if len(self._gather(calls)) == len(calls):
                    return
        raise RunError(NO_ACTORS)

    def _gather(self, calls: Mapping[Actor, Any], housed: bool = True) -> dict[Actor, Any]:
        """The results that come in time. Every other actor is replaced, and its agents count as lost."""
        results, timeout_s = {}, self.pool.cluster.timeout_s
        deadline = time.monotonic() + (timeout_s if housed else max(timeout_s, 120))
        with contextlib.suppress(RayError):
            return dict(zip(calls, ray.get(list(calls.values()), timeout=deadline - time.monotonic()), strict=True))
        for actor, pending in calls.items():
            try:
                results[actor] = ray.get(pending, timeout=max(deadline - time.monotonic(), 0.01))
            except RayTaskError as error:
                raise cause_of(error) from None
            except (GetTimeoutError, RayError):
                self._replace(actor, housed)
        return results

    def _replace(self, dead: Actor, housed: bool) -> None:
        self._kill([dead])
        agents = [name for name, actor in self.homes.items() if actor is dead]
        self.homes |= dict.fromkeys(agents, self._free_actor(dead.for_controller))
        self._lost.update(self._housed.intersection(agents) if housed else ())

    def _spare(self, for_controller: bool) -> list[Actor]:
        busy = set(self.homes.values())
        return [actor for actor in self.pool.actors if actor.for_controller == for_controller and actor not in busy]

    def _free_actor(self, for_controller: bool) -> Actor:
        actor = next(iter(self._spare(for_controller)), None) or self.pool.start(for_controller)
        if not actor.address and actor not in self._starting:
            actor.heard.clear()
            self._starting[actor] = actor.ask(Station.begin, self.pool.membership)
        return actor

    def _kill(self, actors: Collection[Actor]) -> None:
        self.pool.kill(actors)
        for dead in actors:
            self._starting.pop(dead, None)
            self._expected.pop(dead, None)
            for expected in self._expected.values():  # what it had not yet sent off will never come
                expected.pop(dead.address, None)
