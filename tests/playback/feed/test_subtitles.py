"""Which text is due at a time."""

import math

from cmvsd.media.subtitles.cues import Cue, Sheet, Subtitling
from cmvsd.playback.feed.stream import Scene
from cmvsd.playback.feed.subtitles import Script
from tests.playback.fakes import EvenPresentation

WRAP_S = 2**33 / 90_000


def sheet(*cues, **values):
    return Sheet(tuple(Cue(*cue) for cue in cues), **values)


def scene(timestamp_offset_s=0.0):
    return Scene(0.0, EvenPresentation(1).segment(0), timestamp_offset_s)


def test_a_cue_that_is_repeated_or_cut_in_two_shows_once_and_does_not_blink():
    first = sheet((1, 3, "repeated"), (1.5, 2, "cut"))
    script = Script(Subtitling((sheet((1, 3, "repeated"), (2.001, 3, "cut")), first)))
    assert script.at(scene(), 0.5) == ("", 1)
    assert script.at(scene(), 1.5) == script.at(scene(), 2.0005) == ("repeated\ncut", 3)
    assert script.at(scene(), 3) == ("", math.inf)


def test_cues_follow_the_pictures_timestamps_across_their_wrap():
    script = Script(Subtitling((sheet((0.5, 1, "after"), by_timestamps=True),)))
    assert script.at(scene(WRAP_S - 1), 1.4)[0] == ""
    assert script.at(scene(WRAP_S - 1), 1.6)[0] == "after"


def test_another_periods_cues_are_not_shown_and_a_delay_moves_all():
    sheets = sheet((0, 1, "ours"), period=0), sheet((0, 1, "theirs"), period=1)
    assert Script(Subtitling(sheets, delay_s=0.5)).at(scene(), 1.2) == ("ours", 1.5)
