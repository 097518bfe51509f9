import pytest

from cmvsd.daemon.seeking import index_after_step, index_for
from cmvsd.media.presentation import Window
from tests.media.hls.test_opening import GAP, media
from tests.media.making import opened
from tests.playback.fakes import EvenPresentation


class Seekable(EvenPresentation):
    def index_at(self, position_s):
        first = self.window.first if self.window else 0
        return min(max(int(position_s // self.segment_s), first), self.count - 1)


@pytest.mark.parametrize(
    ("segment_s", "now_s", "step_s", "index"),
    [
        (6, 1, 10, 2),
        (6, 15, -10, 1),
        (6, 3, -10, 0),
        (6, 53, 10, 9),
        (6, 55, 10, None),
        (30, 31, 10, 2),
        (30, 30, -10, 0),
        (30, 59, -10, 1),
    ],
)
def test_a_step_never_goes_the_wrong_way_or_past_an_end(segment_s, now_s, step_s, index):
    assert index_after_step(Seekable(10, segment_s), step_s, now_s) == index


@pytest.mark.parametrize(("now_s", "step_s", "index"), [(10, 10, 7), (15, 10, None), (9, -10, 3)])
def test_a_step_stays_between_a_live_streams_oldest_segment_and_its_delay(now_s, step_s, index):
    stream = Seekable(10)
    stream.final, stream.window = False, Window(3, 7, 6, 2)
    assert index_after_step(stream, step_s, now_s) == index


@pytest.mark.parametrize(("position_s", "start_s"), [(1.9, 0), (2, 6), (5, 6), (7, 6)])
def test_a_seek_into_a_gap_goes_on_after_it(position_s, start_s):
    video = opened(media("v", 2, GAP, 2, GAP, 2, 2))
    assert video.segment(index_for(video, position_s, 0)).start_s == start_s
