"""The Ray runtime in real time. Once the clock runs, nothing here waits for an actor beyond a slot's grace."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from ...agents.base import Served, Settings
from ...proto.messages import Ranges
from ...sims.errors import RunError
from ...sims.network.delivery import CONTROLLER
from ...sims.progress import stage
from ...sims.scenario.keys import Cluster
from ..engine.pacer import Orders
from ..engine.runtime import Returns
from .pool import NO_ACTORS, Actor, Pool, cause_of
from .station import Station

log = logging.getLogger("fairbeam")

_SKEW_S = 0.1


class FreeRayRuntime:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.homes: dict[int, dict[int, Actor]] = {}
        """For the slots that are ordered and not yet judged, each agent's actor. An agent may have none for a while."""
        self._starting: dict[Actor, Any] = {}
        self._silent_since: dict[Actor, float] = {}
        self._wanted = 0

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster) -> None:
        self.pool.begin(settings, ranges, cluster)
        self.homes, self._starting, self._silent_since, self._wanted = {}, {}, {}, 0
        for actor in self.pool.actors:
            self._enlist(actor)

    def prepare(self, rosters: Collection[set[int]]) -> None:
        for _ in range(5):
            self._provide(rosters)
            with stage(f"waiting for Ray to start actors: {len(self._starting)}"):
                failures = self._admit(max(self.pool.cluster.timeout_s, 120))
            if not failures:
                if self._starting:
                    break
                return
        raise RunError(NO_ACTORS)

    def order(self, slot: int, roster: set[int], coming: set[int], orders_for: Callable[[list[int]], Orders]) -> None:
        self._admit(0)
        self._provide([roster, coming])
        self.homes[slot] = homes = self._house(slot, roster)
        directory = {name: actor.address for name, actor in homes.items()}
        for actor, own in self._groups(slot).items():
            actor.ask(Station.order, orders_for(own), directory)

    def unhoused(self, slot: int, roster: set[int]) -> bool:
        return not all(self.homes[slot].get(name) in self.pool.actors for name in roster)

    def processes(self, slot: int) -> dict[int, tuple[str, int]]:
        return {name: (actor.address, actor.pid) for name, actor in self.homes.get(slot, {}).items()}

    def collect(self, slot: int, wait_s: float) -> Returns:
        groups, returns, asked = self._groups(slot), Returns(), time.time()
        calls = {actor: actor.ask(Station.report, slot) for actor in groups}
        done = set(ray.wait(list(calls.values()), num_returns=len(calls), timeout=wait_s)[0])
        for actor, pending in calls.items():
            if pending in done:
                try:
                    returns.reports.append(ray.get(pending))
                    self._silent_since.pop(actor, None)
                    continue
                except RayTaskError as error:
                    raise cause_of(error) from None
                except RayError:
                    pass
            silent_s = time.monotonic() - self._silent_since.setdefault(actor, time.monotonic())
            if pending in done or silent_s > self.pool.cluster.timeout_s:
                returns.crashed.update(groups[actor])
                self._discard(actor)
        if not all(asked - _SKEW_S < report.made < time.time() + _SKEW_S for report in returns.reports):
            log.warning("The nodes' clocks differ, so their agents keep different deadlines. Run NTP on every node.")
        return returns

    def observe(self, slot: int, served: Mapping[int, Served]) -> None:
        for actor, own in self._groups(slot).items():
            if seen := {name: served[name] for name in own if name in served}:
                actor.ask(Station.observe, slot, seen)
        self.homes = {later: homes for later, homes in self.homes.items() if later >= slot}

    def _groups(self, slot: int) -> dict[Actor, list[int]]:
        """Every actor that is ready, so that a spare one's death is seen too."""
        groups = defaultdict(list, {actor: [] for actor in self.pool.actors if actor.address})
        for name, actor in sorted(self.homes[slot].items()):
            if actor in groups:
                groups[actor].append(name)
        return groups

    def _house(self, slot: int, roster: set[int]) -> dict[int, Actor]:
        """An agent stays where it is. A rising satellite takes the emptiest actor, and so shares only if it must."""
        known = self.homes.get(slot, {}) | {
            name: actor for name, actor in self.homes.get(slot - 1, {}).items() if actor in self.pool.actors
        }
        homes = {name: actor for name, actor in known.items() if name in roster and actor in self.pool.actors}
        ready = [actor for actor in self.pool.actors if actor.address and actor not in self._silent_since]
        load = Counter(homes.values())
        for name in sorted(roster - homes.keys()):
            if fitting := [actor for actor in ready if actor.for_controller == (name == CONTROLLER)]:
                homes[name] = min(fitting, key=load.__getitem__)
                load[homes[name]] += 1
        return homes

    def _provide(self, rosters: Collection[set[int]]) -> None:
        """Start the actors that the busiest slot so far needs, and one to spare."""
        have = Counter(actor.for_controller for actor in self.pool.actors)
        satellites = max(len(roster - {CONTROLLER}) for roster in rosters)
        allowed = self.pool.actors_for(satellites, have[False])
        self._wanted = max(self._wanted, allowed + (allowed == satellites and not self.pool.cluster.max_actors))
        needs_controller = any(CONTROLLER in roster for roster in rosters) and not have[True]
        for for_controller in [True] * needs_controller + [False] * (self._wanted - have[False]):
            self._enlist(self.pool.start(for_controller))

    def _enlist(self, actor: Actor) -> None:
        actor.address = ""
        self._starting[actor] = actor.ask(Station.begin_free, self.pool.membership, actor.for_controller)

    def _admit(self, wait_s: float) -> int:
        """Take in the actors that have become ready. Returns how many died instead."""
        done = set(ray.wait(list(self._starting.values()), num_returns=len(self._starting), timeout=wait_s)[0])
        failures = 0
        for actor in [actor for actor, pending in self._starting.items() if pending in done]:
            try:
                actor.address, actor.pid = ray.get(self._starting.pop(actor))
            except RayTaskError as error:
                raise cause_of(error) from None
            except RayError:
                failures += 1
                self._discard(actor)
        return failures

    def _discard(self, actor: Actor) -> None:
        self._silent_since.pop(actor, None)
        self.pool.kill([actor])
