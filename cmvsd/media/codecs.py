"""What a codec string (RFC 6381) stands for, and how well a Raspberry Pi's VLC plays it."""

from functools import lru_cache
from typing import NamedTuple


class Codec(NamedTuple):
    name: str
    content: str  # "video", "audio", "text" or "unknown"
    rank: int  # lower is preferred
    switches: bool = False  # its parameter sets can travel in-band, so levels can follow each other

    @property
    def decodable(self) -> bool:
        return self.rank < _NO_DECODER


_NO_DECODER = 9  # VLC 3 has none, or the remuxer cannot hand it the codec

_UNKNOWN = Codec("an unknown codec", "unknown", 8)
_H264_DEEP = Codec("H.264 with more than 8 bits or 4:2:0", "video", 3, switches=True)
_HEVC_DEEP = Codec("10-bit HEVC", "video", 2, switches=True)
_BY_SAMPLE_ENTRY = {
    entry: codec
    for entries, codec in {
        "avc1 avc2 avc3 avc4 h264": Codec("H.264", "video", 0, switches=True),
        "hvc1 hev1": Codec("HEVC", "video", 1, switches=True),
        "vp09 vp9": Codec("VP9", "video", 4),
        "vp08 vp8": Codec("VP8", "video", 5),
        "mp4v": Codec("MPEG-4 Visual", "video", 5),
        "av01 av1": Codec("AV1", "video", 6),
        "dvh1 dvhe dva1 dvav dav1": Codec("Dolby Vision", "video", 7),
        "vvc1 vvi1": Codec("VVC", "video", _NO_DECODER),
        "evc1": Codec("EVC", "video", _NO_DECODER),
        "mp4a aac": Codec("AAC", "audio", 0),
        "opus": Codec("Opus", "audio", 1),
        "vorbis": Codec("Vorbis", "audio", 2),
        "mp3": Codec("MP3", "audio", 2),
        "ac-3": Codec("AC-3", "audio", 3),
        "ec-3": Codec("E-AC-3", "audio", 4),
        "flac": Codec("FLAC", "audio", 5),
        "dtsc dtsh dtsl": Codec("DTS", "audio", 6),
        "alac": Codec("ALAC", "audio", _NO_DECODER),
        "mlpa": Codec("TrueHD", "audio", _NO_DECODER),
        "dtse dtsx dtsy": Codec("DTS Express or DTS:X", "audio", _NO_DECODER),
        "ac-4": Codec("AC-4", "audio", _NO_DECODER),
        "mhm1 mhm2 mha1 mha2": Codec("MPEG-H audio", "audio", _NO_DECODER),
        "stpp wvtt tx3g ttml vtt c608 evte": Codec("text", "text", _NO_DECODER),
    }.items()
    for entry in entries.split()
}
_XHE_AAC = Codec("xHE-AAC", "audio", _NO_DECODER)


def _describe(text: str) -> Codec:
    entry, _, details = text.strip().lower().partition(".")
    codec = _BY_SAMPLE_ENTRY.get(entry, _UNKNOWN)
    if codec.name == "H.264" and details[:2] in ("6e", "7a", "f4"):
        return _H264_DEEP
    if codec.name == "HEVC" and details.partition(".")[0] in ("2", "4"):
        return _HEVC_DEEP
    return _XHE_AAC if (entry, details) == ("mp4a", "40.42") else codec


@lru_cache(64)
def contents(codecs: str) -> frozenset[str]:
    """The kinds of content in a list of codecs."""
    return frozenset(_describe(text).content for text in codecs.split(",") if text)


@lru_cache(64)
def main_codec(codecs: str) -> tuple[str, Codec]:
    """The picture's codec in a list of them, or else the first; as written, and described."""
    described = [(text.strip(), _describe(text)) for text in codecs.split(",")]
    return next((pair for pair in described if pair[1].content == "video"), described[0])
