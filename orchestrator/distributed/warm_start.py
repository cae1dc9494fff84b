"""Starting a private Ray's workers as copies of one process that has already imported what they need.

Imports are most of an actor's start, and most of its memory. Ray is given `warm_request.py` to run in place of its
worker's script, and that asks `warm_parent.py` for a copy. If no copy comes, the worker starts in Ray's own way.
"""

import contextlib
import functools
import inspect
import os
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from . import warm_request
from .overrides import environment, replaced

_TRIED_RAYS = ("2.61.",)
"""Only a trial shows whether a Ray's workers survive the fork. Those of 2.56 do not, and nor do macOS's libraries."""


@contextlib.contextmanager
def warm_workers(scratch: str) -> Iterator[None]:
    """For a Ray that is started within this. `scratch` is a folder that no other user can enter."""
    import ray
    from ray._private import services

    if sys.platform != "linux" or not ray.__version__.startswith(_TRIED_RAYS):
        yield
        return
    address = os.path.join(scratch, "warm")
    with _parent(address), replaced(services, "start_raylet", _asking_for_copies(services.start_raylet, address)):
        yield


@contextlib.contextmanager
def _parent(address: str) -> Iterator[None]:
    """It listens from the first moment, so a request that comes during its imports waits for them."""
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen(socket.SOMAXCONN)
        words = [sys.executable, "-P", "-m", f"{__package__}.warm_parent", address, str(listener.fileno())]
        process = subprocess.Popen(
            words,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            cwd=Path(address).parent,
            start_new_session=True,  # Ctrl-C is for the driver
        )
    with process:
        try:
            yield
        finally:
            process.kill()


def _asking_for_copies(start_raylet: Callable[..., Any], address: str) -> Callable[..., Any]:
    @functools.wraps(start_raylet)
    def start(*arguments: Any, **options: Any) -> Any:
        given = inspect.signature(start_raylet).bind(*arguments, **options)
        script, given.arguments["worker_path"] = given.arguments["worker_path"], warm_request.__file__
        with environment({warm_request.PARENT: address, warm_request.SCRIPT: script}):
            return start_raylet(*given.args, **given.kwargs)

    return start
