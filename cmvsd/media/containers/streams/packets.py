"""The packets and tables of an MPEG transport stream (ISO/IEC 13818-1, 2.4)."""

import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from cmvsd.media.codecs import Codec
from cmvsd.media.containers.samples import unplayable

PACKET_BYTES = 188
PAYLOAD_BYTES = 184
SYNC = 0x47
MAX_DISGUISE_BYTES = 16 * 2**10  # some hosts take only images, so a small one is put in front
TELLING_PACKETS = 5

_IMAGES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"RIFF", b"BM")
_PACKET = rb"(?s:G[\x00-\x7f].[\x10-\x3f].{184})"  # intact, not scrambled, and not empty
_SEVERAL = re.compile(_PACKET + b"{%d}" % TELLING_PACKETS)
_ONLY = re.compile(_PACKET + b"+")

_PICTURES = {0x1B: Codec.H264, 0x24: Codec.HEVC}
_SOUNDS = (0x03, 0x04, 0x0F, 0x81, 0x87)
_PRIVATE, _DOLBY_DESCRIPTORS = 0x06, {0x6A, 0x7A}
_OTHER_PICTURES = {
    0x01: "MPEG-1 video",
    0x02: "MPEG-2 video",
    0x10: "MPEG-4 Visual",
    0x33: "VVC",
    0xEA: "VC-1",
}
_OTHER_SOUNDS = {0x11: "AAC in LATM", 0x2D: "MPEG-H audio", 0x80: "PCM", 0x82: "DTS"}
_REGISTERED_SOUNDS = {b"Opus": "Opus", b"DTS": "DTS", b"AC-4": "AC-4"}
_SAMPLE_AES = (0xC1, 0xC2, 0xCF, 0xDB)

# The payloads of one PID, grouped by the PES packet or table that they make up. The first group is
# the end of one that began in an earlier segment, and is usually empty.
Units = list[list[bytes]]


class Program(NamedTuple):
    """The first picture and the first sound that cmvsd can play."""

    picture: int | None = None  # PIDs
    sound: int | None = None
    codec: Codec = Codec.H264
    other_sound: str = ""  # the name of one that it cannot


def telling_bytes(head: bytes) -> int:
    """How much of a file that begins with `head` shows whether it is a transport stream."""
    if head.startswith(_IMAGES):
        return MAX_DISGUISE_BYTES + TELLING_PACKETS * PACKET_BYTES
    if SYNC not in head[:PACKET_BYTES]:
        return PACKET_BYTES
    return PACKET_BYTES - 1 + TELLING_PACKETS * PACKET_BYTES


def first_packet(head: bytes, whole: bool) -> int | None:
    """Where the packets begin, if this is a transport stream. `whole` says that no more follows."""
    if found := _SEVERAL.search(head, 0, telling_bytes(head)):
        return found.start()
    short = whole and len(head) < TELLING_PACKETS * PACKET_BYTES
    return 0 if short and _ONLY.fullmatch(head) else None


def sort_packets(packets: bytes | memoryview) -> dict[int, Units]:
    by_pid: dict[int, Units] = defaultdict(lambda: [[]])
    for sync, flags, control, payload in struct.iter_unpack(">BHB184s", packets):
        if sync != SYNC or not control & 0x10:
            continue
        data = payload[payload[0] + 1 :] if control & 0x20 else payload
        if flags & 0x4000:
            by_pid[flags & 0x1FFF].append([data])
        else:
            by_pid[flags & 0x1FFF][-1].append(data)
    return dict(by_pid)


def read_program(by_pid: dict[int, Units]) -> Program:
    """Each segment is read by its own tables, since an advertisement may use other PIDs."""
    listing = _table(by_pid.get(0), 0)
    for at in range(0, len(listing) - 3, 4):
        number, pid = struct.unpack_from(">HH", listing, at)
        if number and (table := _table(by_pid.get(pid & 0x1FFF), 2)):
            return _choose(table, by_pid)
    return _guess(by_pid)


def _table(units: Units | None, kind: int) -> bytes:
    """The body of the first section, if that is of this kind."""
    data = b"".join(units[1][:8]) if units and len(units) > 1 else b""
    section = data[1 + data[0] :] if data else b""
    if len(section) < 12 or section[0] != kind:
        return b""
    return section[8 : max(_length(section, 1) - 1, 0)]


def _length(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2], "big") & 0xFFF


def _streams(table: bytes) -> Iterator[tuple[int, int, dict[int, bytes]]]:
    """The type, PID and descriptors of each."""
    at = 4 + _length(table, 2)
    while at + 5 <= len(table):
        kind, pid = struct.unpack_from(">BH", table, at)
        rest, descriptors = table[at + 5 : at + 5 + _length(table, at + 3)], {}
        at += 5 + len(rest)
        while len(rest) >= 2:
            descriptors[rest[0]], rest = rest[2 : 2 + rest[1]], rest[2 + rest[1] :]
        yield kind, pid & 0x1FFF, descriptors


def _choose(table: bytes, by_pid: dict[int, Units]) -> Program:
    pictures, sounds, other_picture, other_sound = [], [], "", ""
    for kind, pid, descriptors in _streams(table):
        if pid not in by_pid:
            continue
        if kind in _SAMPLE_AES:
            raise unplayable("it is encrypted (DRM, with SAMPLE-AES)")
        if kind in _PICTURES:
            pictures.append((pid, _PICTURES[kind]))
        elif kind in _SOUNDS or (kind == _PRIVATE and _DOLBY_DESCRIPTORS & descriptors.keys()):
            sounds.append(pid)
        else:
            registered = _REGISTERED_SOUNDS.get(descriptors.get(0x05, b"")[:4].rstrip(b"123"), "")
            other_sound = other_sound or _OTHER_SOUNDS.get(kind, registered)
            other_picture = other_picture or _OTHER_PICTURES.get(kind, "")
    if not pictures and (other := other_picture or ("" if sounds else other_sound)):
        raise unplayable(f"it is {other} in MPEG-TS, which is not supported")
    picture, codec = pictures[0] if pictures else (None, Codec.H264)
    return Program(picture, sounds[0] if sounds else None, codec, "" if sounds else other_sound)


def _guess(by_pid: dict[int, Units]) -> Program:
    """A range of a file may lack the tables, so go by how its PES packets begin."""
    program = Program()
    for pid, units in by_pid.items():
        start = units[1][0] if len(units) > 1 else b""
        if len(start) < 9 or not start.startswith(b"\0\0\1"):
            continue
        if start[3] >> 4 == 0xE and program.picture is None:
            hevc = start[9 + start[8] :].lstrip(b"\0").startswith((b"\1\x46\1", b"\1\x40\1"))
            program = program._replace(picture=pid, codec=Codec.HEVC if hevc else Codec.H264)
        elif start[3] >> 5 == 0b110 and program.sound is None:
            program = program._replace(sound=pid)
    return program
