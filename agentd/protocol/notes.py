"""Notes: the typed values that links carry, and checkpoints keep.

An array travels flat, as little-endian doubles. No number in a note may be infinite or NaN.
"""

import math
from functools import cache
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from agentd.arrays import Array
from agentd.errors import InputError
from agentd.protocol.wire import MAX_VALUE_BYTES, PeerError

DOUBLE = np.dtype("<f8")
_EXACT = (int, str, bytes)


def pack(value: object, *, limited: bool = True) -> bytes:
    if not _is_finite(value):
        raise InputError("a sum overflowed; rescale the data so that its values are below 1e100")
    data = _encode(value)
    if limited and len(data) > MAX_VALUE_BYTES:
        raise InputError(
            f"a node would have to send {len(data) >> 20} MiB at once, and the limit is"
            f" {MAX_VALUE_BYTES >> 20}; use fewer columns, or for `kind: columns` fewer rows"
        )
    return data


def unpack(data: bytes, kind: Any) -> Any:
    try:
        value = _decoder(kind).decode(data)
    except (ValueError, RecursionError) as error:
        raise PeerError("malformed", str(error)[:200]) from None
    if not _is_finite(value):
        raise PeerError("non-finite")
    return value


def same_shape(one: object, other: object) -> bool:
    """Whether two notes hold arrays and lists of the same lengths. None matches anything."""
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return one.size == other.size
    if one is None or other is None:
        return True
    mine, theirs = _parts(one), _parts(other)
    return len(mine) == len(theirs) and all(map(same_shape, mine, theirs))


def _is_finite(value: object) -> bool:
    pending = [value]
    while pending:
        part = pending.pop()
        if isinstance(part, float):
            if not math.isfinite(part):
                return False
        elif isinstance(part, np.ndarray):
            if not np.isfinite(part).all():
                return False
        elif part is not None and not isinstance(part, _EXACT):
            parts = _parts(part)
            # A list holds one type, and lists of names can be long.
            if not (parts and isinstance(part, list) and isinstance(parts[0], _EXACT)):
                pending += parts
    return True


def _parts(value: object) -> list[Any] | tuple[Any, ...]:
    if isinstance(value, Struct):
        return msgspec.structs.astuple(value)
    if isinstance(value, dict):
        return list(value.values())
    return value if isinstance(value, (list, tuple)) else ()


def _from_numpy(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return value.astype(DOUBLE, copy=False).tobytes()
    return value.item()


def _to_array(kind: type, value: object) -> Array:
    if not isinstance(value, bytes):
        raise ValueError("expected an array of doubles")
    return np.frombuffer(value, DOUBLE)


_encode = msgspec.msgpack.Encoder(enc_hook=_from_numpy).encode


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_to_array)
