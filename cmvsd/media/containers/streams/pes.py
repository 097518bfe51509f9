"""The PES packets of one elementary stream (ISO/IEC 13818-1, 2.4.3.6)."""

from collections.abc import Iterator
from typing import NamedTuple

from cmvsd.media.containers.samples import check_count
from cmvsd.media.containers.streams.packets import PAYLOAD_BYTES, Units

CLOCK_HZ = 90_000
WRAP_TICKS = 2**33

MAX_DELAY_S = 60.0  # between decoding and showing; a longer one is damage
_STRAY_S = 1.0  # a time that is so far from those on both sides of it is damage
_HEADER_BYTES = 9  # before the optional fields


class Pes(NamedTuple):
    data: bytes
    pts_s: float | None
    dts_s: float
    open: bool  # more of it may follow


def opening(units: Units) -> bytes | None:
    """Returns the start of the first PES packet, or None if the PID carries something else."""
    return next((unit[0] for unit in units[1:] if _has_header(unit[0])), None)


def read_timed(units: Units) -> tuple[bytes, list[Pes]]:
    """Returns what precedes the first time, and the packets that state one.

    A packet that states none, or a damaged one, is joined to the one before.
    """
    groups: list[list[Pes]] = [[Pes(b"".join(units[0]), None, 0.0, True)]]
    packets = list(_read(units))
    damaged = _with_damaged_times(packets)
    for place, pes in enumerate(packets):
        if pes.pts_s is not None and place not in damaged:
            groups.append([])
        groups[-1].append(pes)
    remainder, *timed = map(_joined, groups)
    return remainder.data, timed


def _with_damaged_times(packets: list[Pes]) -> set[int]:
    """Returns their places. After a true jump of the clock, the next time does not jump back."""
    times_s = {}
    damaged = set()
    for place, pes in enumerate(packets):
        if pes.pts_s is None:
            continue
        if abs(pes.pts_s - pes.dts_s) > MAX_DELAY_S:
            damaged.add(place)
        else:
            times_s[place] = pes.dts_s
    places = list(times_s)
    for before, place, after in zip(places, places[1:], places[2:], strict=False):
        steady = 0 <= times_s[after] - times_s[before] <= MAX_DELAY_S
        if steady and not times_s[before] - _STRAY_S < times_s[place] < times_s[after] + _STRAY_S:
            damaged.add(place)
    return damaged


def _joined(group: list[Pes]) -> Pes:
    return group[0]._replace(data=b"".join(pes.data for pes in group), open=group[-1].open)


def _read(units: Units) -> Iterator[Pes]:
    check_count(len(units))
    for unit in units[1:]:
        data = b"".join(unit)
        if not _has_header(data) or len(data) < _HEADER_BYTES + data[8]:
            continue
        pts_s, dts = None, 0
        if data[7] & 0x80 and data[8] >= 5:
            pts = dts = _ticks(data[9:14])
            if data[7] & 0x40 and data[8] >= 10:
                dts = _ticks(data[14:19])
            # The clock may wrap between the two.
            delay = (pts - dts + WRAP_TICKS // 2) % WRAP_TICKS - WRAP_TICKS // 2
            pts_s = (dts + delay) / CLOCK_HZ
        if length := data[4] << 8 | data[5]:
            is_open = len(data) < 6 + length
        else:  # a packet that had to be padded is the last
            is_open = len(unit[-1]) == PAYLOAD_BYTES
        yield Pes(data[_HEADER_BYTES + data[8] :], pts_s, dts / CLOCK_HZ, is_open)


def _has_header(data: bytes) -> bool:
    return len(data) >= _HEADER_BYTES and data.startswith(b"\0\0\1")


def _ticks(stamp: bytes) -> int:
    bits = int.from_bytes(stamp, "big")
    return (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF
