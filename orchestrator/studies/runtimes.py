"""Starting the runtime that a run asks for, and removing it afterwards."""

import contextlib
import sys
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

    private = address is None and not ("ray" in sys.modules and sys.modules["ray"].is_initialized())
    with ray_session(address):
        from ..distributed.pool import Pool

        with contextlib.closing(Pool(secure=not private)) as pool:
            yield pool
