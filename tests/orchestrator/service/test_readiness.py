"""The gRPC side's word on a board that the test puts in trouble."""

import contextlib

import fairbeam
import grpc
from fairbeam.orchestrator.distributed.transport import Loop
from fairbeam.orchestrator.service.access_control import AccessControl, Listening
from fairbeam.orchestrator.service.board import Board
from fairbeam.orchestrator.service.grpc_api import GrpcApi
from fairbeam.orchestrator.service.service_info import ServiceInfo
from grpc_health.v1 import health_pb2, health_pb2_grpc

State = health_pb2.HealthCheckResponse


def test_ready_follows_the_trouble_and_the_other_entries_do_not(tmp_path):
    access = AccessControl(Listening())
    with contextlib.ExitStack() as stack:
        loop = stack.enter_context(contextlib.closing(Loop()))
        api = GrpcApi(board := Board(loop.loop, 10), access, b"")
        address = f"127.0.0.1:{loop.wait_for(api.start())}"
        stack.callback(lambda: loop.wait_for(api.stop()))
        ServiceInfo(address, "", access.token).write(tmp_path / "service.json")
        client = stack.enter_context(fairbeam.connect(tmp_path))
        channel = stack.enter_context(grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]))
        health = health_pb2_grpc.HealthStub(channel)
        watch = health.Watch(health_pb2.HealthCheckRequest(service="fairbeam.v1.Ready"), timeout=20)
        assert next(watch).status == State.NOT_SERVING
        board.open()
        for trouble in (None, "every agent is silent", None):
            board.agents_trouble = trouble
            assert next(watch).status == (State.NOT_SERVING if trouble else State.SERVING)
            assert client.status().items() >= {"ready": not trouble, "trouble": trouble}.items()
            for name in ("", "fairbeam.v1.Control"):
                assert health.Check(health_pb2.HealthCheckRequest(service=name)).status == State.SERVING
