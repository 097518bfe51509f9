"""Makes each track's times run on evenly, whatever level its frames come from.

A browser takes a step back in a track's decoding times, or a gap of two frames, for a break in the
stream. It then rejects the segment, or leaves a hole and shifts all that follows.
"""

import math
from collections.abc import Sequence

from cmvsd.media.codecs import Codec
from cmvsd.media.containers import framing
from cmvsd.media.containers.samples import Sample

MAX_SILENT_FRAMES = 5_000  # in one gap: nearly two minutes of AAC

_USUAL_DELAY_S = 0.25  # enough for two B-frames at 10 pictures a second
_LEAST_STEP_S = 0.001

# The elements of each AAC channel configuration (ISO/IEC 14496-3, table 1.19).
_SINGLE, _PAIR, _LFE, _END = 0, 1, 3, 7
_AAC_ELEMENTS = {
    1: (_SINGLE,),
    2: (_PAIR,),
    3: (_SINGLE, _PAIR),
    4: (_SINGLE, _PAIR, _SINGLE),
    5: (_SINGLE, _PAIR, _PAIR),
    6: (_SINGLE, _PAIR, _PAIR, _LFE),
    7: (_SINGLE, _PAIR, _PAIR, _PAIR, _LFE),
}
_SILENT_CHANNEL = "01100100" + "0" * 14  # a gain, and then no bands, pulses, TNS or gain control


class DecodingClock:
    """Has every level decoded equally long before it is shown, with or without B-frames."""

    def __init__(self) -> None:
        self._delay_s = _USUAL_DELAY_S
        self._own_delay_s = 0.0  # of the current level
        self._last_s = -math.inf

    def enter_level(self, pictures: Sequence[Sample]) -> None:
        self._own_delay_s = min(picture.pts_s for picture in pictures) - pictures[0].dts_s

    def retimed(self, pictures: Sequence[Sample]) -> list[Sample]:
        for picture in pictures:
            needed_s = picture.dts_s + self._own_delay_s - picture.pts_s
            self._delay_s = max(self._delay_s, needed_s)
        retimed = []
        for picture in pictures:
            dts_s = picture.dts_s + self._own_delay_s - self._delay_s
            self._last_s = max(dts_s, self._last_s + _LEAST_STEP_S)
            retimed.append(picture._replace(dts_s=self._last_s))
        return retimed


def silence_after(sound: Sample, until_s: float) -> list[Sample]:
    silent, count = _silence(sound, until_s - sound.end_s)
    return [silent.moved(step * sound.duration_s) for step in range(1, count + 1)]


def silence_before(sound: Sample, from_s: float) -> list[Sample]:
    silent, count = _silence(sound, sound.pts_s - from_s)
    return [silent.moved(step * sound.duration_s) for step in range(-count, 0)]


def _silence(like: Sample, gap_s: float) -> tuple[Sample, int]:
    """Returns a silent frame, and how many of those fill the gap."""
    if like.duration_s <= 0 or gap_s < like.duration_s / 2:
        return like, 0
    count = min(round(gap_s / like.duration_s), MAX_SILENT_FRAMES)
    return like._replace(data=memoryview(_silent_frame(like))), count


def _silent_frame(like: Sample) -> bytes:
    if like.format.codec is Codec.MP3:
        header = int.from_bytes(like.data[:4], "big") | 1 << 16  # the bit says that it has no CRC
        return header.to_bytes(4, "big").ljust(len(like.data), b"\0")
    adts = framing.adts_header(like.format.config)
    assert adts is not None  # `check_format` has seen to that
    elements = _AAC_ELEMENTS[adts >> 30 & 7]
    bits = ""
    for place, element in enumerate(elements):  # a raw_data_block (table 4.3)
        bits += f"{element:03b}{elements[:place].count(element):04b}"
        bits += "0" + 2 * _SILENT_CHANNEL if element == _PAIR else _SILENT_CHANNEL
    bits += f"{_END:03b}"
    size_bytes = math.ceil(len(bits) / 8)
    return int(bits.ljust(8 * size_bytes, "0"), 2).to_bytes(size_bytes, "big")
