"""An agent that passes its calls to the user's server. remote_agent.proto says what they carry."""

import functools
import ipaddress
import os
import re
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import grpc
import numpy as np

from ..proto import remote_agent_pb2 as pb
from ..proto.codec import columns_in
from ..proto.messages import Message, arrow_of
from ..proto.remote_agent_pb2_grpc import RemoteAgentStub
from ..sims.arrays import Ints
from ..sims.errors import InputError, quote
from ..sims.network.backhaul import Backhaul
from ..sims.slot import BeamPlan
from .agent import Agent, Context
from .running import ServerFault

CERTIFICATE_VARIABLE, TOKEN_VARIABLE = "FAIRBEAM_AGENT_CERTIFICATE", "FAIRBEAM_AGENT_TOKEN"
_DESCRIBE_S = 5
_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", 2**28),
    ("grpc.max_reconnect_backoff_ms", 500),
)


@dataclass(frozen=True)
class Server:
    address: str
    secure: bool
    certificate: bytes | None
    """To trust, in place of the system's."""
    token: str = field(repr=False)

    @classmethod
    def at(cls, url: str) -> "Server":
        match = re.fullmatch(r"grpc://(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})/?", url)
        if match is None or not 0 < int(match[2]) < 2**16:
            raise InputError(
                f"--policy {quote(url)}: write a server as grpc://HOST:PORT, such as grpc://localhost:50051."
            )
        try:
            is_loopback = ipaddress.ip_address(match[1].strip("[]")).is_loopback
        except ValueError:
            is_loopback = match[1] == "localhost"
        try:
            path = os.environ.get(CERTIFICATE_VARIABLE)
            certificate = Path(path).read_bytes() if path else None
        except OSError as error:
            raise InputError(f"{CERTIFICATE_VARIABLE}: {error}. Give the server's certificate, as PEM.") from None
        secure = not is_loopback or certificate is not None
        return cls(f"{match[1]}:{match[2]}", secure, certificate, os.environ.get(TOKEN_VARIABLE, ""))

    def channel(self) -> grpc.Channel:
        target = f"dns:///{self.address}"  # or a host called "unix" would be a socket's path
        if self.secure:
            return grpc.secure_channel(target, grpc.ssl_channel_credentials(self.certificate), _OPTIONS)
        return grpc.insecure_channel(target, _OPTIONS)

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        return (("authorization", f"Bearer {self.token}"),) if self.token else ()

    def has_controller(self) -> bool:
        with self.channel() as channel:
            try:
                describe: Any = RemoteAgentStub(channel).Describe
                return describe(pb.DescribeRequest(), timeout=_DESCRIBE_S, metadata=self.metadata).has_controller
            except grpc.RpcError as error:
                if error.code() == grpc.StatusCode.UNIMPLEMENTED:
                    return False
                tls = f" It must use TLS, with a certificate that the system or {CERTIFICATE_VARIABLE} trusts."
                raise InputError(
                    f"--policy grpc://{self.address}: the server does not answer ({quote(error.details())}). "
                    f"Start it first.{tls * self.secure}"
                ) from None


@functools.cache
def _stub(server: Server) -> Any:
    """A process's agents share a channel."""
    return RemoteAgentStub(server.channel())


class RemoteAgent(Agent):
    def __init__(self, server: Server) -> None:
        self._server, self._instance = server, secrets.token_hex(12)
        self._seed: int | None = None

    def begin(self, context: Context) -> None:
        problem, served = context.problem, context.served
        links, rules = problem.links, problem.rules
        table = {
            "cell": links.cells[links.cell].astype(np.int64),
            "satellite": links.satellites[links.satellite].astype(np.int64),
            "users": problem.users[links.cell],
            "rate_bps": links.rate_bps,
            **{
                name: getattr(problem, name) for name in ("worth", "enough", "elevation_deg", "remaining_s", "previous")
            },
            "own": context.own,
        }
        last = {"cell": served.cells, "frames": served.frames, "users": served.users}
        footprint = pb.Footprint(
            links=arrow_of(table),
            served=arrow_of({name: column.astype(np.int64) for name, column in last.items()}),
            rivals=context.rivals.tolist(),
            frames=rules.frames,
            beams=rules.beams,
            channels=rules.channels,
            handover_cost=rules.handover_cost,
            backhaul=problem.backhaul and _backhaul_message(problem.backhaul),
        )
        self._call("Begin", context, problem=footprint)

    def receive(self, context: Context, message: Message) -> None:
        body = arrow_of(message.body)
        mail = pb.AgentMail(sender=message.sender, topic=message.topic, slot=message.slot, body=body)
        self._call("Receive", context, message=mail)

    def wake(self, context: Context) -> None:
        self._call("Wake", context)

    def _call(self, method: str, context: Context, **more: Any) -> None:
        self._seed = int(context.rng.integers(2**32)) if self._seed is None else self._seed
        times = {"slot": context.slot, "now_s": context.now_s, "deadline_s": context.deadline_s}
        request = pb.AgentCall(instance=self._instance, id=context.id, seed=self._seed, **times, **more)
        timeout_s = context.settings.agent_timeout_s
        try:
            actions = getattr(_stub(self._server), method)(request, timeout=timeout_s, metadata=self._server.metadata)
        except grpc.RpcError as error:
            what = {
                grpc.StatusCode.DEADLINE_EXCEEDED: f"had no answer in {timeout_s:g} s (cluster.agent_timeout_s)",
                grpc.StatusCode.UNAVAILABLE: "found the server gone",
            }.get(error.code(), f"failed with {error.code().name}")
            raise ServerFault(f"the call {method} {what}: {str(error.details())[:300]}") from None
        try:
            _carry_out(actions, context)
        except (ValueError, TypeError) as error:
            raise ServerFault(f"in the answer to {method}, {error}") from None


def _backhaul_message(backhaul: Backhaul) -> pb.Backhaul:
    def table(pairs: Ints, *names: str) -> bytes:
        return arrow_of({name: pairs[:, n].astype(np.int64) for n, name in enumerate(names)})

    return pb.Backhaul(
        feeders=table(backhaul.feeders, "gateway", "satellite"),
        lasers=table(backhaul.lasers, "one", "other"),
        gateway_bps=backhaul.gateway_bps,
        feeder_bps=backhaul.feeder_bps,
        laser_bps=backhaul.laser_bps,
    )


def _carry_out(actions: pb.Actions, context: Context) -> None:
    for sending in actions.send:
        context.send(list(sending.to), sending.topic, **columns_in(sending.body))
    for time_s in actions.wake_at_s:
        context.wake_at(time_s)
    if actions.transmit:
        columns = columns_in(actions.transmit)
        if columns.keys() not in ({"frames"}, {"link", "frame", "channel"}):
            raise ValueError("transmit must have the column frames, or link, frame and channel")
        context.transmit(columns["frames"] if "frames" in columns else BeamPlan(**columns))
