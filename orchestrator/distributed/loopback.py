"""The guard that keeps a private Ray on loopback, and the only place that changes Ray.

It rests on private parts of Ray, so it checks them first.
"""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ...sims.errors import RunError
from .environment import environment

_CLUSTER_SWITCH = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
_LOOPBACK = {
    # Otherwise Ray finds "its" address by aiming a socket at a public DNS server, and listens on that.
    _CLUSTER_SWITCH: "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
}
_KNOWN_RAYS = "ray>=2.56,<2.62"
"""The versions that the guard is known to fit. Later ones are judged by the checks below."""
_KNOWN_PROCESSES = ("gcs_server", "log_monitor", "monitor", "raylet", "reaper")


class UnguardedRay(RunError):
    def __init__(self, reason: str) -> None:
        version = sys.modules["ray"].__version__
        self.finding = f"Ray {version}: fairbeam cannot keep this version from contacting outside addresses ({reason})"
        super().__init__(
            f"{self.finding}, so it starts no private Ray. Use --runtime local, which gives the same schedule, or "
            f"join a cluster with --address, or run: pip install '{_KNOWN_RAYS}'"
        )


@contextlib.contextmanager
def joining_on_loopback() -> Iterator[None]:
    """For a client of a cluster that is on loopback itself."""
    constants, switch = sys.modules.get("ray._private.ray_constants"), "ENABLE_RAY_CLUSTER"  # if it is imported already
    with (
        environment(_LOOPBACK),
        _replaced(constants, switch, False) if hasattr(constants, switch) else contextlib.nullcontext(),
    ):
        yield


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """While this holds, a Ray that is started listens on loopback and contacts nothing else.

    Raises `UnguardedRay`, having started nothing, if the installed Ray cannot be held to that.
    """
    with environment(_LOOPBACK):
        import ray  # noqa: F401  (a missing Ray is not a changed one)

        try:
            _check_address_switch()
            _check_api_server()
        except (ImportError, AttributeError, TypeError, OSError) as error:
            raise UnguardedRay(str(error)) from None
        from ray._private import node, ray_constants, services

        # The first is for a Ray that was imported earlier. The second removes the API server, which asks cloud
        # metadata addresses where it is, and has no switch. The third catches what the checks could not foresee.
        with (
            _replaced(ray_constants, "ENABLE_RAY_CLUSTER", False),
            _replaced(node.Node, "start_api_server", _switched_off(node.Node.start_api_server)),
            _replaced(services, "start_ray_process", _only_known_processes(services.start_ray_process)),
        ):
            yield


def _check_address_switch() -> None:
    """The switch must reach Ray's processes, and must be what decides a node's address."""
    from ray._private import ray_constants, services

    if ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR != _CLUSTER_SWITCH:
        raise UnguardedRay(f"it does not read {_CLUSTER_SWITCH}")
    _require_use(services.resolve_ip_for_localhost, "get_node_ip_address")
    _require_use(services.get_node_ip_address, "ENABLE_RAY_CLUSTER")
    _require_use(services.get_node_ip_address, "node_ip_address_from_perspective")
    # With the look-up replaced, asking Ray for its address opens no socket even if it ignores the switch.
    with (
        _replaced(ray_constants, "ENABLE_RAY_CLUSTER", False),
        _replaced(services, "node_ip_address_from_perspective", lambda *_, **__: "an outside address"),
    ):
        address = services.resolve_ip_for_localhost("127.0.0.1")
    if address not in ("127.0.0.1", "::1"):
        raise UnguardedRay(f"it would listen on {address}")


def _check_api_server() -> None:
    """The cloud queries must live in the API server, and a head must start that through the method we replace."""
    import ray
    from ray._private import node, services

    _require_use(node.Node.start_head_processes, "start_api_server")
    _require_use(node.Node.start_api_server, "start_api_server")  # the function of that name in `services`
    _require_use(services.start_api_server, "start_ray_process")
    if "process_type" not in inspect.signature(services.start_ray_process).parameters:
        raise UnguardedRay("start_ray_process is not told the kind of process")
    asker = Path(ray.__file__).parent / "dashboard/modules/usage_stats/usage_stats_head.py"
    if b"get_cluster_config_to_report" not in asker.read_bytes():
        raise UnguardedRay("its cloud queries have moved out of the API server")


def _require_use(function: Callable[..., Any], name: str) -> None:
    if name not in inspect.unwrap(function).__code__.co_names:
        raise UnguardedRay(f"{function.__name__} does not use {name}")


def _switched_off(function: Callable[..., Any]) -> Callable[..., None]:
    return functools.wraps(function)(lambda *_, **__: None)  # wrapped, so that a nested guard checks Ray's own


def _only_known_processes(start: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(start)
    def start_if_known(*arguments: Any, **options: Any) -> Any:
        kind = inspect.signature(start).bind(*arguments, **options).arguments["process_type"]
        if kind not in _KNOWN_PROCESSES:
            raise UnguardedRay(f'it would start a "{kind}" process')
        return start(*arguments, **options)

    return start_if_known


@contextlib.contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)
