"""What each elementary stream of a program holds, and which picture and sound are played.

Stream types are those of ISO/IEC 13818-1, table 2-34, and the private ones that broadcasters use.
"""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from cmvsd.media import languages
from cmvsd.media.codecs import Codec
from cmvsd.media.containers.samples import Format, unplayable
from cmvsd.media.containers.streams.tables import Entry
from cmvsd.media.tracks.menu import Menu


class Support(IntEnum):
    READ = 0  # cmvsd takes it apart into frames
    PASSED = 1  # its PES packets go to VLC as they are
    NONE = 2  # VLC 3 cannot play it either


class _Kind(NamedTuple):
    name: str
    video: bool
    support: Support


class Elementary(NamedTuple):
    pid: int
    name: str  # of its codec
    support: Support
    format: Format  # of a sound that is read, the one in which it would pass through
    language: str = ""
    side: bool = False  # it is audio description, a commentary or the like


_MPEG2_VIDEO, _H264, _HEVC, _PRIVATE = 0x02, 0x1B, 0x24, 0x06
_MPEG_AUDIO, _ADTS, _LATM, _AC3, _EAC3, _DTS = 0x03, 0x0F, 0x11, 0x81, 0x87, 0x8A
_PCM = 0x80  # on American cable, it is MPEG-2 video
_READ_PICTURES = {_H264: Codec.H264, _HEVC: Codec.HEVC}
_BY_STREAM_TYPE = {
    0x01: _Kind("MPEG-1 video", True, Support.PASSED),
    _MPEG2_VIDEO: _Kind("MPEG-2 video", True, Support.PASSED),
    _MPEG_AUDIO: _Kind("MPEG audio", False, Support.READ),
    0x04: _Kind("MPEG audio", False, Support.READ),
    _ADTS: _Kind("AAC", False, Support.READ),
    0x10: _Kind("MPEG-4 Visual", True, Support.PASSED),
    _LATM: _Kind("AAC in LATM", False, Support.PASSED),
    _H264: _Kind("H.264", True, Support.READ),
    _HEVC: _Kind("HEVC", True, Support.READ),
    0x2D: _Kind("MPEG-H audio", False, Support.NONE),
    0x33: _Kind("VVC", True, Support.NONE),
    0x42: _Kind("AVS", True, Support.PASSED),
    _PCM: _Kind("PCM", False, Support.NONE),
    _AC3: _Kind("AC-3", False, Support.READ),
    0x83: _Kind("TrueHD", False, Support.NONE),
    _EAC3: _Kind("E-AC-3", False, Support.READ),
    _DTS: _Kind("DTS", False, Support.PASSED),
}
_BY_REGISTRATION = {
    b"AC-3": _BY_STREAM_TYPE[_AC3],
    b"EAC3": _BY_STREAM_TYPE[_EAC3],
    b"AC-4": _Kind("AC-4", False, Support.NONE),
    b"AV01": _Kind("AV1", True, Support.NONE),
    b"BSSD": _Kind("AES3 audio", False, Support.PASSED),
    b"Opus": _Kind("Opus", False, Support.PASSED),
    b"VC-1": _Kind("VC-1", True, Support.PASSED),
    b"drac": _Kind("Dirac", True, Support.PASSED),
    **dict.fromkeys((b"DTS1", b"DTS2", b"DTS3"), _BY_STREAM_TYPE[_DTS]),
}
_OTHER_DTS_TYPES = (0x82, 0x85, 0x86)  # Blu-ray's, which FFmpeg also writes
_MAX_CONFIG_BYTES = 100  # with one more descriptor, two still fit in a program map
_SAMPLE_AES_TYPES = (0xC1, 0xC2, 0xCF, 0xDB)

# Descriptors: ISO/IEC 13818-1, 2.6; ETSI EN 300 468, 6.2 and 6.4; and ATSC A/52, annex A.
_REGISTRATION, _LANGUAGE, _EXTENSION, _ATSC_AC3 = 0x05, 0x0A, 0x7F, 0x81
_DVB_AC3, _DVB_EAC3, _DVB_DTS = 0x6A, 0x7A, 0x7B
_BY_DESCRIPTOR = {_DVB_AC3: _AC3, _DVB_EAC3: _EAC3, _DVB_DTS: _DTS}
_SUPPLEMENTARY_AUDIO = b"\x06"  # an extension
_SIDE_AUDIO_TYPES = (b"\x01", b"\x02", b"\x03")  # clean effects, hearing and visually impaired
_DESCRIPTION_LANGUAGES = ("qad", "nar")  # French and British broadcasters' codes for it

# The two kinds of stream that a PES packet's header can name (ISO/IEC 13818-1, table 2-22).
_VIDEO_IDS, _AUDIO_IDS = range(0xE0, 0xF0), range(0xC0, 0xE0)


def present(entries: Iterable[Entry], openings: Mapping[int, bytes]) -> list[Elementary]:
    """Returns the pictures and sounds that carry packets. Raises MediaError."""
    described = (_describe(each, openings[each.pid]) for each in entries if each.pid in openings)
    return [stream for stream in described if stream]


def choose(
    entries: Iterable[Entry], openings: Mapping[int, bytes], language: str | None
) -> tuple[Elementary | None, Elementary | None]:
    """Returns the picture and the sound. Either is unsupported only if all of its kind are.

    `openings` has the start of a PES packet for each PID that carries any. Raises MediaError.
    """
    streams = present(entries, openings)
    pictures = [stream for stream in streams if stream.format.video]
    sounds = [stream for stream in streams if not stream.format.video]
    picture = min(pictures, key=lambda picture: picture.support, default=None)
    return picture, _choose_sound(sounds, language)


def sound_menu(sounds: Sequence[Elementary], language: str | None) -> Menu:
    """Returns the languages of those that can be played, and the one that `choose` would pick."""
    playable = [sound for sound in sounds if sound.support is not Support.NONE]
    chosen = _choose_sound(playable, language)
    return Menu.of((), (sound.language for sound in playable), chosen.language if chosen else None)


def _choose_sound(sounds: Sequence[Elementary], language: str | None) -> Elementary | None:
    def merit(sound: Elementary) -> tuple[int, ...]:
        distance = languages.distance(language, sound.language) if language else 0
        asked_for = language in _DESCRIPTION_LANGUAGES and language == sound.language
        unwanted = sound.side and not asked_for
        return sound.support is Support.NONE, unwanted, distance, sound.support

    return min(sounds, key=merit, default=None)


def guess_entries(openings: Mapping[int, bytes]) -> tuple[Entry, ...]:
    """A range of a file may lack the tables, so this goes by how its PES packets begin."""
    entries = []
    for pid, opening in openings.items():
        first_unit = opening[9 + opening[8] :].lstrip(b"\0")
        if opening[3] in _AUDIO_IDS:
            entries.append(Entry(_MPEG_AUDIO, pid))  # whose frames say what they are
        elif opening[3] not in _VIDEO_IDS:
            continue
        elif first_unit.startswith((b"\1\x46\1", b"\1\x40\1")):  # a delimiter or a VPS
            entries.append(Entry(_HEVC, pid))
        elif first_unit.startswith((b"\1\xb3", b"\1\0")):  # a sequence's or a picture's header
            entries.append(Entry(_MPEG2_VIDEO, pid))
        else:
            entries.append(Entry(_H264, pid))
    return tuple(entries)


def _describe(entry: Entry, opening: bytes) -> Elementary | None:
    """Returns None for teletext, subtitles and other data."""
    if entry.stream_type in _SAMPLE_AES_TYPES:
        raise unplayable("it is encrypted (DRM, with SAMPLE-AES)")
    if entry.stream_type in _OTHER_DTS_TYPES:
        entry = entry._replace(stream_type=_DTS)
    elif entry.stream_type == _PCM and opening[3] in _VIDEO_IDS:
        entry = entry._replace(stream_type=_MPEG2_VIDEO)
    if (kind := _kind(entry, opening[3])) is None:
        return None
    if codec := _READ_PICTURES.get(entry.stream_type):
        return Elementary(entry.pid, kind.name, kind.support, Format(codec))
    language = dict(entry.descriptors).get(_LANGUAGE, b"")[:3].decode("latin-1").lower()
    side = language in _DESCRIPTION_LANGUAGES or any(_marks_side(*d) for d in entry.descriptors)
    form = _passed_format(entry, kind.video)
    return Elementary(entry.pid, kind.name, kind.support, form, language, side)


def _kind(entry: Entry, stream_id: int) -> _Kind | None:
    if entry.stream_type in _BY_STREAM_TYPE:
        return _BY_STREAM_TYPE[entry.stream_type]
    for tag, body in entry.descriptors:
        if tag == _REGISTRATION and body[:4] in _BY_REGISTRATION:
            return _BY_REGISTRATION[body[:4]]
        if tag in _BY_DESCRIPTOR and entry.stream_type == _PRIVATE:
            return _BY_STREAM_TYPE[_BY_DESCRIPTOR[tag]]
    if stream_id in _VIDEO_IDS or stream_id in _AUDIO_IDS:
        name = f"an unknown codec (stream type {entry.stream_type:#04x})"
        return _Kind(name, stream_id in _VIDEO_IDS, Support.NONE)
    return None


def _marks_side(tag: int, body: bytes) -> bool:
    """Tells whether a descriptor says that a sound is not the programme's ordinary one."""
    if tag == _LANGUAGE:
        return body[3:4] in _SIDE_AUDIO_TYPES
    if tag == _EXTENSION and body.startswith(_SUPPLEMENTARY_AUDIO) and len(body) > 1:
        return body[1] >> 2 & 31 != 0  # editorial_classification
    if tag in (_DVB_AC3, _DVB_EAC3) and len(body) > 1 and body[0] & 0x80:
        return body[1] >> 3 & 7 != 0  # the service type, in component_type
    if tag == _ATSC_AC3 and len(body) > 2:
        return body[2] >> 5 != 0  # bsmod
    return False


def _passed_format(entry: Entry, video: bool) -> Format:
    """Keeps the stream type, and the descriptors by which VLC knows the codec."""
    # AAC that is not in ADTS, as its type says, is in LATM.
    config = bytes([_LATM if entry.stream_type == _ADTS else entry.stream_type])
    for tag, body in entry.descriptors:
        if tag in (_REGISTRATION, _EXTENSION, *_BY_DESCRIPTOR) and len(config) < _MAX_CONFIG_BYTES:
            config += bytes([tag, len(body)]) + body
    return Format(Codec.PASSED_VIDEO if video else Codec.PASSED_SOUND, config)
