"""From playlists to what is bought."""

import pytest

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Role
from tests.fuzz.targets import check_presentation
from tests.media.making import URL, Origin, names, times

BREAK, GAP = "#EXT-X-DISCONTINUITY", "#EXT-X-GAP"


def media(name, *entries):
    """A number is a segment of that length, and the others are tags."""
    lines, count = ["#EXTM3U"], 0
    for entry in entries:
        lines.append(entry if isinstance(entry, str) else f"#EXTINF:{entry},\n{name}{count}")
        count += not isinstance(entry, str)
    return "\n".join([*lines, "#EXT-X-ENDLIST"])


def variant(name, bandwidth, more=""):
    return f"#EXT-X-STREAM-INF:BANDWIDTH={bandwidth},{more}\n{name}"


def sound(name, more=""):
    uri = f',URI="{name}"' if name else ""
    return f'#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="s",{more}{uri}'


def origin(*master, **playlists):
    """Without a master's lines, each playlist is a variant."""
    master = master or [variant(name, 1000 * (n + 1)) for n, name in enumerate(playlists)]
    files = {name: media(name, *entries) for name, entries in playlists.items()}
    return Origin({"video.mpd": "\n".join(["#EXTM3U", *master]), **files})


def opened(*master, language=None, **playlists):
    presentation = origin(*master, **playlists).open(language=language)
    check_presentation(presentation, pieces=10)
    return presentation


def test_levels_are_matched_by_time_and_not_by_number():
    film = opened(a=[2, 2], b=["#EXT-X-MEDIA-SEQUENCE:1", 2.04, 1.96])
    assert names(film, level=1) == ["b0", "b1"]


def test_rounding_that_adds_up_does_not_part_the_levels():
    assert len(opened(a=[2] * 500, b=[2.002] * 500).segment(499).ladder) == 2


@pytest.mark.parametrize("slivered", "ab")
def test_nor_does_a_sliver_at_the_end_of_one(slivered):
    lengths = {"a": [2] * 500, "b": [2.002] * 500}
    lengths[slivered].append(0.1)
    film = opened(**lengths)
    assert (len(film), len(film.segment(0).ladder)) == (500, 2)
    assert names(film, level="ab".index(slivered))[-1] == f"{slivered}499+{slivered}500"


def test_levels_that_are_cut_differently_switch_at_the_cuts_that_they_share():
    film = opened(a=[2] * 6, b=[3] * 4)
    assert times(film) == [(0, 6), (6, 6)]
    assert (names(film), names(film, level=1)) == (["a0+a1+a2", "a3+a4+a5"], ["b0+b1", "b2+b3"])


def test_a_level_that_shares_too_few_cuts_is_left_out_with_a_note():
    film = opened(a=[7] * 10, b=[10] * 7, c=[10] * 7)
    assert names(film)[0] == "b0"
    assert "2 of 3 levels" in film.notes[0]


def test_a_recording_that_began_later_is_placed_by_its_dates():
    date = "#EXT-X-PROGRAM-DATE-TIME:2024-01-01T00:00:0{}Z".format
    film = opened(a=[date(2), 2, 2], b=[date(0), 2, 2, 2])
    assert (times(film), names(film)) == ([(0, 2), (2, 2), (4, 2)], ["b0", "a0", "a1"])


def test_the_nearest_level_stands_in_for_a_gap_and_a_gap_in_all_is_never_fetched():
    film = opened(a=[2, 2, GAP, 2, 2], b=[2, 2, GAP, 2, 2], c=[2, GAP, 2, GAP, 2, 2])
    assert names(film, level=2) == ["c0", "b1", "c3"]
    assert times(film) == [(0, 2), (2, 4), (6, 2)]


def test_each_discontinuity_begins_a_period_in_the_sound_too():
    master = sound("s"), variant("a", 1, 'AUDIO="s"')
    film = opened(*master, a=[BREAK, 2, 2, BREAK, 2], s=[1.9, 2, 0.2, BREAK, 2])
    assert [film.segment(index).period for index in range(3)] == [0, 0, 1]
    assert names(film, Role.AUDIO) == ["s0+s1", "s2", "s3"]


def test_a_key_precedes_what_it_unlocks_and_is_named_once():
    key = '#EXT-X-KEY:METHOD=AES-128,URI="k"'
    entries = ["#EXT-X-MEDIA-SEQUENCE:5", key, '#EXT-X-MAP:URI="i"', 2, 2]
    parts = opened(a=entries).parts(1, 0)
    assert [part.role for part in parts] == [Role.KEY, Role.VIDEO_INIT, Role.VIDEO]
    assert [part.cipher and part.cipher.iv[-1] for part in parts] == [None, 5, 6]


def test_a_key_inside_the_playlist_is_not_fetched():
    key = '#EXT-X-KEY:METHOD=AES-128,URI="data:text/plain;base64,a2tra2tra2tra2tra2traw=="'
    (part,) = opened(a=[key, 2]).parts(0, 0)
    assert part.cipher.key == b"k" * 16


@pytest.mark.parametrize(("language", "heard"), [(None, "en0"), ("deu", "de0"), ("fr", "")])
def test_sound_is_chosen_by_language_and_may_be_in_the_variant(language, heard):
    sounds = sound("de", 'LANGUAGE="de"'), sound("en", "DEFAULT=YES"), sound("", 'LANGUAGE="fr"')
    film = opened(*sounds, variant("a", 1, 'AUDIO="s"'), language=language, a=[2], de=[2], en=[2])
    assert names(film, Role.AUDIO) == [heard]


def test_the_ladder_goes_by_mean_bitrates_in_the_order_of_its_pictures():
    film = opened(
        variant("a", 9_000_000, "RESOLUTION=320x180"),
        variant("b", 8_000_000, "AVERAGE-BANDWIDTH=2000000,RESOLUTION=1280x720"),
        variant("c", 64_000, 'CODECS="mp4a.40.2"'),
        a=[2],
        b=[2],
    )
    assert [(t.height, t.bitrate_mbps) for t in film.segment(0).ladder] == [(180, 0.25), (720, 2)]


def test_a_backup_is_used_and_a_dead_or_protected_variant_is_noted():
    master = variant("gone", 1), variant("a", 1), variant("lost", 2), variant("b", 3)
    film = opened(*master, a=[2], b=['#EXT-X-KEY:METHOD=SAMPLE-AES,URI="k"', 2])
    assert names(film) == ["a0"]
    assert "2 of the levels cannot be played. 404" in film.notes[0]


def test_if_every_variant_is_protected_the_drm_is_named():
    key = '#EXT-X-KEY:METHOD=SAMPLE-AES-CTR,KEYFORMAT="com.microsoft.playready"'
    with pytest.raises(MediaError, match=r"DRM \(PlayReady\)"):
        opened(a=[key, 2])


@pytest.mark.parametrize(("comment_bytes", "rounds"), [(0, [1, 5, 5]), (500_000, [1, 5])])
def test_few_playlists_are_fetched_and_fewer_if_they_are_long(comment_bytes, rounds):
    server = origin(**{name: ["#" + "x" * comment_bytes, 2] for name in "abcdefghijklmnop"})
    film = server.open()
    assert [len(parts) for parts in server.rounds if parts[0].role is Role.MANIFEST] == rounds
    assert (names(film), names(film, level=-1)) == (["a0"], ["p0"])


def test_the_query_goes_to_playlists_keys_and_segments_only_if_asked():
    server = origin(a=['#EXT-X-KEY:METHOD=AES-128,URI="k"', 2])
    server.files |= {f"{name}?t=1": text for name, text in server.files.items()}
    for forward in (False, True):
        parts = server.open(f"{URL}?t=1", forward_query=forward).parts(0, 0)
        urls = [part.resource.urls[0] for part in (*server.rounds[-1], *parts)]
        assert [url.endswith("?t=1") for url in urls] == [forward] * 3


@pytest.mark.parametrize("entry", ["#EXTINF:2,\nfile:///x", '#EXT-X-MAP:URI="ftp://a.test/i"'])
def test_a_url_that_is_not_http_is_refused_at_opening(entry):
    with pytest.raises(MediaError, match="only well-formed http"):
        opened(a=[2, entry, 2])


@pytest.mark.parametrize("odd", ["\u3000", "\u00a0", "\u202f", "\u200d", "\u00ad"])
def test_a_name_may_hold_a_space_or_a_joiner_from_outside_ascii(odd):
    assert names(opened(**{f"山{odd}川": [2]})) == [f"山{odd}川0"]
