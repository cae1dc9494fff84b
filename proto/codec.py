"""Messages to protobuf and back. Nothing that comes in is trusted until it has passed every check here."""

import itertools
import math
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..sims.errors import MAX_USERS
from ..sims.network.delivery import CONTROLLER
from ..sims.slot import Beams, Rules
from .agent_pb2 import Batch, Envelope
from .messages import (
    COLUMNS,
    END_OF_STREAM,
    FINAL_ROUND,
    SCHEMAS,
    Body,
    Message,
    Ranges,
    arrow_of,
    custom_body,
    encode_body,
    header_of,
    may_pass,
)

_BATCH_BYTES = 2 * 2**20
_NUMBERS = {kind: Envelope.Kind.Value(kind.upper()) for kind in COLUMNS}
_KINDS = {number: kind for kind, number in _NUMBERS.items()}
_ITEM_BYTES = {kind: [np.dtype(dtype).itemsize for dtype in columns.values()] for kind, columns in COLUMNS.items()}


class BadMessage(ValueError):
    """A message that no agent of this run could have sent."""


def encode(messages: Sequence[Message], encoded: dict[int, bytes]) -> Iterator[Batch]:
    """Batches of a moderate size. `encoded` remembers bodies by identity, since one often goes to many."""
    batch, size = Batch(), 0
    for message in messages:
        if id(message.body) not in encoded:
            custom = message.custom
            encoded[id(message.body)] = arrow_of(message.body) if custom else encode_body(message.kind, message.body)
        body = encoded[id(message.body)]
        if size and size + len(body) > _BATCH_BYTES:
            yield batch
            batch, size = Batch(), 0
        size += len(body) + 64
        batch.envelopes.add(
            kind=Envelope.CUSTOM if message.custom else _NUMBERS[message.kind],
            topic=message.kind * message.custom,
            slot=message.slot,
            sender=message.sender,
            receiver=message.receiver,
            incarnation=message.incarnation,
            serial=message.serial,
            sent_s=message.sent_s,
            arrives_s=message.arrives_s,
            body=body,
        )
    if size:
        yield batch


def decode(batch: Batch, ranges: Ranges) -> list[Message]:
    """Every message of a batch, or `BadMessage` if any one is wrong."""
    bodies: dict[tuple[str, bytes], Body] = {}
    messages = []
    for e in batch.envelopes:
        custom = e.kind == Envelope.CUSTOM and ranges.custom
        kind = e.topic[:64] if custom else _KINDS.get(e.kind)
        if kind is None:
            raise BadMessage("unknown kind")
        if not 0 <= e.slot < ranges.slots or min(e.incarnation, e.serial) < 0 or min(e.sender, e.receiver) < CONTROLLER:
            raise BadMessage("slot, agent or serial number out of range")
        if not -math.inf < e.sent_s <= e.arrives_s < math.inf:
            raise BadMessage("impossible times")
        if not custom and not may_pass(kind, e.sender, e.receiver):
            raise BadMessage(f"a {kind} cannot pass between these agents")
        key = "" if custom else kind, e.body
        if key not in bodies:
            bodies[key] = _decode_custom(e.body) if custom else _check(_decode_body(*key), ranges)
        stamp = e.incarnation, e.serial, e.sent_s, e.arrives_s
        messages.append(Message(kind, e.slot, e.sender, e.receiver, *stamp, bodies[key], custom))
    return messages


def columns_in(data: bytes) -> Body:
    """Those of any uncompressed Arrow stream of numbers and truths with no nulls, or of no bytes."""
    if not data:
        return {}
    try:
        parts = list(pa.ipc.MessageReader.open_stream(data))
        if not all(part.type == "record batch" and _is_plain(part.metadata.to_pybytes()) for part in parts[1:]):
            raise BadMessage("the table is compressed, or has a dictionary")
        table = pa.ipc.open_stream(data).read_all()
        table.validate(full=True)
        if any(column.null_count for column in table.columns) or len(set(table.column_names)) < table.num_columns:
            raise BadMessage("the table has nulls, or two columns of one name")
        return {name: table[name].to_numpy() for name in table.column_names}
    except BadMessage:
        raise
    except (pa.ArrowException, OSError, ValueError, MemoryError, struct.error):
        raise BadMessage("the table is not an Arrow IPC stream") from None


def _decode_custom(data: bytes) -> Body:
    try:
        return custom_body(columns_in(data))
    except ValueError as error:
        raise BadMessage(str(error)) from None


def _decode_body(kind: str, data: bytes) -> Body:
    if not COLUMNS[kind]:
        if data:
            raise BadMessage(f"a {kind} has no body")
        return {}
    return _as_we_write_it(kind, data) or _by_arrow(kind, data)


def _as_we_write_it(kind: str, data: bytes) -> Body | None:
    """The columns, if all else is byte for byte what `encode_body` gives for so many rows."""
    sizes, start = _ITEM_BYTES[kind], len(header_of(kind, 1))
    room = len(data) - start - len(END_OF_STREAM)
    if room <= 0 or not data.endswith(END_OF_STREAM):
        return None
    for rows in range(room // sum(sizes), max((room - 8 * len(sizes)) // sum(sizes), 0), -1):
        padded = [(rows * size + 7) // 8 * 8 for size in sizes]
        if sum(padded) == room and data[:start] == header_of(kind, rows):
            firsts = itertools.accumulate(padded, initial=start)
            columns = zip(COLUMNS[kind].items(), firsts, strict=False)
            return {name: np.frombuffer(data, dtype, rows, first) for (name, dtype), first in columns}
    return None


def _by_arrow(kind: str, data: bytes) -> Body:
    try:
        reader = pa.ipc.MessageReader.open_stream(data)
        schema, rows, *more = (message for message, _ in zip(reader, range(3), strict=False))
        if more or not data.endswith(END_OF_STREAM) or (schema.type, rows.type) != ("schema", "record batch"):
            raise BadMessage("the body is not one whole batch")
        if not pa.ipc.read_schema(schema).equals(SCHEMAS[kind]):
            raise BadMessage(f"the body does not have the schema of a {kind}")
        if not _is_plain(rows.metadata.to_pybytes()):
            raise BadMessage("the body is compressed")
        batch = pa.ipc.read_record_batch(rows, SCHEMAS[kind])
        batch.validate(full=True)
        return {name: column.to_numpy() for name, column in zip(COLUMNS[kind], batch.columns, strict=True)}
    except BadMessage:
        raise
    except (pa.ArrowException, OSError, ValueError, MemoryError, struct.error):  # nulls fail in to_numpy
        raise BadMessage("the body is damaged") from None


def _is_plain(header: bytes) -> bool:
    """Whether a batch is uncompressed. Arrow would tell only by unpacking it, so we look in its FlatBuffers header."""

    def field(table: int, index: int) -> int:
        fields = table - struct.unpack_from("<i", header, table)[0]
        present = 4 + 2 * index < struct.unpack_from("<H", header, fields)[0]
        offset = struct.unpack_from("<H", header, fields + 4 + 2 * index)[0] if present else 0
        return table + offset if offset else 0

    message = struct.unpack_from("<I", header)[0]
    pointer = field(message, 2)  # Message.header
    batch = pointer + struct.unpack_from("<I", header, pointer)[0]
    # RecordBatch.compression, and Message.custom_metadata, where older versions declared it.
    return not field(batch, 3) and not field(message, 4)


def _check(body: Body, ranges: Ranges) -> Body:
    limits = {
        "cell": (0, ranges.cells - 1),
        "slot": (0, ranges.slots - 1),
        "frames": (1, ranges.rules.most),
        "frame": (0, ranges.rules.frames - 1),
        "channel": (0, ranges.rules.channels - 1),
        "lat_deg": (-90, 90),
        "lon_deg": (-180, 180),
        "tax": (0, 1e30),
        "users": (0, MAX_USERS),
        "satellite": (0, 2**62),
        "price": (1e-30, 1e30),
        "holder": (0, 2**62),
        "scatter": (0, 10),
        "rate_bps": (1e-30, 1e30),
        "least_bps": (0, 1e30),
        "most_bps": (0, 1e30),
        "snr": (0, 1e30),
        "expected_frames": (0, ranges.rules.most + 1),
        "rate_share": (0, 1),
        "round": (0, FINAL_ROUND),
    }
    for name, column in body.items():
        low, high = limits[name]
        if len(column) and not _within(column, low, high):
            raise BadMessage(f"{name} out of range")
    if "frame" in body:
        _check_beams(body, ranges.rules)
    elif "cell" in body:
        key = body["cell"] + body["slot"].astype(np.int64) * ranges.cells if "slot" in body else body["cell"]
        if (key[1:] <= key[:-1]).any():
            raise BadMessage("cells out of order")
    if (
        len(body.get("frames", ()))
        and np.bincount(body["slot"] - body["slot"][0], body["frames"]).max() > ranges.rules.budget
    ):
        raise BadMessage("more frames than a satellite has")
    return body


def _within(column: NDArray[Any], low: float, high: float) -> bool:
    if len(column) < 40:  # most messages are, and for those NumPy is the slower
        return all(low <= value <= high for value in column.tolist())
    return bool(column.min() >= low and column.max() <= high)


def _check_beams(body: Body, rules: Rules) -> None:
    beams, steps = Beams(body["frame"], body["channel"], body["cell"]), np.diff(body.get("slot", ()))
    if (steps < 0).any():
        raise BadMessage("slots out of order")
    for begin, end in itertools.pairwise([0, *np.flatnonzero(steps) + 1, len(beams.frame)]):
        if violation := beams.take(slice(begin, end)).violation(rules):
            raise BadMessage(violation)
