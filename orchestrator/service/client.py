"""The Python client of a running service."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import grpc
import pyarrow as pa
from google.protobuf.json_format import MessageToDict
from google.protobuf.struct_pb2 import Struct

from ...proto import control_pb2 as pb
from ...proto.control_pb2_grpc import ControlStub
from ...sims.errors import InputError, RunError
from ..engine.figures import FIGURES
from .service_info import ServiceInfo, read_service_info

_CALL_S, _STOP_S = 60, 3600


@dataclass(frozen=True)
class Slot:
    """One finished slot of a service. The tables are None unless they were asked for."""

    slot: int
    figures: dict[str, float]
    schedule: pa.Table | None
    beams: pa.Table | None
    skipped: int
    """How many slots this client was too slow for, just before this one. The run folder has them."""


def connect(folder: str | Path, *, address: str | None = None) -> "Client":
    """A client of the service that writes to `folder`.

    From another machine, give a copy of its service.json, and its gRPC port as `address`.
    """
    return Client(read_service_info(Path(folder)), address)


class Client:
    """Each change returns the first slot for which it holds. One that fails its check raises `InputError`."""

    def __init__(self, info: ServiceInfo, address: str | None = None) -> None:
        self._info, self._address = info, address or info.grpc
        options: list[Any] = [("grpc.enable_http_proxy", 0), ("grpc.max_receive_message_length", -1)]
        if info.certificate is None:
            self._channel = grpc.insecure_channel(self._address, options)
        else:
            options += [("grpc.ssl_target_name_override", info.server_name)] * bool(info.server_name)
            trust = grpc.ssl_channel_credentials(info.certificate.encode())
            self._channel = grpc.secure_channel(self._address, trust, options)
        self._stub, self._metadata = ControlStub(self._channel), (("authorization", f"Bearer {info.token}"),)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """The service goes on."""
        self._channel.close()

    @property
    def page(self) -> str:
        """The address of the live page, with the token in it."""
        return self._info.page()

    def status(self) -> dict[str, Any]:
        return _status(self._call(self._stub.GetStatus, pb.Nothing))

    def cells(self) -> pa.Table:
        return pa.ipc.open_stream(self._call(self._stub.GetCells, pb.Nothing).arrow).read_all()

    def follow(self, *, schedule: bool = True, beams: bool = False) -> Iterator[Slot]:
        """Each slot as it begins, from the latest on, until the service stops."""
        stream = self._stub.Follow(pb.FollowRequest(schedule=schedule, beams=beams), metadata=self._metadata)
        try:
            with self._errors():
                for slot in stream:
                    tables = [
                        pa.ipc.open_stream(own).read_all() if own else None for own in (slot.schedule, slot.beams)
                    ]
                    yield Slot(slot.slot, _figures(slot.figures), tables[0], tables[1], slot.skipped)
        finally:
            stream.cancel()

    def set(self, keys: Mapping[str, Any], *, slot: int | None = None) -> int:
        """Change keys such as "network.loss" or "demand.factor", from `slot` or as soon as can be."""
        return self._call(self._stub.Set, pb.SetRequest, keys=_struct(keys), slot=slot).slot

    def set_demand(self, users: Mapping[int, int], *, slot: int | None = None) -> int:
        """Fix the users of some cells, and free all others."""
        return self._call(self._stub.SetDemand, pb.DemandRequest, users=users, slot=slot).slot

    def start_event(
        self, kind: str, *, slot: int | None = None, slots: int | None = None, **keys: Any
    ) -> tuple[int, int]:
        """Start a fault with the keys of a scenario's event, for `slots` or until it is ended.

        Returns its number and its first slot.
        """
        keys = {"kind": kind, **keys}
        accepted = self._call(self._stub.StartEvent, pb.StartRequest, keys=_struct(keys), slot=slot, slots=slots)
        return accepted.event, accepted.slot

    def end_event(self, number: int, *, slot: int | None = None) -> int:
        return self._call(self._stub.EndEvent, pb.EndRequest, number=number, slot=slot).slot

    def pending(self) -> list[dict[str, Any]]:
        """The changes whose slots have not begun: each one's `number`, `slot`, `action`, `event` and `keys`."""
        return [
            {"number": own.number, "slot": own.slot, "action": own.action}
            | {"event": own.event if own.HasField("event") else None, "keys": _plain(MessageToDict(own.keys))}
            for own in self._call(self._stub.ListPending, pb.Nothing).changes
        ]

    def cancel(self, number: int) -> int:
        """Take back a pending change. Returns the slot for which it would have held."""
        return self._call(self._stub.Cancel, pb.CancelRequest, number=number).slot

    def stop(self) -> dict[str, Any]:
        """Returns the last status, once the run folder is complete."""
        with self._errors():
            return _status(self._stub.Stop(pb.Nothing(), metadata=self._metadata, timeout=_STOP_S))

    def _call(self, method: Any, message: Any, **fields: Any) -> Any:
        try:
            request = message(**fields)
        except (TypeError, ValueError) as error:
            raise InputError(f"slots, cells, users, events and changes are given as whole numbers ({error}).") from None
        with self._errors():
            return method(request, metadata=self._metadata, timeout=_CALL_S)

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            code, reason = error.code(), error.details()  # pyright: ignore[reportAttributeAccessIssue]
            if code == grpc.StatusCode.INVALID_ARGUMENT:
                raise InputError(reason) from None
            if code == grpc.StatusCode.UNAUTHENTICATED:
                raise InputError(
                    f"{self._address} refuses the token. Use the service.json of its latest start."
                ) from None
            if code == grpc.StatusCode.UNAVAILABLE:
                raise RunError(
                    f"no service answers at {self._address}, or not with this certificate. If it was killed, start "
                    "fairbeam serve again on the same folder."
                ) from None
            raise RunError(f"{self._address}: {reason}") from None


def _struct(keys: Mapping[str, Any]) -> Struct:
    struct = Struct()
    for key, value in keys.items():
        try:  # by way of JSON, which turns tuples and NumPy's numbers into what protobuf takes
            struct.update(json.loads(json.dumps({key: value}, allow_nan=False, default=lambda own: own.tolist())))
        except (TypeError, ValueError, AttributeError, OverflowError):
            raise InputError(f"{key}: give it a finite number, a text, or lists and tables of those.") from None
    return struct


def _figures(values: Mapping[str, float]) -> dict[str, float]:
    known = {
        name: int(values[name]) if own.kind is int else values[name] for name, own in FIGURES.items() if name in values
    }
    return known | {name: value for name, value in values.items() if name not in known}


def _plain(value: Any) -> Any:
    """Protobuf has made every number a float."""
    if isinstance(value, dict):
        return {key: _plain(value[key]) for key in sorted(value)}
    if isinstance(value, list):
        return list(map(_plain, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _status(status: pb.Status) -> dict[str, Any]:
    plain = ("policy", "finished_slots", "kept_from", "slot_s", "interruptions", "followers", "pending_changes")
    return {
        "state": status.state,
        "ready": status.ready,
        "trouble": status.trouble or None,
        **{name: getattr(status, name) for name in plain},
        "figures": _figures(status.figures),
        "keys": _plain(MessageToDict(status.keys)),
        "events": [{"number": own.number, "keys": _plain(MessageToDict(own.keys))} for own in status.events],
        "agents": [{"id": own.id, "address": own.address, "pid": own.pid} for own in status.agents],
    }
