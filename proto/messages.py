"""The kinds of message and the columns of their bodies. agent.proto says what each one means."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..sims.network.delivery import CONTROLLER
from ..sims.slot import Rules
from ..sims.snapshots import storable

Body = dict[str, NDArray[Any]]

_CELLS_AND_USERS = {"cell": np.int32, "users": np.int64}
_PRICES = {"satellite": np.int64, "price": np.float64, "round": np.int32}
_LIT = {"frame": np.int32, "channel": np.uint8, "cell": np.int32}
_TAKEN = {"cell": np.int32, "round": np.int32, "expected_frames": np.float32, "rate_share": np.float32}
COLUMNS: dict[str, dict[str, type]] = {
    "holding": _CELLS_AND_USERS,
    "report": _CELLS_AND_USERS,
    "plan": {"slot": np.int32, "cell": np.int32, "frames": np.int32},
    "ack": {},
    "ask": {},
    "prices": _PRICES,
    "claim": {"cell": np.int32},
    "beams": {"slot": np.int32, **_LIT},
    "taxes": {"cell": np.int32, "tax": np.float32},
    "lit": _LIT,
    "census": {"lat_deg": np.float32, "lon_deg": np.float32, "users": np.int64},
    "offers": {**_PRICES, "scatter": np.float32},
    "load": {
        "cell": np.int32,
        "users": np.int64,
        **dict.fromkeys(("rate_bps", "snr", "lat_deg", "lon_deg"), np.float32),
    },
    "moves": {**_TAKEN, "satellite": np.int64, "holder": np.int64},
    "taken": _TAKEN,
    "proposal": _LIT,
    "serving": _TAKEN,
    "traffic": {
        "satellite": np.int64,
        "round": np.int32,
        **dict.fromkeys(("users", "least_bps", "most_bps"), np.float32),
    },
}
FROM_CONTROLLER = ("plan", "beams")
"""The kinds that carry a plan."""
SCHEMAS = {
    kind: pa.schema([pa.field(name, pa.from_numpy_dtype(dtype), nullable=False) for name, dtype in columns.items()])
    for kind, columns in COLUMNS.items()
}
FINAL_ROUND = 2**30
"""The round of a price that will not change again in this slot."""
END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"
MAX_CALL_BYTES = 32 * 2**20
ENVELOPE_BYTES = 48
"""What the network model charges for an envelope, whose real size varies by a few bytes."""


@dataclass(frozen=True)
class Ranges:
    """What the numbers in a run's messages must stay within."""

    slots: int
    cells: int
    rules: Rules
    custom: bool = False
    """Whether a user's agent takes part."""


@storable
@dataclass(slots=True)
class Message:
    kind: str
    slot: int
    sender: int
    receiver: int
    incarnation: int
    serial: int
    sent_s: float
    arrives_s: float
    body: Body
    custom: bool = False
    """Whether it is a user's agent's. Its kind is then any topic, and its body has any columns."""

    @property
    def topic(self) -> str:
        return self.kind


def may_pass(kind: str, sender: int, receiver: int) -> bool:
    if (receiver == CONTROLLER) != (kind in ("report", "ack")):
        return False
    return kind == "ask" or (sender == CONTROLLER) == (kind in FROM_CONTROLLER)


def body_of(kind: str, **columns: NDArray[Any]) -> Body:
    """A body with the kind's types. It is a copy, so that the sender cannot change what it has sent."""
    return {name: np.array(columns[name], dtype) for name, dtype in COLUMNS[kind].items()}


def custom_body(arrays: Mapping[str, Any]) -> Body:
    """A copy that no receiver can change. A single number is an array of one."""
    body = {name: np.array(values, ndmin=1) for name, values in arrays.items()}
    for name, column in body.items():
        if column.ndim != 1 or column.dtype.kind not in "biuf" or column.dtype.itemsize > 8:
            raise ValueError(
                f"{name} is {column.dtype} of shape {column.shape}, and not a flat array of numbers or truths"
            )
        body[name] = column = column.astype(column.dtype.newbyteorder("="), copy=False)
        column.flags.writeable = False
    if len(lengths := {name: len(column) for name, column in body.items()}) and len(set(lengths.values())) > 1:
        raise ValueError(f"a message's arrays must have one length, not {lengths}")
    return body


def arrow_of(body: Body) -> bytes:
    """Any columns as an Arrow stream of one batch. No columns take no bytes."""
    if not body:
        return b""
    batch, sink = pa.record_batch(list(body.values()), names=list(body)), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return sink.getvalue().to_pybytes()


def encode_body(kind: str, body: Body) -> bytes:
    """An Arrow stream of one batch is a header, the columns padded to 8 bytes, and an end mark."""
    if not body:
        return b""
    rows = len(next(iter(body.values())))
    columns = (column.tobytes() + bytes(-column.nbytes % 8) for column in body.values())
    return b"".join([header_of(kind, rows), *columns, END_OF_STREAM])


@lru_cache(4096)
def header_of(kind: str, rows: int) -> bytes:
    """It depends on nothing else, and takes Arrow far longer to write or read than the columns of a message do."""
    columns = [np.zeros(rows, dtype) for dtype in COLUMNS[kind].values()]
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, SCHEMAS[kind]) as writer:
        writer.write_batch(pa.record_batch(columns, schema=SCHEMAS[kind]))
    stream = sink.getvalue()
    return stream[: stream.size - _padded_bytes(columns) - len(END_OF_STREAM)].to_pybytes()


def _padded_bytes(columns: Iterable[NDArray[Any]]) -> int:
    return sum((column.nbytes + 7) // 8 * 8 for column in columns)


def size_of(kind: str, body: Body, custom: bool = False) -> int:
    """A message's bytes. Those of our own kinds are worked out without encoding it."""
    if custom:
        return ENVELOPE_BYTES + len(kind) + len(arrow_of(body))
    return _size_when_empty(kind) + _padded_bytes(body.values())


@cache
def _size_when_empty(kind: str) -> int:
    # Measured on one row: with none, Arrow leaves the zero lengths out of its header.
    one_row = {name: np.zeros(1, dtype) for name, dtype in COLUMNS[kind].items()}
    return ENVELOPE_BYTES + len(encode_body(kind, one_row)) - 8 * len(one_row)
