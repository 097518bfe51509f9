"""WebVTT, and SubRip, which differs from it only in what a lenient reader passes over."""

import html
import re
from typing import NamedTuple

from cmvsd.media.errors import MediaError
from cmvsd.media.subtitles.cues import MAX_SOURCE_LENGTH, Cue, check_count, plain

_MPEG_TS_HZ = 90_000

_TIME = r"(?:([0-9]{1,9}):)?([0-9]{1,3}):([0-9]{1,2})(?:[.,]([0-9]{1,9}))?"
_TIMING = re.compile(rf"\s*+{_TIME}\s*+-->\s*+{_TIME}(?!\S)")
_LOCAL = re.compile(rf"LOCAL\s*+:\s*+{_TIME}")
_MPEG_TS = re.compile(r"MPEGTS\s*+:\s*+(-?[0-9]{1,20})")
_RUBY_TEXT = re.compile(r"<rt\b[^<>]*+>[^<]*+")  # belongs above the line, and would garble it
_BREAK = re.compile(r"<br\s*+/?>", re.IGNORECASE)
_MARKUP = re.compile(r"</?[A-Za-z][^<>]*+>|<[0-9:.]++>|\{\\an[1-9]\}")


class WebVtt(NamedTuple):
    cues: list[Cue]
    timestamp_s: float  # of the picture at cue time 0, in HLS (RFC 8216, 3.5)
    unreadable: int


def parse_webvtt(text: str) -> WebVtt:
    """`text` has "\\n" line ends. Where cues are placed and how they are styled is not read."""
    blocks: list[tuple[re.Match[str], list[str]]] = []
    payload: list[str] | None = None
    timestamp_s, unreadable, in_comment = 0.0, 0, False
    for line in text.split("\n"):
        if not line:
            payload, in_comment = None, False
        elif "-->" in line and (timing := _TIMING.match(line)):
            if payload and payload[-1].strip().isdecimal():  # the next cue's number
                payload.pop()
            blocks.append((timing, payload := []))
            check_count(len(blocks))
        elif payload is not None:
            payload.append(line)
        elif line.startswith("X-TIMESTAMP-MAP") and not blocks:
            timestamp_s = _timestamp_s(line)
        else:
            in_comment = in_comment or line.startswith("NOTE")
            unreadable += "-->" in line and not in_comment
    cues = []
    for timing, lines in blocks:
        start_s, end_s = _seconds(*timing.groups()[:4]), _seconds(*timing.groups()[4:])
        unreadable += end_s < start_s
        if end_s > start_s and (words := cue_text("\n".join(lines))):
            cues.append(Cue(start_s, end_s, words))
    return WebVtt(cues, timestamp_s, unreadable)


def cue_text(source: str) -> str:
    """Tags go before entities are read, so that "&lt;b&gt;" stays on the screen."""
    source = _BREAK.sub("\n", _RUBY_TEXT.sub("", source[:MAX_SOURCE_LENGTH]))
    return plain(html.unescape(_MARKUP.sub("", source)))


def _timestamp_s(line: str) -> float:
    local, ticks = _LOCAL.search(line), _MPEG_TS.search(line)
    if not (local and ticks):
        raise MediaError("Their X-TIMESTAMP-MAP is malformed, so their times are unknown.")
    return int(ticks[1]) / _MPEG_TS_HZ - _seconds(*local.groups())


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    return int(hours or 0) * 3600 + int(minutes) * 60 + float(f"{seconds}.{fraction or 0}")
