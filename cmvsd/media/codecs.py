"""The codecs, by the names that MP4's sample entries and manifests (RFC 6381) give them."""

from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple


class Codec(StrEnum):
    """The values are Matroska's codec ids, as far as it has any."""

    H264 = "V_MPEG4/ISO/AVC"
    HEVC = "V_MPEGH/ISO/HEVC"
    MPEG4 = "V_MPEG4/ISO/ASP"
    VP8 = "V_VP8"
    VP9 = "V_VP9"
    AV1 = "V_AV1"
    AAC = "A_AAC"
    MP3 = "A_MPEG/L3"
    AC3 = "A_AC3"
    EAC3 = "A_EAC3"
    DTS = "A_DTS"
    OPUS = "A_OPUS"
    VORBIS = "A_VORBIS"
    FLAC = "A_FLAC"
    # Whatever else VLC plays from MPEG-TS. The config is the stream type, and then descriptors.
    PASSED_VIDEO = "V_MPEGTS"
    PASSED_SOUND = "A_MPEGTS"
    TEXT = "S_TEXT"  # subtitles of any format, which never reach a muxer


class Profile(NamedTuple):
    """How well a Raspberry Pi's VLC plays a codec, or one variety of it."""

    name: str
    content: str  # "video", "audio", "text" or "unknown"
    rank: int  # lower is preferred
    switches: bool = False  # its parameter sets can travel in-band, so levels can follow each other

    @property
    def decodable(self) -> bool:
        return self.rank < _NO_DECODER


_NO_DECODER = 9  # VLC 3 has none, or the remuxer cannot hand it the codec

_UNKNOWN = Profile("an unknown codec", "unknown", 8)
_H264_DEEP = Profile("H.264 with more than 8 bits or 4:2:0", "video", 3, switches=True)
_HEVC_DEEP = Profile("10-bit HEVC", "video", 2, switches=True)
_DOLBY_VISION = Profile("Dolby Vision", "video", 7)
_XHE_AAC = Profile("xHE-AAC", "audio", _NO_DECODER)
_BY_SAMPLE_ENTRY = {
    entry: row
    for entries, row in {
        "avc1 avc2 avc3 avc4 h264": (Codec.H264, Profile("H.264", "video", 0, switches=True)),
        "hvc1 hev1": (Codec.HEVC, Profile("HEVC", "video", 1, switches=True)),
        "vp09 vp9": (Codec.VP9, Profile("VP9", "video", 4)),
        "vp08 vp8": (Codec.VP8, Profile("VP8", "video", 5)),
        "mp4v": (Codec.MPEG4, Profile("MPEG-4 Visual", "video", 5)),
        "av01 av1": (Codec.AV1, Profile("AV1", "video", 6)),
        "dva1 dvav": (Codec.H264, _DOLBY_VISION),
        "dvh1 dvhe": (Codec.HEVC, _DOLBY_VISION),
        "dav1": (Codec.AV1, _DOLBY_VISION),
        "vvc1 vvi1": (None, Profile("VVC", "video", _NO_DECODER)),
        "evc1": (None, Profile("EVC", "video", _NO_DECODER)),
        "mp4a aac": (Codec.AAC, Profile("AAC", "audio", 0)),
        "opus": (Codec.OPUS, Profile("Opus", "audio", 1)),
        "vorbis": (Codec.VORBIS, Profile("Vorbis", "audio", 2)),
        "mp3": (Codec.MP3, Profile("MP3", "audio", 2)),
        "ac-3": (Codec.AC3, Profile("AC-3", "audio", 3)),
        "ec-3": (Codec.EAC3, Profile("E-AC-3", "audio", 4)),
        "flac": (Codec.FLAC, Profile("FLAC", "audio", 5)),
        "dtsc dtsh dtsl": (Codec.DTS, Profile("DTS", "audio", 6)),
        "alac": (None, Profile("ALAC", "audio", _NO_DECODER)),
        "mlpa": (None, Profile("TrueHD", "audio", _NO_DECODER)),
        "dtse dtsx dtsy": (None, Profile("DTS Express or DTS:X", "audio", _NO_DECODER)),
        "ac-4": (None, Profile("AC-4", "audio", _NO_DECODER)),
        "mhm1 mhm2 mha1 mha2": (None, Profile("MPEG-H audio", "audio", _NO_DECODER)),
        "stpp wvtt tx3g ttml vtt c608 evte": (None, Profile("text", "text", _NO_DECODER)),
    }.items()
    for entry in entries.split()
}


def codec_of(sample_entry: str) -> Codec | None:
    """None for one that the remuxer cannot carry."""
    return _BY_SAMPLE_ENTRY.get(sample_entry.lower().removeprefix("."), (None,))[0]


def codec_name(codec: Codec) -> str:
    """One by which a manifest might name it."""
    return next(entry for entry, (known, _) in _BY_SAMPLE_ENTRY.items() if known is codec)


def _describe(text: str) -> Profile:
    entry, _, details = text.strip().lower().partition(".")
    _, profile = _BY_SAMPLE_ENTRY.get(entry, (None, _UNKNOWN))
    if profile.name == "H.264" and details[:2] in ("6e", "7a", "f4"):
        return _H264_DEEP
    if profile.name == "HEVC" and details.partition(".")[0] in ("2", "4"):
        return _HEVC_DEEP
    return _XHE_AAC if (entry, details) == ("mp4a", "40.42") else profile


@lru_cache(64)
def contents(codecs: str) -> frozenset[str]:
    """The kinds of content in a list of codecs."""
    return frozenset(_describe(text).content for text in codecs.split(",") if text)


@lru_cache(64)
def main_codec(codecs: str) -> tuple[str, Profile]:
    """The picture's codec in a list of them, or else the first; as written, and described."""
    described = [(text.strip(), _describe(text)) for text in codecs.split(",")]
    return next((pair for pair in described if pair[1].content == "video"), described[0])
