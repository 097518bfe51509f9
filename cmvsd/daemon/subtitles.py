"""Keeps the player supplied with the subtitles around the picture. A failure is only a warning."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace

from cmvsd.daemon.opener import Opener, Unreached
from cmvsd.daemon.parsing import read_subtitles
from cmvsd.errors import CmvsdError, Notice
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import (
    Part,
    Resource,
    Role,
    Span,
    SubtitlePiece,
    SubtitleTrack,
)
from cmvsd.media.raw import RawSource
from cmvsd.media.subtitles.cues import MAX_CUES, Sheet, Subtitling
from cmvsd.media.subtitles.tracks import choose, inner_track, offered

log = logging.getLogger(__name__)

AHEAD_S = 20.0
BEHIND_S = 8.0  # some packagers put a cue only in the segment in which it begins
MAX_FETCHES = 2  # at once
MAX_HELD_CUES = 2 * MAX_CUES
MAX_REFUSALS = 4  # by the origin, of one piece; each try costs data
FIRST_RETRY_S, LONGEST_RETRY_S = 2.0, 120.0

_FAILED = "subtitles-failed"
_REMEDY = "The video plays on. Try another language, or `cmvsd subtitles off`."


class Subtitles:
    """The choice of language outlasts the video."""

    def __init__(self, show: Callable[[Subtitling], None]) -> None:
        self._show = show
        self._wanted: str | None = None
        self._configured: str | None = None
        self._delay_s = 0.0
        self._video: Opener | None = None
        self._position_s = 0.0
        self._supply: _Supply | None = None
        self._inner: Sequence[SubtitleTrack] | None = None  # a raw source's, once VLC has told

    @property
    def languages(self) -> list[str]:
        return offered(self._offered())

    @property
    def language(self) -> str | None:
        """As the video names it; with none open, the one that the next will be asked for."""
        if not self._knows_tracks() or self._wanted is None:
            return self._wanted
        return next((track.language for track in choose(self._offered(), self._wanted)), None)

    def configure(self, language: str | None, delay_s: float) -> None:
        """A reload that leaves the language alone does not undo a command."""
        if (language, delay_s) != (self._configured, self._delay_s):
            if language != self._configured:
                self._wanted = self._configured = language
            self._delay_s = delay_s
            self._restart()

    def select(self, language: str | None) -> None:
        if self._knows_tracks() and language and not choose(self._offered(), language):
            raise CmvsdError(self._lack(language))
        if language != self._wanted or self.notices():
            self._wanted = language
            self._restart()

    def open(self, opener: Opener, position_s: float) -> None:
        self._video, self._position_s = opener, position_s
        self._restart()

    def close(self) -> None:
        self._video, self._inner = None, None
        self._restart()

    def offer_inner(self, languages: Sequence[str] | None) -> None:
        if languages is not None:
            self._inner = [inner_track(language) for language in languages]

    def follow(self, position_s: float) -> None:
        self._position_s = position_s
        if self._supply:
            self._supply.follow(position_s)

    def notices(self) -> list[Notice]:
        if self._video and self._wanted and self.language is None:
            return [Notice("subtitles-missing", self._lack(self._wanted))]
        return self._supply.notices() if self._supply else []

    def _is_raw(self) -> bool:
        latest = self._video.latest if self._video else None
        return latest is not None and isinstance(latest.presentation, RawSource)

    def _knows_tracks(self) -> bool:
        return self._inner is not None if self._is_raw() else self._video is not None

    def _offered(self) -> Sequence[SubtitleTrack]:
        return self._inner or _tracks(self._video)

    def _lack(self, language: str) -> str:
        if not (languages := self.languages):
            return "This video has no subtitles. Try another, or `cmvsd subtitles off`."
        return f"This video has no subtitles in '{language}'. Choose from {', '.join(languages)}."

    def _restart(self) -> None:
        if self._supply:
            self._supply.close()
            self._supply = None
        if self._is_raw():
            self._show(Subtitling((), self._delay_s, self._wanted))
            return
        if self._offered():
            self._show(Subtitling())
        if self._video and self._wanted:
            self._supply = _Supply(self._video, self._wanted, self._delay_s, self._show)
            self._supply.follow(self._position_s)


def _tracks(opener: Opener | None) -> Sequence[SubtitleTrack]:
    return opener.latest.presentation.subtitles if opener and opener.latest else ()


@dataclass(slots=True)
class _Outcome:
    fault: str = ""


@dataclass(slots=True)
class _Load:
    piece: SubtitlePiece  # as it was last listed
    task: asyncio.Task[None]
    outcome: _Outcome = field(default_factory=_Outcome)
    sheet: Sheet | None = None


class _Supply:
    """Of one video in one language."""

    def __init__(
        self,
        opener: Opener,
        language: str,
        delay_s: float,
        show: Callable[[Subtitling], None],
    ) -> None:
        self._opener = opener
        self._language = language
        self._delay_s = delay_s
        self._show = show
        self._position_s = 0.0
        self._moved = asyncio.Event()
        self._turns = asyncio.Semaphore(MAX_FETCHES)
        self._init_turn = asyncio.Lock()
        self._init: tuple[Resource | None, bytes] = (None, b"")
        self._loads: dict[Hashable, _Load] = {}
        self._listing = _Outcome()
        self._task = asyncio.create_task(self._run())

    def follow(self, position_s: float) -> None:
        self._position_s = position_s - self._delay_s
        self._moved.set()

    def notices(self) -> list[Notice]:
        """One at a time, as a missing track has a fault for each of its pieces."""
        outcomes = (self._listing, *(load.outcome for load in self._loads.values()))
        return [Notice(_FAILED, f"{each.fault} {_REMEDY}") for each in outcomes if each.fault][:1]

    def close(self) -> None:
        for task in (self._task, *(load.task for load in self._loads.values())):
            task.cancel()

    async def _run(self) -> None:
        while await self._moved.wait():
            self._moved.clear()
            await _persist(self._listing, self._update)
            if self._listing.fault:
                await asyncio.sleep(AHEAD_S)  # the next Period's may be sound

    async def _update(self) -> None:
        now_s = self._position_s
        around = Span(now_s - BEHIND_S, now_s + AHEAD_S)
        pieces: list[SubtitlePiece] = []
        for track in choose(_tracks(self._opener), self._language):
            if track.span.meets(around):
                found = await self._opener.read_aside(track.pieces(around))
                pieces += (replace(piece, language=track.language) for piece in found)
        pieces.sort(key=lambda piece: max(piece.listed.start_s - now_s, now_s - piece.listed.end_s))
        listed = {piece.key: piece for piece in pieces}
        for key in self._loads.keys() - listed.keys():
            # After a pause, a live stream's buffer outlasts its list.
            if not self._loads[key].piece.listed.meets(around):
                self._loads.pop(key).task.cancel()
        for key, piece in listed.items():
            if key not in self._loads:
                self._loads[key] = _Load(piece, asyncio.create_task(self._keep_loading(key)))
            self._loads[key].piece = piece

    async def _keep_loading(self, key: Hashable) -> None:
        load = self._loads[key]
        await _persist(load.outcome, lambda: self._load(load))
        if load.sheet and load.sheet.unreadable:
            load.outcome.fault = "Some subtitles have malformed times, and are left out."

    async def _load(self, load: _Load) -> None:
        async with self._turns:
            piece = load.piece
            try:
                init = await self._init_of(piece)
                data = piece.data or await self._fetch(piece.resource)
            except CmvsdError as error:
                if piece.optional and not isinstance(error, Unreached):
                    return
                raise
            sheet = await asyncio.to_thread(read_subtitles, piece, init, data)
        sheets = (*(each.sheet for each in self._loads.values() if each.sheet), sheet)
        if sum(len(each.cues) for each in sheets) > MAX_HELD_CUES:
            raise MediaError(f"They have over {MAX_HELD_CUES:,} cues in half a minute.")
        load.sheet = sheet
        self._show(Subtitling(sheets, self._delay_s))

    async def _init_of(self, piece: SubtitlePiece) -> bytes:
        async with self._init_turn:
            if piece.init != self._init[0]:
                self._init = piece.init, await self._fetch(piece.init) if piece.init else b""
            return self._init[1]

    async def _fetch(self, resource: Resource) -> bytes:
        (body,) = await self._opener.fetch_aside((Part(Role.SUBTITLES, resource),))
        return body.data


async def _persist(outcome: _Outcome, attempt: Callable[[], Awaitable[None]]) -> None:
    """Try until it works, or until there is no hope of that."""
    wait_s, refusals = FIRST_RETRY_S, 0
    while True:
        try:
            await attempt()
            outcome.fault = ""
            return
        except MediaError as error:
            outcome.fault = f"The subtitles cannot be read. {error}"
            return
        except CmvsdError as error:
            outcome.fault = f"The subtitles cannot be fetched. {error}"
            refusals += not isinstance(error, Unreached)
            if refusals == MAX_REFUSALS:
                return
        except Exception:
            log.exception("Internal error in the subtitles.")
            outcome.fault = "cmvsd met an internal error in the subtitles."
            return
        await asyncio.sleep(wait_s)
        wait_s = min(2 * wait_s, LONGEST_RETRY_S)
