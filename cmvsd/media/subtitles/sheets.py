"""From the bytes of a file or a segment to its cues. The format is told by the content."""

import math
from collections.abc import Iterator

from cmvsd.media.charsets import code_pages_of, declared_code_page, decode_any_text
from cmvsd.media.containers import boxes, mp4
from cmvsd.media.containers.samples import Sample
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import SubtitlePiece
from cmvsd.media.sniff import is_mp4
from cmvsd.media.subtitles.cues import Cue, Sheet, check_count
from cmvsd.media.subtitles.ttml import parse_ttml
from cmvsd.media.subtitles.webvtt import cue_text, parse_webvtt
from cmvsd.text import decode_text

_HANDLERS = (b"text", b"subt", b"sbtl")


def read_sheet(piece: SubtitlePiece, init: bytes, data: bytes) -> Sheet:
    """Raises MediaError, whose message calls the subtitles "they"."""
    timestamp_s, unreadable = 0.0, 0
    if not data:
        cues = []
    elif is_mp4(data):
        cues = _from_mp4(init, data)
    elif (text := _text(data, piece.language)).lstrip().startswith("<"):
        cues = parse_ttml(text)
    else:
        header = decode_text(init, errors="replace") + "\n\n"  # HLS may keep it apart
        cues, timestamp_s, unreadable = parse_webvtt(header + text)
    by_timestamps = piece.time_offset_s is None
    shift_s = timestamp_s if piece.time_offset_s is None else -piece.time_offset_s
    moved = (_ended(cue.moved(shift_s), piece) for cue in cues)
    return Sheet(tuple(moved), piece.period, by_timestamps, unreadable)


def _text(data: bytes, language: str) -> str:
    """Editors that declare ISO 8859-1 write Windows-1252, which is the default."""
    declared = declared_code_page(data)
    if declared and declared.lower() != "iso-8859-1":
        return decode_any_text(data, [declared])
    return decode_any_text(data, code_pages_of(language))


def _ended(cue: Cue, piece: SubtitlePiece) -> Cue:
    """One with no end of its own ends with its piece."""
    if cue.end_s < math.inf:
        return cue
    if piece.time_offset_s is None:
        return cue._replace(end_s=cue.start_s + piece.listed.end_s - piece.listed.start_s)
    return Cue(max(cue.start_s, piece.listed.start_s), piece.listed.end_s, cue.text)


def _from_mp4(init: bytes, data: bytes) -> list[Cue]:
    """ISO/IEC 14496-30: WebVTT takes its sample's times, and TTML's own are cut to them."""
    cues: list[Cue] = []
    try:
        samples = mp4.read_samples(init, data, 0.0, _HANDLERS)
    except MediaError as error:
        raise MediaError(str(error).partition(". ")[0] + ".") from None  # its remedy is a video's
    if not samples and boxes.find(data, "moof") is None:
        raise MediaError("Their MP4 file has no fragments.")
    check_count(len(samples) // 2)  # the gaps between cues are samples too
    for sample in samples:
        cues += _from_sample(sample)
        check_count(len(cues))
    return cues


def _from_sample(sample: Sample) -> Iterator[Cue]:
    data = bytes(sample.data)
    if data[4:7] == b"vtt":
        for box in boxes.iter_boxes(data):
            if box.kind == b"vttc" and (payload := boxes.find(data, "payl", box)):
                source = decode_text(data[payload.body : payload.end], errors="replace")
                if text := cue_text(source):
                    yield Cue(sample.pts_s, sample.end_s, text)
    elif data:
        document = data.partition(b"\x89PNG")[0]  # images follow the XML that names them
        for cue in parse_ttml(_text(document, "")):
            start_s, end_s = max(cue.start_s, sample.pts_s), min(cue.end_s, sample.end_s)
            if start_s < end_s:
                yield Cue(start_s, end_s, cue.text)
