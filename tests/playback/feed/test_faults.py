"""What the remuxer cannot play rightly, it warns of."""

from dataclasses import replace

import pytest

from cmvsd.media.presentation import Role
from cmvsd.playback.feed.remuxer import Remuxer
from tests.playback.authoring import Script, author, steady
from tests.playback.pattern import Video

pytestmark = pytest.mark.usefixtures("ffmpeg")


def segments(folder, script):
    author(folder, script)
    video = Video(folder)
    return [video.loaded(index) for index in range(len(video))]


def warnings(loaded_segments):
    notices = []
    remuxer = Remuxer(0.0, None, 5, notices.append)
    for loaded in loaded_segments:
        remuxer.add(loaded)
    return {notice.code: notice.message for notice in notices}


@pytest.mark.parametrize(
    ("script", "code", "cause"),
    [
        (Script(empty_pictures=(2,)), "segment-empty", "at 2 s is empty, so the picture"),
        (Script(empty_sounds=(1,)), "segment-empty", "at 1 s is empty, so the sound"),
        (Script(matrix=(2, 1, -1, 2)), "picture-askew", "27 degrees"),
        (
            Script(30, steady(1 / 5, 30), sound=None, matrix=(0, 1, -1, 0)),
            "pictures-late",
            "far apart",
        ),
    ],
)
def test_a_warning_names_the_cause(tmp_path, script, code, cause):
    found = warnings(segments(tmp_path, script))
    assert list(found) == [code]
    assert cause in found[code]


@pytest.mark.parametrize(("sound", "codes"), [("aac", []), ("flac", ["sound-changed"])])
def test_a_change_of_sound_that_cannot_be_followed_is_warned_of(tmp_path, sound, codes):
    usual = segments(tmp_path / "usual", Script(sound=sound))
    other = segments(tmp_path / "other", Script(sound="aac -ar 24000 -ac 1"))[1]
    pictures = tuple(
        piece for piece in usual[1].pieces if piece[0] in (Role.VIDEO_INIT, Role.VIDEO)
    )
    sound = tuple(piece for piece in other.pieces if piece[0] in (Role.AUDIO_INIT, Role.AUDIO))
    assert list(warnings([usual[0], replace(other, pieces=pictures + sound)])) == codes
