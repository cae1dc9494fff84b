import random

import numpy as np
import pytest
from fairbeam.proto import codec
from fairbeam.proto.agent_pb2 import Batch
from fairbeam.proto.codec import BadMessage, decode, encode
from fairbeam.proto.messages import COLUMNS, ENVELOPE_BYTES, SCHEMAS, Message, body_of, encode_body, size_of
from mailbox_calls import PLAN, RANGES, request, stream


def test_flipped_bits_are_refused_or_leave_a_message_in_range():
    rng, refused = random.Random(1), 0
    for _ in range(3000):
        body = bytearray(stream(SCHEMAS["plan"], PLAN))
        body[rng.randrange(len(body))] ^= 1 << rng.randrange(8)
        try:
            (message,) = decode(Batch.FromString(request(8, body=bytes(body))), RANGES)
        except BadMessage:
            refused += 1
        else:
            assert all(0 <= cell < 96 for cell in message.body["cell"]) and message.body["frames"].sum() <= 400
    assert refused > 1000


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("rows", [0, 1, 3])
def test_messages_come_back_as_sent_and_are_charged_their_real_size(kind, rows):
    values = np.arange(1, rows + 1)
    body = body_of(kind, **dict.fromkeys(COLUMNS[kind], values) | {"rate_share": 1 / values})
    sender, receiver = {"plan": (-1, 5), "beams": (-1, 5), "report": (5, -1), "ack": (5, -1)}.get(
        kind, (5, 799_999_999)
    )
    sent = Message(kind, 3, sender, receiver, 2, 77, -4.5, 0.25, body)
    (batch,) = encode([sent], {})
    (back,) = decode(Batch.FromString(batch.SerializeToString()), RANGES)
    assert repr(back) == repr(sent)
    assert 0 <= size_of(kind, body) - ENVELOPE_BYTES - len(encode_body(kind, body)) <= (0 if rows else 24)
    assert abs(batch.ByteSize() - size_of(kind, body)) < 50


@pytest.mark.parametrize("kind", [kind for kind in COLUMNS if COLUMNS[kind]])
def test_a_body_is_byte_for_byte_what_arrow_writes(kind):
    rng = np.random.default_rng(0)
    for rows in (*range(20), 1001):
        body = {name: rng.integers(1, 99, rows).astype(dtype) for name, dtype in COLUMNS[kind].items()}
        by_arrow = stream(SCHEMAS[kind], list(body.values()))
        assert encode_body(kind, body) == by_arrow
        read = codec._as_we_write_it(kind, by_arrow) if rows else codec._by_arrow(kind, by_arrow)
        assert all(np.array_equal(read[name], column) for name, column in body.items())
