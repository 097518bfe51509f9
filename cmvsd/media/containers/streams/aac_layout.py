"""AAC whose channels are listed by a program config element (ISO/IEC 14496-3, 4.4.1.1).

ADTS then has a channel configuration of 0, and the element opens some frame. VLC does not look for
it there, so it is copied into the decoder's settings.
"""

import contextlib
import functools
from dataclasses import replace

from cmvsd.media.codecs import Codec
from cmvsd.media.containers.samples import Format
from cmvsd.media.containers.streams.bits import Bits
from cmvsd.media.errors import MediaError

_ID_BITS, _PROGRAM_CONFIG_ID = 3, 5
_MAX_ELEMENT_BYTES = 50  # without its comment
# FFmpeg writes the element only at the very start, so a viewer who joins later never sees it. This
# is the one for 5.1 with side channels, which it makes of every 5.1 sound that was AC-3.
_USUAL_ELEMENT = bytes.fromhex("a099088004001880")


def lacks_layout(form: Format) -> bool:
    return form.codec is Codec.AAC and not form.config[1] >> 3 & 15


def element_in(frame: memoryview, earlier: bytes) -> bytes:
    """Returns the program config element that holds for a frame, with whatever follows it."""
    if frame[0] >> 8 - _ID_BITS == _PROGRAM_CONFIG_ID:
        return bytes(frame[:_MAX_ELEMENT_BYTES])
    return earlier or _USUAL_ELEMENT


@functools.lru_cache(maxsize=8)
def with_layout(form: Format, element: bytes) -> Format:
    """Adds the element to an AudioSpecificConfig, unless it is cut short."""
    with contextlib.suppress(MediaError):
        length, channels = _measure(Bits(element))
        bits = Bits(element)
        bits.take(_ID_BITS)
        padding = -length % 8 + 8  # to a whole byte, and for a comment of no length
        listed = (bits.take(length) << padding).to_bytes((length + padding) // 8, "big")
        return replace(form, config=form.config + listed, channels=channels)
    return form


def _measure(bits: Bits) -> tuple[int, int]:
    """Returns the element's length in bits, from its tag to its comment, and its channels."""
    bits.take(_ID_BITS)
    start = bits.left
    bits.take(10)  # its tag, the object type and the sampling rate
    front, side, back, low_frequency, data, coupling = map(bits.take, (4, 4, 4, 2, 3, 4))
    for mixdown_bits in (4, 4, 3):
        if bits.take(1):
            bits.take(mixdown_bits)
    channels = low_frequency
    for _ in range(front + side + back):
        is_pair = bits.take(5) >> 4
        channels += 1 + is_pair
    bits.take(4 * (low_frequency + data) + 5 * coupling)
    return start - bits.left, channels
