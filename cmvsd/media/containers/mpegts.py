"""An MPEG transport stream (ISO/IEC 13818-1) whose picture and sound may change.

VLC reads by the clock references (PCR), which have packets of their own here. So where a frame is
put among them decides when the decoder gets it, whatever the frame's own timestamps say.
"""

import struct
from collections.abc import Sequence

from cmvsd.media.codecs import Codec
from cmvsd.media.containers import framing
from cmvsd.media.containers.samples import Format, Sample
from cmvsd.media.containers.streams.packets import crc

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
_LANGUAGE_DESCRIPTORS = (b"\x0a\x04qaa\0", b"\x0a\x04qab\0")  # codes for local use
_PAYLOAD_BYTES = 184
_MAX_PES_BYTES = 65_000
_TICKS_PER_S = 90_000
_FIRST_TICK = 3600 * _TICKS_PER_S  # leaves room for frames from before the start

# VLC looks at the clock after each frame, or else after 50 packets.
_PADDING = (b"\x47\x1f\xff\x10" + b"\xff" * _PAYLOAD_BYTES) * 50


def fits(form: Format) -> bool:
    if form.passes_through:
        return True
    if form.codec is Codec.AAC:
        return framing.adts_header(form.config) is not None
    if form.codec is Codec.OPUS:
        return form.channels in (1, 2)
    return form.codec in _STREAM_TYPES and not form.orientation.quarter_turns


class TransportMuxer:
    vlc_options = (":demux=ts,none", ":no-ts-pcr-offsetfix")  # frames are late only on purpose

    def __init__(self, formats: Sequence[Format], origin_s: float) -> None:
        self.origin_s = origin_s
        self._picture = next((form for form in formats if form.video), None)
        self._sound = next((form for form in formats if not form.video), None)
        self._version = 0  # of the program map
        self._counters = dict.fromkeys((_PAT, _PMT, _VIDEO, _AUDIO), 0)

    def carries(self, form: Format) -> bool:
        if not fits(form):
            return False
        if form.video:
            return self._picture is not None and decoder_settings(form) == decoder_settings(
                self._picture
            )
        return self._sound is not None

    def begin(self) -> list[bytes]:
        programs = struct.pack(">HH", 1, 0xE000 | _PMT)
        return [
            self._packets(_PAT, _table(0, programs)),
            self._program_map(),
            self._clock(self.origin_s),
        ]

    def write(self, sample: Sample) -> bytes:
        form, announcement = sample.format, b""
        if (
            self._sound
            and not form.video
            and decoder_settings(form) != decoder_settings(self._sound)
        ):
            self._sound, self._version = form, self._version + 1
            announcement = self._program_map()
        return announcement + self._frame(sample, framing.frame(sample))

    def tick(self, time_s: float, *, heeded: bool) -> list[bytes]:
        """VLC reads on when it is time for this. Unless `heeded`, it first reads one more frame."""
        return [self._clock(time_s), _PADDING] if heeded else [self._clock(time_s)]

    def flush(self) -> list[bytes]:
        return []

    def _program_map(self) -> bytes:
        """VLC plays out a track whose language changes, and then begins it with a new decoder."""
        body = struct.pack(">HH", 0xE000 | _CLOCK, 0xF000)
        if self._picture:
            body += _stream_entry(self._picture, b"")
        if self._sound:
            body += _stream_entry(self._sound, _LANGUAGE_DESCRIPTORS[self._version % 2])
        return self._packets(_PMT, _table(2, body, self._version))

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


def decoder_settings(form: Format) -> object:
    """Returns what VLC takes from a track's first frame."""
    if form.passes_through:
        return form
    adts = form.codec is Codec.AAC and framing.adts_header(form.config)
    return form.codec, adts or (form.rate_hz, form.channels)


def _stream_entry(form: Format, descriptors: bytes) -> bytes:
    if form.passes_through:
        stream_type = form.config[0]
        descriptors += form.config[1:]
    else:
        stream_type = _STREAM_TYPES[form.codec]
    if form.codec is Codec.OPUS:
        descriptors += b"\x05\x04Opus\x7f\x02\x80" + bytes([form.channels])
    pid = 0xE000 | (_VIDEO if form.video else _AUDIO)
    entry = struct.pack(">BHH", stream_type, pid, 0xF000 | len(descriptors))
    return entry + descriptors


def _table(kind: int, body: bytes, version: int = 0) -> bytes:
    current = 0xC1 | version % 32 << 1
    section = struct.pack(">BHHBBB", kind, 0xB000 | len(body) + 9, 1, current, 0, 0) + body
    return (b"\0" + section + crc(section)).ljust(_PAYLOAD_BYTES, b"\xff")


def _stamp(prefix: int, ticks: int) -> bytes:
    high, middle, low = ticks >> 30, ticks >> 15 & 0x7FFF, ticks & 0x7FFF
    return struct.pack(">BHH", prefix << 4 | high << 1 | 1, middle << 1 | 1, low << 1 | 1)
