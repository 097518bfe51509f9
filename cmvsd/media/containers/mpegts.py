"""An MPEG transport stream (ISO/IEC 13818-1) of H.264 or HEVC whose picture may change.

VLC reads by the clock references (PCR), which have packets of their own here. So where a frame is
put among them decides when the decoder gets it, whatever the frame's own timestamps say.
"""

import struct
from collections.abc import Sequence

from cmvsd.media.codecs import Codec
from cmvsd.media.containers import framing
from cmvsd.media.containers.samples import Format, Sample

_STREAM_TYPES = {
    Codec.H264: 0x1B,
    Codec.HEVC: 0x24,
    Codec.AAC: 0x0F,
    Codec.MP3: 0x03,
    Codec.AC3: 0x81,
    Codec.EAC3: 0x87,
    Codec.OPUS: 0x06,
}
_PAT, _PMT, _CLOCK, _VIDEO, _AUDIO = 0, 0x20, 0x21, 0x22, 0x23  # packet ids
_PAYLOAD_BYTES = 184
_MAX_PES_BYTES = 65_000
_TICKS_PER_S = 90_000
_FIRST_TICK = 3600 * _TICKS_PER_S  # leaves room for frames from before the start

# VLC looks at the clock after each frame, or else after 50 packets.
_PADDING = (b"\x47\x1f\xff\x10" + b"\xff" * _PAYLOAD_BYTES) * 50


def fits(form: Format) -> bool:
    if form.codec is Codec.AAC:
        return framing.adts_header(form.config) is not None
    if form.codec is Codec.OPUS:
        return form.channels in (1, 2)
    return form.codec in _STREAM_TYPES and not form.orientation.quarter_turns


class TransportMuxer:
    vlc_options = (":demux=ts,none", ":no-ts-pcr-offsetfix")  # frames are late only on purpose

    def __init__(self, formats: Sequence[Format], origin_s: float) -> None:
        self.origin_s = origin_s
        self._formats = formats
        self._counters = dict.fromkeys((_PAT, _PMT, _VIDEO, _AUDIO), 0)

    def carries(self, form: Format) -> bool:
        return fits(form) and _fixed(form) in map(_fixed, self._formats)

    def begin(self) -> list[bytes]:
        programs = struct.pack(">HH", 1, 0xE000 | _PMT)
        streams = b"".join(map(_stream_entry, self._formats))
        return [
            self._packets(_PAT, _table(0, programs)),
            self._packets(_PMT, _table(2, struct.pack(">HH", 0xE000 | _CLOCK, 0xF000) + streams)),
            self._clock(self.origin_s),
        ]

    def write(self, sample: Sample) -> bytes:
        return self._frame(sample, framing.frame(sample))

    def tick(self, time_s: float, *, heeded: bool) -> list[bytes]:
        """VLC reads on when it is time for this. Unless `heeded`, it first reads one more frame."""
        return [self._clock(time_s), _PADDING] if heeded else [self._clock(time_s)]

    def flush(self) -> list[bytes]:
        return []

    def _clock(self, time_s: float) -> bytes:
        reference = (self._ticks(time_s) << 15 | 0x7E00).to_bytes(6, "big")
        return struct.pack(">BHBBB", 0x47, _CLOCK, 0x20, 183, 0x10) + reference + b"\xff" * 176

    def _ticks(self, time_s: float) -> int:
        return (_FIRST_TICK + round((time_s - self.origin_s) * _TICKS_PER_S)) % 2**33

    def _frame(self, sample: Sample, payload: bytes) -> bytes:
        """In packets that state their length, so that VLC need not wait for the next frame."""
        form = sample.format
        pid = _VIDEO if form.video else _AUDIO
        stream = 0xE0 if form.video else 0xC0 if form.codec in (Codec.AAC, Codec.MP3) else 0xBD
        dts_s = min(sample.dts_s, sample.pts_s)
        stamps = _stamp(3, self._ticks(sample.pts_s)) + _stamp(1, self._ticks(dts_s))
        packets = []
        for at in range(0, len(payload), _MAX_PES_BYTES):
            body = stamps + payload[at : at + _MAX_PES_BYTES]
            flags = 0x84C0 if stamps else 0x8000
            header = struct.pack(">IHHB", 0x100 | stream, 3 + len(body), flags, len(stamps))
            packets.append(self._packets(pid, header + body))
            stamps = b""
        return b"".join(packets)

    def _packets(self, pid: int, payload: bytes) -> bytes:
        packets, counter = [], self._counters[pid]
        for at in range(0, len(payload), _PAYLOAD_BYTES):
            piece = payload[at : at + _PAYLOAD_BYTES]
            spare = _PAYLOAD_BYTES - len(piece)
            control = (0x30 if spare else 0x10) | counter % 16
            packets.append(struct.pack(">BHB", 0x47, pid | (at == 0) << 14, control))
            if spare:  # an adaptation field takes up the room
                packets.append((bytes([spare - 1, 0]) + b"\xff" * spare)[:spare])
            packets.append(piece)
            counter += 1
        self._counters[pid] = counter
        return b"".join(packets)


def _fixed(form: Format) -> object:
    """What VLC takes from a track's first frame. It would play later sound at the wrong pitch."""
    adts = form.codec is Codec.AAC and framing.adts_header(form.config)
    return form.codec, adts or (form.rate_hz, form.channels)


def _stream_entry(form: Format) -> bytes:
    descriptors = b""
    if form.codec is Codec.OPUS:
        descriptors = b"\x05\x04Opus\x7f\x02\x80" + bytes([form.channels])
    pid = 0xE000 | (_VIDEO if form.video else _AUDIO)
    entry = struct.pack(">BHH", _STREAM_TYPES[form.codec], pid, 0xF000 | len(descriptors))
    return entry + descriptors


def _table(kind: int, body: bytes) -> bytes:
    section = struct.pack(">BHHBBB", kind, 0xB000 | len(body) + 9, 1, 0xC1, 0, 0) + body
    return (b"\0" + section + _crc(section).to_bytes(4, "big")).ljust(_PAYLOAD_BYTES, b"\xff")


def _crc(data: bytes) -> int:
    """CRC-32/MPEG-2, whose bits run the other way from zlib's."""
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ (0x104C11DB7 if crc >> 31 else 0)
    return crc


def _stamp(prefix: int, ticks: int) -> bytes:
    high, middle, low = ticks >> 30, ticks >> 15 & 0x7FFF, ticks & 0x7FFF
    return struct.pack(">BHH", prefix << 4 | high << 1 | 1, middle << 1 | 1, low << 1 | 1)
