"""Starting the runtime that a run asks for, and removing it afterwards."""

import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..engine.runtime import FreeLocalRuntime, FreeRuntime, LocalRuntime, Runtime

if TYPE_CHECKING:
    from ..distributed.pool import Pool


@contextlib.contextmanager
def stepped_runtime(kind: str, address: str | None) -> Iterator[Runtime]:
    if kind == "local":
        yield LocalRuntime()
        return
    with _pool(address) as pool:
        from ..distributed.actors import RayRuntime

        yield RayRuntime(pool)


@contextlib.contextmanager
def free_runtime(kind: str, address: str | None) -> Iterator[FreeRuntime]:
    if kind == "local":
        with contextlib.closing(FreeLocalRuntime()) as runtime:
            yield runtime
        return
    with _pool(address) as pool:
        from ..distributed.free_actors import FreeRayRuntime

        yield FreeRayRuntime(pool)


@contextlib.contextmanager
def _pool(address: str | None) -> Iterator["Pool"]:
    """Only a private Ray is known to stay on loopback, so on any other the actors use TLS."""
    from ..distributed.cluster import ray_session

    with ray_session(address) as scratch:
        from ..distributed.pool import Pool

        sockets = scratch if os.name == "posix" else None
        with contextlib.closing(Pool(secure=scratch is None, sockets=sockets)) as pool:
            yield pool
