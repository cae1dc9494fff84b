"""A real Prometheus scrapes the service, which is started as deploy/service.yaml starts it.

The test runs this file as a program on the first of two hosts, which stands for the pod. Prometheus is on the second.
"""

import contextlib
import json
import os
import re
import shutil
import ssl
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import fairbeam
import pytest
import yaml
from locations import COMMAND, ROOT, TESTS
from services import Service
from worlds import SMALL_FLAGS

pytestmark = [pytest.mark.slow, pytest.mark.live]

TEST_HOSTS = ROOT.parent / "shared" / "test-hosts"
TOKEN, NAMESPACE, POD_IPS = "0123456789abcdef" * 4, "orbit", ("10.77.0.101", "10.77.0.102")
NAMES = [f"fairbeam{rest}" for rest in ("", f".{NAMESPACE}", f".{NAMESPACE}.svc", f".{NAMESPACE}.svc.cluster.local")]
STRANGER, PROMETHEUS = "rebound.example", "host2:9090"


def test_prometheus_and_a_client_get_in_with_what_they_pinned_before_the_pod_moved(tmp_path):
    if not shutil.which("prometheus"):
        pytest.skip("needs Prometheus on the PATH")
    if not os.access(TEST_HOSTS, os.X_OK) or os.geteuid() != 0:
        pytest.skip("needs ../shared/test-hosts, and root to run it")
    path = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
    words = [TEST_HOSTS, "2", sys.executable, __file__]
    done = subprocess.run(
        words, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert not any(b"PRIVATE KEY" in own.read_bytes() for own in tmp_path.glob("results/live/**/*") if own.is_file())


@contextlib.contextmanager
def pod(ip):
    """What the kubelet would do, but with a small scenario and no Ray."""
    _, deployment, _ = yaml.safe_load_all((ROOT / "deploy/service.yaml").read_text().replace("/results", "results"))
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    fields, variables = {"status.podIP": ip, "metadata.namespace": NAMESPACE}, {}
    for variable in container["env"]:
        field = variable.get("valueFrom", {}).get("fieldRef")
        variables[variable["name"]] = fields[field["fieldPath"]] if field else variable.get("value", TOKEN)
    words = [re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], word) for word in container["args"]]
    words += [*SMALL_FLAGS, "--runtime", "local", "--set", "slot_s=2", "--set", "frame_ms=50"]
    subprocess.run(["ip", "address", "add", f"{ip}/24", "dev", "eth0"], check=True)
    subprocess.run(["hostname", f"fairbeam-{ip.replace('.', '-')}"], check=True)
    with open("pod.log", "w") as log:
        words = [COMMAND, *container["command"][1:], *words]
        process = subprocess.Popen(words, env=os.environ | variables, stdout=log, stderr=log)
    yield Service("results/live", process, Path("pod.log"))
    process.kill()
    process.wait()


def start_prometheus(targets):
    text = (ROOT / "deploy/prometheus.yaml").read_text().replace("/etc/prometheus/fairbeam", os.getcwd())
    (job,) = yaml.safe_load(text)["scrape_configs"]
    job["static_configs"][0]["targets"] += [f"{target}:8080" for target in targets]
    Path("prometheus.yaml").write_text(yaml.safe_dump({"scrape_configs": [job | {"scrape_interval": "1s"}]}))
    subprocess.Popen(["on", "2", "prometheus", "--config.file=prometheus.yaml", f"--web.listen-address={PROMETHEUS}"])


def wait_for_ready(targets):
    """Until Prometheus has seen the service ready at each of them."""
    opener, deadline = urllib.request.build_opener(urllib.request.ProxyHandler({})), time.monotonic() + 60
    missing, errors = set(targets), {}

    def ask(path):
        with opener.open(f"http://{PROMETHEUS}/api/v1/{path}", timeout=10) as response:
            return json.load(response)["data"]

    while missing:
        assert time.monotonic() < deadline, (missing, errors)
        time.sleep(0.2)
        with contextlib.suppress(OSError):
            errors = {own["scrapeUrl"]: own["lastError"] for own in ask("targets")["activeTargets"]}
            ready = ask("query?query=fairbeam_ready==1")["result"]
            missing -= {own["metric"]["instance"].removesuffix(":8080") for own in ready}


def main():
    assert os.environ.get("TEST_HOSTS"), "It changes the host's name, addresses and /etc/hosts."
    with open("/etc/hosts", "a") as hosts:
        print(POD_IPS[1], *NAMES, file=hosts)
    Path("token").write_text(TOKEN)
    with pod(POD_IPS[0]):
        shutil.copy("results/live/service.json", ".")
        shutil.copy("results/.state/fairbeam/authority.crt", ".")
    start_prometheus([POD_IPS[1], *NAMES[1:]])
    with pod(POD_IPS[1]) as service:
        wait_for_ready([POD_IPS[1], *NAMES])
        with fairbeam.connect("service.json", address=f"{NAMES[-1]}:50051") as client:
            assert client.status()["state"] == "running"
        trust = ssl.create_default_context(cafile="authority.crt")
        for host in (STRANGER, f"{NAMES[-1]}.{STRANGER}", "fairbeam.other", POD_IPS[0]):
            assert service.http("/metrics", tls=trust, Host=f"{host}:8080")[0] == 403
        assert service.http("/metrics", tls=trust, Host=NAMES[-1], Authorization=None)[0] == 401
        assert service.info["certificate"] == Path("authority.crt").read_text()


if __name__ == "__main__":
    main()
