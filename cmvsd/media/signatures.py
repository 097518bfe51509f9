"""The containers that VLC may be given as they are, each known by its first bytes.

VLC is never left to choose a demuxer, since some of them open the addresses that a file names:
those for playlists and manifests do. None of the demuxers in this table does.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

SEARCHED_BYTES = 16 * 2**10  # for the first packet of a broadcast that was joined midway
ID3_HEADER_BYTES = 10

_MIN_SYNC_WORDS = 8  # chance puts each in those bytes 0.25 times


@dataclass(frozen=True, slots=True)
class Container:
    name: str
    demuxer: str = ""  # VLC's own, if it has one
    avformat: str = ""  # FFmpeg's, which VLC can use too
    broadcast: bool = False  # an endless stream may come in it
    by_offset: bool = False  # it has no index, and a place in it is found by its bitrate
    pictures: bool = True  # it usually holds some


MP4 = Container("MP4", "mp4", "mov")
MATROSKA = Container("Matroska", "mkv", "matroska")
TS = Container("MPEG-TS", "ts", "mpegts", broadcast=True)
_MPEG_AUDIO = Container("MP3", "mp3", "mp3", broadcast=True, by_offset=True, pictures=False)
_AAC = Container("AAC", "aac", "aac", broadcast=True, by_offset=True, pictures=False)
_AC3 = Container("AC-3", "ac3", "ac3", broadcast=True, by_offset=True, pictures=False)

_MP4_BOXES = b"ftyp styp moov moof mdat sidx ssix emsg prft free skip uuid meta mfra pdin wide"
_OPENINGS = {
    rb"[\0-\x08]...(?:%s)" % _MP4_BOXES.replace(b" ", b"|"): MP4,  # no text begins with such a byte
    rb"\x1a\x45\xdf\xa3": MATROSKA,
    rb"G.{187}G.{187}G": TS,
    rb"OggS": Container("Ogg", "ogg", "ogg", broadcast=True, pictures=False),
    rb"fLaC": Container("FLAC", "flac", "flac", pictures=False),
    rb"RIFF....AVI": Container("AVI", avformat="avi"),
    rb"(?:RIFF|RF64)....WAVE": Container("WAV", "wav", "wav", pictures=False),
    rb"FORM....AIF[FC]": Container("AIFF", avformat="aiff", pictures=False),
    rb"FLV\x01": Container("FLV", avformat="flv", broadcast=True),
    rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11": Container("Windows Media", "asf", "asf"),
    rb"\0\0\x01\xba": Container("MPEG-PS", "ps", "mpeg", broadcast=True),
    rb"\0\0\x01\xb3": Container("MPEG video", avformat="mpegvideo"),
    rb"\0?\0\0\x01[\x09\x27\x67]": Container("H.264", avformat="h264"),
    rb"\0?\0\0\x01[\x40\x46]\x01": Container("HEVC", avformat="hevc"),
    rb"\x7f\xfe\x80\x01": Container("DTS", avformat="dts", pictures=False),
    rb"\x06\x0e\x2b\x34\x02\x05\x01\x01": Container("MXF", avformat="mxf"),
    rb"\x1f\x07\0[\x3f\xbf]": Container("DV", avformat="dv"),
    rb"\.RMF": Container("RealMedia", avformat="rm"),
    rb"\.snd": Container("Sun audio", avformat="au", pictures=False),
    rb"caff": Container("Core Audio", avformat="caf", pictures=False),
    rb"riff\x2e\x91": Container("Wave64", avformat="w64", pictures=False),
    rb"wvpk": Container("WavPack", avformat="wv", pictures=False),
    rb"MAC ": Container("Monkey's Audio", avformat="ape", pictures=False),
    rb"TTA1": Container("True Audio", avformat="tta", pictures=False),
    rb"MPCK": Container("Musepack", avformat="mpc8", pictures=False),
    rb"#!AMR": Container("AMR", avformat="amr", pictures=False),
    rb"DKIF": Container("IVF", avformat="ivf"),
    rb"YUV4MPEG2 ": Container("Y4M", avformat="yuv4mpegpipe"),
    rb"nut/multimedia container": Container("NUT", avformat="nut"),
    rb"\xb7\xd8\x00\x20\x37\x49\xda\x11": Container("Windows TV", avformat="wtv"),
}
_OPENING = re.compile(b"|".join(b"(%s)" % pattern for pattern in _OPENINGS), re.DOTALL)
_CONTAINERS = tuple(_OPENINGS.values())
# Packets of 188 bytes (ISO/IEC 13818-1, 2.4.3), or with a timestamp or a checksum after each.
_TS_PACKETS = re.compile(rb"G(?:(?:.{187}G){4}|(?:.{191}G){4}|(?:.{203}G){4})", re.DOTALL)
# The first two bytes of a frame: layers II and III (ISO/IEC 11172-3, 2.4.1.3), ADTS
# (ISO/IEC 13818-7, 6.2) and AC-3 (ATSC A/52, 5.3.1). Layer I's would be UTF-16's mark.
_SYNC_WORDS = {
    **{
        bytes([0xFF, second]): _MPEG_AUDIO for second in b"\xe2\xe3\xf2\xf3\xf4\xf5\xfa\xfb\xfc\xfd"
    },
    **{bytes([0xFF, second]): _AAC for second in b"\xf0\xf1\xf8\xf9"},
    b"\x0b\x77": _AC3,
}


class Found(NamedTuple):
    container: Container
    offset: int  # at which it begins


def opening_container(head: bytes) -> Container | None:
    """Returns the container whose signature is at the very start."""
    opening = _OPENING.match(head)
    if opening and opening.lastindex:
        return _CONTAINERS[opening.lastindex - 1]
    return _SYNC_WORDS.get(head[:2])


def find_container(head: bytes) -> Found | None:
    """Also finds a broadcast that begins in the middle of a packet or a frame."""
    if container := opening_container(head):
        return Found(container, 0)
    head = head[:SEARCHED_BYTES]
    if packets := _TS_PACKETS.search(head):
        return Found(TS, packets.start())
    word = max(_SYNC_WORDS, key=head.count)
    if head.count(word) >= _MIN_SYNC_WORDS:
        return Found(_SYNC_WORDS[word], head.index(word))
    return None


def id3_bytes(head: bytes) -> int:
    """Returns the size of the ID3v2 tag with which `head` begins, or 0 (ID3v2.4, 3.1 and 3.4)."""
    if not head.startswith(b"ID3") or len(head) < ID3_HEADER_BYTES:
        return 0
    size_bytes = 0
    for seven_bits in head[6:10]:
        size_bytes = size_bytes << 7 | seven_bits & 0x7F
    has_footer = bool(head[5] & 0x10)
    return size_bytes + ID3_HEADER_BYTES * (1 + has_footer)
