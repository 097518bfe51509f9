"""The remuxer's streams, read back by ffmpeg."""

import array
import random
import subprocess
from dataclasses import replace

import pytest

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Role
from cmvsd.playback.buffer import SegmentBuffer
from cmvsd.playback.feed.remuxer import Remuxer
from tests.media.packaging import package
from tests.playback.forms import FORMS, packaged, two_periods
from tests.playback.pattern import (
    COLUMNS,
    FPS,
    H264,
    HEVC,
    MANIFEST,
    ROWS,
    VP9,
    Video,
    dash_clip,
    encode,
    frame_number,
)

pytestmark = pytest.mark.usefixtures("ffmpeg")


def remux(segments, position_s=0.0, earlier=None):
    """The bytes of each stream that these segments make."""
    remuxer = Remuxer(position_s, earlier, 1, print)
    streams = dict.fromkeys(map(remuxer.add, segments))
    remuxer.finish()
    return [b"".join(stream.take()) for stream in streams]


def everything(video, level=0):
    return [video.loaded(index, level) for index in range(len(video))]


def decode(stream, options):
    command = f"ffmpeg -v error -i - {options} -".split()
    return subprocess.run(command, input=stream, capture_output=True, check=True).stdout


def pictures(stream):
    cells = COLUMNS * ROWS
    scale = f"scale={COLUMNS}:{ROWS}:flags=neighbor,format=yuv444p,extractplanes=y"
    data = decode(stream, f"-an -vf {scale} -vsync passthrough -f rawvideo")
    return [frame_number(data[at : at + cells]) for at in range(0, len(data), cells)]


def sound(stream):
    """Its length, and when its beeps begin, in seconds."""
    samples = array.array("h", decode(stream, "-vn -ac 1 -ar 8000 -f s16le"))
    loud = [at / 8000 for at, value in enumerate(samples) if abs(value) > 5000]
    return len(samples) / 8000, [b for a, b in zip([-1, *loud], loud, strict=False) if b - a > 0.1]


@pytest.mark.parametrize("form", FORMS[:-1])
def test_each_form_becomes_one_stream_with_every_frame(form, tmp_path):
    (stream,) = remux(everything(Video(packaged(form, tmp_path / "clip")), level=1))
    assert pictures(stream) == [*range(3 * FPS), 2 * FPS]  # and the filler at the end
    length_s, beeps_s = sound(stream)
    assert length_s == pytest.approx(3, abs=0.1)
    assert beeps_s == pytest.approx([0, 0.8, 1.6, 2.4], abs=0.05)


def test_a_muxed_ladder_keeps_its_sound(tmp_path):
    (stream,) = remux(everything(Video(package(tmp_path, "muxed").parent)))
    assert sound(stream)[0] == pytest.approx(4, abs=0.1)


def test_a_picture_too_large_for_one_packet_arrives_whole():
    noisy = (
        "-c:v libx264 -preset ultrafast -qp 1 -vf scale=512:288:flags=neighbor,noise=c0s=8:c0f=t+u"
    )
    clip = dash_clip(1, noisy, widths=(512,))
    loaded = Video(clip).loaded(0)
    assert len(dict(loaded.pieces)[Role.VIDEO]) > FPS * 2**16
    assert pictures(remux([loaded])[0])[:FPS] == [*range(FPS)]


@pytest.mark.parametrize(
    "video",
    [f"{H264} -x264-params open-gop=1", HEVC.replace("open-gop=0", "open-gop=1")],
    ids=["h264", "hevc"],
)
def test_an_open_gop_shows_no_garbage_after_a_switch(video):
    clip = Video(dash_clip(3, video, widths=(256, 256)))
    shown = pictures(remux(clip.loaded(index, (index + 1) % 2) for index in range(3))[0])
    assert None not in shown
    assert len(set(shown)) >= 3 * FPS - 8


def test_periods_share_a_stream_unless_a_codec_or_the_sounds_rate_changes(tmp_path):
    assert len(remux(everything(Video(two_periods(tmp_path / "same", 1, 2))))) == 1
    assert len(remux(everything(Video(two_periods(tmp_path / "other", 1, 2, HEVC))))) == 2
    slower = two_periods(tmp_path / "slower", 1, 2, audio="-c:a aac -ar 44100")
    assert len(remux(everything(Video(slower)))) == 2


def test_a_period_that_ends_inside_a_segment_is_cut_there(tmp_path):
    manifest = two_periods(tmp_path, 1, 2) / MANIFEST
    manifest.write_text(manifest.read_text().replace("PT1S", "PT0.6S"))
    (stream,) = remux(everything(Video(tmp_path)))
    assert set(pictures(stream)) == {*range(15), *range(FPS, 3 * FPS)}
    assert sound(stream)[0] == pytest.approx(2.6, abs=0.1)


def test_a_missing_segment_begins_a_new_stream():
    video = Video(dash_clip(5))
    first, second = remux([video.loaded(0), video.loaded(2)])
    assert (pictures(first)[0], pictures(second)[0]) == (0, 2 * FPS)


def long_sound_clip():
    """Its sound is cut every 3 s, and its picture every second."""
    sets = "id=0,seg_duration=1,streams=v id=1,seg_duration=3,streams=a"
    tracks = f"-map 0:v -s 128x72 {H264} -map 1:a -f dash".split()
    return Video(encode([*tracks, "-adaptation_sets", sets, MANIFEST], 5))


def test_sound_that_began_before_a_stall_goes_on_after_it():
    video, remuxer = long_sound_clip(), Remuxer(0, None, 1, print)
    before = remuxer.add(video.loaded(0))
    remuxer.finish()
    after = remuxer.add(video.loaded(1))
    remuxer.finish()
    assert sound(b"".join(before.take()))[0] == pytest.approx(1, abs=0.05)
    length_s, beeps_s = sound(b"".join(after.take()))
    assert [length_s, *beeps_s] == pytest.approx([1, 0.6], abs=0.05)


@pytest.mark.parametrize("entry", [False, True], ids=["from-the-buffer", "brought-twice"])
def test_sound_that_began_before_a_seek_is_played_once(entry):
    video, buffer = long_sound_clip(), SegmentBuffer()
    for index in range(3):
        buffer.add(video.loaded(index, entry=entry))
    buffer.seek(2)
    length_s, beeps_s = sound(remux([buffer.get(2)], 2.0, buffer.earlier)[0])
    assert [length_s, *beeps_s] == pytest.approx([1, 0.4], abs=0.05)


def test_media_whose_clock_is_not_the_manifests_reports_the_manifests():
    loaded = Video(dash_clip(5)).loaded(1)
    ladder = tuple(replace(track, time_offset_s=-10.0) for track in loaded.segment.ladder)
    stream = Remuxer(1, None, 1, print).add(
        replace(loaded, segment=replace(loaded.segment, ladder=ladder))
    )
    assert stream.position_s(1.5) == pytest.approx(1.5)


def test_encrypted_media_is_refused_by_name():
    loaded = Video(dash_clip(5)).loaded(0)
    pieces = tuple((role, data.replace(b"avc1", b"encv")) for role, data in loaded.pieces)
    with pytest.raises(MediaError, match="DRM"):
        remux([replace(loaded, pieces=pieces)])


@pytest.mark.parametrize(
    "arguments",
    [(H264,), (HEVC,), (VP9, "-c:a libopus", (128,), "-dash_segment_type webm")],
    ids=["h264", "hevc", "webm"],
)
def test_damaged_segments_end_only_in_the_projects_own_error(arguments):
    good = everything(Video(dash_clip(2 if len(arguments) > 1 else 5, *arguments)))[:2]
    chance, refused = random.Random(1), 0
    for _ in range(300):
        try:
            remux([good[0], damaged(good[1], chance)])
        except MediaError:
            refused += 1
    assert 30 < refused < 270


def damaged(loaded, chance):
    pieces = list(loaded.pieces)
    which = chance.randrange(len(pieces))
    role, data = pieces[which][0], bytearray(pieces[which][1])
    for _ in range(chance.randint(1, 4)):
        data[chance.randrange(min(len(data), 900))] = chance.choice(
            [0, 1, 127, 255, chance.randrange(256)]
        )
    pieces[which] = role, bytes(data)
    return replace(loaded, pieces=tuple(pieces))
