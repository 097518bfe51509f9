"""Playlists as `cmvsd inspect` reports them."""

import json
from dataclasses import asdict
from pathlib import Path

import pytest

from cmvsd.media.choice import Preferences
from cmvsd.media.errors import MediaError
from cmvsd.media.hls.parsing import parse_playlist
from cmvsd.media.summary import describe

SAMPLES = Path(__file__).parents[4] / "shared/hls"
URL = "http://origin.test/a/list.m3u8?token=x%2Fy"
AES = '#EXT-X-KEY:METHOD=AES-128,URI="k"'
FAIRPLAY = '#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://1",KEYFORMAT="com.apple.streamingkeydelivery"'
SEGMENT = "#EXTINF:2,\ns.ts"


def described(*lines, url=URL):
    return describe("\n".join(["#EXTM3U", "#EXT-X-VERSION:3", *lines]).encode(), url, Preferences())


def within(found, expected):
    """What was found, without the keys that are not expected."""
    if isinstance(expected, dict):
        return {key: within(found[key], value) for key, value in expected.items()}
    if isinstance(expected, list):
        return [within(*pair) for pair in zip(found, expected, strict=True)]
    return found


@pytest.mark.skipif(not SAMPLES.exists(), reason="the public sample playlists are not at hand")
def test_public_playlists_are_read_as_other_parsers_agree():
    paths = sorted(SAMPLES.glob("*.m3u8"))
    assert paths
    for path in paths:
        expected = json.loads(path.with_suffix(".expected.json").read_text())
        found = describe(path.read_bytes(), f"http://origin.test/path/{path.name}", Preferences())
        assert within(asdict(found), expected) == expected, path.name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", " \t\n\n"])
def test_a_playlist_as_an_editor_saves_it_reads_like_a_clean_one(encoding, line_end):
    lines = [
        '#EXT-X-MEDIA:TYPE=AUDIO,NAME="Français…",URI="é.m3u8"',
        "#EXT-X-STREAM-INF:BANDWIDTH=1",
    ]
    saved = line_end.join(["#EXTM3U", *lines, "v.m3u8"]).encode(encoding)
    assert describe(saved, URL, Preferences()) == described(*lines, "v.m3u8")


def test_a_stray_byte_in_a_title_does_not_garble_the_urls():
    clean = "#EXTM3U\n#EXT-X-VERSION:3\n#EXTINF:2,caf?\n\u00e9t\u00e9.ts".encode()
    damaged = clean.replace(b"?", b"\xe9")
    assert describe(damaged, URL, Preferences()) == describe(clean, URL, Preferences())


def test_a_title_may_hold_what_unicode_takes_for_a_line_end():
    assert described("#EXTINF:2,one\u2028two\x85three", "s.ts").video[0].segments == 1


def test_a_malformed_hint_is_ignored():
    hints = "#EXT-X-TARGETDURATION:NaN", "#EXT-X-MEDIA-SEQUENCE:" + "9" * 5000
    assert described(*hints, SEGMENT) == described(SEGMENT)


def test_a_range_goes_on_from_the_last_and_the_iv_is_the_sequence_number():
    ranges = ["#EXT-X-BYTERANGE:10@5", SEGMENT, "#EXT-X-BYTERANGE:20", SEGMENT]
    (found,) = described("#EXT-X-MEDIA-SEQUENCE:254", AES, *ranges).video
    assert (found.first_range, found.last_range) == ("5-14", "15-34")
    assert (found.key, found.iv) == ("http://origin.test/a/k", f"{255:032x}")


def test_a_variable_may_come_from_the_query_or_from_the_master():
    found = described('#EXT-X-DEFINE:QUERYPARAM="token"', "#EXTINF:2,", "{$token}.ts")
    assert found.video[0].first == "http://origin.test/a/x/y.ts"
    imports = b'#EXTM3U\n#EXT-X-DEFINE:IMPORT="v"\n#EXTINF:2,\n{$v}.ts'
    assert parse_playlist(imports, URL, {"v": "7"}).references == ["7.ts"]


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        ([FAIRPLAY, SEGMENT], "FairPlay"),
        (['#EXT-X-KEY:METHOD=SAMPLE-AES,URI="k"', SEGMENT], "SAMPLE-AES"),
        ([AES, SEGMENT, FAIRPLAY, SEGMENT], "FairPlay"),
        ([AES, '#EXT-X-KEY:METHOD=SAMPLE-AES,URI="k"', SEGMENT], "SAMPLE-AES"),
        ([AES, FAIRPLAY, SEGMENT], None),
        ([FAIRPLAY, AES, SEGMENT], None),
        ([SEGMENT, FAIRPLAY], None),
        ([FAIRPLAY, "#EXT-X-KEY:METHOD=NONE", SEGMENT], None),
    ],
)
def test_drm_is_named_if_some_segment_cannot_be_had_without_it(lines, name):
    found = described(*lines, "#EXT-X-ENDLIST")
    assert found.outcome == ("drm" if name else "ok")
    assert f"DRM ({name})" in found.refusal if name else not found.refusal


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        (["s.ts"], "segment 1 has no EXTINF"),
        (["#EXTINF:nan,", "s.ts"], "EXTINF 'nan' is not a number"),
        (["#EXT-X-BYTERANGE:0@0", SEGMENT], "no part of a file"),
        ([f"{AES},IV=0x{'f' * 33}", SEGMENT], "128 bits"),
        (['#EXT-X-DEFINE:IMPORT="v"'], "Give the master playlist's URL"),
        ([f'#EXT-X-DEFINE:NAME="v",VALUE="{"x" * 60_000}"', "{$v}" * 1000], "expand to over"),
        (["#EXT-X-DISCONTINUITY"] * 4_001, "over 4,000 discontinuities"),
        (["#EXT-X-STREAM-INF:BANDWIDTH=1\nv"] * 2001, "over 2,000 variants"),
        (["#EXT-X-STREAM-INF:BANDWIDTH=1"], "names no variant"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_playlist_is_refused_with_the_cause(lines, complaint):
    with pytest.raises(MediaError, match=complaint):
        described(*lines)
