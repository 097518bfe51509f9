"""VLC draws on a thread of its own, so it may show the marquee as any one call leaves it."""

from types import SimpleNamespace

import pytest

from cmvsd.playback.vlc.child.libvlc import Vlc

OPTIONS = SimpleNamespace(Enable="enable", Text="text", Position="position", Y="y")


class Marquee:
    def __init__(self):
        self.options = {"enable": False, "text": ""}
        self.shown = []

    def video_set_marquee_int(self, option, value):
        self.options[option] = value
        self.shown.append(self.options["text"] if self.options["enable"] else "")

    video_set_marquee_string = video_set_marquee_int


@pytest.mark.parametrize("text", ["", "Next"])
def test_a_subtitle_that_is_over_does_not_flash_as_a_stream_starts(text):
    vlc, marquee = Vlc.__new__(Vlc), Marquee()
    vlc._vlc, vlc._player = SimpleNamespace(VideoMarqueeOption=OPTIONS), marquee
    vlc.set_text("Over", 10, afresh=False)
    vlc.set_text("", 0, afresh=False)
    marquee.shown.clear()
    vlc.set_text(text, 10, afresh=True)
    assert "Over" not in marquee.shown
    assert marquee.shown[-1] == text
