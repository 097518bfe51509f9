"""The tables that list a transport stream's tracks (ISO/IEC 13818-1, 2.4.4), as they change."""

import functools
import itertools
import re
import struct
from collections.abc import Callable, Container, Iterator
from typing import NamedTuple

from cmvsd.media.containers.streams.packets import (
    DAMAGED,
    HAS_ADAPTATION,
    HAS_PAYLOAD,
    PACKET_BYTES,
    PID_MASK,
    UNIT_START,
    crc,
)

# What a segment has beyond these is ignored. A broadcast repeats its tables ten times a second.
MAX_TABLE_PACKETS = 4_000  # of one PID
MAX_PROGRAMS = 64
MAX_VERSIONS = 16  # of a table

_ASSOCIATION_PID = 0
_ASSOCIATION, _PROGRAM_MAP = 0, 2  # kinds of table
_HEADER_BYTES, _CRC_BYTES = 8, 4  # around a section's body


class Entry(NamedTuple):
    """A program map's entry for one elementary stream."""

    stream_type: int
    pid: int
    descriptors: tuple[tuple[int, bytes], ...] = ()  # each one's tag and body


class ProgramMap(NamedTuple):
    offset: int  # of the packet from which it holds
    entries: tuple[Entry, ...]


class _Section(NamedTuple):
    offset: int
    number: int  # of the program, in a program map
    body: bytes


def read_program_maps(packets: bytes, pids: Container[int]) -> list[ProgramMap]:
    """Returns each version of the map of the first program that has any of these PIDs."""
    sections_of = functools.cache(functools.partial(_sections, packets))
    listings = _versions(sections_of(_ASSOCIATION_PID, _ASSOCIATION))
    maps: list[ProgramMap] = []
    for listing in dict.fromkeys(section.body for section in listings):
        maps += _first_program(listing, sections_of, pids)
    return sorted(set(maps))[:MAX_VERSIONS]


def _first_program(
    listing: bytes, sections_of: Callable[[int, int], list[_Section]], pids: Container[int]
) -> list[ProgramMap]:
    """A channel that was cut out of a multiplex may still list the others (2.4.4.3)."""
    for at in range(0, len(listing) - 3, 4)[:MAX_PROGRAMS]:
        number, pid = struct.unpack_from(">HH", listing, at)
        if number == 0 or pid & PID_MASK not in pids:
            continue
        sections = sections_of(pid & PID_MASK, _PROGRAM_MAP)
        own = [section for section in sections if section.number == number] or sections
        maps = [ProgramMap(each.offset, tuple(_entries(each.body))) for each in _versions(own)]
        if any(entry.pid in pids for each in maps for entry in each.entries):
            return maps
    return []


def _versions(sections: list[_Section]) -> list[_Section]:
    """Tells them by their contents, since a splicer may leave the version number alone."""
    repeats = itertools.groupby(sections, lambda section: section.body)
    return [next(same) for _, same in itertools.islice(repeats, MAX_VERSIONS)]


def _entries(body: bytes) -> Iterator[Entry]:
    """Reads a program map (2.4.4.8)."""
    at = 4 + _length(body, 2)
    while at + 5 <= len(body):
        stream_type, pid = struct.unpack_from(">BH", body, at)
        rest = body[at + 5 : at + 5 + _length(body, at + 3)]
        at += 5 + len(rest)
        descriptors = []
        while len(rest) >= 2:
            end = 2 + rest[1]
            descriptors.append((rest[0], rest[2:end]))
            rest = rest[end:]
        yield Entry(stream_type, pid & PID_MASK, tuple(descriptors))


def _sections(packets: bytes, pid: int, kind: int) -> list[_Section]:
    """Returns those whose CRC is right. If none's is, their writer has not computed it."""
    intact, doubtful = [], []
    for offset, data in _table_units(packets, pid):
        at = 0
        while (size := 3 + _length(data, at + 1)) >= _HEADER_BYTES + _CRC_BYTES:
            whole = data[at : at + size]
            at += size
            if len(whole) < size:
                break
            is_current = whole[5] & 1
            if whole[0] != kind or not is_current:
                continue
            number = int.from_bytes(whole[3:5], "big")
            section = _Section(offset, number, whole[_HEADER_BYTES:-_CRC_BYTES])
            if crc(whole[:-_CRC_BYTES]) == whole[-_CRC_BYTES:]:
                intact.append(section)
            else:
                doubtful.append(section)
    return intact or doubtful[:1]


def _table_units(packets: bytes, pid: int) -> Iterator[tuple[int, bytes]]:
    """Yields each run of sections, with the offset of the packet in which it begins."""
    start: int | None = None
    pieces: list[bytes] = []
    for offset in itertools.islice(_offsets(packets, pid), MAX_TABLE_PACKETS):
        flags, control, payload = struct.unpack_from(">xHB184s", packets, offset)
        if control & HAS_ADAPTATION:
            payload = payload[payload[0] + 1 :]
        if flags & DAMAGED or not control & HAS_PAYLOAD or not payload:
            continue
        if flags & UNIT_START:
            pointer = 1 + payload[0]  # what lies before it ends the last section
            if start is not None:
                yield start, b"".join([*pieces, payload[1:pointer]])
            start, pieces, payload = offset, [], payload[pointer:]
        pieces.append(payload)
    if start is not None:
        yield start, b"".join(pieces)


def _offsets(packets: bytes, pid: int) -> Iterator[int]:
    high, low = divmod(pid, 256)
    for found in re.finditer(re.escape(bytes([low])), packets[2::PACKET_BYTES]):
        offset = found.start() * PACKET_BYTES
        if packets[offset + 1] & PID_MASK >> 8 == high:
            yield offset


def _length(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2], "big") & 0xFFF
