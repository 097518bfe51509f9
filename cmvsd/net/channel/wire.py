"""Messages as msgpack arrays: `[kind, field, ...]`.

The dataclasses are the schema. Each annotation is compiled, once, into a function that checks a
decoded value and builds the field from it, so nothing reaches the node unchecked.
"""

import re
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from enum import IntEnum
from functools import cache
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import msgpack

from cmvsd.errors import CmvsdError
from cmvsd.net.channel.frames import MAX_CHUNK_BYTES, Frame, Open, Shut
from cmvsd.node.contract.limits import Within
from cmvsd.node.contract.messages import PATH_FAULTS, Bid, Failed, Message

MAX_FRAME_BYTES = MAX_CHUNK_BYTES + 1024
_MAX_ARRAY_LENGTH = 256  # msgpack allocates an array at the length that it claims
_FIRST_FRAME_KIND = 64

KINDS: dict[int, type] = {
    **dict(enumerate(get_args(Message))),
    **dict(enumerate(get_args(Frame), _FIRST_FRAME_KIND)),
}
_KIND_OF = {cls: kind for kind, cls in KINDS.items()}

_Reader = Callable[[Any], Any]
_HOST = re.compile(r"[a-z0-9_.:-]{1,254}")

_RULES: dict[type, Callable[[Any], bool]] = {
    Bid: lambda bid: all(len(row.lots) == i for i, row in enumerate(bid.rows, 1)),
    Failed: lambda failed: failed.fault in PATH_FAULTS,
    Shut: lambda shut: shut.fault in (None, *PATH_FAULTS),
    Open: lambda opening: is_host(opening.host),
}


class WireError(CmvsdError):
    """The peer broke the protocol. The message completes "it ..."."""


def is_host(text: str) -> bool:
    """Whether it could be a name in lower-case ASCII, or an address."""
    return bool(_HOST.fullmatch(text))


def encode(message: Message | Frame) -> bytes:
    packed: bytes = _PACKER.pack([_KIND_OF[type(message)], *_values(message)])
    return packed


def decode(data: bytes) -> Message | Frame:
    """Raises WireError."""
    try:
        array = msgpack.unpackb(
            data, use_list=False, max_array_len=_MAX_ARRAY_LENGTH, max_map_len=0, max_ext_len=0
        )
        if type(array) is not tuple or not array or type(array[0]) is not int:
            raise ValueError("no kind")
        if array[0] not in _READERS:
            raise ValueError("an unknown kind")
        message: Message | Frame = _READERS[array[0]](array[1:])
    except (ValueError, msgpack.UnpackException) as error:
        raise WireError("sent a malformed message") from error
    return message


@cache
def _field_names(cls: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(cls))


def _values(record: object) -> list[Any]:
    cls: type = type(record)
    return [getattr(record, name) for name in _field_names(cls)]


def _compile(hint: Any) -> _Reader:
    if get_origin(hint) is Annotated:
        return _bounded(*get_args(hint))
    if get_origin(hint) in (Union, UnionType):
        read = _compile(get_args(hint)[0])
        return lambda value: None if value is None else read(value)
    if hint is bool:
        return _flag
    if is_dataclass(hint) and isinstance(hint, type):
        return _record(hint)
    if isinstance(hint, type) and issubclass(hint, IntEnum):
        return _member(hint)
    raise TypeError(f"{hint} has no limits, so it cannot go on the wire")


def _bounded(hint: Any, limits: Within) -> _Reader:
    low, high = limits.low, limits.high
    expected = get_origin(hint) or hint
    read_item = _compile(get_args(hint)[0]) if expected is tuple else None

    def read(value: Any) -> Any:
        if type(value) is not expected:
            raise ValueError(f"not {expected.__name__}")
        if not low <= (value if expected is int else len(value)) <= high:
            raise ValueError(f"outside {low} to {high}")
        return tuple(map(read_item, value)) if read_item else value

    return read


def _flag(value: Any) -> bool:
    if type(value) is not bool:
        raise ValueError("not a boolean")
    return value


def _member(enum: type[IntEnum]) -> _Reader:
    def read(value: Any) -> IntEnum:
        if type(value) is not int:
            raise ValueError(f"not a {enum.__name__}")
        return enum(value)

    return read


def _record(cls: type) -> _Reader:
    hints = get_type_hints(cls, include_extras=True)
    readers = [_compile(hints[name]) for name in _field_names(cls)]
    rule = _RULES.get(cls)

    def read(values: Any) -> Any:
        if type(values) is not tuple or len(values) != len(readers):
            raise ValueError(f"not a {cls.__name__}")
        record = cls(*[check(value) for check, value in zip(readers, values, strict=True)])
        if rule and not rule(record):
            raise ValueError(f"an inconsistent {cls.__name__}")
        return record

    return read


_PACKER = msgpack.Packer(default=_values)
_READERS = {kind: _record(cls) for kind, cls in KINDS.items()}
