"""What the fuzzer and the property tests drive: bytes in, and only MediaError may come out."""

import contextlib
import itertools
import math
import struct

from cmvsd.media.checks.verify import Verifier
from cmvsd.media.choice import Preferences
from cmvsd.media.containers import boxes
from cmvsd.media.containers.ebml import Id
from cmvsd.media.errors import MediaError
from cmvsd.media.hls.alignment import MAX_UNIT_PARTS
from cmvsd.media.opening import read_manifest
from cmvsd.media.presentation import MAX_LEVELS, MAX_PARTS, MAX_SEGMENT_BYTES, MAX_URLS, Role
from cmvsd.media.summary import describe, summarise
from cmvsd.media.urls import check_url
from tests.fuzz import live, playlists, segments, subtitles
from tests.media.making import (
    INIT,
    URL,
    Origin,
    audio,
    base_url,
    box,
    ebml,
    element,
    fragment,
    level,
    mpd,
    s,
    sidx,
    template,
    video,
)

MP4 = INIT + sidx([(200, 2000)] * 3) + fragment() * 3
_BRANCH = sidx([(200, 1000)] * 2, version=1) + fragment() * 2
NESTED_MP4 = INIT + sidx([(len(_BRANCH), 2000, "index"), (200, 1000)]) + _BRANCH + fragment()


def webm(cluster_count=3, cues=True):
    """A file of 2 s Clusters, with the Cues at its end and a SeekHead that points to them."""

    def head(cues_position):
        seek = ebml(Id.SEEK_ID, Id.CUES.to_bytes(4)) + ebml(
            Id.SEEK_POSITION, cues_position.to_bytes(4)
        )
        duration = ebml(Id.DURATION, struct.pack(">d", 2000 * cluster_count))
        seek_head = ebml(Id.SEEK_HEAD, ebml(Id.SEEK, seek)) if cues else b""
        return seek_head + ebml(Id.INFO, duration) + ebml(Id.TRACKS, bytes(20))

    positions = [len(head(0)) + len(CLUSTER) * n for n in range(cluster_count + 1)]
    points = [
        ebml(
            Id.CUE_POINT,
            ebml(Id.CUE_TIME, (2000 * n).to_bytes(4)),
            ebml(Id.CUE_TRACK_POSITIONS, ebml(Id.CUE_CLUSTER_POSITION, position.to_bytes(4))),
        )
        for n, position in enumerate(positions[:-1])
    ]
    index = ebml(Id.CUES, *points) if cues else b""
    body = head(positions[-1]) + CLUSTER * cluster_count + index
    return ebml(Id.EBML, b"\x42\x82\x84webm") + ebml(Id.SEGMENT, body)


CLUSTER = ebml(Id.CLUSTER, ebml(Id.TIMESTAMP, b"\0"), ebml(Id.SIMPLE_BLOCK, bytes(50)))


def check_presentation(presentation, pieces=1):
    """All that the rest of cmvsd relies on. None of it may raise, not even MediaError."""
    count = len(presentation)
    assert count > 0
    assert presentation.segment(0).start_s == 0
    assert math.isclose(presentation.segment(count - 1).end_s, presentation.duration_s)
    for index in {*range(min(count, 6)), count // 2, count - 1}:
        segment = presentation.segment(index)
        if index + 1 < count:
            assert math.isclose(segment.end_s, presentation.segment(index + 1).start_s)
        if segment.duration_s > 1e-9 * presentation.duration_s:  # so that a float can tell
            assert presentation.index_at(segment.start_s) == index
        check_segment(presentation, index, pieces)


def check_segment(presentation, index, pieces):
    segment = presentation.segment(index)
    assert segment.duration_s > 0
    rates = [track.bitrate_mbps for track in segment.ladder]
    assert 0 < len(rates) == len(segment.sizes_bytes) <= MAX_LEVELS
    assert rates == sorted(rates)
    assert all(0 < size <= MAX_SEGMENT_BYTES for size in segment.sizes_bytes)
    for rung in range(len(rates)):
        parts = presentation.parts(index, rung, entry=True)
        assert [part.role for part in parts].count(Role.AUDIO) == len(segment.audio_spans)
        assert len(parts) <= MAX_PARTS
        assert 1 <= [part.role for part in parts].count(Role.VIDEO) <= pieces
        for part in parts:
            assert 0 < len(part.resource.urls) <= MAX_URLS
            assert all(map(check_url, part.resource.urls))
            first, last = part.resource.byte_range or (0, 0)
            assert 0 <= first <= last < min(first + MAX_SEGMENT_BYTES, 2**63)


def _open(files, pieces=1):
    try:
        presentation = Origin(files).open(language="en", max_height=720)
    except MediaError:
        return
    if not presentation.window:
        check_presentation(presentation, pieces)


def manifest(data):
    with contextlib.suppress(MediaError):
        summarise(read_manifest(data, URL), Preferences())
    _open({"video.mpd": data, "f.mp4": MP4, "f.webm": webm()})


def playlist(data):
    """As the playlist that is named, and as a variant and the sound beside a good one."""
    with contextlib.suppress(MediaError):
        describe(data, URL, Preferences())
    others = {"a.m3u8": data, "c.m3u8": data, "b.m3u8": playlists.PLAYLISTS[1]}
    for named in (data, playlists.PLAYLISTS[0]):
        _open({"video.mpd": named} | others, MAX_UNIT_PARTS)


def streams(data):
    verifier(data)
    playlists.remux(data)


def index(data):
    mime_type = "video/webm" if data.startswith(b"\x1a") else "video/mp4"
    _open({"video.mpd": mpd(video(base_url("f"), mimeType=mime_type), duration=None), "f": data})


def box_tree(data):
    with contextlib.suppress(MediaError):
        pending = list(boxes.iter_boxes(data))
        assert sum(found.size for found in pending) in (len(data), len(data) - 4)
        while pending:
            parent = pending.pop()
            with contextlib.suppress(MediaError):
                inside = list(boxes.children(data, parent))
                assert all(parent.body <= b.start < b.body <= b.end <= parent.end for b in inside)
                pending += inside
        boxes.fields(data, boxes.require(data, "moof/traf/tfdt"), "IQ")


def verdict(role, data, chunk_bytes):
    verifier = Verifier(role)
    try:
        for start in range(0, len(data), chunk_bytes):
            verifier.feed(data[start : start + chunk_bytes])
        verifier.finish()
    except MediaError:
        return False
    return True


def verifier(data):
    """The verdict does not depend on how the network cut the bytes."""
    for role in (Role.MANIFEST, Role.INDEX, Role.VIDEO_INIT, Role.VIDEO, Role.SUBTITLES):
        chunk_bytes = len(data) // 8 + 1
        assert verdict(role, data, chunk_bytes) == verdict(role, data, 2**20)


_LISTED = element(
    "SegmentList",
    element("Initialization", sourceURL="i.mp4", range="0-99"),
    element("SegmentURL", media="a.mp4", mediaRange="100-199"),
    element("SegmentURL", mediaRange="200-"),
    duration=5,
)
_TIMELINE = template(
    s(t=90, d=20, r=2), s(d=15, r=-1), s(t=200, d=10, n=20), timescale=10, presentationTimeOffset=95
)
MANIFESTS = [
    text.encode()
    for text in (
        mpd(video(level("1", height=360), level("2", bandwidth=2_000_000)), audio(lang="en")),
        mpd(video(_TIMELINE), audio(template(duration=1.92, media="$Time%05d$$$", endNumber=5))),
        mpd(
            video(template(s(t=5, d=1), s(t=12, d=1))), audio(template(s(d=1, r=19))), duration=None
        ),
        mpd(base_url("../a/"), base_url("//b.test/"), video(_LISTED), audio(_LISTED)),
        mpd(
            element("Period", video(base_url("f.mp4")), duration="PT4.5S"),
            element("Period", video(base_url("f.webm"), mimeType="video/webm", codecs="vp9")),
        ),
    )
]
MEDIA = [
    MP4,
    NESTED_MP4,
    webm(),
    INIT,
    box("note", b"private") + fragment(),
    box("styp") + box("moof", box("traf", box("tfdt", bytes(12)))) + box("mdat", bytes(9)),
    ebml(Id.CLUSTER, ebml(Id.SIMPLE_BLOCK, bytes(9)), unknown_size=True) + CLUSTER,
]
EDGE_VALUES = [
    *(str(n).encode() for n in (0, 1, -1, 0.001, 2**31, 2**63, 10**19, "1e9", "1e-9")),
    *(b"", b"PT0S", b"PT0.001S", b"P9999Y", b"0-0", b"5-", b"$Time$", b"$Number%999d$", b"file:/"),
]


def follow(data):
    for before, presentation in itertools.pairwise([None, *live.states(data)]):
        first, count = presentation.window.first, len(presentation)
        assert 0 <= first <= presentation.window.start < count
        assert not before or presentation.final or count >= len(before)
        for index in {first, presentation.window.start, count - 1}:
            assert first <= presentation.index_at(presentation.segment(index).start_s) < count
            check_segment(presentation, index, MAX_PARTS)


TARGETS = {
    "manifest": (manifest, MANIFESTS),
    "index": (index, MEDIA),
    "boxes": (box_tree, MEDIA),
    "verifier": (verifier, MEDIA + MANIFESTS[:1]),
    "playlist": (playlist, playlists.PLAYLISTS),
    "live": (follow, live.SEEDS),
    "streams": (streams, playlists.STREAMS),
    "segments": (segments.remux, segments.SEEDS),
    "subtitles": (subtitles.show, subtitles.SEEDS),
}
