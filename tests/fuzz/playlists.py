"""Seeds for HLS, and its segments through the whole remuxer."""

import contextlib
from dataclasses import replace

from cmvsd.media.codecs import Codec
from cmvsd.media.containers.mpegts import TransportMuxer
from cmvsd.media.containers.samples import Format, Sample
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import LoadedSegment, Role, Segment, Span, Track
from cmvsd.playback.feed.remuxer import Remuxer

PLAYLISTS = [
    b"""#EXTM3U
#EXT-X-DEFINE:NAME="v",VALUE="a"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="s",LANGUAGE="en",DEFAULT=YES,CHANNELS="2",URI="c.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="s",LANGUAGE="en",CHANNELS="2",URI="b.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=900,RESOLUTION=64x36,CODECS="avc1.4d,mp4a.40.2",AUDIO="s"
{$v}.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=9000,AVERAGE-BANDWIDTH=5000,RESOLUTION=128x72,AUDIO="s"
./x/../b.m3u8
""",
    b"""#EXTM3U
#EXT-X-MEDIA-SEQUENCE:7
#EXT-X-PROGRAM-DATE-TIME:2020-01-01T00:00:02Z
#EXTINF:2,
1.ts
#EXTINF:4,
2.ts
#EXT-X-DISCONTINUITY
#EXT-X-KEY:METHOD=AES-128,URI="k",IV=0x1
#EXT-X-MAP:URI="i.mp4",BYTERANGE="10@0"
#EXTINF:2.5,title
#EXT-X-BYTERANGE:100@10
3.mp4
#EXT-X-GAP
#EXTINF:2,
#EXT-X-BYTERANGE:100
3.mp4
#EXT-X-ENDLIST
""",
    b"#EXTM3U\n#EXT-X-PLAYLIST-TYPE:VOD\n#EXT-X-PROGRAM-DATE-TIME:2020-01-01T00:00:00Z\n"
    + b"#EXTINF:2,\n1.ts\n" * 4,
]

PICTURE = Format(
    Codec.H264, bytes.fromhex("0142000affe1 0007 6742000af841a2 01 0002 68ce"), (128, 96)
)
SOUND = Format(Codec.AAC, b"\x11\x90", rate_hz=48_000, channels=2)


def transport_stream(pictures, sounds=(), formats=(PICTURE, SOUND)):
    """Written by the product's own muxer, whose clock starts at an hour."""
    muxer = TransportMuxer(formats, 0.0)
    return b"".join([*muxer.begin(), *map(muxer.write, [*pictures, *sounds])])


def picture(time_s, unit=b"\x65\x88"):
    data = memoryview(len(unit).to_bytes(4) + unit)
    return Sample(time_s, time_s, 0.04, unit[0] == 0x65, data, PICTURE)


def frame(time_s, form):
    return Sample(time_s, time_s, 0.02, True, memoryview(b"sounds"), form)


def tag(ticks):
    body = b"com.apple.streaming.transportStreamTimestamp\0" + ticks.to_bytes(8)
    return b"ID3\4\0\0\0\0\0" + bytes([10 + len(body)]) + b"PRIV\0\0\0\x35\0\0" + body


ADTS = bytes.fromhex("fff14c80 01bffc") + b"sounds"
MPEG2 = Format(Codec.PASSED_VIDEO, b"\x02")
OPUS = Format(Codec.PASSED_SOUND, b"\x06\x05\x04Opus\x7f\x02\x80\x02")
_LISTED_CHANNELS = bytes.fromhex("fff14c00 01fffc a099088004001880")
_SHORT = transport_stream([picture(0.0), picture(0.04, b"\x41\x9a")], [frame(0.0, SOUND)] * 2)
STREAMS = [
    _SHORT,
    b"junk" + _SHORT + _SHORT[:100] + _SHORT,
    # Codecs that pass through, and a program map that changes.
    transport_stream([frame(0.0, MPEG2)], [frame(0.0, SOUND), frame(0.1, OPUS)], (MPEG2, SOUND)),
    _LISTED_CHANNELS * 4,
    tag(90_000) + ADTS * 4,
    (bytes.fromhex("0b77 0007 3486") + bytes(10)) * 4,
    (bytes.fromhex("fff31400") + bytes(20)) * 4,
]


def remux(data):
    """As picture and as sound: twice in a row, at another level, and in another Period."""
    track = Track(1.0, nominal=True, floating=True)
    for audio in (None, track):
        remuxer, streams = Remuxer(0.0, None, 5, lambda _: None), []
        pieces = ((Role.VIDEO, data), (Role.AUDIO, data))
        for index in range(4):
            span, ladder = Span(2.0 * index, 2.0 * index + 2), (track, replace(track, height=9))
            segment = Segment(
                index, span.start_s, 2.0, ladder, (1, 1), audio, index // 3, False, span, (span,)
            )
            with contextlib.suppress(MediaError):
                streams.append(
                    remuxer.add(LoadedSegment(segment, index // 2, pieces, language="qaa"))
                )
        remuxer.finish()
        assert all(stream.finished for stream in streams if stream)
