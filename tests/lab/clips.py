"""Clips for tests: real ones from ffmpeg, and instant ones that only `output = "none"` can play."""

import math
import random
import struct
from itertools import accumulate, pairwise

from cmvsd.demo.clip import AUDIO_KBPS, MANIFEST, Clip, Level, ensure_clip

SMALL_LADDER = (Level(0.2, 90), Level(0.5, 144), Level(1.0, 180))
_TIMESCALE = 1000
_MATRIX = struct.pack(">9I", 0x10000, 0, 0, 0, 0x10000, 0, 0, 0, 0x40000000)
_AVC_CONFIG = bytes.fromhex("0142c01effe100096742c01eda0280bfe501000468ce0fc8")
_AAC_CONFIG = bytes.fromhex("031900010004114015000000000000000000000005021210060102")


def encoded_clip(duration_s=12.0, segment_s=1.0, ladder=SMALL_LADDER):
    """The folder of a real H.264 and AAC clip, encoded once and then taken from the cache."""
    return ensure_clip(Clip(duration_s, segment_s, tuple(ladder)))


def synthetic_clip(
    folder,
    duration_s=20.0,
    segment_s=1.0,
    ladder_mbps=(0.2, 0.5, 1.0),
    audio=True,
    seed=0,
    swell=(1,),
    single_file=False,
    sizes_bytes=None,
):
    """Write well-formed MP4 boxes around seeded noise, named as ffmpeg names them.

    Stream i is level i, and the last stream is the audio. The same seed gives the same bytes.
    `swell` is a cycle of factors by which the picture's segments exceed their bitrate. With
    `single_file`, each stream is also one file, and the manifest gives byte ranges of that.
    `sizes_bytes` gives the picture's sizes outright, for each segment and level.
    """
    folder.mkdir(parents=True, exist_ok=True)
    noise = random.Random(seed)
    total_ms, step_ms = round(duration_s * _TIMESCALE), round(segment_s * _TIMESCALE)
    rates_mbps = [*ladder_mbps, *([AUDIO_KBPS / 1000] if audio else [])]
    for stream, rate_mbps in enumerate(rates_mbps):
        (folder / f"init-stream{stream}.m4s").write_bytes(_init(stream < len(ladder_mbps)))
        for index in range(math.ceil(total_ms / step_ms)):
            length_ms = min(step_ms, total_ms - index * step_ms)
            size_bytes = rate_mbps * 125 * length_ms
            if stream < len(ladder_mbps):
                swollen = swell[index % len(swell)] * size_bytes
                size_bytes = sizes_bytes[index][stream] if sizes_bytes else swollen
            sample = noise.randbytes(max(1, round(size_bytes) - 150))
            fragment = _fragment(index + 1, index * step_ms, length_ms, sample)
            (folder / f"chunk-stream{stream}-{index + 1:05d}.m4s").write_bytes(fragment)
    addressing = _ranges if single_file else _template
    segments = [addressing(folder, stream, step_ms) for stream in range(len(rates_mbps))]
    (folder / MANIFEST).write_text(_manifest(total_ms, ladder_mbps, segments))
    return folder


def _template(_, stream, step_ms):
    return (
        f'<SegmentTemplate timescale="{_TIMESCALE}" duration="{step_ms}" startNumber="1" '
        f'initialization="init-stream{stream}.m4s" media="chunk-stream{stream}-$Number%05d$.m4s"/>'
    )


def _ranges(folder, stream, step_ms):
    paths = [folder / f"init-stream{stream}.m4s", *sorted(folder.glob(f"chunk-stream{stream}-*"))]
    (folder / f"stream{stream}.mp4").write_bytes(b"".join(path.read_bytes() for path in paths))
    ends = accumulate((path.stat().st_size for path in paths), initial=0)
    init, *media = (f"{start}-{end - 1}" for start, end in pairwise(ends))
    urls = "".join(f'<SegmentURL mediaRange="{span}"/>' for span in media)
    return (
        f'<BaseURL>stream{stream}.mp4</BaseURL><SegmentList timescale="{_TIMESCALE}" '
        f'duration="{step_ms}"><Initialization range="{init}"/>{urls}</SegmentList>'
    )


def _manifest(total_ms, ladder_mbps, segments):
    levels = "\n".join(
        f'<Representation id="{stream}" codecs="avc1.42c01e" width="640" height="360" '
        f'bandwidth="{round(rate_mbps * 1e6)}">{segments[stream]}</Representation>'
        for stream, rate_mbps in enumerate(ladder_mbps)
    )
    sound = f"""<AdaptationSet contentType="audio" mimeType="audio/mp4">
<Representation id="{len(ladder_mbps)}" codecs="mp4a.40.2" bandwidth="{AUDIO_KBPS * 1000}">
{segments[-1]}</Representation></AdaptationSet>"""
    return f"""<?xml version="1.0" encoding="utf-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011"
     type="static" minBufferTime="PT2S" mediaPresentationDuration="PT{total_ms / 1000:.3f}S">
<Period>
<AdaptationSet contentType="video" mimeType="video/mp4" segmentAlignment="true">
{levels}
</AdaptationSet>
{sound if len(segments) > len(ladder_mbps) else ""}
</Period>
</MPD>
"""


def _box(kind, *contents):
    body = b"".join(contents)
    return struct.pack(">I4s", 8 + len(body), kind.encode()) + body


def _words(*values):
    return struct.pack(f">{len(values)}I", *values)


def _init(video):
    if video:
        shape = struct.pack(">6xH16xHHIIIH32xHh", 1, 640, 360, 72 << 16, 72 << 16, 0, 1, 24, -1)
        entry = _box("avc1", shape, _box("avcC", _AVC_CONFIG))
        handler, header, size = b"vide", _box("vmhd", _words(1, 0, 0)), (640 << 16, 360 << 16)
    else:
        shape = struct.pack(">6xH8xHH4xI", 1, 2, 16, 44100 << 16)
        entry = _box("mp4a", shape, _box("esds", _words(0), _AAC_CONFIG))
        handler, header, size = b"soun", _box("smhd", _words(0, 0)), (0, 0)
    tables = _box(
        "stbl",
        _box("stsd", _words(0, 1), entry),
        *(_box(kind, _words(0, 0)) for kind in ("stts", "stsc", "stco")),
        _box("stsz", _words(0, 0, 0)),
    )
    location = _box("dinf", _box("dref", _words(0, 1), _box("url ", _words(1))))
    media = _box(
        "mdia",
        _box("mdhd", _words(0, 0, 0, _TIMESCALE, 0, 0x55C40000)),
        _box("hdlr", _words(0, 0), handler, bytes(13)),
        _box("minf", header, location, tables),
    )
    track = _box("tkhd", _words(3, 0, 0, 1, 0, 0, 0, 0, 0, 0), _MATRIX, _words(*size))
    movie = _words(0, 0, 0, _TIMESCALE, 0, 0x10000, 0x1000000, 0, 0) + _MATRIX + bytes(24)
    return _box("ftyp", b"iso5", _words(512), b"iso5iso6mp41") + _box(
        "moov",
        _box("mvhd", movie, _words(2)),
        _box("trak", track, media),
        _box("mvex", _box("trex", _words(0, 1, 1, 0, 0, 0))),
    )


def _fragment(number, start_ms, length_ms, noise):
    sample = _words(len(noise) + 1) + b"\x65" + noise  # one IDR slice

    def header(data_offset):
        run = _box("trun", _words(0x701, 1, data_offset, length_ms, len(sample), 0x2000000))
        clock = _box("tfdt", struct.pack(">IQ", 1 << 24, start_ms))
        track = _box("traf", _box("tfhd", _words(0x20000, 1)), clock, run)
        return _box("moof", _box("mfhd", _words(0, number)), track)

    brand = _box("styp", b"msdh", _words(0), b"msdhmsix")
    return brand + header(len(header(0)) + 8) + _box("mdat", sample)
