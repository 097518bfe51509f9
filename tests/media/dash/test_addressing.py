"""Templates, timelines, lists and BaseURLs."""

import pytest

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_URLS, Role
from tests.media.making import (
    FOLDER,
    URL,
    Origin,
    base_url,
    element,
    level,
    mpd,
    names,
    opened,
    ranges,
    s,
    template,
    times,
    video,
)


def listing(*urls, init=None, **values):
    entries = [element("SegmentURL", **url) for url in urls]
    return element("SegmentList", init or "", *entries, **{"duration": 5} | values)


@pytest.mark.parametrize(
    ("media", "expected"),
    [
        ("$RepresentationID$/$Bandwidth$/$Number$", "v/800000/11"),
        ("$Number%05d$-$Bandwidth%08d$", "00011-00800000"),
        ("$Time%03d$", "009"),
        ("$Number%x$", "b"),
        ("$$$Number$$$", "$11$"),
        ("{Number}%20{0}$Number$", "{Number}%20{0}11"),
    ],
)
def test_template_identifiers(media, expected):
    manifest = mpd(video(template(media=media, startNumber=10, presentationTimeOffset=7)))
    assert names(opened(manifest))[1] == expected


def test_an_id_is_not_expanded_again():
    assert names(opened(mpd(video(level("$Time${0}")))))[0] == "$Time${0}-1.m4s"


@pytest.mark.parametrize(
    ("duration", "values", "count"),
    [
        ("PT117.12S", {"duration": 1920, "timescale": 1000}, 61),  # 62 in floating point
        ("PT10.001S", {}, 6),
        ("PT6.006S", {"duration": 2.002}, 3),
        ("P0Y0M1DT1H1M2S", {}, 45_031),
        ("PT10S", {"startNumber": 0, "endNumber": 2}, 3),
        (None, {"endNumber": 4}, 4),
        ("PT10S", {"eptDelta": -1}, 6),
        ("PT10S", {"duration": None, "media": "whole.mp4"}, 1),
    ],
)
def test_segments_are_counted_exactly(duration, values, count):
    assert len(opened(mpd(video(template(**values)), duration=duration))) == count


@pytest.mark.parametrize(
    ("entries", "values", "expected"),
    [
        ([s(d=2, r=1), s(d=3)], {}, "1@0 2@2 3@4"),
        ([s(d=4, r=-1)], {}, "1@0 2@4 3@8"),
        ([s(d=2, r=-1), s(t=5, d=5)], {}, "1@0 2@2 3@4 4@5"),
        ([s(t=100, d=4, r=-1)], {"presentationTimeOffset": 100}, "1@100 2@104 3@108"),
        ([s(d=2), s(t=6, d=2)], {}, "1@0 2@6"),
        ([s(d=2), s(d=2, n=7, r=1)], {}, "1@0 7@2 8@4"),
        ([s(d=2), s(d=0), s(d=2)], {}, "1@0 3@2"),
        ([s(d=1, r=2), s(d=2, r=2)], {"endNumber": 2}, "1@0 2@1"),
        ([s(d=3, r=9)], {"presentationTimeOffset": 7}, "3@6 4@9 5@12 6@15"),
        ([s(t=2**60 + 1, d=5, r=1)], {}, f"1@{2**60 + 1} 2@{2**60 + 6}"),
    ],
)
def test_timelines(entries, values, expected):
    presentation = opened(mpd(video(template(*entries, media="$Number$@$Time$", **values))))
    assert names(presentation) == expected.split()


def test_a_huge_repeat_count_is_never_expanded():
    presentation = opened(mpd(video(template(s(d=2, r=899_999_999))), duration=None))
    assert len(presentation) == 900_000_000
    assert presentation.index_at(1e9 + 1) == 500_000_000
    assert presentation.parts(899_999_999, 0)[-1].resource.urls == (FOLDER + "v-900000000.m4s",)


def test_each_attribute_comes_from_the_lowest_level_that_has_it():
    own = level("v", element("SegmentTemplate", startNumber=5))
    shared = element("SegmentTemplate", media="set-$Number$")
    presentation = opened(mpd(template(s(d=50, r=1), timescale=10), video(shared, own)))
    assert names(presentation) == ["set-5", "set-6"]
    assert names(presentation, Role.VIDEO_INIT) == ["v-init.mp4"] * 2
    assert times(presentation) == [(0, 5), (5, 5)]


def test_a_list_may_take_its_initialization_from_a_template():
    shared = element("SegmentTemplate", initialization="shared.mp4")
    presentation = opened(mpd(video(shared, level("v", listing({"media": "a"}, {"media": "b"})))))
    assert names(presentation) == ["a", "b"]
    assert names(presentation, Role.VIDEO_INIT)[0] == "shared.mp4"


def test_a_list_of_byte_ranges_gives_exact_sizes_and_implies_its_initialization():
    urls = listing({"mediaRange": "900-1899"}, {"mediaRange": "1900-4899"})
    presentation = opened(mpd(video(base_url("all.mp4"), urls)))
    assert names(presentation) == ["all.mp4"] * 2
    assert ranges(presentation) == [(900, 1899), (1900, 4899)]
    assert ranges(presentation, Role.VIDEO_INIT)[0] == (0, 899)
    assert presentation.segment(1).sizes_bytes == (3000,)


@pytest.mark.parametrize(
    ("duration", "expected"), [(4, [(0, 4), (4, 6)]), (2, [(0, 5), (5, 5)]), (6, [(0, 6), (6, 4)])]
)
def test_a_list_fills_its_period_whatever_duration_it_states(duration, expected):
    urls = listing({"media": "a"}, {"media": "b"}, duration=duration)
    assert times(opened(mpd(video(urls)))) == expected


def test_an_open_range_has_an_estimated_size():
    presentation = opened(mpd(video(base_url("f"), listing({"mediaRange": "9-"}, duration=10))))
    assert ranges(presentation)[0][0] == 9
    assert presentation.segment(0).sizes_bytes == (1_000_000,)


def test_base_urls_nest_from_where_the_manifest_was_redirected_to():
    manifest = mpd(base_url("../media/"), video(template(), level("v", base_url(" hd/\n"))))
    moved = "https://cdn.test/a/b/v.mpd?token=t"
    presentation = Origin({moved: manifest}, {URL: moved}).open()
    assert names(presentation)[0] == "https://cdn.test/a/media/hd/v-1.m4s"


def test_alternative_base_urls_are_kept_in_order_if_they_are_of_use():
    hosts = ["ftp://old.test/", *(f"https://{n}.test/" for n in (0, 0, 1, 2, 3, 4))]
    resource = opened(mpd(*map(base_url, hosts), video())).parts(0, 0)[-1].resource
    assert resource.urls == tuple(f"https://{n}.test/v-1.m4s" for n in range(MAX_URLS))


@pytest.mark.parametrize(
    ("asked_by", "query"), [("nobody", ""), ("viewer", "?token=t"), ("manifest", "?token=t")]
)
def test_the_manifests_query_goes_along_only_on_request(asked_by, query):
    info = element("up:UrlQueryInfo", queryTemplate="$querypart$", useMPDUrlQuery="true")
    request = element("EssentialProperty", info, schemeIdUri="urn:mpeg:dash:urlparam:2014")
    origin = Origin({"video.mpd?token=t": mpd(video(request if asked_by == "manifest" else ""))})
    presentation = origin.open(URL + "?token=t", forward_query=asked_by == "viewer")
    assert names(presentation)[0] == "v-1.m4s" + query
    assert names(presentation, Role.VIDEO_INIT)[0] == "v-init.mp4" + query


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (template(media="file:///$Number$"), "only well-formed http and https"),
        (template(initialization="file:///init"), "only well-formed http and https"),
        (base_url("file:///film.mp4"), "only well-formed http and https"),
        (listing({"media": "a"}, {"media": "file:///b"}, {"media": "c"}), "only well-formed"),
        (listing({"media": "a"}, {"media": "b&#10;c"}, {"media": "d"}), "only well-formed"),
        (listing({"media": "a"}, {"media": "b" * 5000}, {"media": "c"}), "over 4096 characters"),
        (listing({"mediaRange": "0-9"}, {"mediaRange": "20-10"}), "should be a byte range"),
        (listing({"mediaRange": "0-99999999"}), "segment of over 64 MiB"),
        (template(media="$Frame$"), r"unknown identifier \$Frame\$"),
        (template(duration=None), "neither a segment duration nor"),
        (template(timescale=10**6), "under 10 ms"),
        (template(s(d=1, r=10**12)), "over 1,000,000,000 segments"),
        (template(s(d=2, r=3), s(t=1, d=2)), "go back in time"),
        (template(s(d=2, r=-1), s(d=2)), "has no @t"),
        (template(s(t=0)), "S@d"),
        (element("SegmentBase"), "does not say where"),
    ],
    ids=lambda text: text[:30],
)
def test_a_faulty_track_is_refused_when_it_is_opened(content, cause):
    with pytest.raises(MediaError, match=cause):
        opened(mpd(video(content)))
