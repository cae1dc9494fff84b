"""The process of which a private Ray's workers are copies; see `warm_start.py`.

It must open no channel and start no Ray, since neither survives a fork.
"""

import contextlib
import gc
import importlib
import marshal
import os
import runpy
import select
import signal
import socket
import sys

from .warm_request import STARTED, STREAMS

_MODULES = (
    "ray._private.workers.default_worker",
    f"{__package__}.station",
    # Ray and Arrow load the rest at an actor's first call.
    "ray._common.pydantic_compat",
    "ray._common.usage.usage_lib",
    "ray._private.arrow_serialization",
    "pydantic.v1",
    "pyarrow.json",
    "numpy.ma",
)


def _wait_to_be_copied(listener: socket.socket) -> socket.socket | None:
    """Returns a request in each copy. In the parent it returns None, once the driver has gone."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # a copy that ends leaves no zombie
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        request, _ = listener.accept()
        if os.fork() == 0:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return request
        request.close()
    return None


def _take_over(request: socket.socket) -> None:
    """Stand as the process that asked stood: with its streams, arguments, variables and folder."""
    for stream, given in zip(STREAMS, socket.recv_fds(request, 1, len(STREAMS))[1], strict=True):
        os.dup2(given, stream)
        os.close(given)
    with request.makefile("rb") as rest:
        sys.argv, variables, folder = marshal.loads(rest.read())
    os.environ.clear()
    os.environ.update(variables)
    os.chdir(folder)
    os.setpgid(0, 0)  # Ray may end a worker's whole group
    request.sendall(STARTED)


def main() -> None:
    gc.disable()
    for name in _MODULES:
        with contextlib.suppress(ImportError):  # another version may have it under another name
            importlib.import_module(name)
    gc.freeze()  # a collection in a copy would write to every page, and so unshare it
    gc.enable()
    with socket.socket(fileno=int(sys.argv[-1])) as listener:
        request = _wait_to_be_copied(listener)
    if request is not None:
        with request:
            _take_over(request)
        runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main()
