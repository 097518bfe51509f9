"""Which subtitles a manifest offers, and where their pieces are."""

import pytest

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Span
from cmvsd.media.subtitles.tracks import choose, offered, subtitle_file
from tests.media.making import (
    FOLDER,
    Origin,
    base_url,
    element,
    level,
    mpd,
    opened,
    s,
    sidx,
    template,
    video,
)
from tests.media.subtitles.writing import init


def text(name, *children, **values):
    address = children or (base_url(name),)
    return element("AdaptationSet", level(name, *address), **{"mimeType": "text/vtt"} | values)


def pieces(track, start_s=0, end_s=99, files=None):
    reading, origin = track.pieces(Span(start_s, end_s)), Origin(files or {})
    try:
        parts = next(reading)
        while True:
            parts = reading.send(tuple(map(origin.fetch, parts)))
    except StopIteration as done:
        return done.value


def name(piece):
    return piece.resource.urls[0].removeprefix(FOLDER)


def test_the_nearest_language_is_chosen_and_in_it_the_plain_subtitles():
    forced = element("Role", value="forced-subtitle")
    tracks = opened(
        mpd(
            video(),
            text("forced", forced, base_url("forced"), lang="eng"),
            text("plain", lang="eng"),
            text("portugal", lang="pt"),
            text("brazil", lang="pt_BR", mimeType="application/ttml+xml"),
            text("events", lang="fr", mimeType="application/mp4", codecs="evte"),
        )
    ).subtitles
    assert offered(tracks) == ["eng", "pt", "pt-BR"]
    for language, expected in {"en": ["plain"], "pt-br": ["brazil"], "fr": []}.items():
        assert [name(pieces(track)[0]) for track in choose(tracks, language)] == expected


def test_a_track_whose_language_is_no_code_stands_in_for_any():
    tracks = [subtitle_file(FOLDER + "a.vtt", "<b>\x1b")]
    assert offered(tracks) == ["und"]
    assert choose(tracks, "de") == tracks


def test_segments_are_placed_by_their_period_and_its_offset():
    segments = template(s(t=5000, d=2000, r=4), timescale=1000, presentationTimeOffset=5000)
    in_mp4 = text("t", segments, mimeType="application/mp4", codecs="stpp.ttml.im1t")
    first = element("Period", video(), duration="PT4S")
    manifest = mpd(first, element("Period", video(), in_mp4), duration="PT14S")
    (track,) = opened(manifest).subtitles
    found = pieces(track, 7, 9)
    assert [(name(p), p.listed) for p in found] == [("t-2.m4s", (6, 8)), ("t-3.m4s", (8, 10))]
    assert {(piece.period, piece.time_offset_s) for piece in found} == {(1, 1.0)}
    assert found[0].init.urls == (FOLDER + "t-init.mp4",)


def test_an_index_is_read_only_once_its_track_is_chosen():
    manifest = mpd(video(), text("t.mp4", mimeType="application/mp4", codecs="wvtt"))
    (track,) = opened(manifest).subtitles
    head = init("wvtt") + sidx([(100, 5000)] * 2)
    (piece,) = pieces(track, 6, 7, {"t.mp4": head})
    assert piece.resource.byte_range == (len(head) + 100, len(head) + 199)


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        (base_url("file:///words.vtt"), "only well-formed http"),
        (template(duration="x"), "@duration"),
        (template(duration=1, timescale=1000), "fraction of a second"),
    ],
)
def test_a_broken_track_fails_by_itself(address, cause):
    broken = text("t", address).replace("800000", "lots")
    (track,) = opened(mpd(video(), broken)).subtitles
    with pytest.raises(MediaError, match=cause):
        pieces(track)


def playlist(*lines):
    listed = (line if line[0] == "#" else f"#EXTINF:4,\n{line}" for line in lines)
    return "\n".join(["#EXTM3U", *listed, "#EXT-X-ENDLIST"])


def playlist_pieces(*lines):
    """Beside a picture of 12 s, with a discontinuity at 8 s."""
    master = """#EXTM3U
        #EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="a",LANGUAGE="en",FORCED=YES,URI="forced"
        #EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="b",LANGUAGE="en",URI="words"
        #EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="unused",NAME="c",LANGUAGE="fr",URI="other"
        #EXT-X-STREAM-INF:BANDWIDTH=1000,SUBTITLES="s"
        v"""
    tracks = opened(master, {"v": playlist("a", "b", "#EXT-X-DISCONTINUITY", "c")}).subtitles
    assert offered(tracks) == ["en"]
    (track,) = choose(tracks, "en")
    found = pieces(track, files={"words": playlist(*lines)})
    return [(name(piece), piece.listed, piece.period, piece.time_offset_s) for piece in found]


def test_a_playlists_segments_go_with_the_pictures_period_whether_or_not_it_marks_them():
    marked = playlist_pieces("x", "#EXT-X-DISCONTINUITY", "z")
    assert marked == [("x", (0, 4), 0, None), ("z", (8, 12), 1, None)]
    assert playlist_pieces("x", "#EXT-X-GAP", "y", "z") == marked


def test_one_file_across_a_discontinuity_is_timed_by_position():
    assert playlist_pieces("#EXTINF:12,\nwhole") == [("whole", (0, 12), None, 0.0)]


def test_encrypted_subtitles_are_refused_by_name():
    with pytest.raises(MediaError, match="encrypted"):
        playlist_pieces('#EXT-X-KEY:METHOD=AES-128,URI="key"', "x")
