"""libvlc's events, as python-vlc lays them out."""

import struct

import pytest

from cmvsd.playback.vlc.child.libvlc import Vlc, _load
from tests.playback.screen import why_no_vlc


@pytest.mark.parametrize("unset", [0, 0x7FFF, -1])
@pytest.mark.parametrize(("count", "kinds"), [(0, []), (1, ["picture"])])
def test_a_video_output_is_counted_whatever_follows_its_count(unavailable, count, kinds, unset):
    if reason := why_no_vlc():
        unavailable(reason)
    event, posted = _load().Event(), []
    struct.pack_into("ii", event.u, 0, count, unset)
    vlc = Vlc.__new__(Vlc)
    vlc.stream, vlc.post = 0, posted.append
    vlc._on_event(event, "Vout")
    assert [each.kind for each in posted] == kinds
