"""The numbered pattern in files that only VLC reads, and in files with edit lists."""

import struct
import subprocess

from cmvsd.media.containers import boxes
from tests.media.files.plain_files import plain_file
from tests.playback.pattern import FPS

_KEYS = f"-g {FPS} -keyint_min {FPS} -sc_threshold 0"
H264 = f"-s 128x72 -c:v libx264 -preset veryfast -bf 3 {_KEYS}"
_VP8 = f"-s 128x72 -c:v libvpx -deadline realtime -cpu-used 8 -b:v 200k {_KEYS} -c:a libopus"
_FRAGMENTS = "-movflags empty_moov+skip_trailer -frag_duration 30000"
FILMS = {
    "film.mkv": f"{H264} -c:a aac",
    "no-cues.webm": f"{_VP8} -live 1",
    "pcm.mov": f"{H264} -c:a pcm_s16le",
    "fragments.mp4": f"{H264} -c:a aac {_FRAGMENTS}",
    "film.ts": f"{H264} -c:a aac",
    "film.avi": f"-s 128x72 -c:v mpeg4 -q:v 2 {_KEYS} -c:a libmp3lame",
    "film.flv": f"{H264} -c:a aac",
    "film.mpg": f"-s 128x72 -c:v mpeg2video -q:v 2 -g {FPS} -c:a mp2",
}
SOUNDS = {
    "talk.mp3": "-vn -c:a libmp3lame -b:a 32k",
    "talk.ogg": "-vn -c:a libvorbis",
    "talk.opus": "-vn -c:a libopus",
    "talk.flac": "-vn",
    "talk.wav": "-vn",
    "talk.aac": "-vn -c:a aac",
}


def raw_file(name, seconds=7):
    return plain_file(name, (FILMS | SOUNDS)[name], seconds)


def bilingual_film(folder, name="two.mkv", subtitle_codec="srt"):
    """Its English sound beeps and its German one is silent. It has one long French subtitle."""
    (folder / "fr.srt").write_text("1\n00:00:00,100 --> 00:00:06,900\nBonjour tout le monde\n")
    words = "-map 0:v -map 0:a -map 0:a -map 1 -c:v copy -c:a aac -filter:a:1 volume=0"
    words += " -metadata:s:a:0 language=eng -metadata:s:a:1 language=ger"
    words += f" -metadata:s:s:0 language=fre -c:s {subtitle_codec}"
    inputs = ["-i", raw_file("film.mkv"), "-i", folder / "fr.srt"]
    subprocess.run(["ffmpeg", "-v", "error", *inputs, *words.split(), folder / name], check=True)
    return folder / name


def with_edits(data, stretches_s):
    """Returns an MP4 whose index is last, with edit lists that keep only these stretches."""
    moov = boxes.require(data, "moov")
    (movie_scale,) = boxes.fields(data, boxes.require(data, "mvhd", moov), "I", 12)

    def edited(trak):
        (scale,) = boxes.fields(data, boxes.require(data, "mdia/mdhd", trak), "I", 12)
        (delay,) = boxes.fields(data, boxes.require(data, "edts/elst", trak), "i", 12)
        entries = (
            struct.pack(">IiI", round((b - a) * movie_scale), delay + round(a * scale), 1 << 16)
            for a, b in stretches_s
        )
        edts = boxes.pack(
            b"edts", boxes.pack(b"elst", struct.pack(">4xI", len(stretches_s)), *entries)
        )
        inside = boxes.children(data, trak)
        return boxes.pack(b"trak", *(edts if b.kind == b"edts" else _copy(data, b) for b in inside))

    inside = boxes.children(data, moov)
    rebuilt = (edited(box) if box.kind == b"trak" else _copy(data, box) for box in inside)
    return data[: moov.start] + boxes.pack(b"moov", *rebuilt)


def _copy(data, box):
    return data[box.start : box.end]
