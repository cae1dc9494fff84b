"""The Ray runtime on the virtual clock: the driver calls the actors in step, and replaces those that die."""

import contextlib
import pickle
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
from .station import Errands, Station
from .wire import Dead, Wire


class RayRuntime:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.homes: dict[int, Actor] = {}
        self._starting: dict[Actor, Any] = {}
        self._errands: dict[Actor, Errands] = defaultdict(Errands)
        self._lost: set[int] = set()
        self._settled = True

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster) -> None:
        self.pool.begin(settings, ranges, cluster)
        self.homes, self._starting, self._lost = {}, {}, set()
        self._errands.clear()
        for actor in self.pool.actors:
            actor.address = ""

    def place(self, agents: Collection[int], coming: Collection[int]) -> None:
        """Starting a process costs more than a slot's work, so an actor whose pass is over takes a rising satellite."""
        self.homes = {name: actor for name, actor in self.homes.items() if name in agents}
        load = Counter(actor for actor in self.homes.values() if not actor.for_controller)
        allowed = self.pool.actors_for(max(len(set(own) - {CONTROLLER}) for own in (agents, coming)), len(load))
        for name in sorted(set(agents) - self.homes.keys()):
            if name == CONTROLLER:
                self.homes[name] = self._free_actor(for_controller=True)
            else:
                self.homes[name] = self._free_actor(False) if len(load) < allowed else min(load, key=load.__getitem__)
                load[self.homes[name]] += 1
        for _ in range(allowed - len(load) - len(self._spare(for_controller=False))):
            self._enlist(self.pool.start(for_controller=False))
        self._settled = False

    def tell(self, agents: Iterable[int], call_for: Callable[[list[int]], Call[None]]) -> None:
        for actor, own in self._groups(agents).items():
            self._errands[actor].calls.append(call_for(own))

    def each(self, agents: Iterable[int], call_for: Callable[[list[int]], Call[Returned]]) -> list[Returned]:
        self._settle()
        groups = self._groups(agents)
        for actor, own in groups.items():
            self._errands[actor].calls.append(call_for(own))
        return self._run(groups)

    def _run(self, actors: Iterable[Actor]) -> list[Any]:
        if self.pool.sockets:
            answers = self._run_by_wire({actor: actor.wire for actor in actors if actor.wire})
        else:
            answers = self._gather({a: a.ask(Station.run, self._errands.pop(a).packed()) for a in actors})
        at, results = {actor.address: actor for actor in self.homes.values()}, []
        for sender, answer in answers.items():
            result, told = pickle.loads(answer)
            results.append(result)
            for receiver, count in ((at[address], count) for address, count in told.items() if address in at):
                receiver.heard[sender.address] += count
                self._errands[receiver].expected[sender.address] = receiver.heard[sender.address]
        return results

    def _run_by_wire(self, wires: Mapping[Actor, Wire]) -> dict[Actor, bytes]:
        """As `_gather`. Every answer is read before an error is raised, so that none is left on a wire."""
        answers, errors, deadline = {}, [], time.monotonic() + self.pool.cluster.timeout_s
        for actor, wire in wires.items():
            wire.send(self._errands.pop(actor).packed(), deadline)
        for actor, wire in wires.items():
            try:
                answer = wire.receive(deadline)
            except Dead:
                self._replace(actor, working=True)
                continue
            if isinstance(answer, Exception):
                errors.append(answer)
            else:
                answers[actor] = answer
        if errors:
            raise errors[0]
        return answers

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
        """Without those that are lost, whose new hosts know nothing of them."""
        groups = defaultdict(list)
        for name in sorted(set(agents) - self._lost):
            groups[self.homes[name]].append(name)
        return groups

    def _settle(self) -> None:
        """If homes have changed: wait for the actors, and tell each where all the agents live, before any sends."""
        for _ in range(6):
            if self._settled:
                return
            self._settled, actors = True, set(self.homes.values())
            starting = {actor: self._starting.pop(actor) for actor in actors if actor in self._starting}
            with stage(f"waiting for Ray to start actors: {len(starting)}"):
                for actor, address in self._gather(starting, working=False).items():
                    actor.address = address
            if self._settled:
                directory = {name: actor.address for name, actor in self.homes.items()}
                for actor in actors:
                    self._errands[actor].homes = [name for name in directory if self.homes[name] is actor], directory
                self._run(actors | {actor for actor, own in self._errands.items() if own.calls})
        raise RunError(NO_ACTORS)

    def _gather(self, calls: Mapping[Actor, Any], working: bool = True) -> dict[Actor, Any]:
        """The results that come in time. Every other actor is replaced, and its agents count as lost."""
        results, timeout_s = {}, self.pool.cluster.timeout_s
        deadline = time.monotonic() + (timeout_s if working else max(timeout_s, 120))
        with contextlib.suppress(RayError):
            return dict(zip(calls, ray.get(list(calls.values()), timeout=deadline - time.monotonic()), strict=True))
        for actor, pending in calls.items():
            try:
                results[actor] = ray.get(pending, timeout=max(deadline - time.monotonic(), 0.01))
            except RayTaskError as error:
                raise cause_of(error) from None
            except (GetTimeoutError, RayError):
                self._replace(actor, working)
        return results

    def _replace(self, dead: Actor, working: bool) -> None:
        """One that never started has lost nothing, and its errands pass to the next."""
        self.pool.kill([dead])
        self._starting.pop(dead, None)
        errands, agents = self._errands.pop(dead, None), [name for name, own in self.homes.items() if own is dead]
        for others in self._errands.values():  # what it had not yet sent off will never come
            others.expected.pop(dead.address, None)
        if not agents:
            return
        heir, self._settled = self._free_actor(dead.for_controller), False
        self.homes |= dict.fromkeys(agents, heir)
        if working:
            self._lost.update(agents)
        elif errands is not None:
            self._errands[heir].calls += errands.calls

    def _spare(self, for_controller: bool) -> list[Actor]:
        busy = set(self.homes.values())
        return [actor for actor in self.pool.actors if actor.for_controller == for_controller and actor not in busy]

    def _free_actor(self, for_controller: bool) -> Actor:
        return self._enlist(next(iter(self._spare(for_controller)), None) or self.pool.start(for_controller))

    def _enlist(self, actor: Actor) -> Actor:
        if not actor.address and actor not in self._starting:
            actor.heard.clear()
            self._starting[actor] = actor.ask(Station.begin, self.pool.membership)
        return actor
