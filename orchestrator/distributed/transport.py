"""An actor's gRPC: a server that takes other actors' messages in, and a stream to each of them.

A message on an open stream costs half of what a call does. All streams share one thread, so a peer that stops reading
holds up nothing but its own.
"""

import asyncio
import concurrent.futures
import contextlib
import hmac
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Coroutine, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import grpc
from google.protobuf.message import DecodeError

from ...agents.base import Settings
from ...proto.agent_pb2 import Batch
from ...proto.codec import BadMessage, decode, encode
from ...proto.messages import MAX_CALL_BYTES, Message, Ranges
from .probes import POLL_S, Lookout

Result = TypeVar("Result")

TOKEN_KEY = "fairbeam-token"
_FROM_KEY = "fairbeam-from"
_SERVICE = "fairbeam.v1.Mailbox"
AGENTS_NAME = "agents.fairbeam.invalid"
"""The name in the actors' certificate. Their addresses are not known when it is made."""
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
class Identity:
    """A certificate and its key, as PEM. Those who hold it trust it, and nothing else."""

    certificate: bytes
    key: bytes = field(repr=False)


@dataclass(frozen=True)
class Membership:
    """What an actor needs to take part in one run."""

    settings: Settings
    ranges: Ranges
    token: str = field(repr=False)
    timeout_s: float


def same_token(given: str | bytes, token: str) -> bool:
    raw = given if isinstance(given, bytes) else given.encode(errors="replace")
    return bool(token) and hmac.compare_digest(raw, token.encode())


def refusal(code: grpc.StatusCode, reason: str) -> Any:
    """A handler that ends any kind of call without reading its body."""

    async def refuse(_: Any, context: Any) -> None:
        await context.abort(code, reason)

    return grpc.stream_unary_rpc_method_handler(refuse)


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Loop:
    """An event loop on a thread of its own."""

    def __init__(self) -> None:
        self.loop = asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()

    def wait_for(self, work: Coroutine[Any, Any, Result]) -> Result:
        return asyncio.run_coroutine_threadsafe(work, self.loop).result()

    def close(self) -> None:
        self.loop.call_soon_threadsafe(self.loop.stop)


class _Door(grpc.aio.ServerInterceptor):
    def __init__(self, admits: Callable[[Any], bool]) -> None:
        self._admits = admits

    async def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        if self._admits(dict(handler_call_details.invocation_metadata).get(TOKEN_KEY, "")):
            return await continuation(handler_call_details)
        return refusal(grpc.StatusCode.UNAUTHENTICATED, "no valid token for this run")


class _Line:
    """The stream to one other actor. It is opened when it is needed."""

    def __init__(self, channel: grpc.aio.Channel) -> None:
        self.channel, self._turn = channel, asyncio.Lock()
        self._carry = channel.stream_unary(f"/{_SERVICE}/Carry")
        self._call: Any = None
        self._is_given_up = False

    @property
    def is_busy(self) -> bool:
        return self._turn.locked()

    async def send(self, batches: list[bytes], metadata: Any, timeout_s: float) -> bool:
        for _ in range(2):  # should both tries get through, agents are not troubled by a repeat
            try:
                async with asyncio.timeout(timeout_s), self._turn:
                    if (call := self._call) is None or call.done():
                        call = self._call = self._carry(metadata=metadata)
                        await call.initial_metadata()  # the other end has let us in
                    for batch in batches:
                        await call.write(batch)
                return True
            except (
                grpc.RpcError,
                grpc.aio.UsageError,
                asyncio.InvalidStateError,
                TimeoutError,
                asyncio.CancelledError,
            ):
                self.hang_up()
                if self._is_given_up:
                    break
        return False

    def give_up(self) -> None:
        self._is_given_up = True
        self.hang_up()

    def hang_up(self) -> None:
        if self._call is not None:
            self._call.cancel()
        self._call = None


class Exchange:
    def __init__(self, ip: str, identity: Identity | None) -> None:
        """With an identity, both ends of every connection must prove that they hold it."""
        self._identity, self._loop = identity, Loop()
        self._membership: Membership | None = None
        self._receive: Callable[[list[Message]], bool] = lambda messages: False
        self._lines: dict[str, _Line] = {}
        self._directory: Mapping[int, str | None] = {}
        self._former_homes: set[tuple[int, str]] = set()
        """An agent, and the actor from which it was moved. One that was only cut off may still run it for a while."""
        self._heard, self._told = Counter[str](), Counter[str]()
        """The batches from and to each other actor."""
        self._news = threading.Condition()
        self.address = self._loop.wait_for(self._listen(ip))

    async def _listen(self, ip: str) -> str:
        handlers = {
            "Deliver": grpc.unary_unary_rpc_method_handler(self._deliver),
            "Carry": grpc.stream_unary_rpc_method_handler(self._carry),
        }
        self._server = grpc.aio.server(interceptors=[_Door(self._admits)], options=OPTIONS)
        self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(_SERVICE, handlers)])
        if (own := self._identity) is None:
            port = self._server.add_insecure_port(host_and_port(ip, 0))
        else:
            proof = grpc.ssl_server_credentials([(own.key, own.certificate)], own.certificate, require_client_auth=True)
            port = self._server.add_secure_port(host_and_port(ip, 0), proof)
        await self._server.start()
        return host_and_port(ip, port)

    def begin(self, membership: Membership, receive: Callable[[list[Message]], bool]) -> None:
        """Take up a run, forgetting any before it. `receive` returns false if a receiver does not live here."""

        async def change() -> None:
            self._membership, self._receive = membership, receive
            self._heard, self._told, self._directory, self._former_homes = Counter(), Counter(), {}, set()
            for line in self._lines.values():
                line.hang_up()

        self._loop.wait_for(change())

    def direct(self, directory: Mapping[int, str | None]) -> None:
        """Learn which agents there are, and where they live if that is known."""
        moved = {(name, at) for name, at in self._directory.items() if at and directory.get(name) not in (None, at)}
        self._former_homes = {(name, at) for name, at in self._former_homes | moved if directory.get(name, at) != at}
        self._directory = directory

    def close(self) -> None:
        async def close_all() -> None:
            await asyncio.gather(*(line.channel.close() for line in self._lines.values()), self._server.stop(0))

        self._loop.wait_for(close_all())
        self._loop.close()

    def _admits(self, token: str | bytes) -> bool:
        return self._membership is not None and same_token(token, self._membership.token)

    async def _deliver(self, request: bytes, context: Any) -> bytes:
        await self._take(request, context)
        return b""

    async def _carry(self, _: Any, context: Any) -> bytes:
        membership, sender = self._membership, dict(context.invocation_metadata()).get(_FROM_KEY, "")
        await context.send_initial_metadata(())
        while (request := await context.read()) is not grpc.aio.EOF and membership is self._membership:  # pyright: ignore[reportAttributeAccessIssue]
            await self._take(request, context, sender)
            with self._news:
                self._heard[sender] += 1
                self._news.notify()
        return b""

    async def _take(self, request: bytes, context: Any, origin: str = "") -> None:
        assert self._membership is not None
        try:
            messages = decode(Batch.FromString(request), self._membership.ranges)
            if not all(message.sender in self._directory for message in messages):
                raise BadMessage("the sender is not in this run")
            if not self._receive([own for own in messages if (own.sender, origin) not in self._former_homes]):
                raise BadMessage("the receiver does not live here")
        except (BadMessage, DecodeError) as error:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))

    def send(self, messages: list[Message]) -> None:
        """Send, and do not wait. A message for an agent that has no home is dropped."""
        asyncio.run_coroutine_threadsafe(self._send(self._packed(messages)), self._loop.loop)

    def dial(self, agents: Iterable[int]) -> None:
        """Open streams now, so that the first messages need not wait for that."""
        if new := {at for name in agents if (at := self._directory.get(name))} - self._lines.keys() - {self.address}:
            asyncio.run_coroutine_threadsafe(self._send({address: [] for address in new}), self._loop.loop)

    def send_and_wait(self, messages: list[Message]) -> set[int]:
        """Returns, once all is on its way, the receivers that could not be reached."""
        sending = asyncio.run_coroutine_threadsafe(self._send(self._packed(messages)), self._loop.loop)
        with contextlib.closing(Lookout()) as lookout:
            while not concurrent.futures.wait([sending], POLL_S).done:
                for address, line in self._lines.copy().items():
                    if line.is_busy and lookout.is_gone(address):
                        self._loop.loop.call_soon_threadsafe(line.give_up)
        failed = sending.result()
        return {message.receiver for message in messages if self._directory.get(message.receiver) in failed}

    def take_told(self) -> Counter[str]:
        """How many batches have gone to each address since the last call."""
        told, self._told = self._told, Counter()
        return told

    def catch_up(self, expected: Mapping[str, int]) -> None:
        """Wait until so many batches in all have come from each of some addresses. One that is gone is given up."""
        assert self._membership is not None
        deadline_s = time.monotonic() + self._membership.timeout_s

        def awaited() -> list[str]:
            return [address for address, batches in expected.items() if self._heard[address] < batches]

        with self._news, contextlib.closing(Lookout()) as lookout:
            while not self._news.wait_for(lambda: not awaited(), POLL_S) and time.monotonic() < deadline_s:
                if not [address for address in awaited() if not lookout.is_gone(address)]:
                    break

    def _packed(self, messages: list[Message]) -> dict[str, list[bytes]]:
        by_address: dict[str, list[Message]] = defaultdict(list)
        for message in messages:
            if address := self._directory.get(message.receiver):
                by_address[address].append(message)
        bodies: dict[int, bytes] = {}
        return {to: [batch.SerializeToString() for batch in encode(own, bodies)] for to, own in by_address.items()}

    async def _send(self, batches: dict[str, list[bytes]]) -> set[str]:
        assert self._membership is not None
        metadata, timeout_s = (
            ((TOKEN_KEY, self._membership.token), (_FROM_KEY, self.address)),
            self._membership.timeout_s,
        )
        sent = await asyncio.gather(*(self._line(to).send(own, metadata, timeout_s) for to, own in batches.items()))
        self._told.update({to: len(own) for (to, own), done in zip(batches.items(), sent, strict=True) if done})
        failed = {to for to, done in zip(batches, sent, strict=True) if not done}
        await asyncio.gather(*[self._lines.pop(to).channel.close() for to in failed & self._lines.keys()])
        return failed

    def _line(self, address: str) -> _Line:
        if address not in self._lines:
            if (own := self._identity) is None:
                channel = grpc.aio.insecure_channel(address, OPTIONS)
            else:
                proof = grpc.ssl_channel_credentials(own.certificate, own.key, own.certificate)
                options = (*OPTIONS, ("grpc.ssl_target_name_override", AGENTS_NAME))
                channel = grpc.aio.secure_channel(address, proof, options)
            self._lines[address] = _Line(channel)
        return self._lines[address]
