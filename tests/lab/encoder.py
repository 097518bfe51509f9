"""ffmpeg as a live encoder: the numbered pattern at two levels, with sound, in 2 s segments."""

import contextlib
import shlex
import subprocess

from cmvsd.demo.children import die_with_parent
from tests.lab.waiting import wait_until
from tests.playback.pattern import FPS, encode

_SOURCE = (
    "-map 0:v -map 0:v -map 1:a -s 128x72 -crf:v:0 24 -crf:v:1 12 -c:v libx264 -preset ultrafast "
    f"-g {2 * FPS} -sc_threshold 0 -c:a aac -b:a 32k source.mkv"
)
_DASH = "-f dash -seg_duration 2 -window_size 8 -adaptation_sets 'id=0,streams=v id=1,streams=a'"
_HLS = "-f hls -hls_time 2 -hls_list_size 8 -hls_flags delete_segments -master_pl_name live.m3u8"
_APART = "'v:0,agroup:a v:1,agroup:a a:0,agroup:a'"
FORMS = {
    "dash-timeline": f"-map 0:a {_DASH} live.mpd",
    "dash-time": f"-map 0:a {_DASH} -media_seg_name $RepresentationID$-$Time$.m4s live.mpd",
    "dash-number": f"-map 0:a {_DASH} -use_timeline 0 live.mpd",
    "dash-list": f"-map 0:a {_DASH} -use_timeline 0 -use_template 0 live.mpd",
    "dash-low-latency": f"-map 0:a {_DASH} -use_timeline 0 -ldash 1 -streaming 1 live.mpd",
    "hls-ts": f"-map 0:a -map 0:a {_HLS} -var_stream_map 'v:0,a:0 v:1,a:1' %v.m3u8",
    "hls-fmp4": f"-map 0:a {_HLS} -hls_segment_type fmp4 -var_stream_map {_APART} %v.m3u8",
}


@contextlib.contextmanager
def live_encoder(folder, form, duration_s):
    """Yields the manifest's name once there is one. The stream ends after `duration_s`."""
    source = encode(shlex.split(_SOURCE), duration_s) / "source.mkv"
    inputs = f"-re -i {shlex.quote(str(source))}"
    command = (
        f"ffmpeg -v error {inputs} -map 0:v -c copy -b:v:0 60k -b:v:1 200k -b:a 32k {FORMS[form]}"
    )
    name = "live.m3u8" if form.startswith("hls") else "live.mpd"
    folder.mkdir(parents=True)
    with subprocess.Popen(
        shlex.split(command),
        cwd=folder,
        stdin=subprocess.DEVNULL,
        preexec_fn=die_with_parent(),
    ) as process:
        try:
            wait_until((folder / name).exists)
            yield name
        finally:
            process.kill()
