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
COMPOSED = yaml.safe_load((DEPLOY / "service-compose.yaml").read_text())["services"]["service"]
PODS = {
    "service": LIVE["spec"]["template"],
    "head": JOB["spec"]["rayClusterSpec"]["headGroupSpec"]["template"],
    "worker": JOB["spec"]["rayClusterSpec"]["workerGroupSpecs"][0]["template"],
    "submitter": JOB["spec"].get("submitterPodTemplate"),
}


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
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    for line in (" ".join(container["command"] + container["args"]).replace("=", " "), COMPOSED["command"]):
        assert_parses(line)
        assert f"--grpc-port {ports['grpc']} --http-port {ports['https']}" in line and "--out /results/" in line
    for probe, path in {"startupProbe": "/healthz", "readinessProbe": "/readyz", "livenessProbe": "/healthz"}.items():
        assert container[probe]["httpGet"] == {"path": path, "port": "https", "scheme": "HTTPS"}
    assert COMPOSED["healthcheck"]["test"][-1] == f"https://127.0.0.1:{ports['https']}/readyz"
    assert all(published.startswith("127.0.0.1:") for published in COMPOSED["ports"])
    assert pod["volumes"][0]["persistentVolumeClaim"]["claimName"] == LIVE_CLAIM["metadata"]["name"]
    assert LIVE_PORTS["spec"]["selector"] == LIVE["spec"]["template"]["metadata"]["labels"]


def test_a_service_that_is_not_ready_can_be_reached_and_one_that_was_stopped_stays_so():
    assert LIVE_PORTS["spec"]["publishNotReadyAddresses"] is True and COMPOSED["restart"] == "on-failure"


def test_both_services_keep_their_authority_on_the_volume_and_outside_the_run_folder():
    (container,) = PODS["service"]["spec"]["containers"]
    variables = {variable["name"]: variable.get("value") for variable in container["env"]}
    for state in (variables["XDG_STATE_HOME"], COMPOSED["environment"]["XDG_STATE_HOME"]):
        assert state.startswith("/results/") and not state.startswith("/results/live")


@pytest.mark.parametrize("name", PODS)
def test_a_pod_meets_the_restricted_standard(name):
    """kubernetes.io/docs/concepts/security/pod-security-standards, which includes the baseline's rules.

    This is stricter: it allows none of the fields that the standard allows with some values only, such as sysctls,
    SELinux and AppArmor options, added capabilities, host ports and a probe's host.
    """
    pod, annotations = PODS[name]["spec"], PODS[name].get("metadata", {}).get("annotations", {})
    harmless = {"runAsNonRoot", "runAsUser", "runAsGroup", "fsGroup", "fsGroupChangePolicy", "readOnlyRootFilesystem"}
    volumes = {"configMap", "csi", "downwardAPI", "emptyDir", "ephemeral", "persistentVolumeClaim", "projected"}
    assert not pod.keys() & {"hostNetwork", "hostPID", "hostIPC"} and not any("apparmor" in key for key in annotations)
    assert all(volume.keys() <= {"name", "secret", *volumes} for volume in pod.get("volumes", []))
    for container in pod["containers"] + pod.get("initContainers", []):
        context = pod["securityContext"] | container["securityContext"]
        assert context["runAsNonRoot"] is True and context["runAsUser"] != 0
        assert {key: context[key] for key in context.keys() - harmless} == {
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
            "seccompProfile": {"type": "RuntimeDefault"},
        }
        assert not re.search(r'"host(Port)?":', json.dumps(container))
