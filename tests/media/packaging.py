"""A short clip, really packaged by ffmpeg in each of DASH's addressing forms."""

import re
import subprocess

from cmvsd.media.containers.boxes import require
from tests.media.making import audio, base_url, element, level, mpd, video

MANIFEST = "video.mpd"
FPS = 10
HEIGHTS = (36, 72)

_H264 = "-c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 10 -keyint_min 10 -sc_threshold 0"
_HEVC = "-c:v libx265 -preset ultrafast -x265-params keyint=10:open-gop=0:log-level=none:pools=none"
_VP9 = "-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -g 10 -keyint_min 10"
_DASH = {
    "template": f"{_H264} -use_timeline 0",
    "timeline": f"{_H264} -use_timeline 1",
    "time": f"{_H264} -media_seg_name $RepresentationID$-$Time$.m4s",
    "list": f"{_H264} -use_template 0 -use_timeline 0",
    "ranges": f"{_H264} -single_file 1",
    "hevc": f"{_HEVC} -tag:v hvc1",
    "webm": f"{_VP9} -c:a libopus -dash_segment_type webm",
}
FORMS = (*_DASH, "sidx", "bare-file", "webm-cues", "muxed")


def package(folder, form, duration_s=4):
    """Two levels and sound, cut each second. Returns the manifest's path."""
    folder.mkdir(parents=True, exist_ok=True)
    if form in _DASH:
        ladder = "-map 0:v -map 0:v -map 1:a -s:v:0 64x36 -b:v:0 40k -s:v:1 128x72 -b:v:1 120k"
        _ffmpeg(folder, duration_s, f"{ladder} {_DASH[form]} -f dash -seg_duration 1 {MANIFEST}")
    elif form == "webm-cues":
        _package_cues(folder, duration_s)
    else:
        _package_indexed(folder, form, duration_s)
    return folder / MANIFEST


def _package_indexed(folder, form, duration_s):
    """ffmpeg writes files with a sidx, but no manifest with a SegmentBase."""
    fragmented = "-movflags dash+global_sidx+frag_keyframe -min_frag_duration 900000"
    sound = "-map 1:a" if form == "muxed" else ""
    outputs = [
        f"-map 0:v {sound} -s {height * 16 // 9}x{height} {_H264} {fragmented} {height}.mp4"
        for height in HEIGHTS
    ]
    _ffmpeg(
        folder,
        duration_s,
        " ".join([*outputs, f"-map 1:a {fragmented} -frag_duration 1300000 sound.mp4"]),
    )

    def track(name, **values):
        index = require((folder / name).read_bytes(), "sidx")
        init = element("Initialization", range=f"0-{index.start - 1}")
        base = element("SegmentBase", init, indexRange=f"{index.start}-{index.end - 1}")
        return level(name, base_url(name), base if form == "sidx" else "", **values)

    levels = [track(f"{height}.mp4", height=height, bandwidth=height * 1500) for height in HEIGHTS]
    if form == "muxed":
        sets = [video(*levels, codecs="avc1.42c00a,mp4a.40.2")]
    else:
        sets = [video(*levels, codecs="avc1.42c00a"), audio(track("sound.mp4", bandwidth=69_000))]
    (folder / MANIFEST).write_text(mpd(*sets, duration=f"PT{duration_s}S"))


def _package_cues(folder, duration_s):
    picture = f"-map 0:v {_VP9} -f webm -dash 1 picture.webm"
    sound = "-map 1:a -c:a libopus -f webm -dash 1 -cluster_time_limit 1500 sound.webm"
    _ffmpeg(folder, duration_s, f"{picture} {sound}")
    inputs = "-f webm_dash_manifest -i picture.webm -f webm_dash_manifest -i sound.webm"
    command = f"ffmpeg -v error {inputs} -c copy -map 0 -map 1 -f webm_dash_manifest".split()
    sets = ["-adaptation_sets", "id=0,streams=0 id=1,streams=1", MANIFEST]
    subprocess.run([*command, *sets], cwd=folder, check=True, stdin=subprocess.DEVNULL)


def _ffmpeg(folder, duration_s, outputs):
    picture = f"-f lavfi -i testsrc2=size=128x72:rate={FPS}:duration={duration_s}"
    sound = f"-f lavfi -i sine=sample_rate=48000:duration={duration_s}"
    command = f"ffmpeg -v error {picture} {sound} {outputs}".split()
    subprocess.run(command, cwd=folder, check=True, stdin=subprocess.DEVNULL)


def packet_times_s(data, kind):
    """When ffprobe finds the packets of a kind of stream ("v" or "a") to be shown."""
    command = f"ffprobe -v error -select_streams {kind} -show_entries packet=pts_time -of flat -"
    result = subprocess.run(command.split(), input=data, capture_output=True, check=True)
    return sorted(map(float, re.findall(rb'pts_time="([-\d.]+)"', result.stdout)))
