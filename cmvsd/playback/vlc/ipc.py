"""What the daemon and its VLC child say to each other over a private socket pair.

Orders are pickled. The child handles media from outside, so its reports are plain lines of JSON.
"""

import json
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any, Literal

from cmvsd.media.presentation import LoadedSegment
from cmvsd.media.subtitles.cues import Subtitling
from cmvsd.playback.output import Chunk, RawCue

HEARTBEAT_S = 1.0  # the child reports at least this often


@dataclass(frozen=True, slots=True)
class Cue:
    """See `Output.cue`. Reports repeat the serial number, so that stale ones can be told."""

    serial: int
    position_s: float = 0.0
    earlier: LoadedSegment | None = None
    raw: RawCue | None = None  # see `RawOutput.cue_raw`


@dataclass(frozen=True, slots=True)
class Pause:
    paused: bool


@dataclass(frozen=True, slots=True)
class Volume:
    percent: int


@dataclass(frozen=True, slots=True)
class Sound:
    """See `RawOutput.choose_sound`."""

    language: str | None


Order = Chunk | Cue | LoadedSegment | Pause | Sound | Subtitling | Volume

# `number` is a position for "moved" and a segment for "dry"; `text` goes with the last four.
SegmentKind = Literal["alive", "moved", "counted", "dry", "key", "log", "notice", "stuck", "failed"]
# These, "moved" and "dry" carry the arguments of `RawListener`'s methods, in `number` and `count`.
Kind = SegmentKind | Literal["wants", "described", "listed", "measured", "ready"]


@dataclass(frozen=True, slots=True)
class Report:
    kind: Kind
    serial: int = 0
    number: float = 0.0
    code: str = ""  # of a notice, or a `Key`
    text: str = ""
    count: Sequence[Any] = ()  # the fields of a `PictureCount`

    def encode(self) -> bytes:
        return json.dumps(astuple(self)).encode() + b"\n"

    @staticmethod
    def decode(line: bytes) -> "Report":
        return Report(*json.loads(line))
