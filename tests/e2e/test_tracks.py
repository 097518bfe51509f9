"""The sound's language and the quality change in mid-video, as real VLC hears and shows it."""

import math
import time

import pytest

from tests.e2e.test_raw_sources import playback, reach, watching
from tests.lab.device import ApiError
from tests.lab.waiting import wait_until
from tests.playback.pattern import FPS, H264, MANIFEST, dash_clip, encode

slow = pytest.mark.slow
SECONDS = 90
ENGLISH_HZ, FRENCH_HZ = 1000, 2000
PICTURE = "-map 0:v -s 128x72 -c:v libx264 -preset veryfast -g 25 -keyint_min 25 -sc_threshold 0"
SOUNDS = (
    "-filter_complex [1:a]asplit[en][b];[b]aeval=0.7*sin(2*PI*2000*t)*gt(abs(val(0))\\,0),"
    "aformat=channel_layouts=mono[fr] "
    "-map [en] -map [fr] -c:a aac -metadata:s:a:0 language=eng -metadata:s:a:1 language=fra"
)
_RENDITIONS = "v:0,agroup:a a:0,agroup:a,language:eng,default:yes a:1,agroup:a,language:fra"
_HLS = ["-f", "hls", "-hls_time", "1", "-hls_playlist_type", "vod"]
_SETS = "id=0,streams=0 id=1,streams=1 id=2,streams=2"
FORMS = {
    "video.mpd": ["-f", "dash", "-seg_duration", "1", "-adaptation_sets", _SETS, "video.mpd"],
    "master.m3u8": [
        *(*_HLS, "-var_stream_map", _RENDITIONS, "-master_pl_name", "master.m3u8", "%v.m3u8")
    ],
    "broadcast.m3u8": [*_HLS, "broadcast.m3u8"],
    "film.mkv": ["film.mkv"],
    "film.mp4": ["-movflags", "faststart", "film.mp4"],
}


def bilingual(lab, name):
    folder = encode([*PICTURE.split(), *SOUNDS.split(), *FORMS[name]], SECONDS)
    return lab.origin.add_folder("film", folder, name)


def hear(screen, pitch_hz):
    screen.clear()
    wait_until(lambda: any(abs(heard - pitch_hz) < 100 for heard in screen.pitches_hz()))


def see(screen, width):
    screen.clear()
    return wait_until(lambda: [frame for frame in screen.frames() if frame.width == width])[0]


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("video.mpd", "film.mkv") else pytest.param(name, marks=slow)
        for name in FORMS
    ],
)
def test_the_language_changes_and_the_position_is_kept(lab, screen, name):
    viewer = watching(lab, screen, "helper")
    viewer.post("play", url=bilingual(lab, name), position_s=10)
    hear(screen, ENGLISH_HZ)
    status = viewer.wait_until(lambda status: status["playback"]["audio"] == "eng")
    assert status["playback"]["audio_languages"] == ["eng", "fra"]
    with pytest.raises(ApiError, match="Choose from eng, fra"):
        viewer.post("audio", language="ja")

    reach(viewer, 11.3)
    viewer.post("pause")
    left_s = playback(viewer)["position_s"]
    assert viewer.cli("audio", "fr").returncode == 0
    now = viewer.wait_until(lambda status: status["playback"]["audio"] == "fra")["playback"]
    assert (now["state"], now["position_s"]) == ("paused", pytest.approx(left_s, abs=0.6))
    viewer.post("resume")
    hear(screen, FRENCH_HZ)

    asked_at = time.monotonic()
    viewer.post("audio", language="en")
    hear(screen, ENGLISH_HZ)
    print(f"{name}: heard after {time.monotonic() - asked_at:.1f} s")
    assert playback(viewer)["position_s"] > left_s
    assert playback(viewer)["height"] == (None if name == "broadcast.m3u8" else 72)


def test_the_quality_changes_by_a_command_or_a_reload(lab, screen):
    viewer = watching(lab, screen, max_buffer_s=30)
    folder = dash_clip(SECONDS, H264, widths=(128, 256, 384))
    viewer.play(lab.origin.add_folder("film", folder, MANIFEST))
    see(screen, 384)
    viewer.wait_until(lambda status: status["playback"]["height"] == 216)
    assert playback(viewer)["heights"] == [72, 144, 216]

    viewer.post("pause")
    before = playback(viewer)
    assert viewer.cli("quality", "144p").returncode == 0
    viewer.post("resume")
    assert see(screen, 256).number / FPS >= before["position_s"] - 1
    now = viewer.wait_until(lambda status: status["playback"]["height"] == 144)["playback"]
    assert (now["quality"], now["heights"]) == (144, [72, 144, 216])
    assert now["startup_s"] == before["startup_s"]
    assert "picture 144p (at most 144p)" in viewer.cli("status").stdout

    viewer.post("quality", height=None)
    see(screen, 384)
    viewer.configure({"viewer": {"max_height": 100}})
    assert viewer.post("config/reload")["applied"] == ["viewer.max_height"]
    see(screen, 128)


def test_a_ceiling_on_the_bitrate_applies_at_once_and_keeps_what_fits(lab):
    def bought(level):
        return [each.path for each in lab.origin.log() if f"stream{level}-" in each.path]

    viewer = lab.device("den", math.inf, {"viewer": {"max_bitrate_mbps": 0.35}}).start()
    folder = dash_clip(SECONDS, H264, widths=(128, 256, 384))
    viewer.play(lab.origin.add_folder("film", folder, MANIFEST))
    viewer.wait_until(lambda status: status["playback"]["bitrate_mbps"] == 0.3)
    viewer.post("pause")
    viewer.wait_until(lambda status: status["playback"]["buffer_s"] > 30)
    assert not bought(2)

    viewer.post("quality", height=200)  # which leaves out no more than before
    assert playback(viewer)["buffer_s"] > 30

    viewer.configure({"viewer": {"max_bitrate_mbps": 0.1}})
    viewer.post("config/reload")
    viewer.wait_for_warning("video-note")
    viewer.post("resume")
    viewer.wait_until(lambda status: status["playback"]["bitrate_mbps"] == 0.2)


@pytest.mark.parametrize("name", ["video.mpd", pytest.param("film.mp4", marks=slow)])
def test_a_reload_of_the_output_moves_the_video_at_its_position(lab, screen, name):
    viewer = watching(lab, screen)
    viewer.configure({"player": {"output": "none"}})
    viewer.post("config/reload")
    viewer.post("play", url=bilingual(lab, name), position_s=20)
    reach(viewer, 21)
    assert not screen.frames()
    viewer.configure({"player": {"output": "vlc"}})
    viewer.post("config/reload")
    assert see(screen, 128).number / FPS >= 20
