"""The packets of an MPEG transport stream (ISO/IEC 13818-1, 2.4.3), wherever they lie."""

import re
import struct
import zlib
from collections import defaultdict

PACKET_BYTES = 188
PAYLOAD_BYTES = 184
SYNC = 0x47
# Other bytes may come first: the end of a recording, or an image for a host that takes only those.
MAX_JUNK_BYTES = 64 * 2**10
TELLING_PACKETS = 5
TELLING_BYTES = MAX_JUNK_BYTES + TELLING_PACKETS * PACKET_BYTES

# In a packet's second and third bytes, and in its fourth.
DAMAGED, UNIT_START, PID_MASK = 0x8000, 0x4000, 0x1FFF
HAS_ADAPTATION, HAS_PAYLOAD = 0x20, 0x10

_PACKET = rb"(?s:G[\x00-\x7f].[\x10-\x3f].{184})"  # intact, not scrambled, and not empty
_SEVERAL = re.compile(_PACKET + b"{%d}" % TELLING_PACKETS)
_ONLY = re.compile(_PACKET + b"+")
_IN_SYNC = re.compile(rb"(?s:G.{187}){1,4096}")  # bounded, as each repetition takes memory
_SYNC_REGAINED = re.compile(_PACKET + rb"(?:" + _PACKET + rb"{2}|" + _PACKET + rb"?\Z)")
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))

# The payloads of one PID, grouped by the PES packet or table that they make up. The first group is
# the end of one that began in an earlier segment, and is usually empty.
Units = list[list[bytes]]


def first_packet(head: bytes, whole: bool) -> int | None:
    """Returns where the packets begin, if there are any. `whole` says that no more follows."""
    if found := _SEVERAL.search(head, 0, TELLING_BYTES):
        return found.start()
    short = whole and len(head) < TELLING_PACKETS * PACKET_BYTES
    return 0 if short and _ONLY.fullmatch(head) else None


def whole_packets(data: bytes, start: int) -> tuple[bytes, bytes]:
    """Returns the packets from `start` on, end to end, and the start of one that is cut off.

    Where bytes were lost or added, it goes on at the next place at which packets follow each other.
    """
    runs: list[bytes] = []
    while True:
        end = start
        while in_sync := _IN_SYNC.match(data, end):
            end = in_sync.end()
        if end == len(data) or data[end] == SYNC:
            return b"".join([*runs, data[start:end]]), data[end:]
        found = _SYNC_REGAINED.search(data, max(end - PACKET_BYTES, start) + 1)
        if found is None:
            return b"".join([*runs, data[start:end]]), b""
        if found.start() < end:  # the last one was cut short
            end -= PACKET_BYTES
        runs.append(data[start:end])
        start = found.start()


def sort_packets(packets: bytes) -> dict[int, Units]:
    """Sorts whole packets by their PID, and leaves out those that a tuner marked as damaged."""
    by_pid: dict[int, Units] = defaultdict(lambda: [[]])
    for flags, control, payload in struct.iter_unpack(">xHB184s", packets):
        if flags & DAMAGED or not control & HAS_PAYLOAD:
            continue
        data = payload[payload[0] + 1 :] if control & HAS_ADAPTATION else payload
        if flags & UNIT_START:
            by_pid[flags & PID_MASK].append([data])
        else:
            by_pid[flags & PID_MASK][-1].append(data)
    return dict(by_pid)


def crc(data: bytes) -> bytes:
    """Returns the CRC that ends a table (Annex A). Its bits run the other way from zlib's."""
    mirrored = zlib.crc32(data.translate(_MIRRORED)) ^ 0xFFFFFFFF
    return mirrored.to_bytes(4, "little").translate(_MIRRORED)
