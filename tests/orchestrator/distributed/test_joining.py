"""Clusters that `ray start` makes, by the commands of docs/cluster.md, on loopback."""

import contextlib
import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fairbeam
import psutil
import pytest
from fairbeam import InputError
from fairbeam.orchestrator.distributed import tokens
from locations import COMMAND, ROOT, TESTS
from ray.scripts.scripts import cli as ray_command
from worlds import SMALL_FLAGS

pytestmark = [pytest.mark.slow, pytest.mark.live]

BLOCK = re.search(r"(?ms)^```sh\n(.*?)^```", (ROOT / "docs/cluster.md").read_text())[1].splitlines()
EXPORT, START_HEAD, START_WORKER, RUN = BLOCK


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Machine:
    """A shell with its own home and Ray folders, in which Ray contacts nothing outside."""

    def __init__(self, folder, export):
        self.folder, self.port = folder, free_port()
        self.head = f"127.0.0.1:{self.port}"
        (folder / "ray_bootstrap_config.yaml").write_text("{}")  # with this in HOME, Ray asks no cloud where it is
        variables = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | {
            "HOME": str(folder),
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache")),
            "PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}",
            "RAY_TMPDIR": str(folder),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
            "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        }
        listing = subprocess.check_output(["sh", "-ec", f"{export}\nenv -0"], env=variables, text=True)
        self.variables = dict(entry.split("=", 1) for entry in listing.split("\0") if entry)

    def words(self, line):
        return shlex.split(line.replace("head:6379", self.head), comments=True)

    def run(self, *words):
        done = subprocess.run(words, cwd=self.folder, env=self.variables, capture_output=True, text=True, timeout=240)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def run_python(self, program):
        preamble = f"import sys; sys.path.append({str(TESTS)!r}); HEAD = {self.head!r}\n"
        return self.run(sys.executable, "-c", preamble + PREAMBLE + program)

    @contextlib.contextmanager
    def running_head(self):
        words = [*self.words(START_HEAD), "--block", "--num-cpus=1", "--object-store-memory=100000000"]
        words += ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]
        words += [f"--port={self.port}", "--include-dashboard=false"]
        with tempfile.NamedTemporaryFile("r", dir=self.folder) as log:
            options = {"env": self.variables | {"PYTHONUNBUFFERED": "1"}, "stdout": log, "stderr": log}
            with subprocess.Popen(words, cwd=self.folder, start_new_session=True, **options) as process:
                try:
                    deadline = time.monotonic() + 120
                    while "Ray runtime started" not in (said := Path(log.name).read_text()):
                        assert process.poll() is None and time.monotonic() < deadline, said
                        time.sleep(0.1)
                    yield
                finally:
                    end_with_its_children(process)


def end_with_its_children(process):
    children = []
    with contextlib.suppress(psutil.Error, ProcessLookupError):
        children = psutil.Process(process.pid).children(recursive=True)  # workers have groups of their own
        os.killpg(process.pid, signal.SIGKILL)
    for child in children:
        with contextlib.suppress(psutil.Error):
            child.kill()


@contextlib.contextmanager
def cluster(export):
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:  # short: it holds sockets
        machine = Machine(Path(folder), export)
        with machine.running_head():
            yield machine


@pytest.fixture(scope="module")
def documented():
    with cluster(EXPORT) as machine:
        yield machine


PREAMBLE = """
import os, time
from fairbeam import InputError
from fairbeam.orchestrator.distributed.cluster import ray_session

def reached(address):
    with ray_session(address):
        import ray
        assert ray.get(ray.put(1)) == 1
        return "cluster" if "ground" in ray.cluster_resources() else "private"

def refusal(address):
    began = time.monotonic()
    try:
        reached(address)
    except InputError as error:
        assert time.monotonic() - began < 15
        return str(error)
    raise AssertionError("it joined")
"""


def test_the_documented_commands_start_a_head_and_run_on_it(documented):
    small = [*SMALL_FLAGS, "--slots", "1", "--set", "cluster.max_actors=1", "--policy", "ground-market"]
    documented.run(*documented.words(RUN), *small, "--out", "o")
    record = json.loads((documented.folder / "o/ground-market/run.json").read_text())
    assert record["runtime"] == "ray"


def test_the_service_runs_on_a_cluster(documented):
    keys = [word for key in ("slot_s=2", "frame_ms=10", "cluster.max_actors=1") for word in ("--set", key)]
    documented.run(COMMAND, "serve", "--address", documented.head, "--out", "s", *SMALL_FLAGS, *keys, "--slots", "3")
    assert "3 slots verified" in documented.run(COMMAND, "verify", "s")
    assert len(fairbeam.open_run(documented.folder / "s").table("schedule"))


def test_the_documented_command_for_a_worker_parses():
    # `ray start` adds no node while the switch that keeps Ray on loopback is set.
    _, name, *words = shlex.split(START_WORKER, comments=True)
    assert ray_command.commands[name].make_context(name, words).params["address"] == "head:6379"


def test_one_process_uses_private_rays_and_a_cluster_in_any_order(documented):
    stages = documented.run_python("""
from fairbeam.sims import progress

class Printed(list):
    def append(self, stage):
        print(stage.what)
        super().append(stage)

progress._running = Printed()
token = os.environ.pop("RAY_AUTH_TOKEN")
assert reached(None) == "private"
assert "finds no token" in refusal(HEAD)
os.environ["RAY_AUTH_TOKEN"] = "wrong"
assert "does not accept the token in RAY_AUTH_TOKEN" in refusal(HEAD)
os.environ["RAY_AUTH_MODE"] = "disabled"
assert "Set RAY_AUTH_MODE=token" in refusal(HEAD)
os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=token)
assert reached("auto") == "cluster"

del os.environ["RAY_AUTH_TOKEN"]
with open("token", "w") as file:
    file.write(token)
os.environ["RAY_AUTH_TOKEN_PATH"] = os.path.abspath("token")
assert reached(None) == "private"
import ray
ray.init(HEAD)
assert reached(None) == "cluster"
""")
    assert "starting Ray" in stages and "joining Ray at auto" in stages and "each Ray node" in stages


def test_a_cluster_with_no_token_is_joined_by_the_messages_cure_and_by_a_ray_that_cannot_be_guarded():
    with cluster("export RAY_AUTH_MODE=disabled") as machine:
        machine.run_python("""
os.environ["RAY_AUTH_MODE"] = "token"
assert refusal(HEAD).endswith("set RAY_AUTH_MODE=disabled.")
import ray
if tuple(map(int, ray.__version__.split(".")[:2])) >= (2, 61):  # older heads ignore a token that they do not need
    os.environ["RAY_AUTH_TOKEN"] = "needless"
    assert refusal(HEAD).endswith("set RAY_AUTH_MODE=disabled.")
os.environ["RAY_AUTH_MODE"] = "disabled"
del ray._private.node.Node.start_api_server
assert reached(HEAD) == "cluster"
""")


def test_a_ray_that_cannot_read_its_token_again_says_so_at_once(monkeypatch):
    monkeypatch.delattr("ray._raylet.Config")
    monkeypatch.setattr(tokens, "_first_read", {})
    monkeypatch.setenv("RAY_AUTH_TOKEN", "first")
    tokens.read_token("a private Ray")
    tokens.read_token("a private Ray")
    monkeypatch.setenv("RAY_AUTH_TOKEN", "second")
    with pytest.raises(InputError, match=r"head:6379: .* Use a new process"):
        tokens.read_token("--address head:6379")
