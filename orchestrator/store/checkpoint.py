"""A run's state after a slot, in one file: a digest, a line of JSON, and the bytes of the arrays that it points to.

It holds numbers, text, containers and the records in `RECORDS`, so reading it runs no code from it. It is of use only
to the build that wrote it, and a folder is whole without it.
"""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...sims.snapshots import RECORDS, Snapshot
from ..build import build_digest

CHECKPOINT = "checkpoint.bin"
_DIGEST_BYTES = 32


class Checkpoint(NamedTuple):
    slots: int
    """How many were finished."""
    state: Snapshot


def pack(checkpoint: Checkpoint) -> bytes:
    arrays = bytearray()
    tree = json.dumps([checkpoint.slots, _flatten(checkpoint.state, arrays)]).encode()
    content = tree + b"\n" + arrays
    return _digest(content) + content


def read_checkpoint(folder: Path) -> Checkpoint | None:
    """None if there is none, or it is damaged or from another build."""
    try:
        data = (folder / CHECKPOINT).read_bytes()
        digest, content = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
        if digest != _digest(content):
            return None
        tree, _, arrays = content.partition(b"\n")
        slots, state = json.loads(tree)
        return Checkpoint(int(slots), _rebuild(state, arrays))
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        return None


def _digest(content: bytes) -> bytes:
    digest = hashlib.sha256(build_digest().encode())
    digest.update(content)
    return digest.digest()


def _flatten(value: Any, arrays: bytearray) -> Any:
    """Anything but a scalar becomes a list that starts with its kind."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        start = len(arrays)
        arrays.extend(value.tobytes())
        return ["array", value.dtype.str, value.shape, start, len(arrays)]
    if isinstance(value, bytes):
        return ["bytes", value.hex()]
    kind = type(value).__name__
    if isinstance(value, dict):
        kind, parts = "dict", [part for pair in value.items() for part in pair]
    elif kind in RECORDS and dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif kind in (*RECORDS, "list", "tuple", "set"):
        parts = value
    else:
        raise TypeError(f"a {kind} cannot be stored")
    return [kind, *(_flatten(part, arrays) for part in parts)]


def _rebuild(tree: Any, arrays: bytes) -> Any:
    if not isinstance(tree, list):
        return tree
    kind, *rest = tree
    if kind == "array":
        dtype, shape, start, end = rest
        return np.frombuffer(arrays[start:end], dtype).reshape(shape).copy()  # NumPy makes no objects from bytes
    if kind == "bytes":
        return bytes.fromhex(*rest)
    parts = [_rebuild(part, arrays) for part in rest]
    if kind == "dict":
        return dict(zip(parts[::2], parts[1::2], strict=True))
    containers = {"list": list, "tuple": tuple, "set": set}
    return containers[kind](parts) if kind in containers else RECORDS[kind](*parts)
