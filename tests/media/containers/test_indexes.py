"""SegmentBase: the sidx box of MP4 and the Cues of WebM."""

import pytest

from cmvsd.media.containers.sidx import MAX_INDEX_BOXES
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Role
from tests.fuzz.targets import CLUSTER, MP4, webm
from tests.media.making import (
    INIT,
    Origin,
    base_url,
    box,
    element,
    fragment,
    level,
    mpd,
    opened,
    ranges,
    sidx,
    times,
    video,
)


def origin_of(data, *children, files=None, mime_type="video/mp4", **values):
    track = video(base_url("f"), element("SegmentBase", *children, **values), mimeType=mime_type)
    return Origin({"video.mpd": mpd(track, duration=None), "f": data} | (files or {}))


def fetched(data, presentation, role=Role.VIDEO):
    return [data[first : last + 1] for first, last in ranges(presentation, role)]


@pytest.mark.parametrize("version", [0, 1])
def test_an_index_range_costs_one_request_of_just_that_size(version):
    index = sidx([(200, 2000), (300, 1500)], first_offset=8, version=version)
    data = INIT + index + box("free") + fragment(200) + fragment(300)
    span = (len(INIT), len(INIT + index) - 1)
    origin = origin_of(data, indexRange="{}-{}".format(*span))
    presentation = origin.open()
    assert [[part.resource.byte_range for part in parts] for parts in origin.rounds[1:]] == [[span]]
    assert fetched(data, presentation) == [fragment(200), fragment(300)]
    assert fetched(data, presentation, Role.VIDEO_INIT)[0] == INIT
    assert times(presentation) == [(0, 2), (2, 1.5)]
    assert presentation.segment(1).sizes_bytes == (300,)


def test_with_no_index_range_large_boxes_are_stepped_over_unread():
    init = box("ftyp") + box("moov", bytes(100_000))
    data = init + sidx([(200, 2000)] * 500) + fragment() * 500
    origin = origin_of(data)
    presentation = origin.open()
    assert fetched(data, presentation) == [fragment()] * 500
    assert fetched(data, presentation, Role.VIDEO_INIT)[0] == init
    asked = [part.resource.byte_range for parts in origin.rounds[1:] for part in parts]
    assert sum(last - first + 1 for first, last in asked) < 16_000


@pytest.mark.parametrize("span", ["0-999", f"{len(INIT)}-{len(INIT) + 20}", f"{len(INIT)}-"])
def test_an_inexact_index_range_is_good_enough(span):
    assert fetched(MP4, origin_of(MP4, indexRange=span).open()) == [fragment()] * 3


def test_a_tree_of_indexes_is_read_a_level_at_a_time():
    sizes = [(5000, 5100), (5200, 5300), (5400, 5500)]
    branches = [
        sidx([(size, 1000) for size in pair], time=2000 * n) + b"".join(map(fragment, pair))
        for n, pair in enumerate(sizes)
    ]
    data = INIT + sidx([(len(b), 2000, "index") for b in branches]) + b"".join(branches)
    origin = origin_of(data)
    presentation = origin.open()
    assert fetched(data, presentation) == [fragment(size) for pair in sizes for size in pair]
    assert times(presentation) == [(n, 1) for n in range(6)]
    assert list(map(len, origin.rounds)) == [1, 1, 2]


def chain(links):
    data = sidx([(200, 1000)], time=1000 * (links - 1)) + fragment()
    for n in reversed(range(links - 1)):
        data = sidx([(200, 1000), (len(data), 1000, "index")], time=1000 * n) + fragment() + data
    return INIT + data


def test_a_chain_of_indexes_is_followed_to_its_end():
    assert fetched(chain(50), origin_of(chain(50)).open()) == [fragment()] * 50


def test_a_stretch_that_a_decoder_cannot_start_at_joins_the_one_before():
    index = sidx([(200, 1000), (200, 1000, "no-sap"), (200, 1000), (200, 0)])
    data = INIT + index + fragment() * 4
    presentation = origin_of(data).open()
    assert fetched(data, presentation) == [fragment() * 2] * 2
    assert times(presentation) == [(0, 2), (2, 1)]


def test_the_offset_is_in_the_manifests_timescale():
    presentation = origin_of(MP4, timescale=10, presentationTimeOffset=30).open()
    assert times(presentation) == [(0, 1), (1, 2)]


def test_an_index_may_be_a_file_of_its_own():
    data = INIT + fragment() * 2
    files = {"f.sidx": sidx([(200, 2000)] * 2, first_offset=len(INIT))}
    separate = element("RepresentationIndex", sourceURL="f.sidx")
    presentation = origin_of(data, separate, files=files).open()
    assert fetched(data, presentation) == [fragment()] * 2
    assert fetched(data, presentation, Role.VIDEO_INIT)[0] == INIT


def test_chosen_levels_are_indexed_together_and_others_not_at_all():
    levels = [level(h, base_url(h), height=h, bandwidth=h) for h in ("360", "720", "1080")]
    periods = [element("Period", video(*levels), duration="PT5S")] * 2
    origin = Origin({"video.mpd": mpd(*periods), "360": MP4, "720": MP4})
    assert len(origin.open(max_height=720)) == 6
    assert list(map(len, origin.rounds)) == [1, 2]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (INIT + box("mdat", bytes(99)), "plain video file with no segment index"),
        (INIT + sidx([(200, 2000)] * 3)[:-5], "'sidx' box is truncated"),
        (INIT + box("sidx", sidx([(200, 2000)] * 3)[8:-12]), "too short"),
        (INIT + sidx([(200, 2000)], timescale=0), "timescale of 0"),
        (INIT + sidx([]), "lists no segments"),
        (INIT + sidx([(0, 1, "index")]), "cannot exist"),
        (INIT + sidx([(200, 1, "index")]) + fragment(), "no 'sidx' box"),
        (INIT + b"\x05\0\0\0sidx" + bytes(9999), "over 8 MiB"),
        (chain(MAX_INDEX_BOXES + 2), "over 1,000 boxes"),
        (b"<html>Please top up</html>", "an HTML page"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_index_is_refused(data, cause):
    with pytest.raises(MediaError, match=cause):
        origin_of(data).open()


def test_webm_cues_are_found_through_the_seek_head():
    data = webm(100)
    origin = origin_of(data, mime_type="video/webm")
    presentation = origin.open()
    assert fetched(data, presentation) == [CLUSTER] * 100
    assert fetched(data, presentation, Role.VIDEO_INIT)[0] == data[: data.index(CLUSTER)]
    assert times(presentation) == [(2 * n, 2) for n in range(100)]
    assert len(origin.rounds) == 3


@pytest.mark.parametrize(
    ("data", "cause"),
    [(webm(cues=False), "no index"), (webm()[:-3], "truncated"), (MP4, "WebM data is broken")],
    ids=["no cues", "cut short", "another format"],
)
def test_broken_webm_is_refused(data, cause):
    with pytest.raises(MediaError, match=cause):
        opened(mpd(video(base_url("f"), mimeType="video/webm")), {"f": data})


def test_a_long_index_gives_each_segment_its_own_bytes():
    fragments = [fragment(100 + n) for n in range(600)]
    data = INIT + sidx([(len(each), 2000) for each in fragments]) + b"".join(fragments)
    assert fetched(data, origin_of(data).open()) == fragments
