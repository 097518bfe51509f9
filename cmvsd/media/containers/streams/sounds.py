"""Frames of AAC (in ADTS), MPEG audio, AC-3 and E-AC-3 in a run of bytes, with ID3 tags between."""

import functools
import re
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from cmvsd.media.codecs import Codec
from cmvsd.media.containers.samples import Format, Sample, check_count
from cmvsd.media.containers.streams import aac_layout
from cmvsd.media.containers.streams.pes import CLOCK_HZ, WRAP_TICKS

HEADER_BYTES = 10  # tell a frame's size, or a tag's
MAX_TAG_BYTES = 2**20
MAX_FALSE_STARTS = 20_000  # and tags, in one piece; the rest of it is then given up

_CANDIDATE = re.compile(rb"\xff[\xe0-\xff]|\x0b\x77|ID3")
_TIMESTAMP = b"com.apple.streaming.transportStreamTimestamp\0"
_AAC_HZ = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
_AC3_HZ = (48000, 44100, 32000)
_AC3_KBPS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640)
_AC3_CHANNELS = (2, 1, 2, 3, 3, 4, 4, 5)
_MPEG_HZ = (44100, 48000, 32000)
_LAYER_2_KBPS = _AC3_KBPS[:1] + _AC3_KBPS[2:15]
_LAYER_3_KBPS = _AC3_KBPS[:14]
_HALF_RATE_KBPS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)

_format = functools.lru_cache(maxsize=16)(Format)


class Header(NamedTuple):
    size_bytes: int  # of the whole frame or tag
    format: Format | None = None  # None for a tag
    duration_s: float = 0.0  # none for a frame that only adds channels to the one before
    skip_bytes: int = 0


class Rest(NamedTuple):
    """What one piece leaves to the next."""

    data: bytes = b""  # the start of a frame
    time_s: float | None = None  # of the next frame, if any time has been stated
    layout: bytes = b""  # AAC's last program config element


def read_sounds(
    data: bytes, stamps: Iterable[tuple[int, float]], before: Rest
) -> tuple[list[Sample], Rest]:
    """Each stamp is the time of the first frame from an offset on. With none, times start at 0."""
    pending = deque((offset + len(before.data), time_s) for offset, time_s in stamps)
    data, time_s, timed = before.data + data, before.time_s or 0.0, before.time_s is not None
    view, samples = memoryview(data), list[Sample]()
    at, in_step, detours, layout = 0, bool(before.data), 0, before.layout
    while at + HEADER_BYTES <= len(data):
        header = read_header(data[at : at + HEADER_BYTES])
        end = at + (header.size_bytes if header else 0)
        if header and in_step and end > len(data):
            break
        in_step = header is not None and (in_step or _is_boundary(data, end))
        if not (header and in_step):
            found = _CANDIDATE.search(data, at + 1)
            end, detours = found.start() if found else len(data), detours + 1
        elif header.format is None:
            if (stated_s := _tag_time_s(data[at:end])) is not None:
                pending.appendleft((at, stated_s))
            detours += 1
        elif header.duration_s:
            while pending and pending[0][0] <= at:
                time_s, timed = pending.popleft()[1], True
            frame, form = view[at + header.skip_bytes : end], header.format
            if aac_layout.lacks_layout(form):
                layout = aac_layout.element_in(frame, layout)
                form = aac_layout.with_layout(form, layout)
            samples.append(Sample(time_s, time_s, header.duration_s, True, frame, form))
            check_count(len(samples))
            time_s += header.duration_s
        elif samples:
            start = at - len(samples[-1].data)
            samples[-1] = samples[-1]._replace(data=view[start:end])
        at = end if detours <= MAX_FALSE_STARTS else len(data)
    if pending and pending[0][0] <= at:
        time_s, timed = pending[0][1], True
    return samples, Rest(data[at:], time_s if timed else None, layout)


def _is_boundary(data: bytes, at: int) -> bool:
    """Any bytes may look like one header, so the first is believed only if another follows."""
    following = data[at : at + HEADER_BYTES]
    return at <= len(data) and (len(following) < HEADER_BYTES or bool(read_header(following)))


def _tag_time_s(tag: bytes) -> float | None:
    """RFC 8216, 3.4."""
    ticks = tag.partition(_TIMESTAMP)[2][:8]
    return int.from_bytes(ticks, "big") % WRAP_TICKS / CLOCK_HZ if len(ticks) == 8 else None


def read_header(head: bytes) -> Header | None:
    """Of the frame or tag that these HEADER_BYTES begin, if they begin one."""
    if head[0] == 0xFF and head[1] >= 0xE0:
        return _adts(head) if head[1] & 0xF6 == 0xF0 else _mpeg(head)
    if head.startswith(b"\x0b\x77"):
        return _ac3(head) if head[5] >> 3 <= 10 else _eac3(head)
    if head.startswith(b"ID3") and head[3] < 5 and max(head[6:10]) < 0x80:
        size = head[6] << 21 | head[7] << 14 | head[8] << 7 | head[9]
        footer = 10 if head[5] & 0x10 else 0
        return Header(10 + size + footer) if size <= MAX_TAG_BYTES else None
    return Header(128) if head.startswith(b"TAG") else None


def _adts(head: bytes) -> Header | None:
    bits = int.from_bytes(head[2:7], "big")
    profile, rate, channels = (bits >> 38) + 1, bits >> 34 & 15, bits >> 30 & 7
    size, skip = bits >> 13 & 0x1FFF, 7 if head[1] & 1 else 9
    if rate >= len(_AAC_HZ) or size <= skip:
        return None
    config = (profile << 11 | rate << 7 | channels << 3).to_bytes(2, "big")
    form = _format(Codec.AAC, config, rate_hz=_AAC_HZ[rate], channels=channels or 2)
    return Header(size, form, 1024 * ((bits & 3) + 1) / form.rate_hz, skip)


def _mpeg(head: bytes) -> Header | None:
    """Layers II and III, of MPEG-1, 2 and 2.5."""
    version, layer = head[1] >> 3 & 3, 4 - (head[1] >> 1 & 3)
    speed, rate = head[2] >> 4, head[2] >> 2 & 3
    if version == 1 or layer not in (2, 3) or speed in (0, 15) or rate == 3:
        return None
    rate_hz = _MPEG_HZ[rate] // {3: 1, 2: 2, 0: 4}[version]
    speeds = _HALF_RATE_KBPS if version != 3 else _LAYER_2_KBPS if layer == 2 else _LAYER_3_KBPS
    count = 576 if layer == 3 and version != 3 else 1152
    size = count * 125 * speeds[speed - 1] // rate_hz + (head[2] >> 1 & 1)
    form = _format(Codec.MP3, rate_hz=rate_hz, channels=1 if head[3] >> 6 == 3 else 2)
    return Header(size, form, count / rate_hz)


def _ac3(head: bytes) -> Header | None:
    rate, code = head[4] >> 6, head[4] & 63
    if rate == 3 or code >> 1 >= len(_AC3_KBPS):
        return None
    words = _AC3_KBPS[code >> 1] * 96_000 // _AC3_HZ[rate] + (code & 1 if rate == 1 else 0)
    form = _format(Codec.AC3, rate_hz=_AC3_HZ[rate], channels=_AC3_CHANNELS[head[6] >> 5])
    return Header(2 * words, form, 1536 / form.rate_hz)


def _eac3(head: bytes) -> Header | None:
    size = 2 * (((head[2] & 7) << 8 | head[3]) + 1)
    rate, blocks = head[4] >> 6, head[4] >> 4 & 3
    if head[5] >> 3 > 16 or size < HEADER_BYTES or rate == blocks == 3:
        return None
    rate_hz = _AC3_HZ[blocks] // 2 if rate == 3 else _AC3_HZ[rate]
    count = 256 * (6 if rate == 3 else (1, 2, 3, 6)[blocks])
    form = _format(Codec.EAC3, rate_hz=rate_hz, channels=_AC3_CHANNELS[head[4] >> 1 & 7])
    leads = head[2] >> 6 != 1 and not head[2] >> 3 & 7  # the first independent substream
    return Header(size, form, count / rate_hz if leads else 0.0)
