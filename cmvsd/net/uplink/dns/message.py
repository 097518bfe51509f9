"""The little of RFC 1035 that asks for a name's addresses. A reply is untrusted input."""

import enum
import ipaddress
import struct
from collections.abc import Iterator
from dataclasses import dataclass

MAX_ADDRESSES = 16  # of one reply; each may cost an attempt to connect
MAX_RECORDS = 64  # that are read of one reply
_MAX_LABEL_BYTES, _MAX_NAME_BYTES = 63, 255
_MAX_NAME_STEPS = 256  # 127 labels, each behind a pointer; any more are a loop

_HEADER = struct.Struct(">6H")
_QUESTION = struct.Struct(">HH")
_RECORD = struct.Struct(">HHIH")
_RESPONSE, _AUTHORITATIVE, _TRUNCATED = 0x8000, 0x0400, 0x0200
_RECURSION_DESIRED, _RECURSION_AVAILABLE, _CODE = 0x0100, 0x0080, 0x000F
_NO_ERROR, _SERVER_FAILURE, _NAME_ERROR = 0, 2, 3
_CLASS_IN, _TYPE_CNAME = 1, 5
_ADDRESS_TYPES = {4: 1, 6: 28}  # A and AAAA, by IP version
_ADDRESS_CLASSES = {4: ipaddress.IPv4Address, 6: ipaddress.IPv6Address}
_POINTER = 0xC0

Name = tuple[bytes, ...]  # its labels, in lower case


@dataclass(frozen=True, slots=True)
class Question:
    name: Name
    ip_version: int


@dataclass(frozen=True, slots=True)
class Answer:
    addresses: tuple[str, ...]  # none, if the server says that there are none
    ttl_s: float


class NoAnswer(enum.Enum):
    STRAY = enum.auto()  # malformed, or the reply to something else
    TRUNCATED = enum.auto()
    FAILED = enum.auto()  # for now: the server's own look-up did not succeed
    REFUSED = enum.auto()  # for good: it does not look names up, or not for us


def parse_name(host: str) -> Name:
    """Raises ValueError if DNS cannot hold this name."""
    name = tuple(host.encode("idna").lower().removesuffix(b".").split(b"."))
    if not all(0 < len(label) <= _MAX_LABEL_BYTES for label in name):
        raise ValueError("a part of the name is empty or too long")
    if len(_encode_name(name)) > _MAX_NAME_BYTES:
        raise ValueError("the name is too long")
    return name


def encode_query(query_id: int, question: Question) -> bytes:
    """Without EDNS, which some modems drop, and which a list of addresses seldom needs."""
    return (
        _HEADER.pack(query_id, _RECURSION_DESIRED, 1, 0, 0, 0)
        + _encode_name(question.name)
        + _QUESTION.pack(_ADDRESS_TYPES[question.ip_version], _CLASS_IN)
    )


def decode_reply(reply: bytes, query_id: int, question: Question) -> Answer | NoAnswer:
    try:
        reply_id, flags, question_count, record_count, _, _ = _HEADER.unpack_from(reply)
        if reply_id != query_id or not flags & _RESPONSE:
            return NoAnswer.STRAY
        if flags & _TRUNCATED:
            return NoAnswer.TRUNCATED
        if flags & _CODE not in (_NO_ERROR, _NAME_ERROR):
            return NoAnswer.FAILED if flags & _CODE == _SERVER_FAILURE else NoAnswer.REFUSED
        name, offset = _read_name(reply, _HEADER.size)
        echoed = (question_count, name, *_QUESTION.unpack_from(reply, offset))
        if echoed != (1, question.name, _ADDRESS_TYPES[question.ip_version], _CLASS_IN):
            return NoAnswer.STRAY
        records = _read_records(reply, offset + _QUESTION.size, min(record_count, MAX_RECORDS))
        answer = _follow_aliases(question, list(records))
    except (struct.error, IndexError, ValueError):
        return NoAnswer.STRAY
    if not answer.addresses and not flags & (_AUTHORITATIVE | _RECURSION_AVAILABLE):
        return NoAnswer.REFUSED  # a referral, which says nothing about the name
    return answer


@dataclass(frozen=True, slots=True)
class _Record:
    owner: Name
    type: int
    ttl_s: int
    data: bytes
    alias_of: Name | None


def _follow_aliases(question: Question, records: list[_Record]) -> Answer:
    """The addresses at the end of the CNAME chain. They last as long as its briefest link."""
    aliases = {record.owner: record for record in records if record.alias_of}
    name, ttls_s = question.name, []
    while (alias := aliases.pop(name, None)) and alias.alias_of:
        name = alias.alias_of
        ttls_s.append(alias.ttl_s)
    wanted = (name, _ADDRESS_TYPES[question.ip_version])
    found = [record for record in records if (record.owner, record.type) == wanted][:MAX_ADDRESSES]
    return Answer(
        tuple(str(_ADDRESS_CLASSES[question.ip_version](record.data)) for record in found),
        min((*ttls_s, *(record.ttl_s for record in found)), default=0),
    )


def _read_records(reply: bytes, offset: int, count: int) -> Iterator[_Record]:
    for _ in range(count):
        owner, offset = _read_name(reply, offset)
        kind, _, ttl_s, size_bytes = _RECORD.unpack_from(reply, offset)
        offset += _RECORD.size
        [data] = struct.unpack_from(f"{size_bytes}s", reply, offset)
        alias_of = _read_name(reply, offset)[0] if kind == _TYPE_CNAME else None
        yield _Record(owner, kind, ttl_s if ttl_s < 2**31 else 0, data, alias_of)  # RFC 2181, 8
        offset += size_bytes


def _read_name(reply: bytes, offset: int) -> tuple[Name, int]:
    """The name at `offset`, and where the next field starts."""
    labels: list[bytes] = []
    end = None
    for _ in range(_MAX_NAME_STEPS):
        size_bytes = reply[offset]
        if size_bytes == 0:
            return tuple(labels), end or offset + 1
        if size_bytes >= _POINTER:
            end = end or offset + 2
            offset = (size_bytes - _POINTER) << 8 | reply[offset + 1]
        else:
            labels.append(reply[offset + 1 : offset + 1 + size_bytes].lower())
            offset += 1 + size_bytes
    raise ValueError("a name never ends")


def _encode_name(name: Name) -> bytes:
    return b"".join(bytes([len(label)]) + label for label in name) + b"\0"
