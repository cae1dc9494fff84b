"""A cluster of three hosts, each in a network namespace of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from locations import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.live]

TEST_HOSTS = ROOT.parent / "shared/test-hosts"


def test_on_three_hosts(tmp_path):
    if not os.access(TEST_HOSTS, os.X_OK) or os.geteuid() != 0:
        pytest.skip(f"needs root, and {TEST_HOSTS.name} to make the hosts")
    inner = [Path(sys.executable).with_name("pytest"), Path(__file__).with_name("on_three_hosts.py"), "-q"]
    words = [TEST_HOSTS, 3, *inner, "--tb=short", "-p", "no:cacheprovider", "--basetemp", tmp_path / "inner"]
    done = subprocess.run(list(map(str, words)), cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0 and "3 passed" in done.stdout, done.stdout + done.stderr
