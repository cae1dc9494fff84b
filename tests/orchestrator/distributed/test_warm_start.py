"""A worker that is copied from the warm process. No test here starts Ray."""

import json
import os
import subprocess
import sys

import psutil
import pytest
from fairbeam.orchestrator.distributed import warm_request, warm_start

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are copied on Linux only")

WORKER = """
import json, os, random, sys
print(json.dumps([sys.argv[1:], os.environ["ONLY_HERE"], os.getcwd(), "pyarrow" in sys.modules, random.random()]))
"""


def start_worker(address, folder):
    (folder / "worker.py").write_text(WORKER)
    variables = {warm_request.PARENT: address, warm_request.SCRIPT: str(folder / "worker.py"), "ONLY_HERE": "é"}
    line = [sys.executable, warm_request.__file__, "--node", "a b"]
    done = subprocess.run(line, env=os.environ | variables, cwd=folder, capture_output=True, check=True, timeout=60)
    return json.loads(done.stdout)


def test_a_copy_stands_as_the_process_that_asked_and_without_a_parent_the_worker_starts_by_itself(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    address, others = "warm", set(psutil.Process().children())
    with warm_start._parent(address):
        first, second = start_worker(address, tmp_path), start_worker(address, tmp_path)
    alone = start_worker(address, tmp_path)
    assert first[:3] == second[:3] == alone[:3] == [["--node", "a b"], "é", str(tmp_path)]
    assert first[3] and not alone[3] and first[4] != second[4]
    assert set(psutil.Process().children()) <= others


def test_the_parent_ends_when_its_driver_is_killed(tmp_path):
    code = f"import {warm_start.__name__} as w\nwith w._parent('warm'): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with psutil.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as driver:
        driver.stdout.readline()
        (parent,) = driver.children()
        driver.kill()
    assert psutil.wait_procs([parent], timeout=60)[1] == []
