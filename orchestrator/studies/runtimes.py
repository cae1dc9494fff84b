"""Starting the runtime that a run asks for, and removing it afterwards."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from ...agents.base import Settings
from ...sims.errors import InputError
from ...sims.scenario.keys import Scenario
from ..engine.runtime import LocalRuntime, Runtime

log = logging.getLogger("fairbeam")

Progress = Callable[[str, int, int], None]
"""Told what is being worked on, how many parts of it are done, and how many there are."""


@dataclass(frozen=True)
class Options:
    runtime: str | None = None
    """"ray" or "local". None leaves it to the scenario."""
    address: str | None = None
    realtime: bool = False
    resume: bool = False
    progress: Progress = lambda name, done, total: None

    def runtime_for(self, scenario: Scenario) -> str:
        if self.runtime not in (None, "ray", "local"):
            raise InputError(f'--runtime: there is no runtime "{self.runtime}". Use ray or local.')
        if self.address is not None and self.runtime == "local":
            raise InputError("--address joins a Ray cluster, which --runtime local does not use. Drop one of the two.")
        return self.runtime or ("ray" if self.address is not None else scenario.cluster.runtime)


@contextlib.contextmanager
def started_ray(options: Options, scenario: Scenario) -> Iterator[Literal["private", "joined"] | None]:
    """None if the work is to be done in this process."""
    if options.runtime_for(scenario) == "local":
        yield None
        return
    from ..distributed.cluster import ray_session
    from ..distributed.loopback import UnguardedRay

    with contextlib.ExitStack() as stack:
        try:
            kind = stack.enter_context(ray_session(options.address))
        except UnguardedRay as error:
            if options.runtime or "runtime" in scenario.cluster.model_fields_set:
                raise
            log.warning(f"{error.finding}, so this runs on the local runtime, which gives the same schedule.")
            kind = None
        yield kind


@contextlib.contextmanager
def started_runtime(
    options: Options, scenario: Scenario, runs: Sequence[Settings] = ()
) -> Iterator[tuple[str, Runtime]]:
    """With its name. Only a private Ray is known to stay on loopback, so on any other the actors use TLS."""
    with started_ray(options, scenario) as ray:
        if ray is None:
            with contextlib.closing(LocalRuntime()) as runtime:
                yield "local", runtime
            return
        from ..distributed.actors import RayRuntime
        from ..distributed.pool import Pool

        with contextlib.closing(Pool(secure=ray != "private", later=runs[1:])) as pool:
            yield "ray", RayRuntime(pool)
