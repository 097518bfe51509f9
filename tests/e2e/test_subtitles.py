"""Subtitles on a device with no uplink: judged by the pixels that real VLC shows."""

import itertools
import re
import shutil
import subprocess

import pytest

from tests.lab.device import ApiError
from tests.lab.waiting import wait_until
from tests.media.making import base_url, element, level, template
from tests.media.subtitles import writing
from tests.playback.pattern import FPS, H264, MANIFEST, VP9, dash_clip, encode
from tests.playback.screen import PATIENT_ARGS, Screen, why_no_vlc

PERIOD_S = 4
DARK = "-vf drawbox=y=ih/3:color=black:t=fill"
# Each is longer than the one before, so its width tells which it is.
CUES = [(0.6, 1.4, "HH"), (1.8, 3.2, "H" * 6), (4.4, 5.3, "H" * 10), (5.7, 7.4, "H" * 14)]
BOUND_S = 0.2


@pytest.fixture
def screen(tmp_path, unavailable):
    if reason := why_no_vlc():
        unavailable(reason)
    screen = Screen(tmp_path / "screen")
    screen.watch_ink()
    return screen


@pytest.fixture
def viewer(lab, screen):
    lab.device("helper", uplink_mbps=float("inf"))
    player = {"output": "vlc", "vlc_args": [*PATIENT_ARGS]}
    viewer = lab.device("viewer", config={"player": player, "viewer": {"subtitles": "en"}})
    viewer.environment |= screen.environment
    lab.start()
    return viewer


def text_set(folder, form, language, cues):
    """One Period's subtitles. Segments count their time from 100 s."""
    if form in ("vtt", "ttml"):
        write = writing.webvtt if form == "vtt" else writing.ttml
        (folder / f"{language}.txt").write_text(write(cues), "utf-16")
        address = base_url(f"{language}.txt")
        kind = {"mimeType": "text/vtt" if form == "vtt" else "application/ttml+xml"}
    else:
        (folder / f"{language}-init.mp4").write_bytes(writing.init(form))
        for n in range(PERIOD_S):
            data = writing.segment(form, writing.moved(cues, 100), 100 + n, 101 + n)
            (folder / f"{language}-{n + 1}.m4s").write_bytes(data)
        address = template(duration=1, presentationTimeOffset=100)
        kind = {"mimeType": "application/mp4", "codecs": form}
    return element("AdaptationSet", level(language, address), lang=language, **kind)


def dash(folder, forms, video=H264, **languages):
    """A Period for each form, each with a clock of its own."""
    periods = ""
    for number, form in enumerate(forms):
        start_s, own = number * PERIOD_S, folder / str(number)
        clip = dash_clip(PERIOD_S, f"{video} {DARK}", widths=(512,), first_frame=start_s * FPS)
        shutil.copytree(clip, own)
        sets = re.search("<AdaptationSet.*</AdaptationSet>", (clip / MANIFEST).read_text(), re.S)[0]
        for language, cues in languages.items():
            sets += text_set(own, form, language, writing.moved(cues, -start_s)[2 * number :])
        periods += element("Period", base_url(f"{number}/"), sets, duration=f"PT{PERIOD_S}S")
    (folder / MANIFEST).write_text(f"<MPD>{periods}</MPD>")
    return folder


def hls(folder, options):
    """Two runs of an encoder with the same timestamps, and a discontinuity between them."""
    pictures, words = [], []
    for number in range(2):
        start_s, own = number * PERIOD_S, folder / str(number)
        tracks = f"-map 0:v -map 1:a {H264} -s 512x288 -profile:v:0 main {DARK} -c:a aac"
        packaging = f"-f hls -hls_time 1 -hls_playlist_type vod {options} v.m3u8"
        shutil.copytree(encode(f"{tracks} {packaging}".split(), PERIOD_S, start_s * FPS), own)
        listed = re.search(
            r"(?s)(#EXT-X-MAP|#EXTINF).*(?=#EXT-X-END)", (own / "v.m3u8").read_text()
        )
        pictures.append(re.sub(r'(?m)^(?=v)|(?<=URI=")', f"{number}/", listed[0]))
        probe = "ffprobe -v error -select_streams v -show_entries packet=pts_time -of csv v.m3u8"
        first_s = float(subprocess.check_output(probe.split(), cwd=own).split()[0].split(b",")[1])
        ticks = round(first_s * 90_000) % 2**33
        header = f"X-TIMESTAMP-MAP=LOCAL:{writing.clock(start_s)},MPEGTS:{ticks}\n"
        for n in range(PERIOD_S):
            cues = writing.during(CUES, start_s + n, start_s + n + 1)
            (own / f"{n}.vtt").write_text(writing.webvtt(cues, header))
        words.append("".join(f"#EXTINF:1,\n{number}/{n}.vtt\n" for n in range(PERIOD_S)))
    for name, runs in {"v": pictures, "en": words}.items():
        body = "#EXT-X-DISCONTINUITY\n".join(runs)
        (folder / f"{name}.m3u8").write_text(f"#EXTM3U\n{body}#EXT-X-ENDLIST\n")
    (folder / MANIFEST).write_text(
        '#EXTM3U\n#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="a",LANGUAGE="eng",URI="en.m3u8"\n'
        '#EXT-X-STREAM-INF:BANDWIDTH=300000,SUBTITLES="s"\nv.m3u8\n'
    )
    return folder


def showings(screen):
    """Each text that was on the screen: its first picture's time, its last's, and its size."""
    runs = (list(run) for _, run in itertools.groupby(screen.inks(), lambda ink: ink[1]))
    return [(run[0][0], run[-1][0] + 1 / FPS, run[0][1]) for run in runs if any(run[0][1])]


def check_on_time(screen, cues):
    seen = showings(screen)
    assert len(seen) == len(cues), seen
    errors_s = [a[i] - b[i] for a, b in zip(seen, cues, strict=True) for i in (0, 1)]
    print("late by, in s:", [round(error_s, 2) for error_s in errors_s])
    assert round(max(map(abs, errors_s)), 3) <= BOUND_S, seen
    widths = [width for *_, (width, _) in seen]
    assert widths == sorted(set(widths))


def play_and_seek(viewer, screen, url):
    viewer.play(url)
    status = viewer.wait_for_state("ended")
    check_on_time(screen, CUES)
    assert not [w for w in status["warnings"] if w["code"].startswith("subtitles")]
    screen.clear()
    viewer.post("seek", position_s=2.1)  # into the middle of a cue
    viewer.wait_for_state("playing")
    viewer.wait_for_state("ended")
    check_on_time(screen, [(2, *CUES[1][1:]), *CUES[2:]])


@pytest.mark.slow  # it judges real time, so it needs an idle machine
@pytest.mark.parametrize(
    ("forms", "video"),
    [
        pytest.param(("stpp", "vtt"), H264, id="h264"),
        pytest.param(("wvtt", "ttml"), VP9, id="vp9"),
    ],
)
def test_dash_subtitles_are_on_time_across_periods_and_after_a_seek(
    lab, viewer, screen, tmp_path, forms, video
):
    folder = dash(tmp_path / "film", forms, video, en=CUES)
    play_and_seek(viewer, screen, lab.origin.add_folder("film", folder, MANIFEST))


def test_a_cue_at_the_very_start_is_shown_in_each_video(lab, viewer, screen, tmp_path):
    """It is set while VLC's output is still opening, or is the last video's."""
    folder = dash(tmp_path / "film", ["vtt"], en=[(0, PERIOD_S, "HHHH")])
    for number in range(5):
        viewer.play(lab.origin.add_folder(f"film{number}", folder, MANIFEST))
        wait_until(lambda: viewer.status()["playback"]["position_s"] > 0.5)
        screen.clear()
        wait_until(lambda: showings(screen), 10)


@pytest.mark.slow  # it judges real time, so it needs an idle machine
@pytest.mark.parametrize(
    "options",
    [
        pytest.param(f"-output_ts_offset {2**33 / 90_000 - 3.9}", id="ts-wrapping"),
        pytest.param("", id="ts"),
        pytest.param("-hls_segment_type fmp4", id="fmp4"),
    ],
)
def test_hls_subtitles_are_on_time_across_a_discontinuity_and_after_a_seek(
    lab, viewer, screen, tmp_path, options
):
    folder = hls(tmp_path / "film", options)
    play_and_seek(viewer, screen, lab.origin.add_folder("film", folder, MANIFEST))


def test_the_language_changes_in_a_pause_and_text_stays_text(lab, viewer, screen, tmp_path):
    texts = {"en": "H", "fr": "%n%n%c", "de": "<i></i>{b}$t"}
    folder = dash(tmp_path / "film", ["vtt"], **{k: [(0, 9, text)] for k, text in texts.items()})
    viewer.play(lab.origin.add_folder("film", folder, MANIFEST))

    def ink():
        return [(0, 0), *(size for _, size in screen.inks())][-1]

    wait_until(lambda: any(ink()))
    viewer.post("pause")
    letter_width, letter_height = ink()
    assert viewer.status()["playback"]["subtitle_languages"] == list(texts)
    for language in ("fr", "de"):
        assert viewer.cli("subtitles", "off").returncode == 0
        wait_until(lambda: not any(ink()))
        assert viewer.status()["playback"]["subtitles"] is None
        viewer.post("subtitles", language=language)
        wait_until(lambda: any(ink()))
        width, height = ink()
        assert 0.7 < width / letter_width / len(texts[language]) < 1.6
        assert height < 2 * letter_height
    refusal = viewer.cli("subtitles", "it")
    assert (refusal.returncode, "Choose from en, fr, de" in refusal.stderr) == (1, True)
    assert "subtitles de; on offer: en, fr, de" in viewer.cli("status").stdout
    with pytest.raises(ApiError, match="must be a code"):
        viewer.post("subtitles", language=7)


def test_failing_subtitles_warn_and_the_picture_goes_on(lab, viewer, screen, tmp_path):
    folder = dash(tmp_path / "film", ["vtt"], en=CUES, fr=CUES, de=CUES)
    (folder / "0/en.txt").unlink()
    (folder / "0/fr.txt").write_text("<html>Log in</html>")
    (folder / "0/de.txt").write_text("<tt><body>")
    viewer.play(lab.origin.add_folder("film", folder, MANIFEST))
    for language, cause in {"en": "404", "fr": "an HTML page", "de": "cut short"}.items():
        viewer.post("subtitles", language=language)
        warnings = viewer.wait_for_warning("subtitles-failed")["warnings"]
        assert any(cause in warning["message"] for warning in warnings), warnings
    viewer.wait_for_state("ended")
    assert max(time_s for time_s, _ in screen.inks()) > PERIOD_S - BOUND_S
    assert not showings(screen)
