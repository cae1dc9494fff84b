"""The Ray runtime, for both clocks: the driver calls the actors' hosts, and gives up those that die."""

import contextlib
import pickle
import time
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from ...agents.base import Settings
from ...proto.messages import Ranges
from ...sims.errors import RunError
from ...sims.scenario.keys import Cluster
from ..engine.runtime import Call, CallFor, Returned
from .pool import Actor, Pool, cause_of
from .probes import PATIENCE_S, POLL_S
from .worker import Request, Worker


class RayRuntime:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool

    def begin(self, settings: Settings, ranges: Ranges, cluster: Cluster, realtime: bool = False) -> None:
        self.pool.begin(settings, ranges, cluster, realtime)
        self._realtime, self._lost = realtime, set[int]()
        self._directory: dict[int, str | None] = {}
        self._unready: set[Actor] = set()
        """The actors that would refuse mail until they have had their pending calls."""

    def place(self, roster: set[int], coming: set[int], staying: Collection[int] = (), wait: bool = True) -> bool:
        """The directory names the coming agents too, so that most actors need no call of their own to learn of them."""
        before, homes = self.pool.homes, self.pool.place(roster, coming, staying, wait)
        self._directory = dict.fromkeys(coming) | {name: actor.address for name, actor in homes.items()}
        for name in roster & homes.keys():
            if before.get(name) is not homes[name] or not roster <= homes[name].directory.keys():
                self._unready.add(homes[name])
        return roster <= homes.keys()

    def tell(self, agents: Iterable[int], call_for: CallFor[Any]) -> None:
        for actor in self._queue(agents, call_for):
            if self._realtime:
                self._send(actor)

    def ask(self, agents: Iterable[int], call_for: CallFor[Returned], wait_s: float | None = None) -> list[Returned]:
        if self._realtime:  # every actor is asked, so that a spare one's death is seen too
            return self._gather(self._queue(agents, call_for, self.pool.ready), wait_s)
        unready, self._unready = self._unready.intersection(self.pool.actors), set()
        self._gather(unready)
        return self._gather(self._queue(agents, call_for))

    def check(self, unreachable: Collection[int]) -> None:
        self.pool.nodes.check(afresh=self._realtime)
        self._gather({self.pool.homes[name] for name in unreachable if name in self.pool.homes})
        for name in self.pool.homes.keys() & set(unreachable):
            raise RunError(
                f"agent {name} is alive, but other agents get no answer from {self.pool.homes[name].address}. Let the "
                "nodes reach each other on all TCP ports, or raise cluster.timeout_s."
            )

    def take_lost(self) -> set[int]:
        lost, self._lost = self._lost, set()
        return lost

    def processes(self) -> dict[int, tuple[str, int]]:
        return {name: (actor.address, actor.pid) for name, actor in self.pool.homes.items()}

    def _queue(self, agents: Iterable[int], call_for: CallFor[Any], also: Iterable[Actor] = ()) -> list[Actor]:
        groups = defaultdict(list, {actor: list[int]() for actor in also})
        for name in sorted(self.pool.homes.keys() & set(agents)):
            groups[self.pool.homes[name]].append(name)
        for actor, own in groups.items():
            asked: Call[Any] = call_for(own)
            actor.pending.append((asked.method, asked.arguments))
        return list(groups)

    def _send(self, actor: Actor) -> Any:
        news = None if actor.directory is self._directory else self._directory
        request: Request = actor.expected, news, actor.pending
        actor.expected, actor.directory, actor.pending = {}, self._directory, []
        return actor.ask(Worker.run, pickle.dumps(request, pickle.HIGHEST_PROTOCOL))

    def _gather(self, actors: Iterable[Actor], wait_s: float | None = None) -> list[Any]:
        """Have the actors run their pending calls. One that is dead, or silent for too long, loses its agents.

        So do all those of a node that is out of reach, as soon as one of them is silent.
        """
        pool, living = self.pool, len(self.pool.actors)
        timeout_s, asked_s = pool.cluster.timeout_s, time.monotonic()
        answers, results = self._answers({actor: self._send(actor) for actor in actors}, wait_s or timeout_s), []
        failed = [actor for actor, answer in answers.items() if not isinstance(answer, bytes)]
        if failed:
            pool.nodes.check(afresh=True)
            for node in pool.out_of_reach(0) & {actor.node for actor in failed}:
                self._lost |= pool.abandon(node)
        for actor, answer in answers.items():
            if isinstance(answer, bytes):
                result, told = pickle.loads(answer)
                results.append(result)
                actor.silent_since_s = None
                if not self._realtime and actor in pool.actors:
                    pool.count_batches(actor, told)
            elif actor in pool.actors:
                actor.silent_since_s = actor.silent_since_s or asked_s
                if answer is not None or wait_s is None or time.monotonic() - actor.silent_since_s > timeout_s:
                    self._lost |= pool.kill(actor)
        if len(pool.actors) < living and not self._realtime:
            self._gather(pool.ready)  # a lost node takes idle actors too, which must not be given an agent
        return results

    def _answers(self, calls: dict[Actor, Any], wait_s: float) -> dict[Actor, bytes | RayError | None]:
        """For each actor its answer, the error that says that it is dead, or None if it has not answered in time."""
        deadline_s, answers = time.monotonic() + wait_s, dict[Actor, bytes | RayError | None].fromkeys(calls)
        with contextlib.suppress(RayError):
            return dict(zip(calls, ray.get(list(calls.values()), timeout=min(wait_s, POLL_S)), strict=True))
        while True:
            awaited = [pending for actor, pending in calls.items() if actor in self.pool.actors]
            left_s = min(max(deadline_s - time.monotonic(), 0), POLL_S)
            done = set(ray.wait(awaited, num_returns=len(awaited), timeout=left_s)[0] if awaited else ())
            if len(done) == len(awaited) or time.monotonic() >= deadline_s:
                break
            self.pool.nodes.check()
            for node in self.pool.out_of_reach(PATIENCE_S):
                self._lost |= self.pool.abandon(node)
        for actor in (actor for actor, pending in calls.items() if pending in done):
            try:
                answers[actor] = ray.get(calls[actor])
            except RayTaskError as error:
                raise cause_of(error) from None
            except RayError as error:
                answers[actor] = error
        return answers
