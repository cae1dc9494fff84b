"""The guard, judged by what it sets. No test here starts a process of Ray's."""

import os

import pytest
import ray
from fairbeam import RunError, open_run
from fairbeam.orchestrator.distributed.loopback import guarded
from ray._private import node, ray_constants, services
from worlds import SMALL_FLAGS


def test_the_guard_sets_what_keeps_ray_on_loopback_and_puts_it_back(monkeypatch):
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "1")
    monkeypatch.setattr(ray_constants, "ENABLE_RAY_CLUSTER", True)
    with guarded(), guarded():
        assert os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == os.environ["RAY_USAGE_STATS_ENABLED"] == "0"
        assert ray_constants.ENABLE_RAY_CLUSTER is False and node.Node.start_api_server(None) is None
    assert ray_constants.ENABLE_RAY_CLUSTER is True and os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "1"


def test_the_guard_starts_no_process_of_an_unknown_kind():
    with guarded(), pytest.raises(RunError, match='would start a "telemetry" process'):
        services.start_ray_process(["true"], "telemetry", fate_share=False)


def unrelated(*_):
    return "127.0.0.1"


def ignores_the_switch(address=None):
    return (ray_constants.ENABLE_RAY_CLUSTER, services.node_ip_address_from_perspective(address))[1]


@pytest.mark.parametrize(
    ("owner", "name", "value", "reason"),
    [
        (node.Node, "start_api_server", None, "start_api_server"),
        (node.Node, "start_head_processes", unrelated, "does not use start_api_server"),
        (ray_constants, "ENABLE_RAY_CLUSTER", None, "ENABLE_RAY_CLUSTER"),
        (ray_constants, "ENABLE_RAY_CLUSTERS_ENV_VAR", "RAY_RENAMED", "does not read RAY_ENABLE"),
        (services, "get_node_ip_address", unrelated, "does not use ENABLE_RAY_CLUSTER"),
        (services, "get_node_ip_address", ignores_the_switch, "would listen on an outside address"),
        (ray, "__file__", "/nowhere/__init__.py", "usage_stats_head.py"),
    ],
)
def test_a_ray_that_has_changed_is_not_started(owner, name, value, reason, cli, monkeypatch):
    monkeypatch.setattr(ray, "is_initialized", lambda: False)
    monkeypatch.setattr(ray, "init", lambda **_: pytest.fail("Ray was started"))
    if value is None:
        monkeypatch.delattr(owner, name)
    else:
        monkeypatch.setattr(owner, name, value)
    result = cli("run", "--runtime", "ray", *SMALL_FLAGS)
    assert result.code == 1 and reason in result.err
    assert "--runtime local" in result.err and "--address" in result.err and "pip install 'ray" in result.err


@pytest.mark.parametrize("command", [["run"], ["sweep", "--policy", "onboard"]])
def test_unless_ray_was_asked_for_by_name_the_work_goes_on_without_it(command, cli, monkeypatch):
    monkeypatch.setattr(ray, "is_initialized", lambda: False)
    monkeypatch.setattr(ray, "init", lambda **_: pytest.fail("Ray was started"))
    monkeypatch.delattr(node.Node, "start_api_server")
    result = cli(*command, *SMALL_FLAGS, "--slots", 1, "--out", "o")
    assert result.code == 0 and "warning: Ray" in result.err and "runs on the local runtime" in result.err
    assert command != ["run"] or open_run("o").record["runtime"] == "local"
    assert cli(*command, *SMALL_FLAGS, "--set", "cluster.runtime=ray").code == 1
