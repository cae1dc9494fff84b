"""Starting Ray so that it stays on loopback and leaves nothing behind, or joining a cluster after checking it."""

import contextlib
import logging
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

import psutil

from ...sims.errors import InputError, RunError, quote
from ...sims.progress import stage
from .address import find_head, is_loopback
from .loopback import LOOPBACK, guarded
from .overrides import environment, replaced, replaced_if_present
from .tokens import check_token_is_accepted, private_token, read_token
from .warm_start import warm_workers

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would build a second environment
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "GRPC_VERBOSITY": os.environ.get("GRPC_VERBOSITY", "NONE"),
}
_PROMPT = {"RAY_worker_niceness": "0"}
"""Ray would run actors at a low priority, where any other program could make them miss a deadline."""
_CHECK_S = 30


@contextlib.contextmanager
def ray_session(address: str | None) -> Iterator[str | None]:
    """Ray, ready for use: the caller's own if it has started one, the cluster at `address`, or a private one.

    A private one comes with a folder that only this user can enter, and that is removed with it.
    """
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        _check_workers()
        yield None
        return
    with _private_ray() if address is None else _joined_ray(address) as scratch:
        yield scratch


def _init(**options: Any) -> None:
    import ray

    # Ray puts the working directory on the workers' import path, where a folder named `proto` or `agents` would
    # hide another project's package. Its listener would print warnings of "many workers" on standard output.
    with (
        contextlib.chdir(os.path.dirname(sys.executable)),
        replaced_if_present("ray._private.worker", "listen_error_messages", lambda *_: None),
    ):
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)


@contextlib.contextmanager
def _private_ray() -> Iterator[str]:
    with contextlib.ExitStack() as stack:
        with stage("starting Ray"):
            stack.enter_context(environment(_QUIET | ONE_THREAD | _PROMPT))
            stack.enter_context(guarded())
            stack.enter_context(private_token())
            for needless in ("start_monitor", "start_log_monitor"):  # for autoscaling, and for forwarding logs
                stack.enter_context(_without(needless))
            scratch = stack.enter_context(_scratch_folder())
            stack.enter_context(warm_workers(scratch))
            try:
                _init(
                    address="local",
                    include_dashboard=False,
                    object_store_memory=256 * 2**20,
                    _node_ip_address="127.0.0.1",
                    _temp_dir=scratch,
                )
            except (InputError, RunError):
                raise
            except Exception as error:  # Ray raises many kinds
                raise RunError(
                    "Ray did not start. If the machine is very busy, try again; or use --runtime local. Ray says: "
                    + " ".join(str(error).split())
                ) from None
        yield scratch


def _without(starter: str) -> contextlib.AbstractContextManager[None]:
    """Spare a second of starting one of Ray's processes, if this Ray has such a method."""
    from ray._private.node import Node

    return replaced(Node, starter, lambda *_, **__: None) if hasattr(Node, starter) else contextlib.nullcontext()


@contextlib.contextmanager
def _scratch_folder() -> Iterator[str]:
    """A folder for a private Ray. Afterwards it is gone, and so is every process that was given it."""
    import ray

    # A short path, since Ray's sockets live there.
    scratch = tempfile.mkdtemp(prefix="fairbeam-", dir="/tmp" if os.access("/tmp", os.W_OK) else None)
    others = set(psutil.Process().children(recursive=True))
    try:
        yield scratch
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
    with contextlib.ExitStack() as stack:
        with stage(f"joining Ray at {address}"):
            head = find_head(address)
            stack.enter_context(environment(_QUIET | (LOOPBACK if is_loopback(head) else {})))
            if is_loopback(head):  # for a Ray that was imported earlier
                stack.enter_context(replaced_if_present("ray._private.ray_constants", "ENABLE_RAY_CLUSTER", False))
            stack.callback(_leave)
            _join(head, place=f"--address {address}" + (f" ({head})" if head != address else ""))
        _check_workers()
        yield


def _join(head: str, place: str) -> None:
    read_token(place)
    check_token_is_accepted(head, place)
    try:
        _init(address=head)
    except Exception as error:  # Ray raises many kinds
        raise InputError(
            f"{place}: Ray refused to join. Run fairbeam on a node of the cluster, with the cluster's own token and "
            f"versions of Ray and Python. Ray says: {' '.join(str(error).split())}"
        ) from None


def _leave() -> None:
    import ray

    with _uninterrupted():
        ray.shutdown()


def live_nodes() -> list[Mapping[str, Any]]:
    import ray

    return sorted((node for node in ray.nodes() if node["Alive"]), key=lambda node: node["NodeID"])


@stage("checking that each Ray node has this fairbeam")
def _check_workers() -> None:
    import ray
    from ray.exceptions import RayError
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    def installed() -> str:  # travels by value, so that it runs where fairbeam is missing
        import importlib
        import importlib.metadata

        try:
            importlib.import_module("fairbeam.orchestrator.distributed.station")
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
