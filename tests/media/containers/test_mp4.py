import pytest

from cmvsd.media.containers.framing import is_key
from cmvsd.media.containers.mp4 import read_samples
from cmvsd.media.errors import MediaError
from tests.fuzz.segments import PICTURES, initialization
from tests.media.making import box
from tests.playback.fragments import Layout, segment


def samples(layout=None, **look):
    return read_samples(initialization(**look), segment({1: PICTURES}, layout or Layout()), 0.0)


@pytest.mark.parametrize(
    ("look", "display_size"),
    [
        ({}, (32, 18)),
        ({"pixel_shape": (3, 2)}, (48, 18)),
        ({"track_size": (24, 18)}, (24, 18)),
        ({"track_size": (64, 36)}, (32, 18)),
        ({"track_size": (0, 0)}, (32, 18)),
        ({"track_size": (18, 32), "matrix": (0, 1, -1, 0)}, (32, 18)),
    ],
)
def test_the_pixels_shape_comes_from_pasp_or_else_from_the_tracks_size(look, display_size):
    assert samples(**look)[0].format.display_size == display_size


def test_a_track_that_is_not_played_still_says_where_the_next_ones_data_are():
    data = segment({9: PICTURES[::-1], 1: PICTURES}, Layout(base="implicit"))
    found = read_samples(initialization(), data, 0.0)
    assert [bytes(sample.data) for sample in found] == [frame.data for frame in PICTURES]


def test_a_frame_outside_the_media_data_is_refused():
    data = segment({1: PICTURES}, Layout())
    with pytest.raises(MediaError, match="outside its 'mdat'"):
        read_samples(initialization(), data.replace(b"mdat", b"free") + box("mdat"), 0.0)


@pytest.mark.parametrize(
    ("flags", "keys"), [("none", [True, False, False, False]), ("all", [True, False, False, True])]
)
def test_key_frames_are_told_by_their_own_types(flags, keys):
    assert [is_key(sample, first=False) for sample in samples(Layout(flags=flags))] == keys
