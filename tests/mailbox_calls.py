"""Good and bad gRPC calls to an agent's mailbox."""

import functools
import random

import grpc
import numpy as np
import pyarrow as pa
from fairbeam.orchestrator.distributed.transport import AGENTS_NAME, TOKEN_KEY
from fairbeam.proto.agent_pb2 import Batch, Envelope
from fairbeam.proto.messages import MAX_CALL_BYTES, SCHEMAS, Ranges
from fairbeam.sims.slot import Rules

RANGES = Ranges(slots=4, cells=96, rules=Rules(frames=200, beams=2, channels=4))
Code = grpc.StatusCode


def channel_to(address, identity):
    options = [("grpc.enable_http_proxy", 0), ("grpc.ssl_target_name_override", AGENTS_NAME)]
    if identity is None:
        return grpc.insecure_channel(address, options[:1])
    proof = grpc.ssl_channel_credentials(identity.certificate, identity.key, identity.certificate)
    return grpc.secure_channel(address, proof, options)


def knock(address, request, token, identity=None, **options):
    with channel_to(address, identity) as channel:
        metadata = [] if token is None else [(TOKEN_KEY, token)]
        try:
            channel.unary_unary("/fairbeam.v1.Mailbox/Deliver")(request, timeout=20, metadata=metadata, **options)
        except grpc.RpcError as error:
            return error.code()
    return Code.OK


def stream(schema, *batches, **options):
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        for columns in batches:
            writer.write_batch(pa.record_batch(columns, schema=schema))
    return sink.getvalue().to_pybytes()


PLAN = [[1, 1], [3, 5], [7, 9]]


def request(receiver, **changes):
    fields = {"kind": Envelope.PLAN, "slot": 1, "sender": -1, "receiver": receiver, "sent_s": 6, "arrives_s": 7}
    return Batch(envelopes=[Envelope(**fields | {"body": stream(SCHEMAS["plan"], PLAN)} | changes)]).SerializeToString()


def bad_requests(receiver):
    schema, good, rng = SCHEMAS["plan"], stream(SCHEMAS["plan"], PLAN), random.Random(0)
    bodies = [
        stream(schema),
        stream(schema, PLAN, PLAN),
        stream(schema, PLAN, compression="zstd"),
        stream(schema, PLAN, compression="lz4"),
        stream(schema, [[1], [None], [1]]),
        stream(SCHEMAS["claim"], [[1]]),
        *(stream(schema, [[1], [cell], [frames]]) for cell, frames in ((-1, 1), (96, 1), (0, 0), (0, 401))),
        stream(schema, [[1, 1], [3, 3], [1, 1]]),
        stream(schema, [[1, 1, 1], [1, 2, 3], [200, 200, 1]]),
        *(good[: rng.randrange(len(good))] for _ in range(25)),
        *(rng.randbytes(rng.randrange(1, 600)) for _ in range(25)),
    ]
    prices = ([[1], [price], [0]] for price in (np.nan, np.inf, -1.0))
    fields = [{"slot": 4}, {"slot": -1}, {"kind": 99}, {"kind": 0}, {"arrives_s": np.nan}, {"arrives_s": 5}]
    fields += [{"sender": receiver}, {"kind": Envelope.ASK, "body": b"", "sender": 10**9}]
    fields += [{"kind": Envelope.PRICES, "sender": receiver, "body": stream(SCHEMAS["prices"], p)} for p in prices]
    beams = (([1, 1, 1], [0, 0, 0], [0, 0, 0], [1, 2, 3]), ([1, 1], [0, 0], [1, 1], [5, 5]), ([1], [200], [0], [1]))
    beams += (([1], [0], [4], [1]), ([2, 1], [0, 0], [0, 0], [1, 1]), ([1, 1], [1, 0], [0, 0], [1, 1]))
    fields += [{"kind": Envelope.BEAMS, "body": stream(SCHEMAS["beams"], list(rows))} for rows in beams]
    fields += [{"kind": Envelope.TAXES, "sender": receiver, "body": stream(SCHEMAS["taxes"], [[1], [np.nan]])}]
    fields += [{"body": body} for body in bodies]
    return [*(request(receiver, **change) for change in fields), request(10**9), b"\xff" * 9]


def assert_all_refused(address, receiver, token, identity=None):
    call = functools.partial(knock, address, identity=identity)
    for wrong in (None, "", token[:-1], token + "x"):
        assert call(request(receiver), wrong) == Code.UNAUTHENTICATED
        assert call(b"\xff" * 9, wrong) == Code.UNAUTHENTICATED  # so it was not decoded
    assert {call(bad, token) for bad in bad_requests(receiver)} == {Code.INVALID_ARGUMENT}
    assert call(request(receiver, body=bytes(MAX_CALL_BYTES)), token) == Code.RESOURCE_EXHAUSTED
    assert call(request(receiver), token, compression=grpc.Compression.Gzip) == Code.UNIMPLEMENTED
