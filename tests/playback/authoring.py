"""Packages the pattern and its beeps by a script, which also says what the right result is."""

import functools
import itertools
import struct
from dataclasses import dataclass, field

from cmvsd.media.containers import mp4
from cmvsd.media.containers.boxes import require
from tests.media.making import box, element, s
from tests.playback.fragments import Frame, Layout, segment
from tests.playback.pattern import BEEP_FRAMES, FPS, MANIFEST, encode

TIMESCALE = 90_000
_X265 = "libx265 -preset ultrafast -x265-params scenecut=0:log-level=none:pools=none"
ENCODERS = {
    "h264": "libx264 -preset veryfast -x264-params bframes=3:b-adapt=0:scenecut=0",
    "h264-no-b": "libx264 -preset veryfast -x264-params bframes=0:scenecut=0",
    "h264-open": "libx264 -preset veryfast -x264-params bframes=3:b-adapt=0:scenecut=0:open-gop=1",
    "hevc": f"{_X265}:open-gop=0",
    "hevc-open": _X265,
    "vp9": "libvpx-vp9 -deadline realtime -cpu-used 8",
    "av1": "libaom-av1 -usage realtime -cpu-used 8",
}
_CODECS = {
    "h26": "avc1.64000d",
    "hev": "hev1.1.6.L30",
    "vp9": "vp09.00.10.08",
    "av1": "av01.0.00M.08",
}
_SOUND_CODECS = {"aac": "mp4a.40.2", "ac3": "ac-3", "libopus": "opus", "flac": "flac"}
_FRAGMENTED = "-strict -2 -movflags empty_moov+delay_moov+frag_keyframe -use_editlist 0 clip.mp4"


def steady(fps, duration_s):
    return tuple(n / fps for n in range(round(fps * duration_s)))


@dataclass(frozen=True)
class Script:
    """One Period. Each group of pictures is a segment."""

    duration_s: float = 3
    times_s: tuple[float, ...] = steady(FPS, 3)  # of the pictures
    gop: int = FPS
    codec: str = "h264"
    width: int = 128
    sound: str | None = "aac -ar 48000 -ac 1"
    sound_segment_s: float = 0.7
    layout: Layout = field(default_factory=Layout)
    muxed: bool = False
    nominal: bool = False  # the manifest gives one duration in place of a timeline
    clock_s: float = 0  # the media time at which the Period starts, as the manifest says
    picture_ahead_s: float = 0  # what each track adds to its times, unknown to the manifest
    sound_ahead_s: float = 0
    unlisted_pictures: tuple[int, ...] = ()  # segments that the timeline leaves out
    unlisted_sounds: tuple[int, ...] = ()
    empty_pictures: tuple[int, ...] = ()  # segments of no bytes
    empty_sounds: tuple[int, ...] = ()
    matrix: tuple[int, int, int, int] = (1, 0, 0, 1)
    pixel_shape: tuple[int, int] | None = None  # told by `pasp` alone


@dataclass
class Result:
    """Times are positions in the presentation."""

    pictures_s: dict[int, float] = field(default_factory=dict)  # by frame number
    sounds_s: list[tuple[float, float]] = field(default_factory=list)  # each frame's start and end
    beeps_s: list[float] = field(default_factory=list)
    joins_s: list[float] = field(default_factory=lambda: [0.0])  # where Periods begin and end


def author(folder, *scripts):
    result, periods, first_frame = Result(), [], 0
    for number, script in enumerate(scripts):
        (folder / str(number)).mkdir(parents=True)
        sets = _write_period(folder / str(number), script, first_frame, result)
        base = element("BaseURL", f"{number}/")
        periods.append(element("Period", base, *sets, duration=f"PT{script.duration_s:.6f}S"))
        first_frame += len(script.times_s)
        result.joins_s.append(result.joins_s[-1] + script.duration_s)
    (folder / MANIFEST).write_text(element("MPD", *periods, xmlns="urn:mpeg:dash:schema:mpd:2011"))
    return result


def _write_period(folder, script, first_frame, result):
    start_s = result.joins_s[-1]
    init, pictures = _pictures(script, first_frame)
    numbers = {_ticks(time_s): first_frame + n for n, time_s in enumerate(script.times_s)}
    for frame in _present(pictures, script.unlisted_pictures + script.empty_pictures):
        result.pictures_s[numbers[frame.pts]] = start_s + frame.pts / TIMESCALE
    picture = _Track(
        "video", init, script.picture_ahead_s, script.unlisted_pictures, script.empty_pictures
    )
    codecs = _CODECS[script.codec[:3]]
    if script.sound is None:
        return [picture.write(folder, script, codecs, pictures)]

    cuts = [min(frame.pts for frame in frames) for frames in pictures]
    if not script.muxed:
        cuts = range(0, _ticks(script.duration_s), _ticks(script.sound_segment_s))
    init, sounds = _sounds(script, cuts)
    heard = list(_present(sounds, script.unlisted_sounds + script.empty_sounds))
    spans_s = [(f.pts / TIMESCALE, (f.pts + f.duration) / TIMESCALE) for f in heard]
    result.sounds_s += [(start_s + from_s, start_s + to_s) for from_s, to_s in spans_s]
    beeps_s = steady(FPS / BEEP_FRAMES, script.duration_s + 1)
    result.beeps_s += [start_s + t for t in beeps_s if any(a <= t + 0.05 < b for a, b in spans_s)]
    if script.muxed:
        picture.init = _muxed(picture.init, init)
        return [picture.write(folder, script, f"{codecs},mp4a.40.2", pictures, sounds)]
    sound = _Track("audio", init, script.sound_ahead_s, script.unlisted_sounds, script.empty_sounds)
    return [
        picture.write(folder, script, codecs, pictures),
        sound.write(folder, script, _SOUND_CODECS[script.sound.split()[0]], sounds),
    ]


@dataclass
class _Track:
    kind: str
    init: bytes
    ahead_s: float
    unlisted: tuple[int, ...]
    empty: tuple[int, ...]

    def write(self, folder, script, codecs, *tracks):
        """Returns the AdaptationSet. Each of `tracks` is a list of segments."""
        (folder / f"{self.kind}.mp4").write_bytes(self.init)
        clock, entries = _ticks(script.clock_s), []
        shift = clock + _ticks(self.ahead_s)
        for index, pieces in enumerate(zip(*tracks, strict=True)):
            if index in self.unlisted:
                continue
            start, length = min(f.pts for f in pieces[0]), sum(f.duration for f in pieces[0])
            entries.append(s(t=clock + start, d=length))
            moved = {
                number: [f._replace(dts=f.dts + shift, pts=f.pts + shift) for f in frames]
                for number, frames in enumerate(pieces, 1)
            }
            data = b"" if index in self.empty else segment(moved, script.layout)
            (folder / f"{self.kind}-{len(entries)}.m4s").write_bytes(data)
        usual_s = script.sound_segment_s if self.kind == "audio" else script.times_s[1] * script.gop
        template = element(
            "SegmentTemplate",
            "" if script.nominal else element("SegmentTimeline", *entries),
            duration=_ticks(usual_s) if script.nominal else None,
            timescale=TIMESCALE,
            presentationTimeOffset=clock,
            initialization=f"{self.kind}.mp4",
            media=f"{self.kind}-$Number$.m4s",
        )
        level = element("Representation", template, id=self.kind, bandwidth=99_000, codecs=codecs)
        return element("AdaptationSet", level, mimeType=f"{self.kind}/mp4")


def _pictures(script, first_frame):
    """The initialization segment, and the frames of each segment at the script's times."""
    count, size = len(script.times_s), f"{script.width}x{script.width * 9 // 16}"
    options = f"-map 0:v -s {size} -aspect 16:9 -b:v 300k -c:v {ENCODERS[script.codec]}"
    options += f" -g {script.gop} -keyint_min {script.gop}"
    init, coded = _coded(options, count / FPS, first_frame)
    times = [*map(_ticks, script.times_s)]
    last = times[-1] - times[-2]
    times.append(min(times[-1] + last, _ticks(script.duration_s)))
    shown = sorted(sample.pts_s for sample in coded)
    segments = []
    for place, sample in enumerate(coded):
        pts, duration = times[shown.index(sample.pts_s)], times[place + 1] - times[place]
        segments += [[]] * sample.key
        segments[-1].append(Frame(times[place], pts, duration, sample.key, bytes(sample.data)))
    return _with_look(init, script), segments


def _sounds(script, cuts):
    init, coded = _coded(f"-map 1:a -c:a {script.sound}", int(script.duration_s) + 1, 0)
    times = [_ticks(sample.pts_s) for sample in coded]
    frames = [
        Frame(start, start, end - start, True, bytes(sample.data))
        for sample, (start, end) in zip(coded, itertools.pairwise(times), strict=False)
        if start < _ticks(script.duration_s - 0.002)
    ]
    bounds = itertools.pairwise([*cuts, _ticks(script.duration_s)])
    segments = ([frame for frame in frames if a <= frame.pts < b] for a, b in bounds)
    return init, [frames for frames in segments if frames]


@functools.cache
def _coded(options, duration_s, first_frame):
    clip = encode(f"{options} {_FRAGMENTED}".split(), duration_s, first_frame) / "clip.mp4"
    data = clip.read_bytes()
    init = data[: require(data, "moov").end]
    timescale_at = require(init, "moov/trak/mdia/mdhd").body + 12
    return _patched(init, timescale_at, ">I", TIMESCALE), mp4.read_samples(init, data, 0.0)


def _with_look(init, script):
    a, b, c, d = (value << 16 for value in script.matrix)
    init = _patched(init, require(init, "moov/trak/tkhd").body + 40, ">5i", a, b, 0, c, d)
    if script.pixel_shape:
        init = _patched(init, init.index(b"pasp") + 4, ">II", *script.pixel_shape)
    return init


def _muxed(picture, sound):
    """One initialization segment, with the sound as track 2."""
    sound = _patched(sound, require(sound, "moov/trak/tkhd").body + 12, ">I", 2)
    trak, moov = require(sound, "moov/trak"), require(picture, "moov")
    return picture[: moov.start] + box("moov", picture[moov.body :], sound[trak.start : trak.end])


def _patched(data, at, layout, *values):
    return data[:at] + struct.pack(layout, *values) + data[at + struct.calcsize(layout) :]


def _present(segments, missing):
    return (frame for n, frames in enumerate(segments) if n not in missing for frame in frames)


def _ticks(time_s):
    return round(time_s * TIMESCALE)
