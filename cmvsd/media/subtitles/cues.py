"""Subtitles as the player gets them: plain text and its times, whatever the format was."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from cmvsd.media.errors import MediaError

MAX_CUES = 20_000  # in one file or segment; a film has about 1,500
MAX_SOURCE_LENGTH = 4_000  # of a cue with its markup; the rest is cut off
MAX_TEXT_LENGTH = 500  # of what is on the screen at once
MAX_LINES = 8  # likewise

_SPACES = re.compile(r"[^\S\n]+")
# Controls, and what cannot be encoded. Marks of direction and joiners are part of the writing.
_UNSHOWABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufeff\ufffe\uffff]")


class Cue(NamedTuple):
    start_s: float
    end_s: float
    text: str

    def moved(self, by_s: float) -> "Cue":
        return Cue(self.start_s + by_s, self.end_s + by_s, self.text)


@dataclass(frozen=True, slots=True)
class Sheet:
    """The cues of one file or segment. Their times are positions in the presentation, or else the
    timestamps of the pictures that they go with, which only the player gets to see.
    """

    cues: tuple[Cue, ...]
    period: int | None = None  # None goes with any
    by_timestamps: bool = False
    unreadable: int = 0  # cues that were left out


@dataclass(frozen=True, slots=True)
class Subtitling:
    """All that is known of the subtitles around the picture."""

    sheets: tuple[Sheet, ...] = ()
    delay_s: float = 0.0
    language: str | None = None  # of a raw source's own subtitles, which VLC draws by itself


def plain(text: str) -> str:
    """Short enough for the screen, and without blank lines or control characters."""
    lines = _UNSHOWABLE.sub("", _SPACES.sub(" ", text[:MAX_SOURCE_LENGTH])).split("\n")
    return "\n".join([line.strip() for line in lines if line.strip()][:MAX_LINES])[:MAX_TEXT_LENGTH]


def check_count(count: int) -> None:
    if count > MAX_CUES:
        raise MediaError(f"One of their files has over {MAX_CUES:,} cues.")
