import copy
import json
import re

import jsonschema
import pytest
import yaml
from command_lines import assert_parses
from locations import ROOT
from minimums import locked_versions

DEPLOY = ROOT / "deploy"
CLAIM, JOB = yaml.safe_load_all((DEPLOY / "rayjob.yaml").read_text())
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
LIVE_CLAIM, LIVE, LIVE_PORTS = yaml.safe_load_all((DEPLOY / "service.yaml").read_text())


def closed(schema):
    """The schema with unknown keys forbidden wherever it lists the known ones."""
    schema = dict(schema)
    if "properties" in schema:
        schema["properties"] = {name: closed(inner) for name, inner in schema["properties"].items()}
        schema.setdefault("additionalProperties", False)
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            schema[key] = closed(schema[key])
    return schema


def test_the_rayjob_fits_kuberays_schema(real):
    schema = closed(json.loads(real("kuberay_rayjob_v1.schema.json").read_text()))
    jsonschema.Draft4Validator(schema).validate(JOB)
    misspelt = copy.deepcopy(JOB)
    misspelt["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]["containers"][0]["volumeMount"] = []
    with pytest.raises(jsonschema.ValidationError, match="volumeMount"):
        jsonschema.Draft4Validator(schema).validate(misspelt)


def test_the_rayjob_writes_to_a_claim_that_outlives_it():
    cluster = JOB["spec"]["rayClusterSpec"]
    head = cluster["headGroupSpec"]["template"]["spec"]
    assert head["volumes"][0]["persistentVolumeClaim"]["claimName"] == CLAIM["metadata"]["name"]
    assert f"--out {head['containers'][0]['volumeMounts'][0]['mountPath']}/" in JOB["spec"]["entrypoint"]
    assert cluster["rayVersion"] == locked_versions()["ray"]
    assert_parses(JOB["spec"]["entrypoint"])


def test_the_image_is_not_root_and_compose_has_a_head_and_two_workers():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    assert re.findall(r"(?m)^USER (.*)", dockerfile) == ["1000"]
    assert_parses(re.search(r"(?m)^RUN (fairbeam .*)", dockerfile)[1])
    assert "--head" in SERVICES["head"]["command"] and SERVICES["worker"]["deploy"]["replicas"] == 2
    assert not any("ports" in service for service in SERVICES.values())


def test_every_deployment_gives_ray_a_token():
    assert JOB["spec"]["rayClusterSpec"]["authOptions"] == {"mode": "token"}
    for service in SERVICES.values():
        assert service["environment"]["RAY_AUTH_MODE"] == "token" and service["environment"]["RAY_AUTH_TOKEN"]


def test_one_compose_service_builds_the_image_and_the_other_waits_for_it():
    head, worker = SERVICES["head"], SERVICES["worker"]
    assert (DEPLOY / head["build"]["context"] / head["build"]["dockerfile"]).exists() and "build" not in worker
    assert worker["image"] == head["image"] and worker["pull_policy"] == "never" and "head" in worker["depends_on"]


def test_the_services_pod_fits_the_schema_of_a_pod(real):
    schema = closed(json.loads(real("kuberay_rayjob_v1.schema.json").read_text()))
    for part in ("spec", "rayClusterSpec", "headGroupSpec", "template"):
        schema = schema["properties"][part]
    jsonschema.Draft4Validator(schema).validate(LIVE["spec"]["template"])


def test_both_services_probe_the_port_that_they_serve_and_keep_their_folder():
    pod = LIVE["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    composed = yaml.safe_load((DEPLOY / "service-compose.yaml").read_text())["services"]["service"]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    for line in (" ".join(container["command"] + container["args"]), composed["command"]):
        assert_parses(line)
        assert f"--grpc-port {ports['grpc']} --http-port {ports['https']}" in line and "--out /results/" in line
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        assert container[probe]["httpGet"] == {"path": "/healthz", "port": "https", "scheme": "HTTPS"}
    assert composed["healthcheck"]["test"][-1] == f"https://127.0.0.1:{ports['https']}/healthz"
    assert all(published.startswith("127.0.0.1:") for published in composed["ports"])
    assert pod["volumes"][0]["persistentVolumeClaim"]["claimName"] == LIVE_CLAIM["metadata"]["name"]
    assert LIVE_PORTS["spec"]["selector"] == LIVE["spec"]["template"]["metadata"]["labels"]
