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
from typing import Any, Literal

import psutil

from ...sims.errors import InputError, RunError, quote
from ...sims.progress import stage
from ..build import build_name
from .address import find_head, is_loopback
from .environment import environment
from .loopback import guarded, joining_on_loopback
from .tokens import check_token_is_accepted, private_token, read_token

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would build a second environment
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "GRPC_VERBOSITY": os.environ.get("GRPC_VERBOSITY", "NONE"),
}
_PRIVATE = {
    "RAY_worker_niceness": "0",  # at Ray's low priority, any other program could make an actor miss a deadline
    "RAY_worker_maximum_startup_concurrency": "24",  # Ray would print a warning at four times as many workers
}
_CHECK_S = 30


@contextlib.contextmanager
def ray_session(address: str | None) -> Iterator[Literal["private", "joined"]]:
    """Ray, ready for use: the caller's own if it has started one, the cluster at `address`, or a private one."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        _check_workers()
        yield "joined"
        return
    with _private_ray() if address is None else _joined_ray(address):
        yield "private" if address is None else "joined"


def _init(**options: Any) -> None:
    import ray

    # Ray puts the working directory on the workers' import path, where a folder named `proto` or `agents` would
    # hide another project's package.
    with contextlib.chdir(os.path.dirname(sys.executable)):
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)


@contextlib.contextmanager
def _private_ray() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with stage("starting Ray"):
            stack.enter_context(environment(_QUIET | ONE_THREAD | _PRIVATE))
            stack.enter_context(guarded())
            stack.enter_context(private_token())
            scratch = stack.enter_context(_scratch_folder())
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
        yield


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
            _end(ours + _orphans(scratch))
            shutil.rmtree(scratch, ignore_errors=True)


def _belongs_to(process: psutil.Process, scratch: str) -> bool:
    """Whether a process, or one that started it, was given this Ray's folder."""
    with contextlib.suppress(psutil.Error):
        return any(scratch in " ".join(member.cmdline()) for member in (process, *process.parents()))
    return False


def _orphans(scratch: str) -> list[psutil.Process]:
    """The workers that a raylet was starting when it died. They would wait half a minute for it."""
    flag = f"--temp-dir={scratch}"
    return [process for process in psutil.process_iter(["cmdline"]) if flag in (process.info["cmdline"] or ())]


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
            stack.enter_context(environment(_QUIET))
            if is_loopback(head):
                stack.enter_context(joining_on_loopback())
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

        try:
            importlib.import_module("fairbeam.orchestrator.distributed.worker")
            return importlib.import_module("fairbeam.orchestrator.build").build_name()
        except ImportError as error:
            return f"no working fairbeam of this version ({error})"

    wanted, nodes, task = build_name(), live_nodes(), ray.remote(installed)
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
