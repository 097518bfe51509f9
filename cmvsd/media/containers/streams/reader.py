"""The samples in a segment of MPEG-TS or of packed audio, at the times that they state.

A packager may cut anywhere: inside a packet, a picture or a frame of sound. So each reading hands
a `Carry` to the next, which is for the segment that follows it in the same playlist alone.

Damage costs only the frames that it touches. A codec that cmvsd does not read passes through: each
of its PES packets becomes one sample, which VLC takes apart.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from cmvsd.media.containers.samples import Format, LeftOut, Sample, UnknownCodecError, unplayable
from cmvsd.media.containers.streams import aac_layout, elementary, packets, pes, pictures, walking
from cmvsd.media.containers.streams.elementary import Elementary, Support
from cmvsd.media.containers.streams.packets import PACKET_BYTES, Units
from cmvsd.media.containers.streams.pes import CLOCK_HZ, WRAP_TICKS, Pes
from cmvsd.media.containers.streams.sounds import Rest, read_sounds
from cmvsd.media.containers.streams.tables import Entry, ProgramMap, read_program_maps
from cmvsd.media.errors import MediaError

_LISTED_BYTES = 2**20  # over half a second at 15 Mbps, in which each sound has a packet

WRAP_S = WRAP_TICKS / CLOCK_HZ
MAX_PICTURE_S = 10.0  # a longer step between two pictures is a jump of the clock
MAX_PASSED_SOUND_S = 1.0  # the same for sound, which must state its time every 0.7 s
_USUAL_PICTURE_S = 0.04
_LEAST_SOUND_S = 0.02  # a longer guess would make the sound that follows pass for a repeat


@dataclass(frozen=True, slots=True)
class Carry:
    packet: bytes = b""  # the start of one
    picture: bytes = b""  # the last, if it may go on
    format: Format | None = None
    sound: Rest = field(default_factory=Rest)
    entries: tuple[Entry, ...] = ()  # of the last program map


@dataclass(frozen=True, slots=True)
class Contents:
    samples: list[Sample]
    carry: Carry = field(default_factory=Carry)
    timed: bool = True  # packed audio may state no time at all
    ragged: bool = False  # it begins inside a picture
    completed: memoryview | None = None  # that picture, if its start was carried
    left_out: tuple[LeftOut, ...] = ()


class _Run(NamedTuple):
    """The picture or the sound, for as long as one elementary stream carries it."""

    stream: Elementary
    units: Units


@dataclass(slots=True)
class _Pictures:
    samples: list[Sample] = field(default_factory=list)
    remainder: bytes = b""  # of the last segment's last one
    last: Pes | None = None
    format: Format | None = None


def read_contents(init: bytes, data: bytes, carry: Carry, language: str | None = None) -> Contents:
    """`init` holds a transport stream's tables, if the playlist names them apart. `language` picks
    one of several sounds. Raises MediaError if nothing in the segment can be played.
    """
    start = packets.first_packet(data, whole=True)
    if start is None or isinstance(walking.walker_for(data, whole=True), walking.SoundWalker):
        return _read_packed_audio(data, carry)
    if len(carry.packet) + start == PACKET_BYTES:
        data, start = carry.packet + data, 0
    whole, cut_packet = packets.whole_packets(data, start)
    tables, _ = packets.whole_packets(init, 0)
    picture_runs, sound_runs, entries = _demultiplex(tables + whole, carry.entries, language)

    seen = _read_pictures(_supported(picture_runs), carry.format)
    passing = bool(seen.format and seen.format.passes_through)
    heard, rest = _read_sounds(_supported(sound_runs), carry.sound, passing)
    left_out = tuple(
        LeftOut(stream.format.video, stream.name)
        for stream, _ in picture_runs + sound_runs
        if stream.support is Support.NONE
    )
    if left_out and not seen.samples and not heard:
        raise UnknownCodecError(left_out[0].name)
    completed = None
    if seen.remainder and carry.picture and carry.format:
        completed = _picture(carry.picture + seen.remainder, carry.format, carry.format).data
    unfinished = seen.last.data if seen.last and (seen.last.open or cut_packet) else b""
    return Contents(
        seen.samples + heard,
        Carry(cut_packet, unfinished, seen.format, rest, entries),
        ragged=bool(seen.remainder),
        completed=completed,
        left_out=left_out,
    )


def list_sounds(pieces: Sequence[bytes]) -> list[Elementary]:
    """Returns the sounds with which a segment begins, if it is a transport stream."""
    head = b"".join(piece[:_LISTED_BYTES] for piece in pieces)
    start = packets.first_packet(head, whole=True)
    if start is None:
        return []
    whole, _ = packets.whole_packets(head, start)
    by_pid = packets.sort_packets(whole)
    maps = read_program_maps(whole, by_pid)
    try:
        streams = elementary.present(maps[0].entries if maps else (), _openings(by_pid))
    except MediaError:  # the feed reports it
        return []
    return [stream for stream in streams if not stream.format.video]


def _openings(by_pid: Mapping[int, Units]) -> dict[int, bytes]:
    return {pid: head for pid, units in by_pid.items() if (head := pes.opening(units))}


def _read_packed_audio(data: bytes, carry: Carry) -> Contents:
    sounds, rest = read_sounds(data, (), carry.sound)
    if not sounds:
        raise unplayable("a segment is neither MPEG-TS, MP4 nor sound")
    return Contents(sounds, Carry(sound=rest), timed=rest.time_s is not None)


def _demultiplex(
    whole: bytes, earlier: tuple[Entry, ...], language: str | None
) -> tuple[list[_Run], list[_Run], tuple[Entry, ...]]:
    """Returns the picture, the sound, and the entries of the last program map.

    Each packet is read by the map that holds for it, since an advertisement may use other PIDs.
    """
    by_pid = packets.sort_packets(whole)
    openings = _openings(by_pid)
    maps = read_program_maps(whole, by_pid)
    if not maps:
        still_holds = any(entry.pid in openings for entry in earlier)
        maps = [ProgramMap(0, earlier if still_holds else elementary.guess_entries(openings))]
    cuts = [0, *(each.offset for each in maps[1:]), len(whole)]
    tracks: tuple[list[_Run], list[_Run]] = [], []
    for program_map, (start, end) in zip(maps, itertools.pairwise(cuts), strict=True):
        during = by_pid if len(maps) == 1 else packets.sort_packets(whole[start:end])
        chosen = elementary.choose(program_map.entries, openings, language)
        for runs, stream in zip(tracks, chosen, strict=True):
            if stream and stream.pid in during:
                _extend(runs, stream, during[stream.pid])
    return *tracks, maps[-1].entries


def _extend(runs: list[_Run], stream: Elementary, units: Units) -> None:
    if runs and (runs[-1].stream.pid, runs[-1].stream.name) == (stream.pid, stream.name):
        runs[-1].units[-1].extend(units[0])
        runs[-1].units.extend(units[1:])
    else:
        runs.append(_Run(stream, units))


def _supported(runs: list[_Run]) -> list[_Run]:
    return [run for run in runs if run.stream.support is not Support.NONE]


def _read_pictures(runs: list[_Run], known: Format | None) -> _Pictures:
    found = _Pictures(format=known)
    for place, (stream, units) in enumerate(runs):
        remainder, frames = pes.read_timed(units)
        if place == 0:
            found.remainder = remainder
        if found.format and found.format.codec is not stream.format.codec:
            found.format = None
        duration_s = _USUAL_PICTURE_S
        for frame, step_s in _with_steps(frames):
            assert frame.pts_s is not None
            if 0 < step_s <= MAX_PICTURE_S:
                duration_s = step_s
            data, form, key = _picture(frame.data, stream.format, found.format)
            found.format, found.last = form, frame
            shown = form or stream.format
            found.samples.append(Sample(frame.dts_s, frame.pts_s, duration_s, key, data, shown))
    return found


class _Picture(NamedTuple):
    data: memoryview
    format: Format | None
    key: bool = False  # it brings its parameter sets


def _picture(data: bytes, listed: Format, known: Format | None) -> _Picture:
    """A picture has no data if it is broken, or if no parameter sets have yet come for it."""
    if listed.passes_through:
        return _Picture(memoryview(data), listed)
    try:
        units = pictures.split_units(data)
        stated = pictures.stated_format(listed.codec, units)
    except MediaError:
        return _Picture(memoryview(b""), known)
    form = stated or known
    return _Picture(pictures.with_lengths(units if form else ()), form, bool(stated))


def _with_steps(frames: list[Pes]) -> Iterator[tuple[Pes, float]]:
    """Yields each with the time until the next is decoded, which for the last is 0."""
    for frame, following in zip(frames, frames[1:] + frames[-1:], strict=True):
        yield frame, following.dts_s - frame.dts_s


def _read_sounds(runs: list[_Run], rest: Rest, picture_passes: bool) -> tuple[list[Sample], Rest]:
    samples: list[Sample] = []
    for place, (stream, units) in enumerate(runs):
        before = rest if place == 0 else Rest()
        remainder, timed = pes.read_timed(units)
        if before.time_s is None:
            remainder = b""  # nothing says when it is to be played
        heard: list[Sample] = []
        if stream.support is Support.READ:
            heard, rest = _read_frames(remainder, timed, before)
        # A listed layout needs Matroska, and a picture that passes through needs MPEG-TS.
        if picture_passes and heard and aac_layout.lacks_layout(heard[0].format):
            heard = []
        if not heard:  # also where the map names a codec that cmvsd reads, and is wrong
            heard, rest = _pass_sounds(remainder, timed, before, stream.format)
        samples += heard
    return samples, rest


def _read_frames(remainder: bytes, timed: list[Pes], before: Rest) -> tuple[list[Sample], Rest]:
    stamps, offset = [], len(remainder)
    for packet in timed:
        assert packet.pts_s is not None
        stamps.append((offset, packet.pts_s))
        offset += len(packet.data)
    return read_sounds(b"".join([remainder, *(packet.data for packet in timed)]), stamps, before)


def _pass_sounds(
    remainder: bytes, timed: list[Pes], before: Rest, form: Format
) -> tuple[list[Sample], Rest]:
    """A packet that the segment cuts short is left to the next."""
    if before.data and before.time_s is not None:
        timed = [Pes(before.data + remainder, before.time_s, before.time_s, False), *timed]
    rest = Rest()
    if timed and timed[-1].open:
        *timed, unfinished = timed
        rest = Rest(unfinished.data, unfinished.dts_s)
    samples = []
    for packet, step_s in _with_steps(timed):
        duration_s = step_s if 0 < step_s <= MAX_PASSED_SOUND_S else _LEAST_SOUND_S
        data = memoryview(packet.data)
        samples.append(Sample(packet.dts_s, packet.dts_s, duration_s, True, data, form))
    return samples, rest
