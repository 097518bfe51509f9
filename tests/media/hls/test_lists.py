"""M3U and PLS lists, as people and programs save them."""

import pytest

from cmvsd.media.errors import ListError, MediaError
from cmvsd.media.hls.lists import refuse_list
from cmvsd.media.presentation import MAX_LIST_ENTRIES

URL = "http://origin.test/lists/evening.m3u?token=1"
EXTENDED = (
    '#EXTM3U x-tvg-url="http://a.test/guide.xml"\n'
    '#EXTINF:-1 tvg-name="News, late" group-title="a,b",Café télé, late\n'
    "#EXTVLCOPT:network-caching=1000\n"
    "http://a.test/1.m3u8\n\n"
    "../films/two.mp4#t=90\n"
)
PLS = "[playlist]\nNumberOfEntries=2\nFile10=../films/two.mp4#t=90\n"
PLS += "file2 = http://a.test/1.m3u8\nTitle2=Café télé, late\nLength2=-1\nVersion=2\n"
ENTRIES = [
    ("http://a.test/1.m3u8", "Café télé, late"),
    ("http://origin.test/films/two.mp4#t=90", ""),
]


def entries(data):
    with pytest.raises(ListError) as raised:
        refuse_list(data, URL)
    return raised.value.entries


@pytest.mark.parametrize("text", [EXTENDED, PLS], ids=["m3u", "pls"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", " \n"], ids=repr)
def test_a_list_reads_alike_however_it_was_saved(text, encoding, line_end):
    assert entries(text.replace("\n", line_end).encode(encoding)) == ENTRIES


def test_a_plain_list_may_name_files_beside_it():
    found = entries(b"# mine\r\n01 Intro.mp3\r\nCD 2\\02.ogg\r\n")
    assert [entry.url.removeprefix("http://origin.test/lists/") for entry in found] == [
        "01 Intro.mp3",
        "CD 2/02.ogg",
    ]


def test_a_list_of_channels_is_one_even_with_a_tag_of_hls():
    assert entries(EXTENDED.replace("#EXTVLCOPT", "#EXT-X-SESSION-DATA").encode()) == ENTRIES


@pytest.mark.parametrize(
    "text",
    [
        "#EXTM3U\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\na.ts\n",
        "#EXTM3U\n" + "#EXTINF:2,\na.ts\n" * 5000 + "#EXT-X-ENDLIST\n",
        "<MPD/>",
    ],
    ids=["not begun", "live", "its only tag is last", "dash"],
)
def test_a_manifest_is_no_list(text):
    assert refuse_list(text.encode(), URL) is None


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[playlist]\nNumberOfEntries=0\n", "no entries"),
        ("http://a.test/1\n" * (MAX_LIST_ENTRIES + 1), "1,001 entries"),
    ],
    ids=["empty", "long"],
)
def test_a_list_that_cannot_be_queued_is_refused(text, complaint):
    with pytest.raises(MediaError, match=complaint):
        refuse_list(text.encode(), URL)
