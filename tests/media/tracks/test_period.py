"""Periods end to end, and sound that is cut differently from the picture."""

import pytest

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Role
from tests.media.making import (
    FOLDER,
    audio,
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


def period(*children, **values):
    return element("Period", *children, **values)


def test_periods_follow_each_other_and_are_cut_to_their_length():
    resumed = template(s(d=2, r=9), presentationTimeOffset=3)
    presentation = opened(
        mpd(
            period(video(template(s(d=2, r=9)))),
            period(video(level("ad")), start="PT3S", duration="PT2S"),
            period(video(resumed)),
            duration="PT8S",
        )
    )
    segments = [presentation.segment(index) for index in range(5)]
    assert names(presentation) == ["v-1.m4s", "v-2.m4s", "ad-1.m4s", "v-2.m4s", "v-3.m4s"]
    assert times(presentation) == [(0, 2), (2, 1), (3, 2), (5, 1), (6, 2)]
    assert [segment.period for segment in segments] == [0, 0, 1, 2, 2]
    assert [segment.ladder[0].time_offset_s for segment in segments] == [0, 0, -3, -2, -2]
    assert presentation.duration_s == 8


def test_a_position_finds_its_segment_or_the_nearest():
    presentation = opened(mpd(period(video(), duration="PT3S"), period(video())))
    positions_s = [-5, 0, 1.99, 2, 3, 5, 9.9, 10, float("inf"), float("nan")]
    assert list(map(presentation.index_at, positions_s)) == [0, 0, 0, 1, 2, 3, 5, 5, 5, 0]
    with pytest.raises(IndexError):
        presentation.segment(6)


def test_empty_and_remote_periods_are_skipped():
    remote = '<Period xlink:href="https://ads.test/break" duration="PT4S"/>'
    empty = period(video(), duration="PT0S")
    presentation = opened(mpd(remote, empty, period(video(), duration="PT2S")))
    assert times(presentation) == [(0, 2)]
    assert "advertisements" in presentation.notes[0]


def test_a_gap_belongs_to_the_segment_before_it():
    assert times(opened(mpd(video(template(s(d=2), s(t=5, d=2)))))) == [(0, 5), (5, 2)]


def test_sound_that_outlasts_the_picture_a_little_travels_with_its_last_segment():
    presentation = opened(mpd(video(template(s(d=2, r=2))), audio(template(s(d=2, r=4)))))
    assert times(presentation) == [(0, 2), (2, 2), (4, 6)]
    assert names(presentation, Role.AUDIO)[-1] == "a-3.m4s+a-4.m4s+a-5.m4s"


def test_in_a_long_hole_in_the_picture_the_sound_is_bought_by_itself():
    picture, sound = template(s(t=100, d=2), s(t=203, d=2)), template(s(d=2, r=149))
    presentation = opened(mpd(video(picture), audio(sound), duration="PT300S"))
    sounds = [f"a-{number}.m4s" for number in range(1, 151)]
    assert names(presentation) == [
        *sounds[:50],
        "v-1.m4s",
        *sounds[51:101],
        "v-2.m4s",
        *sounds[103:],
    ]
    assert times(presentation)[101] == (202, 4)
    assert presentation.index_at(202.5) == 101


def test_a_recording_that_keeps_its_live_timestamps_starts_at_once():
    late = template(s(t=1_700_000_000, d=5, r=1))
    presentation = opened(mpd(video(late), audio(late)))
    assert times(presentation) == [(0, 5), (5, 5)]
    assert names(presentation, Role.AUDIO) == ["a-1.m4s", "a-2.m4s"]
    assert presentation.segment(0).audio.time_offset_s == 1_700_000_000


def test_a_rounded_total_does_not_cost_the_last_frames():
    manifest = mpd(video(template(s(d=500, r=1), s(d=8), timescale=100)), duration="PT10.0S")
    assert times(opened(manifest))[-1] == (10, 0.08)


def test_only_a_last_segment_that_was_counted_may_be_missing():
    def optional(timing):
        presentation = opened(mpd(video(timing), duration="PT4.01S"))
        return [presentation.segment(index).optional for index in range(len(presentation))]

    assert optional(template()) == [False, False, True]
    assert optional(template(s(d=2, r=2))) == [False, False, False]


def test_a_sliver_of_sound_that_may_not_exist_is_not_asked_for():
    manifest = mpd(video(template(duration=2.002)), audio(), duration="PT4.004S")
    assert names(opened(manifest), Role.AUDIO) == ["a-1.m4s+a-2.m4s", ""]


def test_audio_travels_with_the_segment_in_which_it_starts():
    presentation = opened(mpd(video(), audio(template(duration=3))))
    assert names(presentation, Role.AUDIO) == ["a-1.m4s", "a-2.m4s", "", "a-3.m4s", "a-4.m4s"]
    assert presentation.segment(1).sizes_bytes == (200_000 + 30_000,)
    assert presentation.segment(2).sizes_bytes == (200_000,)


def test_an_entry_also_brings_the_sound_that_began_earlier():
    presentation = opened(mpd(video(), audio(template(duration=3))))
    parts = presentation.parts(2, 0, entry=True)
    assert [(part.role, part.resource.urls[0].removeprefix(FOLDER)) for part in parts] == [
        (Role.VIDEO_INIT, "v-init.mp4"),
        (Role.AUDIO_INIT, "a-init.mp4"),
        (Role.VIDEO, "v-3.m4s"),
        (Role.AUDIO, "a-2.m4s"),
    ]


def test_ranges_of_sound_that_touch_are_one_request():
    urls = [element("SegmentURL", mediaRange=f"{n}00-{n}99") for n in range(1, 101)]
    sound = audio(base_url("a.mp4"), element("SegmentList", *urls, duration=1, timescale=10))
    presentation = opened(mpd(video(template(duration=5)), sound))
    assert ranges(presentation, Role.AUDIO) == [(100, 5099), (5100, 10099)]


@pytest.mark.parametrize(
    "timing",
    [template(duration=1, timescale=20), template(s(d=1, r=39), s(d=960), timescale=100)],
    ids=["throughout", "in one place"],
)
def test_sound_that_needs_too_many_requests_is_refused(timing):
    with pytest.raises(MediaError, match="cut far finer"):
        opened(mpd(video(), audio(timing)))


def test_sound_that_misses_the_picture_is_reported():
    presentation = opened(mpd(video(), audio(template(s(t=500, d=2)))))
    assert names(presentation, Role.AUDIO) == [""] * 5
    assert presentation.segment(0).audio is None
    assert "there is none" in presentation.notes[0]


def test_media_that_ends_early_is_reported():
    presentation = opened(mpd(video(template(s(d=2))), duration="PT1H"))
    assert presentation.duration_s == 2
    assert "end well before" in presentation.notes[0]
