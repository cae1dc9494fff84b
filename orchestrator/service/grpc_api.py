"""The service's gRPC side: control.proto, the standard health check, and reflection."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

import grpc
from google.protobuf.json_format import MessageToDict, ParseDict
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from ...proto import control_pb2 as pb
from ...proto import control_pb2_grpc
from ...sims.errors import InputError, RunError
from ..distributed.transport import host_and_port, refusal
from .access_control import MAX_FOLLOWERS, MAX_REQUEST_BYTES, AccessControl
from .board import Board, beams_of, figures_of, schedule_of
from .pending import PendingChange
from .reflection import enable_reflection
from .steering import Accepted, Steering

Code = grpc.StatusCode
_CONTROL = "fairbeam.v1.Control"
_READY = "fairbeam.v1.Ready"
"""An entry of the health check, and no service."""
_HEALTH_POLL_S = 0.25
_HEALTH = "grpc.health.v1.Health"
_CHANGES = {f"/{_CONTROL}/{name}" for name in ("Set", "SetDemand", "StartEvent", "EndEvent", "Cancel")}
_OPTIONS = (
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
    ("grpc.compression_enabled_algorithms_bitset", 1),  # none but the identity
    ("grpc.max_concurrent_streams", 2 * MAX_FOLLOWERS),
    ("grpc.keepalive_time_ms", 60_000),  # finds the clients that have vanished
)


class _AccessInterceptor(grpc.aio.ServerInterceptor):
    """It decides before anything of a call's body is read."""

    def __init__(self, access: AccessControl) -> None:
        self._access = access

    async def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        method, metadata = handler_call_details.method, dict(handler_call_details.invocation_metadata)
        if not method.startswith(f"/{_HEALTH}/"):
            if not self._access.admits(metadata.get("authorization", "")):
                return refusal(
                    Code.UNAUTHENTICATED, 'send "authorization: Bearer TOKEN", with the token in service.json'
                )
            if method != f"/{_CONTROL}/Stop" and not self._access.has_room("change" if method in _CHANGES else "read"):
                return refusal(Code.RESOURCE_EXHAUSTED, "too many requests. Wait a second, and try again.")
        return await continuation(handler_call_details)


def _optional(request: Any, name: str) -> int | None:
    return getattr(request, name) if request.HasField(name) else None


def _keys(request: Any) -> dict[str, Any]:
    try:
        return MessageToDict(request.keys)
    except ValueError:
        raise InputError("a value is infinite or not a number. Give a finite one.") from None


class _Control:
    def __init__(self, board: Board, cells: bytes) -> None:
        self._board, self._cells = board, cells
        self.pending: Sequence[PendingChange] = ()

    async def GetStatus(self, request: pb.Nothing, context: Any) -> pb.Status:
        return ParseDict(self._board.status(), pb.Status())

    async def GetCells(self, request: pb.Nothing, context: Any) -> pb.Table:
        return pb.Table(arrow=self._cells)

    async def Follow(self, request: pb.FollowRequest, context: Any) -> None:
        """A client that does not read leaves this waiting, with one message in hand."""
        board, last = self._board, None
        if board.followers >= MAX_FOLLOWERS:
            await context.abort(Code.RESOURCE_EXHAUSTED, f"{MAX_FOLLOWERS} clients follow already. Close one.")
        board.followers += 1
        try:
            while bulletin := await board.after(last):
                slot = pb.Slot(
                    slot=bulletin.slot,
                    skipped=0 if last is None else bulletin.slot - last - 1,
                    figures=figures_of(bulletin.outcome),
                    schedule=await bulletin.form("schedule", schedule_of) if request.schedule else b"",
                    beams=await bulletin.form("beams", beams_of) if request.beams else b"",
                )
                last, bulletin = slot.slot, None
                await context.write(slot)
        finally:
            board.followers -= 1
        if board.failure:
            await context.abort(Code.ABORTED, board.failure)

    async def Set(self, request: pb.SetRequest, context: Any) -> pb.Accepted:
        return await self._change(lambda steering: steering.set(_keys(request), _optional(request, "slot")), context)

    async def SetDemand(self, request: pb.DemandRequest, context: Any) -> pb.Accepted:
        keys = {"demand.fixed": [{"cell": cell, "users": users} for cell, users in sorted(request.users.items())]}
        return await self._change(lambda steering: steering.set(keys, _optional(request, "slot")), context)

    async def StartEvent(self, request: pb.StartRequest, context: Any) -> pb.Accepted:
        slot, slots = _optional(request, "slot"), _optional(request, "slots")
        return await self._change(lambda steering: steering.start_event(_keys(request), slot, slots), context)

    async def EndEvent(self, request: pb.EndRequest, context: Any) -> pb.Accepted:
        return await self._change(lambda own: own.end_event(request.number, _optional(request, "slot")), context)

    async def ListPending(self, request: pb.Nothing, context: Any) -> pb.PendingChanges:
        content = {"changes": [own._asdict() for own in self.pending]}
        return await asyncio.to_thread(ParseDict, content, pb.PendingChanges())

    async def Cancel(self, request: pb.CancelRequest, context: Any) -> pb.Accepted:
        return await self._change(lambda steering: steering.cancel(request.number), context)

    async def Stop(self, request: pb.Nothing, context: Any) -> pb.Status:
        if self._board.state == "starting":
            await context.abort(Code.FAILED_PRECONDITION, "the service is starting. Try again, or send it SIGTERM.")
        self._board.ask_to_stop()
        await self._board.ended()
        if self._board.failure:
            await context.abort(Code.ABORTED, self._board.failure)
        return await self.GetStatus(request, context)

    async def _change(self, act: Callable[[Steering], Accepted], context: Any) -> pb.Accepted:
        try:
            return pb.Accepted(**(await self._board.change(act))._asdict())
        except (InputError, RunError) as error:
            return await context.abort(
                Code.INVALID_ARGUMENT if isinstance(error, InputError) else Code.ABORTED, str(error)
            )


class GrpcApi:
    def __init__(self, board: Board, access: AccessControl, cells: bytes) -> None:
        self._board, self._access, self._control = board, access, _Control(board, cells)
        self._told: dict[str, bool] = {}

    def post_pending(self, changes: Sequence[PendingChange]) -> None:
        """For the driver's thread."""
        self._control.pending = changes

    async def start(self) -> int:
        """Returns the port."""
        access, self._health = self._access, health.aio.HealthServicer()  # pyright: ignore[reportAttributeAccessIssue]
        self._server = grpc.aio.server(interceptors=[_AccessInterceptor(access)], options=_OPTIONS)
        control_pb2_grpc.add_ControlServicer_to_server(self._control, self._server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        enable_reflection((_CONTROL, _HEALTH), self._server)
        address, own = host_and_port(access.ip, access.listening.grpc_port), access.identity
        try:
            if own is None:
                port = self._server.add_insecure_port(address)
            else:
                port = self._server.add_secure_port(address, grpc.ssl_server_credentials([(own.key, own.certificate)]))
        except RuntimeError:
            raise access.cannot_listen("--grpc-port", access.listening.grpc_port) from None
        await self.tell_health()
        await self._server.start()
        self._watch = asyncio.create_task(self._keep_telling_health())
        return port

    async def tell_health(self) -> None:
        states, healthy = health_pb2.HealthCheckResponse, self._board.healthy
        for name, serving in {"": healthy, _CONTROL: healthy, _READY: self._board.trouble is None}.items():
            if serving != self._told.get(name):
                self._told[name] = serving
                await self._health.set(name, states.SERVING if serving else states.NOT_SERVING)

    async def _keep_telling_health(self) -> None:
        while True:
            await asyncio.sleep(_HEALTH_POLL_S)
            await self.tell_health()

    async def stop(self) -> None:
        self._watch.cancel()
        await self.tell_health()
        await self._server.stop(1)
