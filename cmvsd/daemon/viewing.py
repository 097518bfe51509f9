"""The video on this device: opens it through the node, and keeps node and player in step."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from urllib.parse import urlsplit

from cmvsd.config.schema import Config
from cmvsd.daemon.decoding import Decoding
from cmvsd.daemon.intake import Intake, caption_of
from cmvsd.daemon.opener import Opener
from cmvsd.daemon.raw import RawViewing
from cmvsd.daemon.recent import Recent
from cmvsd.daemon.seeking import index_after_step, index_for, index_to_start
from cmvsd.daemon.subtitles import Subtitles
from cmvsd.daemon.volume import Volume
from cmvsd.errors import CmvsdError, Notice
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import LoadedSegment, Presentation, Role, start_of
from cmvsd.media.raw import RawSource
from cmvsd.media.urls import check_url, shown_url
from cmvsd.node.contract import actions, events
from cmvsd.node.contract.credentials import Access
from cmvsd.playback.feed.faults import missing_segment
from cmvsd.playback.output import Key, PictureCount
from cmvsd.playback.player import Player
from cmvsd.text import printable, redact_urls

log = logging.getLogger(__name__)

ANSWER_S = 20.0  # for which `play` waits to report a bad manifest; opening goes on after it
KEY_SEEK_S, KEY_VOLUME_PERCENT = 10.0, 5  # as in VLC

ViewingAction = (
    actions.Enqueue
    | actions.StreamBytes
    | actions.DocumentFetched
    | actions.DocumentFailed
    | actions.Reopen
    | actions.Refresh
    | actions.Rejoin
    | actions.VideoFailed
)


class Viewing:
    def __init__(
        self,
        device_id: str,
        config: Config,
        emit: Callable[[events.Event], None],
        name_of: Callable[[str], str] = str,
    ):
        self._id = device_id
        self._emit = emit
        self._name_of = name_of
        self.player = Player(
            config.player.output,
            config.player.vlc_args,
            self._on_playhead,
            self._on_counted,
            self._on_key,
        )
        self.subtitles = Subtitles(self.player.show_subtitles)
        self.volume = Volume(config.device.state_dir, self.player.outputs.set_volume)
        self.recent = Recent(config.device.state_dir)
        self._captioned = False
        self._language: str | None = None  # of the current video's sound
        self._decoding = Decoding(config.device.state_dir, config.player, emit)
        self._gaps: dict[Role, Notice] = {}  # each track's latest in this video
        self.intake = Intake()
        self.title: str | None = None  # of the current video, or the last
        self._presentation: Presentation | None = None
        self._raw: RawViewing | None = None  # in place of a presentation
        self._opening: asyncio.Task[None] | None = None
        self._opener: Opener | None = None
        self._logged_state = "idle"
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._config = config
        self.player.configure(config.player.output, config.player.vlc_args)
        self.subtitles.configure(config.viewer.subtitles, config.viewer.subtitle_delay_s)

    def play(self, url: str, headers: Mapping[str, str], position_s: float | None = None) -> None:
        """Replace whatever is playing. What is not a URL at all leaves that as it was."""
        try:
            url = check_url(url)
        except MediaError as error:
            if self.player.report().state in ("idle", "ended", "failed"):
                self._fail(str(error))
                self._logged_state = "failed"  # the caller reports this one
            raise
        access = Access.granted(url, headers)
        self._drop()
        self.intake, self._gaps, self.title = Intake(), {}, None
        self._decoding.begin_video(self._config.player)
        self._captioned = self._config.player.show_helper
        self._language = self._config.viewer.language
        self.player.prepare()
        self._logged_state = "starting"
        log.info("Opening %s", shown_url(url))
        learnt = self._decoding.for_fixed_level()
        preferences = replace(self._config.viewer.preferences(), learnt=learnt)
        for_vlc = self._config.player.output == "vlc"
        self._opener = Opener(url, access, preferences, self._from_opener, for_vlc=for_vlc)
        personal = bool(headers) or "@" in urlsplit(url).netloc
        self._opening = asyncio.create_task(self._open(self._opener, url, personal, position_s))

    async def opened(self) -> None:
        """Wait a while for the manifest, and raise if the video has failed."""
        if opening := self._opening:
            await asyncio.wait([opening], timeout=ANSWER_S)
        if error := self.player.report().error:
            raise CmvsdError(error)

    def pause(self) -> None:
        self._require_video("pause")
        self.player.pause()

    def resume(self) -> None:
        self._require_video("resume")
        self.player.resume()

    def seek(self, position_s: float) -> None:
        if self._raw:
            self._raw.player.seek(position_s)
            return
        presentation = self._presentation
        if presentation is None and self._opening:
            raise CmvsdError("The video is still being opened. Seek once it has started.")
        if presentation is None:
            raise CmvsdError("No video is open, so there is nothing to seek in. Play one first.")
        self._go_to(index_for(presentation, position_s, self.player.report().position_s))

    def stop(self) -> None:
        self._drop()
        self.title = None
        self.player.stop()

    def notices(self) -> list[Notice]:
        notes = self._presentation.notes if self._presentation else ()
        notices = [Notice("video-note", note) for note in notes]
        notices += (*self.player.notices(), *self._decoding.notices(), *self._gaps.values())
        notices += (*self.volume.file.notices(), *self.recent.file.notices())
        return [*notices, *self.subtitles.notices()]

    def perform(self, action: ViewingAction) -> None:
        match action:
            case actions.StreamBytes() if self._raw:
                self._raw.add_bytes(action)
            case actions.Enqueue() if self._raw:
                self._take_raw(self._raw, action)
            case actions.Enqueue(loaded):
                loaded = replace(loaded, language=self._language)
                if self._captioned:
                    loaded = replace(loaded, caption=caption_of(action, self._id, self._name_of))
                self.player.add(loaded)
                self._decoding.on_bought(loaded)
                if role := loaded.missing:
                    self._gaps[role] = missing_segment(role, loaded.segment.start_s)
                if loaded.pieces:
                    self.intake.add(action, self._id)
                if loaded.pieces and self._opener:
                    track = loaded.segment.ladder[loaded.level]
                    self._opener.source.bought_mbps = track.bitrate_mbps
            case actions.DocumentFetched() | actions.DocumentFailed() if self._opener:
                self._opener.answer(action)
            case actions.Reopen(link) if self._opener:
                self._opener.reopen(link)
            case actions.Refresh() if self._opener:
                self._opener.refresh(action)
            case actions.Rejoin(index):
                self._go_to(index)
            case actions.VideoFailed(reason):
                self._fail(reason)

    async def close(self) -> None:
        self._drop()
        await self.player.close()
        await self._decoding.close()
        await self.volume.file.flush()
        await self.recent.file.flush()

    async def _open(
        self, opener: Opener, url: str, personal: bool, position_s: float | None
    ) -> None:
        try:
            opened = await opener.open()
            opened = replace(opened, url="" if personal else url)
            if isinstance(opened.presentation, RawSource):
                raw = self._open_raw(opener, opened, opened.presentation, position_s)
                self.recent.begin(url, self.title, self.player.report())
                await raw.player.has_place.wait()  # so that `opened` reports one past the end
                return
            start = index_to_start(opened.presentation, position_s, opener.source.start_s)
        except CmvsdError as error:
            self._fail(str(error))
            return
        self._presentation = opened.presentation
        self.title = opener.source.title or None
        self.player.open(opened.presentation)
        if self.player.report().state != "failed":
            self._emit(opened)
            # In the same turn of the loop, so that no download of the beginning has started.
            if start != start_of(opened.presentation):
                self._go_to(start)
            self.recent.begin(url, self.title, self.player.report())
            self.subtitles.open(opener, self.player.report().position_s)

    def _open_raw(
        self, opener: Opener, opened: events.Opened, source: RawSource, position_s: float | None
    ) -> RawViewing:
        """Raises CmvsdError."""
        if error := self.player.report().error:
            raise CmvsdError(error)
        is_asked_for = position_s is not None
        if position_s is None:
            position_s = opener.source.start_s or 0.0
        self.title = opener.source.title or None
        self._raw = RawViewing(source, opened, self.player, self._config.viewer, self._emit)
        self.subtitles.open(opener, position_s)
        self._raw.player.start(position_s, insist=is_asked_for)
        return self._raw

    def _take_raw(self, raw: RawViewing, enqueued: actions.Enqueue) -> None:
        if enqueued.loaded.pieces:
            self.intake.add(enqueued, self._id)
        if self._captioned:
            raw.player.caption = caption_of(enqueued, self._id, self._name_of)
        raw.add_block(enqueued.loaded)

    def _go_to(self, index: int) -> None:
        self._emit(events.Sought(index, self.player.seek(index)))

    def _from_opener(self, event: events.Event) -> None:
        if isinstance(event, events.Refreshed) and event.link is None and event.presentation:
            self._presentation = event.presentation
            self.player.follow(event.presentation)
        self._emit(event)

    def _on_playhead(self, position_s: float, moving: bool) -> None:
        report = self.player.report()
        if report.state == "failed":
            self._drop()
            if self._logged_state != "failed":
                log.error("%s", report.error)
        else:
            if self._raw:  # the node follows its reading, and not its picture
                self.subtitles.offer_inner(self._raw.player.subtitle_languages)
            else:
                self._emit(events.PlayheadMoved(position_s, moving, report.state == "paused"))
            if moving and self._opener:
                self._opener.picture_started.set()
            self.subtitles.follow(position_s)
            self.recent.follow(report)
            if report.state != self._logged_state:
                log.info("Playback is %s at %.1f s.", report.state, position_s)
        self._logged_state = report.state

    def _on_counted(self, playing: LoadedSegment, count: PictureCount) -> None:
        too_slow = self._decoding.on_counted(playing, count)
        if too_slow and (rest := self.player.discard_above(self._decoding.ceiling)):
            window = self._presentation.window if self._presentation else None
            if window and rest[0] < window.first:  # a live origin no longer has them
                self._go_to(window.first)
            else:
                self._emit(events.Sought(*rest))  # to the same place, which buys them again

    def _on_key(self, key: Key) -> None:
        report = self.player.report()
        sign = -1 if key in ("back", "quieter") else 1
        try:
            match key:
                case "pause":
                    (self.resume if report.state == "paused" else self.pause)()
                case "back" | "forward" if self._raw:
                    self.seek(max(report.position_s + sign * KEY_SEEK_S, 0.0))
                case "back" | "forward" if self._presentation:
                    index = index_after_step(
                        self._presentation, sign * KEY_SEEK_S, report.position_s
                    )
                    if index is not None:
                        self._go_to(index)
                case "louder" | "quieter":
                    self.volume.set(self.volume.percent + sign * KEY_VOLUME_PERCENT)
                case "stop":
                    self.stop()
        except CmvsdError as error:
            log.info("%s", error)

    def _require_video(self, verb: str) -> None:
        if self.player.report().state in ("idle", "ended", "failed"):
            raise CmvsdError(f"Nothing is playing, so there is nothing to {verb}. Play a video.")

    def _fail(self, reason: str) -> None:
        self._drop()
        self.player.fail(printable(redact_urls(reason), 500))

    def _drop(self) -> None:
        self.recent.leave(self.player.report())
        if self._opening and self._opening is not asyncio.current_task():
            self._opening.cancel()
        if self._opener:
            self._opener.close()
        self.subtitles.close()
        self._opening = self._opener = self._presentation = None
        self._emit(events.Stopped())
        self._raw = None  # only now, as that has brought a stream's last figures
