"""Many runs of which only the slots' figures are kept: in parallel as Ray tasks, and each only once."""

import contextlib
import hashlib
import itertools
import json
import logging
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa

from ...agents.base import Policy, Settings
from ...sims.building import build_world
from ...sims.errors import InputError, RunError, quote
from ...sims.inputs import hash_inputs
from ...sims.scenario.keys import Scenario
from ...sims.world import World
from ..build import build_digest
from ..engine.lateness import late_computing
from ..engine.reach import warn_before_running
from ..engine.runtime import LocalRuntime
from ..engine.settings import settings_for
from ..engine.simulation import simulate
from ..store.folder import read_table
from ..store.tables import BY_SLOT
from ..store.writer import write_table
from .runtimes import Options, started_ray

log = logging.getLogger("fairbeam")

Key = TypeVar("Key")
Done = TypeVar("Done")


@dataclass(frozen=True)
class Point:
    scenario: Scenario
    policy: Policy

    @cached_property
    def inputs(self) -> dict[str, str]:
        return hash_inputs(self.scenario)

    def name(self) -> str:
        """It follows what was asked for: the scenario, the content of its files, and the policy's name."""
        identity = json.dumps([self.scenario.resolved() | {"cluster": None}, self.inputs, self.policy.name])
        return f"{self.policy.folder}-{hashlib.sha256(identity.encode()).hexdigest()[:20]}"

    def file_name(self) -> str:
        return f"{self.name()}-{build_digest()[:12]}.parquet"


def run_point(world: World, settings: Settings) -> pa.Table:
    rows = [{"slot": outcome.slot, **outcome.figures} for outcome in simulate(world, settings, LocalRuntime())]
    return pa.Table.from_pylist(rows, BY_SLOT["slots"])


def run_points(points: Sequence[Point], folder: Path, options: Options) -> list[pa.Table]:
    """Each point's `slots` table. Those that this build has left in `folder` are not run again.

    A user's policy always is: nothing can show that its code, and all that it imports or reads, is unchanged.
    """
    paths = [folder / point.file_name() for point in points]
    tables: dict[Path, pa.Table] = {}
    for path, point in zip(paths, points, strict=True):
        if not settings_for(point.scenario, point.policy, stored=True).plugins:
            with contextlib.suppress(InputError):
                tables[path] = read_table(path, "slots")
    todo = {path: point for path, point in zip(paths, points, strict=True) if path not in tables}
    late = (late_computing(point.scenario, settings_for(point.scenario, point.policy, stored=True)) for point in points)
    for warning in dict.fromkeys(itertools.chain.from_iterable(late)):  # before the first point, not hours later
        log.warning(warning)
    options.progress("points", len(tables), len(set(paths)))
    options.runtime_for(points[0].scenario)
    with contextlib.closing(_finished(todo, options)) as finished:
        for path, table in finished:
            write_table(path, table)
            tables[path] = table
            options.progress("points", len(tables), len(set(paths)))
    return [tables[path] for path in paths]


def _job(point: Point) -> tuple[World, Settings]:
    world, settings = build_world(point.scenario), settings_for(point.scenario, point.policy)
    if world.inputs != point.inputs:
        raise InputError("an input file has changed while the points were running. Start again with --resume.")
    warn_before_running(world, settings)
    return world, settings


def _finished(todo: Mapping[Path, Point], options: Options) -> Generator[tuple[Path, pa.Table], None, None]:
    if not todo:
        return
    first, *rest = todo
    jobs = itertools.chain([(first, _job(todo[first]))], ((path, _job(todo[path])) for path in rest))
    with started_ray(options, todo[first].scenario) as ray:  # bad input has shown before Ray starts
        timeout_s = max(point.scenario.cluster.timeout_s * point.scenario.slots for point in todo.values())
        if ray:
            yield from on_ray(run_point, _shipped(jobs), timeout_s)
        else:
            yield from ((path, run_point(*job)) for path, job in jobs)


def _shipped(jobs: Iterator[tuple[Path, tuple[World, Settings]]]) -> Iterator[tuple[Path, tuple[World, Settings]]]:
    from ..distributed.pool import ship_by_value

    for path, (world, settings) in jobs:
        ship_by_value(settings)
        yield path, (world, settings)


def on_ray(
    work: Callable[..., Done], jobs: Iterator[tuple[Key, tuple[Any, ...]]], timeout_s: float
) -> Iterator[tuple[Key, Done]]:
    """A task for each job's arguments. Results come as they finish, and jobs are drawn only as CPUs fall free."""
    import ray
    from ray.exceptions import RayError, RayTaskError

    from ..distributed.pool import cause_of

    task, running = ray.remote(num_cpus=1, max_retries=3)(work), dict[Any, Key]()
    while True:
        room = int(ray.cluster_resources().get("CPU", 0)) + 1 - len(running)
        for key, arguments in itertools.islice(jobs, max(room, 0)):
            running[task.remote(*arguments)] = key
        if not running:
            return
        done, _ = ray.wait(list(running), timeout=timeout_s)
        if not done:
            raise RunError("no point finished in time. Give the cluster free CPUs, or raise cluster.timeout_s.")
        try:
            result = ray.get(done[0])
        except RayTaskError as error:
            raise cause_of(error) from None
        except RayError as error:
            raise RunError(f"a point's task keeps dying ({quote(error)}). Give it more memory.") from None
        yield running.pop(done[0]), result
