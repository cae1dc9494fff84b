"""Starting Ray so that it stays on loopback and leaves nothing behind, or joining a cluster after checking it."""

import contextlib
import logging
import os
import secrets
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

import psutil

from ...sims.errors import InputError, RunError, quote

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would build a second environment
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "GRPC_VERBOSITY": os.environ.get("GRPC_VERBOSITY", "NONE"),
}
LOOPBACK = {
    # Otherwise Ray finds "its" address by aiming a socket at a public DNS server, and listens on that.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
}
_CHECK_S = 30
_PROCESS_TOKEN = secrets.token_hex(32)
"""Ray reads its token once in a process, so every private Ray of this process has the same."""


@contextlib.contextmanager
def ray_session(address: str | None) -> Iterator[None]:
    """Ray, ready for use: the caller's own if it has started one, the cluster at `address`, or a private one."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        _check_workers()
        yield
        return
    with _private_ray() if address is None else _joined_ray(address):
        yield


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """While this holds, a Ray that is started listens on loopback and contacts nothing else."""
    with _environment(_QUIET | LOOPBACK | ONE_THREAD):
        from ray._private import node, ray_constants

        # The first is for a Ray that was imported earlier. The second removes the API server, which asks cloud
        # metadata addresses where it is, and has no switch.
        with (
            _replaced(ray_constants, "ENABLE_RAY_CLUSTER", False),
            _replaced(node.Node, "start_api_server", lambda *_, **__: None),
        ):
            yield


@contextlib.contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set some variables for a while. Afterwards those that Ray has set meanwhile are gone too."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextlib.contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """Replace an attribute for a while. It must exist."""
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


def _init(**options: Any) -> None:
    import ray
    from ray._private import worker

    # Ray puts the working directory on the workers' import path, where a folder named `proto` or `agents` would
    # hide another project's package. Its listener would print warnings of "many workers" on standard output.
    with (
        contextlib.chdir(os.path.dirname(sys.executable)),
        _replaced(worker, "listen_error_messages", lambda *_: None),
    ):
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)


@contextlib.contextmanager
def _private_ray() -> Iterator[None]:
    # A short path, since Ray's sockets live there. The token would otherwise be written to the home folder.
    scratch = tempfile.mkdtemp(prefix="fairbeam-", dir="/tmp" if os.access("/tmp", os.W_OK) else None)
    others = set(psutil.Process().children(recursive=True))
    with _environment({"RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or _PROCESS_TOKEN}), guarded():
        import ray

        try:
            _init(
                address="local",
                include_dashboard=False,
                object_store_memory=256 * 2**20,
                _node_ip_address="127.0.0.1",
                _temp_dir=scratch,
            )
            yield
        finally:
            with _uninterrupted():
                started = [child for child in psutil.Process().children(recursive=True) if child not in others]
                ours = [child for child in started if _belongs_to(child, scratch)]
                ray.shutdown()
                _end(ours)
                shutil.rmtree(scratch, ignore_errors=True)


def _belongs_to(process: psutil.Process, scratch: str) -> bool:
    """Whether a process, or one that started it, was given this Ray's folder."""
    with contextlib.suppress(psutil.Error):
        return any(scratch in " ".join(member.cmdline()) for member in (process, *process.parents()))
    return False


def _end(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(processes, timeout=1)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """A second Ctrl-C must not cut the clean-up short."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextlib.contextmanager
def _joined_ray(address: str) -> Iterator[None]:
    host = "" if address == "auto" else _check_address(address)
    with _environment(_QUIET | (LOOPBACK if host in ("localhost", "127.0.0.1") else {})):
        import ray

        try:
            try:
                _init(address=address)
            except Exception as error:  # Ray raises many kinds
                raise InputError(
                    f"--address {address}: Ray refused to join ({' '.join(str(error).split())[:300]}). It needs the "
                    "same Ray and Python as here, and RAY_AUTH_TOKEN must hold its token, if it has one."
                ) from None
            _check_workers()
            yield
        finally:
            with _uninterrupted():
                ray.shutdown()


def _check_address(address: str) -> str:
    """Ray would try a dead address for minutes."""
    host, _, port = address.rpartition(":")
    if "//" in address or not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(
            f"--address: {quote(address)} is not HOST:PORT. Give the head's address, such as head:6379, or auto, "
            "and run fairbeam on a node of the cluster."
        )
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=3) as connection:
            # Ray's head speaks HTTP/2: it answers the greeting with a SETTINGS frame.
            connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0")
            if connection.recv(9)[3:4] != b"\4" and os.environ.get("RAY_USE_TLS", "0").lower() in ("0", "false"):
                raise OSError("another program listens there")
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"--address {address}: no Ray head answers ({getattr(error, 'strerror', None) or error}). Start one, "
            "check the port (6379 by default), or leave --address out to run on this machine."
        ) from None
    return host


def live_nodes() -> list[Mapping[str, Any]]:
    import ray

    return sorted((node for node in ray.nodes() if node["Alive"]), key=lambda node: node["NodeID"])


def _check_workers() -> None:
    import ray
    from ray.exceptions import RayError
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    def installed() -> str:  # travels by value, so that it runs where fairbeam is missing
        import importlib
        import importlib.metadata

        try:
            importlib.import_module("fairbeam.orchestrator.distributed.transport")
            return "fairbeam " + importlib.metadata.version("fairbeam")
        except ImportError as error:
            return f"no working fairbeam ({error})"

    wanted, nodes, task = f"fairbeam {version('fairbeam')}", live_nodes(), ray.remote(installed)
    places = (NodeAffinitySchedulingStrategy(node["NodeID"], soft=False) for node in nodes)
    for node, answer in zip(
        nodes, [task.options(num_cpus=0, scheduling_strategy=at).remote() for at in places], strict=True
    ):
        try:
            found = ray.get(answer, timeout=_CHECK_S)
        except RayError as error:
            raise RunError(
                f"Ray node {node['NodeManagerAddress']} runs no task ({quote(error)}). Restart it."
            ) from None
        if found != wanted:
            raise InputError(
                f"Ray node {node['NodeManagerAddress']} has {found}, but this is {wanted}. Install the same on all."
            )
