"""Run by `test_three_hosts.py` on host1, where `on K COMMAND` runs a command on host K. All ends with this process."""

import contextlib
import os
import re
import shlex
import subprocess
import time
from pathlib import Path

import fairbeam
import psutil
import pytest
from fairbeam.orchestrator.results.verify.slots import find_flaws
from locations import COMMAND, ROOT
from services import serving
from worlds import POLICIES, SMALL_FLAGS, outcomes, small

BLOCK = re.search(r"(?ms)^```sh\n(.*?)^```", (ROOT / "docs/cluster.md").read_text())[1]
EXPORT, START_HEAD, START_WORKER, RUN = BLOCK.replace("head:6379", "host1:6379").splitlines()
THIRD = "10.77.0.3"


def run(*words):
    done = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=240)
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.fixture(scope="module", autouse=True)
def cluster():
    assert "TEST_HOSTS" in os.environ, "Ray would start on this machine's real network"
    os.environ["PATH"] = f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"
    exported = run("sh", "-ec", f"{EXPORT}\nenv").splitlines()
    os.environ.update(line.split("=", 1) for line in exported if line.startswith("RAY_"))
    os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(shlex.split(START_HEAD, comments=True), check=True, **quiet)
    starts = [subprocess.Popen(["on", host, *shlex.split(START_WORKER, comments=True)], **quiet) for host in "23"]
    assert [start.wait(120) for start in starts] == [0, 0]


@contextlib.contextmanager
def third_host_cut_off():
    run("on", "3", "ip", "link", "set", "eth0", "down")
    try:
        yield
    finally:
        run("on", "3", "ip", "link", "set", "eth0", "up")


def test_the_pages_commands_give_the_local_schedule(tmp_path):
    run(*shlex.split(RUN), *SMALL_FLAGS, "--slots", "2", "--out", tmp_path)
    for policy in POLICIES:
        stored = fairbeam.open_run(tmp_path / policy)
        for result in outcomes(small(slots=2), policy):
            assert all((vars(stored.schedule(result.slot))[k] == own).all() for k, own in vars(result.schedule).items())


def test_a_service_moves_a_cut_off_hosts_satellites_and_lets_it_rejoin(tmp_path):
    with serving(tmp_path / "live", "--address", "host1:6379", "--policy", "onboard", slot_s=2) as service:

        def on_third():
            return {own["id"]: own["pid"] for own in service.client.status()["agents"] if THIRD in own["address"]}

        before, victims = service.until(lambda figures: figures["missed_plans"] == 0).slot, on_third()
        with third_host_cut_off():
            service.reach(before + 4)
            assert victims and not on_third()
        service.until(lambda _: "answers again" in service.said() and not any(map(psutil.pid_exists, victims.values())))
        last = service.until(lambda figures: figures["missed_plans"] == 0).slot
        assert service.http("/healthz")[0] == 200 and f"host3 ({THIRD}) does not answer" in service.said()
        service.client.stop()
    stored = fairbeam.open_run(tmp_path / "live")
    assert stored.complete and list(find_flaws(stored)) == []
    faults = [row for row in stored.table("faults").to_pylist() if int(row["target"]) in victims]
    assert {row["cause"] for row in faults} >= {"crash"} and max(row["slot"] for row in faults) <= before + 2
    sending = {row["satellite"]: row["source"] for row in stored.table("prices", before + 3).to_pylist()}
    assert {sending[name] for name in victims if name in sending} == {"onboard"}
    assert stored.table("slots")["contested_cells"][last].as_py() == 0


def test_a_batch_run_names_the_host_that_it_loses_and_goes_on(tmp_path):
    words = [COMMAND, "run", "--address", "host1:6379", "--policy", "onboard", "--slots", "40", *SMALL_FLAGS]
    with subprocess.Popen([*words, "--out", tmp_path], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        while not (tmp_path / "cells.parquet").exists() and process.poll() is None:
            time.sleep(0.01)
        with third_host_cut_off():
            said = process.communicate(timeout=240)[1].decode()
    assert process.returncode == 0 and f"host3 ({THIRD}) does not answer" in said, said
    stored = fairbeam.open_run(tmp_path)
    assert list(find_flaws(stored)) == [] and "crash" in stored.table("faults")["cause"].to_pylist()
    assert stored.table("slots")["missed_plans"][-1].as_py() == 0
