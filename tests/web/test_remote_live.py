"""Live streams and radio on the remote."""

import pytest

from tests.lab.cdn import Habits
from tests.media.files.plain_files import plain_file
from tests.web.phone import LOCKED, live_stream, playback_when


def test_catch_up_plays_a_live_stream_that_was_paused(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)
    with live_stream(lab) as url:
        phone.play(url)
        phone.wait_for("#state", "Playing")
        phone.tap("#toggle")
        tv.post("seek", position_s=tv.wait_for_state("paused")["playback"]["position_s"] - 25)
        phone.wait_for("#state", "Paused")
        behind_s = playback_when(tv, lambda playback: playback["latency_s"] > 25)["latency_s"]

        phone.tap("#catch-up")
        phone.wait_for("#state", "Playing")
        playback_when(tv, lambda playback: playback["latency_s"] < behind_s - 10)


def test_a_station_shows_its_true_bitrate_and_falls_behind_when_it_stalls(lab, new_phone):
    """Its playlist states no bitrate, and never grows. It sends noise, which fills its 32 kbps."""
    packaging = "-f hls -hls_time 2 -hls_list_size 0 -hls_flags omit_endlist"
    noise = "-vn -af aeval=random(0)-0.5,aformat=channel_layouts=mono -c:a aac -b:a 32k"
    playlist = plain_file("radio.m3u8", f"{noise} {packaging} -hls_segment_type fmp4")
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)

    phone.play(lab.origin.add_folder("radio", playlist.parent, playlist.name))
    phone.wait_for("#figures", "bps")
    figure, unit = phone.text("#figures").split()
    assert (float(figure), unit) == (pytest.approx(32, abs=16), "kbps")
    phone.wait_for("#state", "Stalled")
    assert tv.status()["playback"]["mean_bitrate_mbps"] == pytest.approx(0.032, abs=0.016)

    first = phone.wait_until(lambda: phone.text("#delay"))
    assert first != "0:00 behind"
    phone.wait_until(lambda: phone.text("#delay") > first)


@pytest.mark.slow
def test_catch_up_joins_an_endless_stream_anew(lab, new_phone):
    radio = plain_file("radio.mp3", "-vn -c:a libmp3lame -b:a 256k -write_xing 0", 60)
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)
    phone.play(lab.origin.add_folder("radio", radio.parent, radio.name, Habits(endless_s=60)))
    playback_when(tv, lambda playback: playback["bitrate_mbps"] > 0)
    phone.tap("#toggle")
    behind_s = playback_when(tv, lambda playback: playback["latency_s"] > 8)["latency_s"]
    phone.wait_for("#state", "Paused")

    phone.tap("#catch-up")
    playback_when(tv, lambda p: p["state"] == "playing" and p["latency_s"] < behind_s - 3)
    assert not phone.text("#refusal")
