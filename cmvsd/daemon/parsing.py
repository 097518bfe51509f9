"""The parsers of manifests and subtitles, which the daemon runs in a thread.

They are imported there, at their first use. So a device that only helps never holds them, and a
viewer's event loop does not wait for them.
"""

import asyncio
import logging
from typing import TYPE_CHECKING, cast

from cmvsd.errors import CmvsdError
from cmvsd.media.choice import Preferences
from cmvsd.media.live.follower import Follower
from cmvsd.media.presentation import Body, Part, Presentation, SubtitlePiece
from cmvsd.media.reading import Reading, T
from cmvsd.media.source import Source
from cmvsd.media.subtitles.cues import Sheet

if TYPE_CHECKING:
    from cmvsd.media.assembly import Indexes

log = logging.getLogger(__name__)


def opening(
    url: str, preferences: Preferences, indexes: "Indexes", follower: Follower, source: Source
) -> Reading[Presentation]:
    from cmvsd.media.opening import open_presentation

    return (yield from open_presentation(url, preferences, indexes, follower, source))


def refreshing(
    follower: Follower, preferences: Preferences, *, doubt: bool
) -> Reading[Presentation]:
    from cmvsd.media.opening import refresh

    return (yield from refresh(follower, preferences, doubt=doubt))


def read_subtitles(piece: SubtitlePiece, init: bytes, data: bytes) -> Sheet:
    from cmvsd.media.subtitles.sheets import read_sheet

    return read_sheet(piece, init, data)


async def advance(reading: Reading[T], bodies: tuple[Body, ...] | None) -> tuple[Part, ...] | T:
    """Parsing a long manifest takes seconds on a Pi, and heartbeats must go on meanwhile."""

    def step() -> tuple[Part, ...] | T:
        try:
            return next(reading) if bodies is None else reading.send(bodies)
        except StopIteration as done:
            return cast(T, done.value)

    try:
        return await asyncio.to_thread(step)
    except CmvsdError:
        raise
    except Exception:
        log.exception("Internal error while opening a manifest.")
        raise CmvsdError(
            "cmvsd met an internal error in this manifest. Its log has the details."
        ) from None
