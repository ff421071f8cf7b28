"""Saving and restoring a Resumable. Only the annotated types are built, and nothing is run."""

from functools import cache
from typing import Any, ClassVar, cast, get_origin, get_type_hints

import msgpack
import msgspec
import numpy as np

from agentd.optim.resumable import Resumable


def snapshot(state: Resumable) -> bytes:
    """An attribute that has not been set yet is saved as empty."""
    values = dict.fromkeys(_annotations(state), b"")
    for name in values:
        if hasattr(state, name):
            value = getattr(state, name)
            values[name] = snapshot(value) if isinstance(value, Resumable) else _encode(value)
    return _encode(values)


def restore(state: Resumable, data: bytes) -> None:
    """Raises ValueError if the snapshot is of a class with other attributes."""
    kinds = _annotations(state)
    values = msgspec.msgpack.decode(data, type=dict[str, bytes])
    if values.keys() != kinds.keys():
        raise ValueError(f"the saved state is not that of a {type(state).__name__}")
    for name, value in values.items():
        if isinstance(part := getattr(state, name, None), Resumable):
            restore(part, value)
        elif value:
            setattr(state, name, _decoder(kinds[name]).decode(value))


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_array)


def _annotations(state: Resumable) -> dict[str, Any]:
    hints = _type_hints(cast(Any, type(state)))
    return {name: hint for name, hint in hints.items() if get_origin(hint) is not ClassVar}


def _from_numpy(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return msgpack.packb((value.dtype.str, value.shape, value.tobytes()))
    return value.item()


def _array(kind: type, value: bytes) -> object:
    dtype, shape, content = msgpack.unpackb(value)
    return np.frombuffer(content, dtype).reshape(shape).copy()


_type_hints = cache(get_type_hints)
_encode = msgspec.msgpack.Encoder(enc_hook=_from_numpy).encode
