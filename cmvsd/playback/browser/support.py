"""What a browser can play.

The stream is MPEG-TS, from which every browser with HLS plays H.264, AAC and MP3, and no more.
"""

from cmvsd.errors import CmvsdError
from cmvsd.media.codecs import Codec, main_codec
from cmvsd.media.codecs import codec_name as name_in_manifests
from cmvsd.media.containers import mpegts
from cmvsd.media.containers.samples import Format
from cmvsd.media.presentation import Presentation, start_of
from cmvsd.media.raw import RawSource

MAX_SEGMENTS = 50_000  # on demand, where the playlist names them all: a day in segments of 2 s

_CODECS = (Codec.H264, Codec.AAC, Codec.MP3)
_PROFILES = ("H.264", "AAC", "MP3")


class NotForBrowsersError(CmvsdError):
    def __init__(self, reason: str) -> None:
        super().__init__(
            f"A browser cannot play this video: {reason}. Play it on the device's own screen, "
            "or find a version in H.264 and AAC, as MP4, HLS or DASH."
        )


def check_source(source: Presentation | RawSource) -> None:
    """Raises CmvsdError if a browser cannot play the source, as far as its manifest tells."""
    if isinstance(source, RawSource):
        raise NotForBrowsersError("cmvsd can pass its format on only to VLC")
    if source.window is None and len(source) > MAX_SEGMENTS:
        raise NotForBrowsersError(f"it has more than {MAX_SEGMENTS:,} segments")
    if not len(source):
        return
    segment = source.segment(min(start_of(source), len(source) - 1))
    for track in (*segment.ladder, segment.audio):
        if track is not None:
            _check_codec(track.codec)


def check_format(form: Format) -> None:
    """Raises CmvsdError for frames that a browser cannot play, whatever the manifest said."""
    part = "picture" if form.video else "sound"
    if form.passes_through:
        raise NotForBrowsersError(f"its {part} is in a codec that only VLC can decode")
    if form.codec not in _CODECS:
        _check_codec(name_in_manifests(form.codec))
    if form.orientation.quarter_turns:
        raise NotForBrowsersError("its picture is stored on its side or upside down")
    if not mpegts.fits(form):
        raise NotForBrowsersError("its sound is in a rare kind of AAC")


def _check_codec(codec: str) -> None:
    _, profile = main_codec(codec)
    if profile.content == "unknown" or profile.name in _PROFILES:
        return
    part = "picture" if profile.content == "video" else "sound"
    raise NotForBrowsersError(f"its {part} is in {profile.name}")
