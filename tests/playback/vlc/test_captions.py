"""The caption that names the helper, judged by the pixels that real VLC shows."""

import itertools
from dataclasses import replace

from cmvsd.media.subtitles.cues import Cue, Sheet, Subtitling
from tests.playback.pattern import FPS, H264, dash_clip

NUMBER_ROW = 3  # all else is black, which leaves room for text above and below
NUMBERS_ONLY = f"{H264} -vf crop=iw:1:0:0,pad=iw:9:0:{NUMBER_ROW}"
# Each is wider than the one before. As markup or a format, the last two would be narrower.
CAPTIONS = ("Via HH", "Via HH", "Via HH<b></b>", "Via HH<b></b>%n%n")
SLACK_FRAMES = 10


def open_captioned(viewer, indices):
    viewer.screen.watch_ink()
    viewer.player.shows_captions = True
    viewer.open(dash_clip(4, NUMBERS_ONLY, widths=(512,)))
    viewer.player.show_subtitles(Subtitling((Sheet((Cue(1.5, 2.5, "HHHH"),)),)))
    add_captioned(viewer, indices)


def add_captioned(viewer, indices):
    for index in indices:
        viewer.player.add(replace(viewer.video.loaded(index), caption=CAPTIONS[index]))


async def test_the_caption_changes_with_the_segment_on_the_screen_beside_subtitles(viewer):
    open_captioned(viewer, range(3))
    await viewer.reach("stalled")
    add_captioned(viewer, [3])  # in a new stream
    await viewer.reach("ended")
    seen = list(viewer.screen.captions(NUMBER_ROW))
    runs = [next(run) for width, run in itertools.groupby(seen, lambda row: row[1]) if width]
    widths = [width for _, width, _ in runs]
    assert [width for width, _ in itertools.groupby(widths)] == sorted(set(widths)), runs
    firsts = [
        next(number for number, top, _ in seen if top == width) for width in sorted({*widths})
    ]
    for first, due in zip(firsts, (0, 2 * FPS, 3 * FPS), strict=True):
        assert abs(first - due) <= SLACK_FRAMES, runs
    assert len({top for _, top, below in seen if top and below}) == 2


async def test_the_next_video_has_no_caption_unless_it_asks_for_one(viewer):
    open_captioned(viewer, [0])
    await viewer.reach("stalled")
    assert list(viewer.screen.captions(NUMBER_ROW))[-1][1]
    await viewer.play(dash_clip(2, NUMBERS_ONLY, widths=(512,)))
    assert not any(top for _, top, _ in list(viewer.screen.captions(NUMBER_ROW))[-FPS:])
