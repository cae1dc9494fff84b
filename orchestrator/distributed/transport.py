"""A host with a gRPC server in front of it and gRPC clients behind it: what each Ray actor is."""

import hmac
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import grpc

from ...agents.base import Settings
from ...proto import agent_pb2_grpc
from ...proto.agent_pb2 import Batch, Receipt
from ...proto.codec import MAX_CALL_BYTES, BadMessage, Ranges, decode, encode
from ...proto.messages import Message
from ..engine.host import Call, Host, Returned

TOKEN_KEY = "fairbeam-token"
OPTIONS = (
    ("grpc.enable_http_proxy", 0),  # a proxy variable would divert even loopback
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", MAX_CALL_BYTES),
    ("grpc.max_send_message_length", MAX_CALL_BYTES),
    ("grpc.compression_enabled_algorithms_bitset", 1),  # none but the identity
    ("grpc.http2.bdp_probe", 0),  # these three cost an eighth of each small call
    ("grpc.enable_retries", 0),
    ("grpc.enable_channelz", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
)


@dataclass(frozen=True)
class Membership:
    """What a station needs to take part in one run."""

    settings: Settings
    ranges: Ranges
    token: str = field(repr=False)
    timeout_s: float


class _Door(grpc.ServerInterceptor):
    """Looks at a call's token before anything of its body is read."""

    def __init__(self, admits: Callable[[str], bool]) -> None:
        self._admits = admits

    def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        if self._admits(dict(handler_call_details.invocation_metadata).get(TOKEN_KEY, "")):
            return continuation(handler_call_details)
        return grpc.stream_unary_rpc_method_handler(
            lambda _, context: context.abort(grpc.StatusCode.UNAUTHENTICATED, "no valid token for this run")
        )


class Station(agent_pb2_grpc.MailboxServicer):
    def __init__(self, ip: str) -> None:
        self._token = ""
        self._stubs: dict[str, tuple[grpc.Channel, Any]] = {}
        self._directory: Mapping[int, str] = {}
        self._server = grpc.server(ThreadPoolExecutor(2), interceptors=[_Door(self._admits)], options=OPTIONS)
        agent_pb2_grpc.add_MailboxServicer_to_server(self, self._server)
        ip = f"[{ip}]" if ":" in ip else ip
        self._address = f"{ip}:{self._server.add_insecure_port(f'{ip}:0')}"
        self._server.start()

    def begin(self, membership: Membership) -> str:
        """Take up a run, forgetting any before it. Returns the server's address."""
        self._host = Host(membership.settings, self._forward)
        self._ranges, self._timeout_s, self._token = membership.ranges, membership.timeout_s, membership.token
        return self._address

    def settle(self, agents: Collection[int], directory: Mapping[int, str]) -> None:
        """House some agents, and learn where all the others live."""
        self._host.house(agents)
        self._directory = directory
        for address in self._stubs.keys() - set(directory.values()):
            self._stubs.pop(address)[0].close()

    def run(self, call: Call[Returned]) -> Returned:
        return call.on(self._host)

    def close(self) -> None:
        self._server.stop(0).wait(5)
        self.settle((), {})

    def _admits(self, token: str) -> bool:
        return bool(self._token) and hmac.compare_digest(token.encode(errors="replace"), self._token.encode())

    def Deliver(self, request: Batch, context: Any) -> Receipt:  # pyright: ignore[reportIncompatibleMethodOverride]
        try:
            messages = decode(request, self._ranges)
            if not all(message.sender in self._directory for message in messages):
                raise BadMessage("the sender is not in this run")
            if not self._host.receive(messages):
                raise BadMessage("the receiver does not live here")
        except BadMessage as error:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        return Receipt()

    def _forward(self, messages: list[Message]) -> set[int]:
        """Send each other host its messages, and wait for the receipts. Returns the receivers that gave none."""
        by_address: dict[str, list[Message]] = defaultdict(list)
        for message in messages:
            by_address[self._directory[message.receiver]].append(message)
        encoded: dict[int, bytes] = {}
        calls = [(address, batch) for address, own in by_address.items() for batch in encode(own, encoded)]
        for _ in range(2):  # should both tries get through, agents are not troubled by a repeat
            calls = [call for call in calls if not self._deliver(*call)]
        return {envelope.receiver for _, batch in calls for envelope in batch.envelopes}

    def _deliver(self, address: str, batch: Batch) -> bool:
        if address not in self._stubs:
            channel = grpc.insecure_channel(address, options=OPTIONS)
            self._stubs[address] = channel, agent_pb2_grpc.MailboxStub(channel)
        try:
            self._stubs[address][1].Deliver(batch, timeout=self._timeout_s, metadata=((TOKEN_KEY, self._token),))
        except grpc.RpcError:
            self._stubs.pop(address)[0].close()
            return False
        return True
