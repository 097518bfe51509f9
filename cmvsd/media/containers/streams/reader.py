"""The samples in a segment of MPEG-TS or of packed audio, at the times that they state.

A packager may cut anywhere: inside a packet, a picture or a frame of sound. So each reading hands
a `Carry` to the next, which is for the segment that follows it in the same playlist alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from cmvsd.media.codecs import Codec
from cmvsd.media.containers.samples import Format, Sample, check_count, unplayable
from cmvsd.media.containers.streams import packets, pictures
from cmvsd.media.containers.streams.packets import PACKET_BYTES, PAYLOAD_BYTES, Units
from cmvsd.media.containers.streams.sounds import CLOCK_HZ, WRAP_TICKS, Rest, read_sounds

WRAP_S = WRAP_TICKS / CLOCK_HZ
MAX_PICTURE_S = 10.0  # a longer step between two pictures is a jump of the clock
_USUAL_PICTURE_S = 0.04


@dataclass(frozen=True, slots=True)
class Carry:
    packet: bytes = b""  # the start of one
    picture: bytes = b""  # the last, if it may go on
    format: Format | None = None
    sound: Rest = field(default_factory=Rest)


@dataclass(frozen=True, slots=True)
class Contents:
    samples: list[Sample]
    carry: Carry = field(default_factory=Carry)
    timed: bool = True  # packed audio may state no time at all
    ragged: bool = False  # it begins inside a picture
    completed: memoryview | None = None  # that picture, if its start was carried
    other_sound: str = ""  # the name of one that cannot be played


class _Pes(NamedTuple):
    data: bytes
    pts_s: float | None
    dts_s: float
    open: bool  # more of it may follow


def read_contents(init: bytes, data: bytes, carry: Carry) -> Contents:
    """`init` holds a transport stream's tables, if the playlist names them apart."""
    if (start := packets.first_packet(data, whole=True)) is None:
        sounds, rest = read_sounds(data, (), carry.sound)
        if not sounds:
            raise unplayable("a segment is neither MPEG-TS, MP4 nor sound")
        return Contents(sounds, Carry(sound=rest), timed=rest.time_s is not None)
    if len(carry.packet) + start == PACKET_BYTES:
        data, start = carry.packet + data, 0
    end = len(data) - (len(data) - start) % PACKET_BYTES
    tables = init[: len(init) - len(init) % PACKET_BYTES]
    by_pid = packets.sort_packets(tables + data[start:end])
    program = packets.read_program(by_pid)
    picture: Units = [[]] if program.picture is None else by_pid[program.picture]
    sound: Units = [[]] if program.sound is None else by_pid[program.sound]

    frames = list(_whole_pictures(picture))
    remainder = frames.pop(0).data
    completed = None
    if remainder and carry.picture:
        completed = pictures.with_lengths(pictures.split_units(carry.picture + remainder))
    known = carry.format if carry.format and carry.format.codec is program.codec else None
    seen = _read_pictures(frames, program.codec, known)
    heard, rest = _read_sounds(sound, carry.sound)
    unfinished = frames[-1].data if seen and (frames[-1].open or end < len(data)) else b""
    return Contents(
        seen + heard,
        Carry(data[end:], unfinished, seen[-1].format if seen else known, rest),
        ragged=bool(remainder),
        completed=completed,
        other_sound=program.other_sound,
    )


def _read_pes(units: Units) -> Iterator[_Pes]:
    """The first is what precedes the first header, if only nothing."""
    check_count(len(units))
    yield _Pes(b"".join(units[0]), None, 0.0, True)
    for unit in units[1:]:
        data = b"".join(unit)
        if len(data) < 9 or not data.startswith(b"\0\0\1") or len(data) < 9 + data[8]:
            continue
        pts, dts = None, 0
        if data[7] & 0x80 and data[8] >= 5:
            dts = _ticks(data[14:19] if data[7] & 0x40 and data[8] >= 10 else data[9:14])
            # The clock may wrap between the two.
            pts = dts + (_ticks(data[9:14]) - dts + WRAP_TICKS // 2) % WRAP_TICKS - WRAP_TICKS // 2
        # Where no length is stated, a packet that had to be padded is the last.
        length = data[4] << 8 | data[5]
        is_open = len(data) < 6 + length if length else len(unit[-1]) == PAYLOAD_BYTES
        pts_s = None if pts is None else pts / CLOCK_HZ
        yield _Pes(data[9 + data[8] :], pts_s, dts / CLOCK_HZ, is_open)


def _ticks(stamp: bytes) -> int:
    bits = int.from_bytes(stamp, "big")
    return (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF


def _whole_pictures(units: Units) -> Iterator[_Pes]:
    """A PES packet with no time goes on with the picture before."""
    group: list[_Pes] = []
    for pes in _read_pes(units):
        if pes.pts_s is not None:
            yield _joined(group)
            group = []
        group.append(pes)
    yield _joined(group)


def _joined(group: list[_Pes]) -> _Pes:
    return group[0]._replace(data=b"".join(pes.data for pes in group), open=group[-1].open)


def _read_pictures(frames: list[_Pes], codec: Codec, form: Format | None) -> list[Sample]:
    """Until parameter sets have come, no picture can be decoded, so those have no data."""
    samples, duration_s = [], _USUAL_PICTURE_S
    for frame, following in zip(frames, frames[1:] + frames[-1:], strict=True):
        assert frame.pts_s is not None
        if 0 < following.dts_s - frame.dts_s <= MAX_PICTURE_S:
            duration_s = following.dts_s - frame.dts_s
        units = pictures.split_units(frame.data)
        stated = pictures.stated_format(codec, units)
        form = stated or form
        data = pictures.with_lengths(units if form else ())
        shown = form or Format(codec)
        samples.append(Sample(frame.dts_s, frame.pts_s, duration_s, bool(stated), data, shown))
    return samples


def _read_sounds(units: Units, before: Rest) -> tuple[list[Sample], Rest]:
    pieces, stamps, offset = [], [], 0
    for place, pes in enumerate(_read_pes(units)):
        if place == 0 and before.time_s is None:
            continue  # nothing says when it is to be played
        if pes.pts_s is not None:
            stamps.append((offset, pes.pts_s))
        pieces.append(pes.data)
        offset += len(pes.data)
    return read_sounds(b"".join(pieces), stamps, before)
