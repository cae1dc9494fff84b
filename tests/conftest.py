import os
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import fairbeam
import pytest
from fairbeam.orchestrator.cli import commands as command_line
from hypothesis import HealthCheck, settings
from worlds import ROUGH, SMALL_FLAGS, small

pytest.register_assert_rewrite("mailbox_calls", "run_folders")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest file starts first. The one that takes the whole machine comes last."""
    items.sort(key=lambda item: {"test_ray.py": -1, "test_three_hosts.py": 1}.get(item.path.name, 0))


@pytest.fixture(scope="session")
def real():
    """The path of a real input file."""

    def find(name):
        folder = os.environ.get("FAIRBEAM_TEST_DATA")
        if not folder or not Path(folder, name).exists():
            pytest.skip(f"needs {name} in the folder that FAIRBEAM_TEST_DATA names")
        return Path(folder, name).absolute()

    return find


@pytest.fixture(scope="session")
def gpw(real):
    return real("gpw_v4_population_count_rev11_2020_15_min.tif")


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """The folder of a finished run on a rough network. Copy it before changing it."""
    return fairbeam.run(small(**ROUGH), out=tmp_path_factory.mktemp("run"), runtime="local").path


@pytest.fixture(autouse=True)
def unrendered_charts(request, monkeypatch):
    """Rendering Matplotlib's charts takes longer than most runs. They are built, but only `drawn` tests see them."""
    if not request.node.get_closest_marker("drawn"):
        monkeypatch.setattr("fairbeam.orchestrator.results.report.charts.as_svg", lambda figure: b"<svg/>")


@pytest.fixture(autouse=True)
def unsynced_files(monkeypatch):
    """Syncing is a tenth of a tiny run's time. test_durability.py checks it, and commands in other processes do it."""
    monkeypatch.setattr(os, "fsync", lambda handle: None)


@dataclass
class Exit:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["fairbeam", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            command_line.main()
        return Exit(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def quick(cli):
    """The same, on the small scenario and the local runtime. Later flags win."""
    return lambda command, *words: cli(command, "--runtime", "local", *SMALL_FLAGS, *words)
