"""The numbered pattern in HLS, in transport streams as broadcasters make them.

Each lasts SECONDS, in two segments. A segment is two runs of the encoder, end to end, so that
anything can change inside it.
"""

import random
import shutil
from typing import NamedTuple

from cmvsd.media.containers.streams.packets import PACKET_BYTES, crc
from tests.playback.pattern import FPS, MANIFEST, encode
from tests.playback.playlists import SECONDS

H264 = "-map 0:v -s 128x72 -c:v libx264 -preset veryfast -bf 3"
MPEG2 = "-map 0:v -s 128x72 -c:v mpeg2video -q:v 2 -bf 2"
AAC, AC3 = "-map 1:a -c:a aac", "-map 1:a -c:a ac3"
SURROUND = "-af pan=5.1(side)|FL=c0|FR=c0|FC=c0"  # for which FFmpeg's AAC has no number
BOTH = f"{H264} {AAC}"
PROGRAM_MAP_PID, PICTURE_PID, SOUND_PID = 0x1000, 0x100, 0x101
_TWO_SOUNDS = f"{H264} -map 1:a {AAC} -filter:a:0 volume=0"  # of which the first is silent


class Broadcast(NamedTuple):
    """What FFmpeg is to put into each second, and what must come of it."""

    seconds: tuple[str, ...] = (BOTH,) * SECONDS
    alter: object = bytes  # is given each segment's bytes, and returns those to serve
    language: str | None = None
    pictures: range = range(SECONDS * FPS)
    sound: range = range(SECONDS)  # the seconds that have some
    warnings: frozenset[str] = frozenset()


def throughout(options, **results):
    return Broadcast((options,) * SECONDS, **results)


def changing(first, second, **results):
    """It changes inside the first segment, and changes back inside the second."""
    return Broadcast((first, second, second, first), **results)


def second_of(options, second=0):
    words = f"{options} -output_ts_offset {10 + second} v.ts".split()
    return (encode(words, 1, second * FPS) / "v.ts").read_bytes()


def packets_of(data):
    return [data[at : at + PACKET_BYTES] for at in range(0, len(data), PACKET_BYTES)]


def pid_of(packet):
    return int.from_bytes(packet[1:3]) & 0x1FFF


def with_entry(pid, stream_type, descriptors=b""):
    """Returns a function that rewrites what FFmpeg's program maps say of one PID."""

    def rewrite(packet):
        section = packet[5 : 4 + packet[7]]  # without its CRC
        at = section.index((0xE000 | pid).to_bytes(2), 12)
        entry = bytes([stream_type, *section[at : at + 3], len(descriptors)]) + descriptors
        section = section[: at - 1] + entry + section[at + 4 + section[at + 3] :]
        section = section[:2] + bytes([len(section) + 1]) + section[3:]
        return (packet[:5] + section + crc(section)).ljust(PACKET_BYTES, b"\xff")

    return lambda data: b"".join(
        rewrite(packet) if pid_of(packet) == PROGRAM_MAP_PID else packet
        for packet in packets_of(data)
    )


def _junk_first(data):
    return random.Random(1).randbytes(20_000) + data


def _out_of_sync(data):
    """Half of a table's packet is lost, and later there are stray bytes between two packets."""
    packets = packets_of(data)
    last_map = max(n for n, packet in enumerate(packets) if pid_of(packet) == PROGRAM_MAP_PID)
    packets[last_map] = packets[last_map][:20]
    packets.insert(len(packets) // 3, b"stray" * 50)
    return b"".join(packets)


_SILENT = {"sound": range(0), "warnings": frozenset({"sound-unplayable"})}
BROADCASTS = {
    "junk-first": Broadcast(alter=_junk_first),
    "out-of-sync": Broadcast(alter=_out_of_sync),
    "gains-sound": Broadcast((H264, BOTH, BOTH, BOTH), sound=range(1, SECONDS)),
    "gains-picture": Broadcast((AAC, BOTH, BOTH, BOTH), pictures=range(FPS, SECONDS * FPS)),
    "gains-picture-later": Broadcast((AAC, AAC, AAC, BOTH), pictures=range(3 * FPS, SECONDS * FPS)),
    "other-pids": changing(BOTH, f"{BOTH} -mpegts_start_pid 900 -mpegts_pmt_start_pid 800"),
    "languages": throughout(
        f"{_TWO_SOUNDS} -metadata:s:a:0 language=rus -metadata:s:a:1 language=ger", language="de"
    ),
    "description-first": throughout(
        f"{_TWO_SOUNDS} -metadata:s:a language=eng -disposition:a:0 visual_impaired"
    ),
    "unplayable-sound-first": throughout(_TWO_SOUNDS, alter=with_entry(SOUND_PID, 0x2D)),
    "ac3-channels-change": changing(f"{H264} {AC3} {SURROUND}", f"{H264} {AC3} -ac 2"),
    "aac-channels-change": changing(f"{BOTH} -ac 2", f"{BOTH} -ac 6"),
    "rate-changes": changing(BOTH, f"{BOTH} -ar 24000"),
    "codec-changes": changing(BOTH, f"{H264} {AC3}"),
    "aac-listed-channels": throughout(f"{BOTH} {SURROUND}"),
    "latm": throughout(f"{BOTH} -mpegts_flags latm"),
    "opus": throughout(f"{H264} -map 1:a -c:a libopus"),
    "dts": throughout(f"{H264} -map 1:a -c:a dca -strict -2 -ac 2"),
    "mpeg2": throughout(f"{MPEG2} -map 1:a -c:a mp2"),
    "mpeg4": throughout(f"-map 0:v -s 128x72 -c:v mpeg4 -q:v 2 {AAC}"),
    "unplayable-sound": Broadcast(alter=with_entry(SOUND_PID, 0x2D), **_SILENT),
    "unplayable-picture": Broadcast(
        alter=with_entry(PICTURE_PID, 0x33),
        pictures=range(0),
        warnings=frozenset({"picture-unplayable"}),
    ),
}
# Only VLC can tell that this sound is not the DTS that it is said to be.
MISLABELLED = Broadcast(alter=with_entry(SOUND_PID, 0x8A), **_SILENT)


def packaged(broadcast, folder):
    folder.mkdir()
    seconds = [second_of(options, second) for second, options in enumerate(broadcast.seconds)]
    lines = ["#EXTM3U"]
    for first in range(0, SECONDS, 2):
        (folder / f"{first}.ts").write_bytes(broadcast.alter(b"".join(seconds[first : first + 2])))
        lines += ["#EXTINF:2,", f"{first}.ts"]
    (folder / MANIFEST).write_text("\n".join([*lines, "#EXT-X-ENDLIST"]))
    return folder


def in_one_run(options, folder):
    """As FFmpeg itself packages it, in segments of a second."""
    packaging = f"-g {FPS} -f hls -hls_time 1 -hls_playlist_type vod v.m3u8"
    shutil.copytree(encode(f"{options} {packaging}".split(), SECONDS), folder)
    (folder / "v.m3u8").rename(folder / MANIFEST)
    return folder
