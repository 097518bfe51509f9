"""Elements that are read in bulk mean what they would mean one by one."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmvsd.media.dash import segment_timeline, xml
from cmvsd.media.errors import MediaError
from tests.media.making import base_url, element, mpd, names, opened, ranges, s, template, video
from tests.media.test_properties import seeded

ENTRIES = [s(d=2), s(d=3, r=1) + "\r\n  ", '<S d="1" />']
ODD_ENTRIES = [
    *(s(d=0), s(d=2, r=-1), s(t=900, d=2), s(d=2, n=500), s(d="1.5"), s(r=1, d=2), s(d=2, k=2)),
    *('<S d="2"></S>', '<S d="2" d="2"/>', s(d=2) + "\f", "<a b='", "'/>"),
]
URLS = [
    '<SegmentURL media="{n}"/>',
    '<SegmentURL media="{n}.m4s"></SegmentURL> ',
    '<SegmentURL media="f" mediaRange="{n}00-{n}99" />\n\t',
    '<SegmentURL\nmediaRange="{n}00-{n}49" indexRange="0-1"/>',
]
ODD_URLS = [
    *(
        f'<SegmentURL media="a{text}b"/>'
        for text in ("&amp;", "&", "<", ">", "/>", "\t", "\1", "é")
    ),
    *("<SegmentURL media='a'/>", '<SegmentURL media="a"></SegmentURL>', '<x:SegmentURL a="b"/>'),
    *('<SegmentURL media="a" media="b"/>', '<SegmentURL media="a">', "<SegmentURL/>", '"', "\f"),
]
BRACKETS = [
    ("<!--", "-->"),
    ("<![CDATA[", "]]>"),
    ("<?a ", "?>"),
    ("<a>", "</a>"),
    ("<a b='", "'/>"),
]


@st.composite
def series(draw, plain, odd):
    """Elements written alike, but for a few odd ones and a stretch that may be no elements."""
    form = draw(st.sampled_from(plain))
    items = [form.format(n=n + 1) for n in range(draw(st.integers(1, 40)))]
    places = st.integers(0, len(items))
    for text in draw(st.lists(st.sampled_from(plain + odd), max_size=2)):
        items.insert(draw(places), text.format(n=99))
    if draw(st.booleans()):
        opening, closing = draw(st.sampled_from(BRACKETS))
        first, last = sorted((draw(places), draw(places)))
        items[first:last] = [opening, *items[first:last], closing]
    return "".join(items)


def outcome(manifest):
    try:
        presentation = opened(manifest)
    except MediaError as error:
        return str(error)
    return names(presentation), ranges(presentation), presentation.duration_s


def check_against_the_parser(track, feed_bytes):
    manifest = mpd(video(base_url("f"), track), duration=None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(xml, "_FEED_BYTES", feed_bytes)
        in_bulk = outcome(manifest)
        patch.setattr(xml, "find_first", lambda *_: None)
        for module in (xml, segment_timeline):
            patch.setattr(module, "PLAIN_ENTRIES", re.compile(b"(?!)"))
        assert in_bulk == outcome(manifest)


FEEDS = st.sampled_from([2**18, 201, 333])


@seeded
@given(series(ENTRIES, ODD_ENTRIES), FEEDS)
def test_a_timeline_reads_as_the_parser_reads_it(entries, feed_bytes):
    check_against_the_parser(template(entries, media="$Number$@$Time$"), feed_bytes)


@seeded
@given(series(URLS, ODD_URLS), FEEDS)
def test_a_list_reads_as_the_parser_reads_it(urls, feed_bytes):
    check_against_the_parser(element("SegmentList", urls, duration=2), feed_bytes)


def test_a_long_list_is_read_to_its_end():
    spans = [(100 * n, 100 * n + 49) for n in range(1, 20_000)]
    urls = "".join(f'<SegmentURL mediaRange="{first}-{last}"/>\n' for first, last in spans)
    listing = element("SegmentList", urls, duration=2)
    presentation = opened(mpd(video(base_url("f"), listing), duration=None))
    assert len(presentation) == len(spans)
    for index in (*range(0, len(spans), 97), len(spans) - 1):
        assert presentation.parts(index, 0)[-1].resource.byte_range == spans[index]


def test_a_fault_after_a_series_is_placed_by_its_line():
    entries = (s(d=2) + "\n") * 20
    with pytest.raises(MediaError, match="line 21, column 1"):
        opened(mpd(video(template(entries, "<>"))))
