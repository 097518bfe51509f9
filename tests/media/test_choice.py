import pytest

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_LEVELS, Role
from tests.media.making import audio, element, level, mpd, names, opened, template, video

DRM = element("ContentProtection", schemeIdUri="urn:mpeg:dash:mp4protection:2011")


def ladder(*heights, name="v", **values):
    return [level(f"{name}{h}", height=h, bandwidth=h * 2000, **values) for h in heights]


def role(value):
    return element("Role", schemeIdUri="urn:mpeg:dash:role:2011", value=value)


def essential(scheme):
    return element("EssentialProperty", schemeIdUri=scheme)


def chosen(*adaptation_sets, **preferences):
    """The ids of the ladder, the id of the sound, and the notes."""
    presentation = opened(mpd(*adaptation_sets), **preferences)
    levels = range(len(presentation.segment(0).ladder))
    ids = [names(presentation, level=n)[0].removesuffix("-1.m4s") for n in levels]
    sound = names(presentation, Role.AUDIO)[0].removesuffix("-1.m4s")
    return " ".join(ids), sound, " ".join(presentation.notes)


def test_the_ladder_rises_and_stays_within_max_height():
    assert chosen(video(*ladder(1080, 360, 720)), max_height=720) == ("v360 v720", "", "")


def test_the_smallest_level_plays_where_none_is_small_enough():
    ids, _, notes = chosen(video(*ladder(1080, 720)), max_height=480)
    assert ids == "v720"
    assert "limit of 480 lines" in notes


def test_h264_is_preferred_and_then_hevc():
    av1 = video(*ladder(360, 720, name="av"), codecs="av01.0.05M.08")
    hevc = video(*ladder(360, 720, name="h"), codecs="hvc1.1.6.L93.90")
    high_10 = video(*ladder(360, name="deep"), codecs="avc1.6e001f")
    assert chosen(av1, high_10, hevc, video(*ladder(360)))[0] == "v360"
    assert chosen(av1, high_10, hevc) == ("h360 h720", "", "")


def test_codecs_in_one_set_are_not_mixed():
    assert chosen(video(*ladder(360), *ladder(720, codecs="hev1.1.6.L93.90")))[0] == "v360"


@pytest.mark.parametrize(
    "values", [{"codecs": "vp9", "mimeType": "video/webm"}, {"codecs": "av01.0.05M.08"}]
)
def test_other_codecs_play_at_one_modest_level(values):
    ids, _, notes = chosen(video(*ladder(360, 720, 1080), **values))
    assert ids == "v720"
    assert "one fixed level" in notes


def test_levels_in_sets_of_their_own_form_one_ladder():
    assert chosen(*map(video, ladder(720, 360)))[0] == "v360 v720"


@pytest.mark.parametrize(
    "mark",
    [
        essential("http://dashif.org/guidelines/trickmode"),
        essential("urn:example:unknown"),
        role("sign"),
        DRM,
    ],
)
def test_a_set_that_is_not_the_film_stays_out_of_the_ladder(mark):
    assert chosen(video(mark, *ladder(180, name="x")), video(*ladder(360)))[0] == "v360"


def test_a_second_camera_stays_out_of_the_ladder():
    cameras = [
        video(element("Viewpoint", value=name), *ladder(height, name=name))
        for name, height in (("a", 360), ("b", 720))
    ]
    assert chosen(*cameras)[0] == "a360"


def test_levels_that_are_cut_differently_are_left_out():
    odd = level("odd", template(duration=3), bandwidth=100_000)
    finer_clock = level("fine", template(duration=180_000, timescale=90_000), bandwidth=9_000_000)
    ids, _, notes = chosen(video(template(), odd, finer_clock, *ladder(360)))
    assert ids == "v360 fine"
    assert "2 of 3 levels" in notes


def test_a_very_long_ladder_is_thinned_but_keeps_its_ends():
    ids = chosen(video(*ladder(*range(100, 200))))[0].split()
    assert (len(ids), ids[0], ids[-1]) == (MAX_LEVELS, "v100", "v199")


@pytest.mark.parametrize(
    ("language", "expected"),
    [
        (None, "en"),
        ("de", "ger"),
        ("DEU", "ger"),
        ("pt-BR", "pt-BR"),
        ("pt", "pt"),
        ("en-GB", "en"),
    ],
)
def test_sound_is_chosen_by_language(language, expected):
    sets = [audio(level(tag), lang=tag) for tag in ("ger", "pt", "pt-BR")]
    described = audio(role("description"), level("described"), lang="en")
    main = audio(role("main"), level("en"), lang="en")
    assert chosen(video(), described, *sets, main, language=language) == ("v", expected, "")


def test_a_missing_language_is_reported():
    assert "no sound in 'fi'" in chosen(video(), audio(lang="sv"), language="fi")[2]


def test_sound_is_modest_aac_where_there_is_a_choice():
    rates = [level(f"aac{kbps}", bandwidth=kbps * 1000) for kbps in (64, 128, 320)]
    assert chosen(video(), audio(level("dolby"), codecs="ec-3"), audio(*rates))[1] == "aac128"


@pytest.mark.parametrize(
    ("sound", "cause"),
    [
        (audio(DRM), "DRM"),
        (audio(codecs="ac-4"), "AC-4"),
        (audio(codecs="alac"), "ALAC"),
        (audio(codecs="mlpa"), "TrueHD"),
    ],
)
def test_the_picture_plays_even_if_the_sound_cannot(sound, cause):
    ids, heard, notes = chosen(video(), sound)
    assert (ids, heard) == ("v", "")
    assert cause in notes


def test_muxed_video_takes_no_second_sound():
    assert chosen(video(codecs="mp4a.40.2, avc1.64001f"), audio()) == ("v", "", "")


def test_sound_alone_travels_as_the_ladder():
    subtitles = video(level("text"), mimeType="application/mp4", codecs="stpp")
    assert chosen(subtitles, audio(mimeType="video/mp4")) == ("a", "", "")


def test_a_film_under_drm_is_refused_though_its_advertisement_is_clear():
    periods = element("Period", video(), duration="PT2S"), element("Period", video(DRM), audio())
    with pytest.raises(MediaError, match="DRM"):
        opened(mpd(*periods))


@pytest.mark.parametrize(
    ("values", "name"), [({"mimeType": "video/mp2t"}, "MPEG-TS"), ({"codecs": "vvc1.1"}, "VVC")]
)
def test_video_that_cannot_be_decoded_is_refused_by_name(values, name):
    with pytest.raises(MediaError, match=name):
        opened(mpd(video(**values), audio()))
