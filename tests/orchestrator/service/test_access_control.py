"""What the service refuses, over real sockets on loopback."""

import contextlib
import dataclasses
import json
import random
import socket
import ssl
from pathlib import Path

import fairbeam
import grpc
import pytest
from fairbeam.orchestrator.distributed.certificates import make_identity
from fairbeam.orchestrator.service.access_control import MAX_REQUEST_BYTES, AccessControl, Listening
from fairbeam.orchestrator.service.service_info import read_service_info
from fairbeam.proto import control_pb2 as pb
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc
from services import serving
from worlds import outcomes, small

Code = grpc.StatusCode
METHODS = [f"/fairbeam.v1.Control/{method.name}" for method in pb.DESCRIPTOR.services_by_name["Control"].methods]
LOSS = json.dumps({"keys": {"network.loss": 1}})


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with serving(
        tmp_path_factory.mktemp("access") / "live", "--runtime", "local", "--set", "network.lead_s=4", slot_s=5
    ) as service:
        yield service


@pytest.fixture
def channel(service):
    with grpc.insecure_channel(service.info["grpc"], [("grpc.enable_http_proxy", 0)]) as channel:
        yield channel


def knock(channel, method, request, token, **options):
    metadata = [] if token is None else [("authorization", f"Bearer {token}")]
    try:
        channel.unary_unary(method)(request, timeout=20, metadata=metadata, **options)
    except grpc.RpcError as error:
        return error.code()
    return Code.OK


def set_request(keys):
    request = pb.SetRequest()
    request.keys.update(keys)
    return request.SerializeToString()


def test_the_token_is_needed_for_all_but_the_health_check(service, channel):
    token = service.info["token"]
    for wrong in (None, "", token[:-1], token + "x"):
        for method in (*METHODS, "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"):
            assert knock(channel, method, set_request({"network.loss": 1}), wrong) == Code.UNAUTHENTICATED
        header = wrong and f"Bearer {wrong}"
        for path in ("/", f"/?token={wrong}", "/status", "/slot", "/metrics", "/nothing", f"/status?token={token}"):
            assert service.http(path, Authorization=header)[0] == 401
        assert service.http(f"/set?token={token}", LOSS, Authorization=header, Cookie=f"token={token}")[0] == 401
    health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=20)
    assert health.status == health.SERVING and service.http("/healthz", Authorization=None, Host="10.1.2.3") == (
        200,
        "ok",
    )
    assert token not in service.said()


def test_with_the_token_reflection_and_metrics_answer(service, channel):
    request, metadata = (
        reflection_pb2.ServerReflectionRequest(list_services=""),
        [("authorization", f"Bearer {service.info['token']}")],
    )
    (answer,) = reflection_pb2_grpc.ServerReflectionStub(channel).ServerReflectionInfo(
        iter([request]), metadata=metadata
    )
    assert "fairbeam.v1.Control" in [own.name for own in answer.list_services_response.service]
    users = service.reach(0).figures["users"]
    assert f"\nfairbeam_slot_users {users:.1f}\n" in service.http("/metrics")[1]


def test_a_foreign_origin_or_host_name_is_refused_even_with_the_token(service):
    own = service.info["http"]
    port = own.rpartition(":")[2]
    for origin in (
        "http://site.example",
        "null",
        "http://127.0.0.1:1",
        f"http://localhost:{port}",
        f"http://{own}.example",
    ):
        assert service.http("/set", LOSS, Origin=origin)[0] == service.http("/status", Origin=origin)[0] == 403
    for host in ("site.example", f"site.example:{port}", f"localhost.example:{port}", f"{own}@site.example", ""):
        assert service.http("/set", LOSS, Host=host, Origin=f"http://{host}")[0] in (400, 403)
    assert service.http("/status", Origin=f"http://{own}")[0] == service.http("/", Host="localhost:8080")[0] == 200


def test_seeded_bad_requests_are_refused(service, channel):
    rng, token = random.Random(0), service.info["token"]
    values = [-1, "much", None, True, [], {}, [[]], {"a": 1}, float("nan"), float("inf"), 1e300]
    keys = [{rng.choice(["network.loss", "demand.drift", "network.jitter_ms"]): value} for value in values]
    keys += [{}, {"seed": 1}, {"event": []}, {"event.0": {"kind": "controller"}}, {"demand.file": "x"}, {"\0": 1}]
    keys += [{"network.loss": 0.5, "demand.surge": [{"lat_deg": 0, "lon_deg": 0, "radius_km": 1, "factor": 2}]}]
    for bad in keys:
        assert knock(channel, "/fairbeam.v1.Control/Set", set_request(bad), token) == Code.INVALID_ARGUMENT, bad
    bodies = [json.dumps({"keys": bad}) for bad in rng.sample(keys, 8)]
    assert "nested" in service.http("/set", '{"keys": {"demand.surge": ' + "[" * 800 + "]" * 800 + "}}")[1]
    bodies += ["", "[]", "[" * 10**5, LOSS[:-1], b"\xff", LOSS[:-1] + ', "slot": 0}', LOSS[:-1] + ', "slot": "9"}']
    assert {service.http(rng.choice(["/set", "/start", "/end"]), body)[0] for body in bodies} == {400}
    assert knock(channel, "/fairbeam.v1.Control/Set", bytes(MAX_REQUEST_BYTES + 1), token) == Code.RESOURCE_EXHAUSTED
    assert service.http("/set", " " * MAX_REQUEST_BYTES + LOSS)[0] == 413
    for _ in range(8):
        method, noise = rng.choice(["Set", "StartEvent", "EndEvent"]), rng.randbytes(rng.randrange(1, 200))
        assert knock(channel, f"/fairbeam.v1.Control/{method}", noise, token) != Code.OK
        for address in (service.info["grpc"], service.info["http"]):
            with socket.create_connection(address.rsplit(":", 1)) as link:
                link.sendall(noise)


def test_a_flood_of_changes_is_cut_off_and_reading_goes_on(service):
    assert 429 in (service.http("/end", "{}")[0] for _ in range(500))
    assert service.client.status()["state"] == "running"


def test_after_all_that_the_schedule_is_that_of_a_run_that_nobody_touched(service):
    service.reach(1)
    service.client.stop()
    run = fairbeam.open_run(service.folder)
    untouched = outcomes(small(slots=run.finished_slots, slot_s=5, frame_ms=25, network__lead_s=4), "ground-market")
    assert run.changes == () and run.summary["missed_plans"] == 0
    for result in untouched:
        assert run.schedule(result.slot).satellite.tolist() == result.schedule.satellite.tolist()
        assert run.schedule(result.slot).frames.tolist() == result.schedule.frames.tolist()


def test_with_a_certificate_only_tls_that_trusts_it_gets_in(cli):
    ours, other = make_identity(["localhost", "127.0.0.1"]), make_identity(["localhost", "127.0.0.1"])
    for name, content in {"cert.pem": ours.certificate, "key.pem": ours.key, "other.pem": other.key}.items():
        Path(name).write_bytes(content)
    assert "not a certificate and its key" in cli("serve", "--cert", "cert.pem", "--key", "other.pem").err
    with serving("live", "--runtime", "local", "--cert", "cert.pem", "--key", "key.pem") as service:
        assert service.client.page.startswith("https://") and service.client.status()["state"] == "running"
        assert service.http("/status", tls=ssl.create_default_context(cadata=ours.certificate.decode()))[0] == 200
        with pytest.raises(ssl.SSLCertVerificationError):
            service.http("/set", LOSS, tls=ssl.create_default_context(cadata=other.certificate.decode()))
        with pytest.raises(ConnectionError):
            service.http("/set", LOSS)
        for certificate in (None, other.certificate.decode()):
            info = dataclasses.replace(read_service_info(Path("live")), certificate=certificate)
            with fairbeam.Client(info) as client, pytest.raises(fairbeam.RunError, match="certificate"):
                client.set({"network.loss": 1})
        service.process.kill()
    assert not Path("live/changes.jsonl").exists()


def test_beyond_loopback_there_is_always_a_certificate(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert AccessControl(Listening()).identity is None and AccessControl(Listening("0.0.0.0")).identity is not None
    access = AccessControl(Listening("0.0.0.0", names=["Lab.example"]))
    assert access.is_ours("lab.example:443") and access.is_ours("[::1]:80") and not access.is_ours("0.0.0.0")


@pytest.mark.parametrize("flag", ["--grpc-port", "--http-port"])
def test_a_port_that_is_taken_is_named(flag, quick):
    with contextlib.closing(socket.create_server(("127.0.0.1", 0))) as taken:
        result = quick("serve", "--out", "live", flag, taken.getsockname()[1])
    assert result.code == 2 and flag in result.err and not Path("live/run.json").exists()
