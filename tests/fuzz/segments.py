"""Segments through the whole remuxer: only MediaError may come out, and every stream must end."""

import contextlib
import struct

from cmvsd.media.containers.matroska import MatroskaMuxer
from cmvsd.media.containers.mp4 import read_samples
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import LoadedSegment, Role, Segment, Span, Track
from cmvsd.playback.feed.remuxer import Remuxer
from tests.media.making import box
from tests.playback.fragments import Frame, Layout, segment


def remux(data):
    """`data` holds its own initialization. It is played twice, so its times restart as well."""
    track = Track(
        1.0, container="webm" if data.startswith(b"\x1a") else "mp4", nominal=len(data) % 2 == 0
    )
    remuxer, streams = Remuxer(0.0, None, 5, lambda _: None), []
    for index in range(2):
        listed = Span(2.0 * index, 2.0 * index + 2)
        described = Segment(index, listed.start_s, 2.0, (track,), (1,), span=listed)
        with contextlib.suppress(MediaError):
            streams.append(remuxer.add(LoadedSegment(described, 0, ((Role.VIDEO, data),))))
        remuxer.run_low()
    remuxer.finish()
    assert all(stream.finished for stream in streams if stream)


def initialization(matrix=(1, 0, 0, 1), track_size=(32, 18), pixel_shape=None):
    """H.264 of 32 x 18 as track 1 and AAC as track 2, with 1,000 ticks to a second."""

    def trak(number, handler, entry):
        a, b, c, d = (round(value * 2**16) for value in matrix)
        tkhd = struct.pack(">12xI24x5i16xH2xH2x", number, a, b, 0, c, d, *track_size)
        table = box("minf", box("stbl", box("stsd", bytes(8), entry)))
        mdhd = box("mdhd", struct.pack(">12xI", 1000))
        return box(
            "trak", box("tkhd", tkhd), box("mdia", mdhd, box("hdlr", bytes(8), handler), table)
        )

    pasp = box("pasp", struct.pack(">II", *pixel_shape)) if pixel_shape else b""
    avcc = box("avcC", bytes.fromhex("0142001effe1 0002 6742 01 0002 68ce"))
    picture = box("avc1", struct.pack(">24xHH50x", 32, 18), avcc, pasp)
    esds = box("esds", bytes.fromhex(f"00000000 0316 000100 0411 40{'00' * 12} 0502 1190"))
    sound = box("mp4a", struct.pack(">16xH6xH2x", 2, 48_000), esds)
    return box("moov", box("mvex"), trak(1, b"vide", picture), trak(2, b"soun", sound))


_UNITS = ("6588", "419a", "019e", "4188")  # an IDR picture, a P, a B, and an I that is no IDR
PICTURES = [
    Frame(500 * n, 500 * shown, 500, unit.endswith("88"), bytes.fromhex("00000002" + unit))
    for n, (shown, unit) in enumerate(zip((0, 2, 1, 3), _UNITS, strict=True))
]
_TRACKS = {1: PICTURES, 2: [Frame(700 * n, 700 * n, 700, True, b"aac") for n in range(3)]}
_TURNED = initialization((0, 1, 1, 0), pixel_shape=(4, 3))


def _matroska():
    samples = read_samples(_TURNED, segment(_TRACKS, Layout()), 0.0)
    muxer = MatroskaMuxer([samples[0], samples[-1]], 0.0)
    return b"".join([*muxer.begin(), *map(muxer.write, samples)])


SEEDS = [
    initialization() + segment(_TRACKS, Layout(base="implicit", truns=2, mdat_per_traf=True)),
    initialization() + segment(_TRACKS, Layout(base="stated", times="zero", fragments=2)),
    _TURNED + segment(_TRACKS, Layout(times="absent", flags="none", trafs=2)),
    _matroska(),
]
