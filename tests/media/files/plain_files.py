"""The numbered pattern in plain files of each layout."""

import struct

from cmvsd.media.containers import boxes
from cmvsd.media.files.sample_table import SampleTable
from tests.playback.pattern import FPS, encode

SECONDS = 7
_KEYS = f"-g {FPS} -keyint_min {FPS} -sc_threshold 0"
_H264 = f"-s 128x72 -c:v libx264 -preset veryfast -bf 3 {_KEYS} -c:a aac"
_FRAGMENTS = f"{_H264} -movflags frag_keyframe"
_VP8 = f"-s 128x72 -c:v libvpx -deadline realtime -cpu-used 8 -b:v 200k {_KEYS} -c:a libopus"
LAYOUTS = {
    "index-first.mp4": f"{_H264} -movflags faststart",
    "index-last.mp4": _H264,
    "long-chunks.mp4": f"{_H264} -chunk_duration 1700000",
    "quicktime.mov": _H264,
    "mfra.mp4": f"{_FRAGMENTS}+empty_moov",
    "frames-then-fragments.mp4": _FRAGMENTS,
    "sidx.mp4": f"{_FRAGMENTS}+dash+global_sidx+skip_trailer",
    "sidx-for-each.mp4": f"{_FRAGMENTS}+dash",
    "no-index.mp4": f"{_FRAGMENTS}+empty_moov+skip_trailer",
    "separate-fragments.mp4": f"{_FRAGMENTS}+empty_moov+separate_moof+default_base_moof",
    "cues-last.webm": _VP8,
    "cues-first.webm": f"{_VP8} -reserve_index_space 2000",
}
APART = "tracks-apart.mp4"


def plain_file(name, options=None, seconds=SECONDS):
    """The path of one in the cache."""
    if name == APART:
        path = plain_file("index-first.mp4").with_name(APART)
        if not path.exists():
            scratch = path.with_suffix(f".{id(path)}")
            scratch.write_bytes(_apart(plain_file("index-first.mp4").read_bytes()))
            scratch.rename(path)
        return path
    return encode([*(options or LAYOUTS[name]).split(), name], seconds) / name


def _apart(data):
    """All the sound, then a megabyte of nothing, then all the picture."""
    moov, mdat = boxes.require(data, "moov"), boxes.require(data, "mdat")
    result = bytearray(data[: mdat.body])
    for trak in reversed(list(boxes.find_all(data, moov, b"trak"))):
        stbl = boxes.require(data, "mdia/minf/stbl", trak)
        table, entries = SampleTable(data, stbl), boxes.require(data, "stco", stbl).body + 8
        for number, chunk in enumerate(table.chunks(range(len(table)))):
            struct.pack_into(">I", result, entries + 4 * number, len(result))
            result += data[chunk.offset : chunk.offset + chunk.size_bytes]
        result += bytes(10**6)
    struct.pack_into(">I", result, mdat.start, len(result) - mdat.start)
    return bytes(result)
