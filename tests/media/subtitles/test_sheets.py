"""What is read from each form of subtitles."""

import codecs

import pytest

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_SUBTITLE_BYTES, Resource, Role, Span, SubtitlePiece
from cmvsd.media.subtitles.cues import MAX_CUES, MAX_LINES, MAX_TEXT_LENGTH
from cmvsd.media.subtitles.sheets import read_sheet
from tests.fuzz.targets import verdict
from tests.media.making import box
from tests.media.subtitles.writing import fragment, init, segment, tt, ttml, webvtt

CUES = [(1.0, 2.5, "Déjà vu, “señor” €5"), (3.0, 4.0, "1 < 2 & <b>")]


def sheet(data, head=b"", offset_s=0.0):
    data = data.encode() if isinstance(data, str) else data
    piece = SubtitlePiece(Resource(("http://origin.test/",)), Span(0, 60), 0, offset_s)
    return read_sheet(piece, head, data)


def read(*arguments, **options):
    return [(round(a, 3), round(b, 3), text) for a, b, text in sheet(*arguments, **options).cues]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [webvtt(CUES), '<?xml version="1.0" encoding="UTF-8"?>\n' + ttml(CUES)],
    ids=["vtt", "tt"],
)
def test_a_file_as_an_editor_saves_it_reads_like_a_clean_one(text, encoding, line_end):
    data = text.replace("\n", line_end).encode(encoding)
    assert verdict(Role.SUBTITLES, data, 5)
    assert read(data) == CUES


def test_a_declared_encoding_is_heeded_unless_the_file_is_unicode():
    cues = [(1, 2, "Привет")]
    declared = '<?xml version="1.0" encoding="windows-1251"?>' + ttml(cues)
    assert read(declared.encode("cp1251")) == cues
    assert read(codecs.BOM_UTF8 + declared.encode()) == cues
    assert read(declared.encode()) == cues


def test_webvtt_is_read_past_its_comments_styles_and_markup():
    text = """WEBVTT - a title
Kind: captions

STYLE
::cue { color: red }

NOTE a --> b

intro
00:01.000 --> 00:02.000 line:0 align:start
<v Ann><i>Hello</i> <00:01.500><c.loud>there</c>
a < b &amp; &lt;i&gt;&nbsp;<ruby>漢<rt>kan</rt></ruby>
100:00:00.000-->100:00:01.000
Late\x1b[2J\0

00:05.000 -> 00:06.000 --> x
Lost
"""
    assert read(text) == [(1, 2, "Hello there\na < b & <i> 漢"), (360000, 360001, "Late[2J")]
    assert sheet(text).unreadable == 1


def test_subrip_reads_as_webvtt():
    text = "1\n00:00:01,000 --> 00:00:02,5\n{\\an8}One\n \n2\n00:00:03,000 --> 00:00:04,000\nTwo"
    assert verdict(Role.SUBTITLES, text.encode(), 3)
    assert read(text) == [(1, 2.5, "One"), (3, 4, "Two")]


@pytest.mark.parametrize(
    ("line", "start_s"),
    [
        ("", 1),
        ("X-TIMESTAMP-MAP=MPEGTS:900000,LOCAL:00:00:00.000\n", 11),
        ("X-TIMESTAMP-MAP=LOCAL:00:00:04.000,MPEGTS:-90000\n", -4),
    ],
)
def test_the_timestamp_map_counts_only_where_the_pictures_tell_the_time(line, start_s):
    assert read(webvtt(CUES, line), offset_s=None)[0][0] == start_s
    assert read(webvtt(CUES, line), offset_s=0.25)[0][0] == 0.75
    body = webvtt(CUES).removeprefix("WEBVTT\n")
    assert read(body, f"WEBVTT\n{line}".encode(), offset_s=None)[0][0] == start_s


@pytest.mark.parametrize(
    ("time", "parameters", "seconds"),
    [
        ("1.5s", "", 1.5),
        ("250ms", "", 0.25),
        ("0.5m", "", 30),
        ("00:00:01:15", "", 1.5),
        ("00:00:01:05.1", 'ttp:frameRate="25" ttp:subFrameRate="2"', 1.22),
        ("48f", 'ttp:frameRate="24" ttp:frameRateMultiplier="1000 1001"', 2.002),
        ("00:00:10:00", 'ttp:timeBase="smpte" ttp:frameRateMultiplier="1000 1001"', 10.01),
        ("25000000t", 'ttp:tickRate="10000000"', 2.5),
        ("50t", 'ttp:frameRate="25"', 2),
    ],
)
def test_each_of_ttmls_ways_to_write_a_time(time, parameters, seconds):
    assert read(tt(f'<p begin="{time}" end="1h">x</p>', parameters)) == [(seconds, 3600, "x")]


def test_ttml_times_count_from_their_parents_and_end_with_them():
    body = """<div begin="10s" end="15s"><metadata>unseen</metadata>
      <p begin="1s" dur="2s">one
         line<br/> two <span begin="1s">more</span></p>
      <p begin="4s" end="9s" xml:space="preserve">cut\nshort</p></div>
    <div begin="20s" timeContainer="seq"><p dur="1s">a</p><p begin="1s" dur="1s">b</p></div>
    <div><p><span begin="30s" end="31s">span</span></p><p begin="50s">to the end</p></div>"""
    assert read(tt(body)) == [
        (11, 12, "one line\ntwo"),
        (12, 13, "one line\ntwo more"),
        (14, 15, "cut\nshort"),
        (20, 21, "a"),
        (22, 23, "b"),
        (30, 31, "span"),
        (50, 60, "to the end"),
    ]


@pytest.mark.parametrize("codec", ["wvtt", "stpp"])
def test_in_mp4_cues_keep_to_their_sample_and_take_the_tracks_offset(codec):
    data = segment(codec, [(99, 101, "a"), (101.5, 104, "b & <c>")], 100, 102)
    assert verdict(Role.SUBTITLES, data, 7)
    assert verdict(Role.SUBTITLES, init(codec), 7)
    assert read(data, init(codec), offset_s=90) == [(10, 11, "a"), (11.5, 12, "b & <c>")]


def test_a_cue_is_cut_to_what_a_screen_holds():
    (tall, wide) = read(webvtt([(1, 2, "a\n" * 99), (2, 3, "b" * 99_999)]))
    assert (tall[2].count("a"), len(wide[2])) == (MAX_LINES, MAX_TEXT_LENGTH)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (webvtt([(1, 2, "x")] * (MAX_CUES + 1)), "over 20,000 cues"),
        (ttml([(1, 2, "x")] * (MAX_CUES + 1)), "over 20,000 cues"),
        (webvtt(CUES, "X-TIMESTAMP-MAP=MPEGTS:x\n"), "X-TIMESTAMP-MAP is malformed"),
        ('<!DOCTYPE tt [<!ENTITY a "b">]>' + ttml(CUES), "DOCTYPE"),
        (ttml(CUES)[:-9], "cut short"),
        (tt("<div>" * 99), "nests"),
        (tt('<p begin="soon">x</p>'), "'soon' where a time should be"),
        (tt("", 'ttp:tickRate="0"'), "where a rate should be"),
        (tt('<div begin="1s" smpte:backgroundImage="#a"/>'), "images"),
        (fragment(0, [(1, box("vttc", b"\0\0\0\x20payl"))]), "truncated"),
    ],
    ids=lambda value: str(value[:24]),
)
def test_broken_subtitles_are_refused_with_the_cause(data, cause):
    with pytest.raises(MediaError, match=cause):
        sheet(data, init("wvtt"))


@pytest.mark.parametrize(
    "data",
    [
        b"<html><body>Out of credit. 0:00 --",
        b'{"secret": 1}',
        b"#EXTM3U\n",
        b"plain words",
        box("ftyp", b"isom") + box("free", bytes(99)),
        segment("wvtt", CUES, 0, 2)[:-1],
        b"WEBVTT\n" + b" " * MAX_SUBTITLE_BYTES,
    ],
    ids=lambda data: str(data[:12]),
)
def test_a_helper_forwards_nothing_else_as_subtitles(data):
    assert not verdict(Role.SUBTITLES, data, 4096)
