"""Whatever the packaging, ffprobe finds every frame in the streams once, in order and on time."""

import json
import random
import subprocess
from dataclasses import replace
from itertools import accumulate

import pytest

from cmvsd.playback.feed.remuxer import Remuxer
from tests.media.making import box
from tests.playback.authoring import Script, author, steady
from tests.playback.fragments import Layout
from tests.playback.kinds import PACKAGING
from tests.playback.pattern import COLUMNS, ROWS, Video, frame_number

pytestmark = pytest.mark.usefixtures("ffmpeg")

TS_ORIGIN_S = 3600  # what an MPEG-TS stream's clock says at its start
UNSEEN_S = 3600  # fillers are dated later than this
PRECISION_S = 0.002


def remuxed(folder, threads, starved):
    """Where it is `starved`, each segment comes only just before VLC would have run dry."""
    video, streams = Video(folder), {}
    remuxer = Remuxer(0.0, None, threads, lambda _: None)
    for index in range(len(video)):
        stream = remuxer.add(video.loaded(index))
        streams[stream] = None
        if starved and stream and stream.written_s < stream.last_segment.end_s - 0.3:
            remuxer.run_low()
    remuxer.finish()
    return [stream for stream in streams if stream]


def read_back(stream):
    """The number and the time of each picture that is to be shown, and the time of each sound."""
    data = b"".join(stream.take())
    shift_s = stream.origin_s - (TS_ORIGIN_S if data.startswith(b"G") else 0)

    def run(command):
        return subprocess.run(command.split(), input=data, capture_output=True, check=True).stdout

    # VLC too goes by FFmpeg's best effort, which may prefer the time of decoding.
    found = json.loads(
        run("ffprobe -show_entries frame=media_type,best_effort_timestamp_time -of json -")
    )["frames"]
    times_s = {"video": [], "audio": []}
    for frame in filter(None, found):  # the blank subtitles have none of these entries
        times_s[frame["media_type"]].append(float(frame["best_effort_timestamp_time"]) + shift_s)
    if not stream.has_picture:
        return [], times_s["audio"]
    scale = f"setpts=N/TB,scale={COLUMNS}:{ROWS}:flags=neighbor,format=yuv444p,extractplanes=y"
    cells = run(f"ffmpeg -copyts -reinit_filter 0 -i - -an -vf {scale} -vsync 0 -f rawvideo -")
    size = COLUMNS * ROWS
    numbers = [frame_number(cells[at : at + size]) for at in range(0, len(cells), size)]
    dated = zip(numbers, times_s["video"], strict=True)
    pictures = [(number, time_s) for number, time_s in dated if time_s < UNSEEN_S]
    if len(pictures) > 1 and pictures[-1][0] <= pictures[-2][0]:
        pictures.pop()  # the filler that ends a stream
    return pictures, times_s["audio"]


def check(folder, scripts, threads=5, starved=False):
    right = author(folder, *scripts)
    pictures, sounds_s = [], []
    for found in map(read_back, remuxed(folder, threads, starved)):
        pictures += found[0]
        sounds_s += found[1]
    assert [number for number, _ in pictures] == sorted(right.pictures_s)
    assert dict(pictures) == pytest.approx(right.pictures_s, abs=PRECISION_S)
    assert sounds_s == pytest.approx([start_s for start_s, _ in right.sounds_s], abs=PRECISION_S)


@pytest.mark.parametrize("name", PACKAGING)
def test_each_packaging_gives_the_same_frames(name, tmp_path):
    check(tmp_path, PACKAGING[name])


def test_vp9_comes_out_of_a_decoder_that_is_never_drained(tmp_path):
    """Each of five threads but one holds a frame, so the last four must be no pictures."""
    right = author(tmp_path, Script(1, steady(10, 1), codec="vp9", sound=None))
    (stream,) = remuxed(tmp_path, threads=5, starved=False)
    probe = "ffprobe -count_frames -count_packets -select_streams v -show_streams -of json -"
    found = subprocess.check_output(probe.split(), input=b"".join(stream.take()))
    (track,) = json.loads(found)["streams"]
    frames, packets = int(track["nb_read_frames"]), int(track["nb_read_packets"])
    assert (frames, packets) == (len(right.pictures_s) + 1, frames + 4)  # and the ending filler


def any_script(chance):
    count = 24
    possible_s = chance.choice([[1 / 60], [1 / 25], [0.1], [1], [4], [0.02, 0.04, 0.5, 3]])
    steps_s = [chance.choice(possible_s) for _ in range(count - 1)]
    *times_s, duration_s = accumulate([*steps_s, steps_s[-1]], initial=0)
    layout = Layout(
        base=chance.choice(["moof", "implicit", "stated", "stated-in-a-larger-file"]),
        times=chance.choice(["right", "right", "32-bit", "absent", "zero"]),
        flags=chance.choice(["right", "none", "all"]),
        trafs=chance.randint(1, 2),
        truns=chance.randint(1, 3),
        prefix=chance.choice([b"", box("styp"), box("note", b"hello")]),
    )
    script = Script(
        round(duration_s, 4),
        tuple(times_s),
        gop=chance.choice([1, 4, 6, 8]),
        codec=chance.choice(["h264", "h264", "h264-no-b", "hevc", "vp9"]),
        width=chance.choice([128, 256]),
        sound=chance.choice(["aac -ar 8000 -ac 1", "aac -ar 16000 -ac 2", "ac3 -ar 32000", None]),
        sound_segment_s=duration_s / chance.choice([3, 5, 9]),
        layout=layout,
        clock_s=chance.choice([0, 5, 2**32 / 90_000 - duration_s / 2]),
        picture_ahead_s=chance.choice([0, 0, 676]),
        sound_ahead_s=chance.choice([0, 0, 1000]),
    )
    holes = ["unlisted_pictures", "unlisted_sounds", "empty_pictures", "empty_sounds"]
    return replace(script, **dict.fromkeys(chance.sample(holes, chance.randint(0, 1)), (1,)))


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=() if n < 12 else pytest.mark.slow) for n in range(150)]
)
@pytest.mark.lengthy
def test_random_rates_gaps_offsets_and_changes_lose_no_frame(seed, tmp_path):
    chance = random.Random(seed)
    scripts = [any_script(chance) for _ in range(chance.randint(1, 2))]
    check(tmp_path, scripts, threads=chance.choice([1, 5]), starved=chance.random() < 0.5)


def test_pictures_that_wait_for_sound_keep_their_order_when_the_feed_runs_low(tmp_path):
    brisk = Script(0.4, steady(60, 0.4), gop=6, codec="hevc", sound=None)
    check(
        tmp_path, [brisk, replace(brisk, duration_s=2.4, times_s=steady(10, 2.4), gop=4)], 5, True
    )


@pytest.mark.parametrize("codec", ["h264-open", "hevc-open"])
def test_an_open_gop_is_decoded_again_after_fillers(codec, tmp_path):
    check(tmp_path, [Script(24, steady(1, 24), gop=8, codec=codec, sound=None)], starved=True)
