"""Manifests as people save them, and files that are not manifests."""

import codecs

import pytest

from cmvsd.media.dash.mpd import MAX_PERIODS
from cmvsd.media.dash.xml import MAX_DEPTH, MAX_ELEMENTS
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES
from tests.fuzz.targets import MP4, webm
from tests.media.making import base_url, element, mpd, names, opened, s, template, video

PLAIN = mpd(video(), duration="PT2S")


def in_folder(folder, encoding=None):
    declaration = f'<?xml version="1.0" encoding="{encoding}"?>\r\n' if encoding else ""
    return declaration + mpd(base_url(f"{folder}/"), video(template(s(d=2))))


@pytest.mark.parametrize(
    ("mark", "saved_as", "declared", "folder"),
    [
        (b"", "utf-8", None, "été"),
        (codecs.BOM_UTF8, "utf-8", "UTF-8", "été"),
        (codecs.BOM_UTF16_LE, "utf-16-le", "UTF-8", "été"),
        (codecs.BOM_UTF16_BE, "utf-16-be", "UTF-16", "été"),
        (codecs.BOM_UTF32_LE, "utf-32-le", None, "été"),
        (b"", "utf-16-le", None, "été"),
        (b"", "utf-16-be", "UTF-16", "été"),
        (b"", "utf-8", "utf-16", "été"),
        (b"\r\n  ", "utf-8", "utf-8", "été"),
        (b"", "latin-1", "ISO-8859-1", "été"),
        (b"", "cp1251", "windows-1251", "лето"),
        (b"", "shift_jis", "Shift_JIS", "夏"),
        (b"", "iso2022_jp", "ISO-2022-JP", "夏"),
    ],
)
def test_any_encoding_reads_like_a_clean_file(mark, saved_as, declared, folder):
    data = mark + in_folder(folder, declared).encode(saved_as)
    assert names(opened(data)) == [f"{folder}/v-1.m4s"]


def test_an_undeclared_code_page_does_no_harm_in_a_title():
    titled = mpd(element("Title", "Été"), element("Period", video()), duration="PT2S")
    assert names(opened(titled.encode("cp1252"))) == ["v-1.m4s"]


def test_an_undeclared_code_page_in_a_url_is_not_guessed():
    with pytest.raises(MediaError, match="Save it as UTF-8"):
        opened(in_folder("été").encode("cp1252"))


@pytest.mark.parametrize("name", ["klingon", "rot13", "zlib", "unicode_escape"])
def test_what_is_no_character_set_is_named(name):
    with pytest.raises(MediaError, match=f"cannot be read as {name}"):
        opened(in_folder("été", name).encode())


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("<", "<d:").replace("<d:/", "</d:").replace("xmlns", "xmlns:d"),
        PLAIN.replace("dash:schema:mpd", "DASH:schema:MPD"),
        PLAIN.replace("<Period>", "<Period><undeclared:Signal/><x:BaseURL>no/</x:BaseURL>"),
        "<!-- <html> -->\n<?tool x?>" + PLAIN + "\n\0",
        mpd(video(template('<!-- <S d="1"/></SegmentTimeline> -->', s(d=2)))),
    ],
)
def test_namespaces_and_comments_make_no_difference(text):
    assert names(opened(text)) == ["v-1.m4s"]


def test_a_long_timeline_is_read_to_its_end():
    entries = '<S d="1"/><S d="3"></S>' * 60_000
    assert opened(mpd(video(template(entries)), duration=None)).duration_s == 240_000


@pytest.mark.parametrize(
    ("data", "name"),
    [
        ("<!DOCTYPE html>\n<html>Top up your SIM</html>", "an HTML page"),
        ('<?xml version="1.0"?><HTML><body/></HTML>', "an HTML page"),
        ("<SmoothStreamingMedia />", "Smooth Streaming"),
        ("<Error><Code>AccessDenied</Code></Error>", "XML document of another kind"),
        ('{"error": 1}', "JSON"),
        (MP4, r"a plain video file \(MP4"),
        (webm(), r"a plain video file \(WebM"),
        ((b"G" + bytes(187)) * 4, r"a plain video file \(MPEG-TS"),
        ("", "an empty file"),
        ('<!DOCTYPE MPD [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>' + PLAIN, "DOCTYPE"),
        (("<!DOCTYPE MPD>" + PLAIN).encode("utf-16"), "DOCTYPE"),
        (mpd(video(), type="dynamic"), "numbers its segments by the time of day"),
        (mpd(video(element("ContentProtection"))), "DRM"),
        (PLAIN[:-20], "malformed or cut short"),
        (PLAIN + " " * MAX_DOCUMENT_BYTES, "larger than 8 MiB"),
        (mpd("<a>" * MAX_DEPTH, "</a>" * MAX_DEPTH), "nests over"),
        (mpd(video(template("<a>" * 99, "</a>" * 99))), "elements nested in it"),
        (mpd(video(template('<a b="/>">' * 99, "</a>" * 99))), "elements nested in it"),
        (mpd(video(template("<SegmentTimeline/>"))), "elements nested in it"),
        (mpd(element("SegmentList", "<SegmentURL>" * 2)), "one SegmentURL inside another"),
        (mpd(element("a", b="c" * 2**21)), "tag or a comment is over 1 MiB"),
        (mpd(base_url("a" * 9000)), "BaseURL is over"),
        (mpd("<a/>" * MAX_ELEMENTS), "100,000 elements"),
        (mpd("<Period/>" * (MAX_PERIODS + 1)), "2,000 Periods"),
        (mpd(), "no video or audio"),
        (mpd(video(), duration="10 minutes"), "should be a duration"),
        (mpd(video(template(timescale=0))), "@timescale is '0'"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_what_cannot_be_played_is_refused_by_name(data, name):
    with pytest.raises(MediaError, match=name):
        opened(data)
