"""Messages as msgpack arrays: `[kind, field, ...]`.

The dataclasses are the schema. Each annotation is compiled, once, into a function that checks a
decoded value and builds the field from it, so nothing reaches the node unchecked.
"""

from collections.abc import Callable
from dataclasses import MISSING, fields, is_dataclass
from enum import IntEnum
from functools import cache
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import msgpack

from cmvsd.errors import CmvsdError
from cmvsd.media.presentation import (
    AES_BYTES,
    MAX_URL_LENGTH,
    MAX_URLS,
    Cipher,
    Part,
    Resource,
    Role,
)
from cmvsd.net.channel.frames import Frame, Reason
from cmvsd.node.contract.credentials import Cookie, Header
from cmvsd.node.contract.limits import Within
from cmvsd.node.contract.messages import Bid, Fault, Message, Refusal

MAX_FRAME_BYTES = 640 * 1024  # room for an order with every part, URL and character allowed
_MAX_ARRAY_LENGTH = 256  # msgpack allocates an array at the length that it claims
_FIRST_FRAME_KIND = 64

KINDS: dict[int, type] = {
    **dict(enumerate(get_args(Message))),
    **dict(enumerate(get_args(Frame), _FIRST_FRAME_KIND)),
}
_KIND_OF = {cls: kind for kind, cls in KINDS.items()}

_Reader = Callable[[Any], Any]
_Offset = Annotated[int, Within(0, 2**62)]
_Block = Annotated[bytes, Within(AES_BYTES, AES_BYTES)]

# media/ knows nothing of the wire, so the limits of its classes are attached here.
_HINTS: dict[type, dict[str, Any]] = {
    Part: get_type_hints(Part) | {"file_bytes": _Offset},
    Resource: {
        "urls": Annotated[
            tuple[Annotated[str, Within(1, MAX_URL_LENGTH)], ...], Within(1, MAX_URLS)
        ],
        "byte_range": Annotated[tuple[_Offset, ...], Within(2, 2)] | None,
    },
    Cipher: {"iv": _Block, "key": _Block | None},
}


def _is_consistent(part: Part) -> bool:
    if part.file_bytes:
        ranged = part.resource.byte_range is not None
        return ranged and part.role in (Role.INDEX, Role.VIDEO, Role.AUDIO) and not part.cipher
    return part.role is not Role.KEY or not (part.resource.byte_range or part.cipher)


_RULES: dict[type, Callable[[Any], bool]] = {
    Bid: lambda bid: all(len(row.lots) == i for i, row in enumerate(bid.rows, 1)),
    Resource: lambda r: r.byte_range is None or r.byte_range[0] <= r.byte_range[1],
    Part: _is_consistent,
    Header: Header.is_valid,
    Cookie: Cookie.is_valid,
}
# What a number that a later release appends to an enum is taken to mean.
_STAND_INS: dict[type, IntEnum] = {
    Fault: Fault.REFUSED,
    Refusal: Refusal.DISABLED,
    Reason: Reason.BUSY,
}


class WireError(CmvsdError):
    """The peer broke the protocol. The message completes "it ..."."""


def encode(message: Message | Frame) -> bytes:
    packed: bytes = _PACKER.pack([_KIND_OF[type(message)], *_values(message)])
    return packed


def decode(data: bytes) -> Message | Frame | None:
    """The message, or None if it is of a kind that a later release added. Raises WireError."""
    try:
        array = msgpack.unpackb(
            data, use_list=False, max_array_len=_MAX_ARRAY_LENGTH, max_map_len=0, max_ext_len=0
        )
        if type(array) is not tuple or not array or type(array[0]) is not int:
            raise ValueError("no kind")
        read = _READERS.get(array[0])
        message: Message | Frame | None = read(array[1:]) if read else None
    except (ValueError, msgpack.UnpackException) as error:
        raise WireError("sent a malformed message") from error
    return message


@cache
def _field_names(cls: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(cls) if not field.metadata.get("local"))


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
    members = {member.value: member for member in enum}

    def read(value: Any) -> IntEnum:
        if type(value) is int and value >= 0:
            member = members.get(value, _STAND_INS.get(enum))
            if member is not None:
                return member
        raise ValueError(f"not a {enum.__name__}")

    return read


def _record(cls: type) -> _Reader:
    hints = _HINTS.get(cls) or get_type_hints(cls, include_extras=True)
    readers = [_compile(hints[name]) for name in _field_names(cls)]
    # A field is appended with a default, since an earlier release does not send it.
    required = sum(field.default is MISSING for field in fields(cls))
    rule = _RULES.get(cls)

    def read(values: Any) -> Any:
        if type(values) is not tuple or len(values) < required:
            raise ValueError(f"not a {cls.__name__}")
        record = cls(*[check(value) for check, value in zip(readers, values, strict=False)])
        if rule and not rule(record):
            raise ValueError(f"an inconsistent {cls.__name__}")
        return record

    return read


_PACKER = msgpack.Packer(default=_values)
_READERS = {kind: _record(cls) for kind, cls in KINDS.items()}
