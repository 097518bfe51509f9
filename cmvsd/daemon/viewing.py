"""The video on this device: opens it through the node, and keeps node and player in step."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

from cmvsd.config.schema import Config
from cmvsd.daemon.choices import Choices
from cmvsd.daemon.decoding import Decoding
from cmvsd.daemon.documents import Documents
from cmvsd.daemon.intake import Intake, caption_of
from cmvsd.daemon.keys import command_for
from cmvsd.daemon.opener import Opener
from cmvsd.daemon.queue import Entry
from cmvsd.daemon.raw import RawViewing
from cmvsd.daemon.recent import Recent
from cmvsd.daemon.seeking import index_after_step, index_for, index_to_start
from cmvsd.daemon.subtitles import Subtitles
from cmvsd.daemon.video import Setup, Video
from cmvsd.daemon.volume import Volume
from cmvsd.errors import CmvsdError, Notice
from cmvsd.media.choice import Preferences
from cmvsd.media.presentation import LoadedSegment, Role, start_of
from cmvsd.media.raw import RawSource
from cmvsd.media.tracks.menu import Menu
from cmvsd.media.urls import check_url, shown_url
from cmvsd.node.contract import actions, events
from cmvsd.playback.feed.faults import missing_segment
from cmvsd.playback.output import Key, PictureCount
from cmvsd.playback.player import Player
from cmvsd.playback.switch import Screen, check_browser_can_play
from cmvsd.text import printable, redact_urls

log = logging.getLogger(__name__)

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
        on_command: Callable[[str, Mapping[str, object]], None] = lambda *_: None,
    ):
        """`on_command` is given what the output asks for: by a key, or a browser's controls."""
        self._on_command = on_command
        self._id = device_id
        self._emit = emit
        self._name_of = name_of
        # It is given the video that has ended or failed, or None if none had opened yet.
        self.on_over: Callable[[Entry | None], None] = lambda _: None
        self.player = Player(
            config.player.output,
            config.player.vlc_args,
            self._on_playhead,
            self._on_counted,
            self._on_key,
            lambda position_s: on_command("seek", {"position_s": position_s}),
        )
        self.subtitles = Subtitles(self.player.show_subtitles)
        self.volume = Volume(config.device.state_dir, self.player.outputs.set_volume)
        self.recent = Recent(config.device.state_dir)
        self.choices = Choices(config, self._playing, self._open_again)
        self.intake = Intake()
        self.title: str | None = None  # of the current video, or the last
        self.screen: Screen = "device"  # likewise
        self._documents = Documents(emit)
        self._decoding = Decoding(config.device.state_dir, config.player, emit)
        self._gaps: dict[Role, Notice] = {}  # each track's latest in this video
        self._video: Video | None = None
        self._last_state = "idle"
        self.configure(config)

    @property
    def is_under_way(self) -> bool:
        """Tells whether a video has opened, and has neither ended nor failed."""
        return self._video is not None and self.player.report().state not in ("ended", "failed")

    @property
    def menu(self) -> Menu:
        """With no video open, it has only the language that the next will be asked for."""
        if self._video is None:
            return Menu(language=self.choices.setup(self.screen).preferences.language)
        return self._video.menu

    def configure(self, config: Config) -> None:
        self._config = config
        self.player.configure(config.player.output, config.player.vlc_args)
        self.player.shows_captions = config.player.show_helper
        self.subtitles.configure(config.viewer.subtitles, config.viewer.subtitle_delay_s)
        if self._video and self._video.raw:
            self._video.raw.set_max_buffer(config.viewer.max_buffer_s)
        self.choices.configure(config)

    async def open(self, entry: Entry, position_s: float | None, screen: Screen) -> None:
        """Opens a video, and only then ends any other. Raises CmvsdError, and ListFound."""
        asked_at, setup = asyncio.get_running_loop().time(), self.choices.setup(screen)
        beside_another = self.is_under_way
        if not beside_another:  # so the output starts up while the manifest comes
            self._prepare(setup, asked_at)
        url = check_url(entry.url)
        log.info("Opening %s", shown_url(url))
        preferences = self._preferences(setup)
        opener = Opener(url, entry.access(), preferences, self._documents, self._from_opener)
        opened = await _open_for(setup, opener, aside=beside_another)
        start = None
        if not isinstance(opened.presentation, RawSource):
            start = index_to_start(opened.presentation, position_s, opener.source.start_s)
        if beside_another:
            self._prepare(setup, asked_at)
        self._raise_failure()

        video = self._video = Video(entry, setup, opener, opened.presentation)
        self.title = opener.source.title or entry.title
        if start is None:
            start_s = opener.source.start_s if position_s is None else position_s
            self._start_raw(video, opened, start_s or 0.0, insist=position_s is not None)
        else:
            self._start_segments(video, opened, start)
        self.recent.begin(url, self.title, self.player.report(), placed=position_s is not None)
        self.choices.apply()  # they may have changed meanwhile
        if video.raw:
            await video.raw.player.has_place.wait()  # so that one past the end is reported
            self._raise_failure()

    def pause(self) -> None:
        self._require_video("pause")
        self.player.pause()

    def resume(self) -> None:
        self._require_video("resume")
        self.player.resume()

    def seek(self, position_s: float) -> None:
        video = self._video_to_seek_in()
        if video.raw:
            video.raw.player.seek(position_s)
        else:
            self._go_to(index_for(video.presentation, position_s, self.player.report().position_s))
        self.recent.withdraw_offer()

    def step(self, step_s: float) -> None:
        """Seeks by about this much, and never against its direction."""
        video, now_s = self._video_to_seek_in(), self.player.report().position_s
        if video.raw:
            video.raw.player.step(step_s)
        elif (index := index_after_step(video.presentation, step_s, now_s)) is not None:
            self._go_to(index)

    def stop(self) -> None:
        self._drop()
        self.title = None
        self.player.stop()

    def fail(self, reason: str) -> None:
        """Shows that a video did not open."""
        self._drop()
        self.player.fail(printable(redact_urls(reason), 500))
        self._last_state = "failed"  # which the caller reports

    def notices(self) -> list[Notice]:
        notes = self._video.presentation.notes if self._video else ()
        notices = [Notice("video-note", note) for note in notes]
        notices += (*self.player.notices(), *self._decoding.notices(), *self._gaps.values())
        notices += (*self.volume.file.notices(), *self.recent.file.notices())
        return [*notices, *self.subtitles.notices(), *self.choices.change.notices()]

    def perform(self, action: ViewingAction) -> None:
        video = self._video
        match action:
            case actions.DocumentFetched() | actions.DocumentFailed():
                self._documents.answer(action)
            case actions.StreamBytes() if video and video.raw:
                video.raw.add_bytes(action)
            case actions.Enqueue() if video:
                self._take(video, action)
            case actions.Reopen(link) if video:
                video.opener.reopen(link)
            case actions.Refresh() if video:
                video.opener.refresh(action)
            case actions.Rejoin(index):
                self._go_to(index)
            case actions.VideoFailed(reason) if video:
                self.player.fail(printable(redact_urls(reason), 500))

    async def close(self) -> None:
        self._drop()
        await self.player.close()
        await self._decoding.close()
        await self.volume.file.flush()
        await self.recent.file.flush()

    def _playing(self) -> Video | None:
        return self._video if self.is_under_way else None

    def _prepare(self, setup: Setup, asked_at: float) -> None:
        self._drop()
        self.intake, self._gaps, self.title, self.screen = Intake(), {}, None, setup.screen
        self._decoding.begin_video(setup.player)
        self.player.prepare(setup.screen, asked_at)
        self._last_state = "starting"

    def _preferences(self, setup: Setup) -> Preferences:
        if not setup.for_vlc:
            return setup.preferences
        return replace(setup.preferences, learnt=self._decoding.for_fixed_level())

    def _start_segments(self, video: Video, opened: events.Opened, index: int) -> None:
        self.player.open(video.presentation)
        self._emit(_shareable(opened, video.entry))
        # In the same turn of the loop, so that no download of the beginning has started.
        if index != start_of(video.presentation):
            self._go_to(index)
        self.subtitles.open(video.opener, self.player.report().position_s)

    def _start_raw(
        self, video: Video, opened: events.Opened, position_s: float, *, insist: bool
    ) -> None:
        """Raises CmvsdError if it is to `insist` on a position that the source cannot go to."""
        language, max_buffer_s = video.setup.preferences.language, self._config.viewer.max_buffer_s
        opened = _shareable(opened, video.entry)
        video.raw = RawViewing(opened, self.player, language, max_buffer_s, self._emit)
        self.subtitles.open(video.opener, position_s)
        try:
            video.raw.player.start(position_s, insist=insist)
        except CmvsdError as error:
            self.fail(str(error))  # it has taken the other video's place already
            raise

    async def _open_again(self, old: Video, setup: Setup) -> None:
        """The old opening plays on until the new one is ready, and for good if that fails."""
        opener = old.opener.successor(self._preferences(setup))
        opened = await _open_for(setup, opener, aside=True)
        if not self.is_under_way:
            return
        self._close()
        video = Video(old.entry, setup, opener, opened.presentation, None, old.inner_sounds)
        self._video, self.screen = video, setup.screen
        if not setup.has_output_of(old.setup):
            self._decoding.begin_video(setup.player)
        position_s = self.player.hand_over(setup.screen)
        self._raise_failure()
        if isinstance(video.presentation, RawSource):
            self._start_raw(video, opened, position_s, insist=False)
            return
        take_over = video.take_over if video.has_sound_of(old) else None
        place = self.player.go_on(video.presentation, take_over)
        self._emit(_shareable(opened, video.entry))
        self._emit(events.Sought(*place))
        new_delay = setup.preferences.live_delay_s != old.setup.preferences.live_delay_s
        if new_delay and video.presentation.window:
            self._go_to(video.presentation.window.start)
        self.subtitles.open(opener, self.player.report().position_s)

    def _take(self, video: Video, enqueued: actions.Enqueue) -> None:
        loaded, caption = enqueued.loaded, caption_of(enqueued, self._id, self._name_of)
        if loaded.pieces:
            self.intake.add(enqueued, self._id)
        if video.raw:
            video.raw.player.caption = caption if self.player.shows_captions else ""
            video.raw.add_block(loaded)
            return
        loaded = replace(loaded, language=video.setup.preferences.language, caption=caption)
        self.player.add(loaded)
        self._decoding.on_bought(loaded)
        if role := loaded.missing:
            self._gaps[role] = missing_segment(role, loaded.segment.start_s)
        if loaded.pieces:
            video.on_bought(loaded)

    def _go_to(self, index: int) -> None:
        self._emit(events.Sought(index, self.player.seek(index)))

    def _from_opener(self, event: events.Event) -> None:
        video = self._video
        if video and isinstance(event, events.Refreshed) and not event.link and event.presentation:
            video.presentation = event.presentation
            self.player.follow(event.presentation)
        self._emit(event)

    def _on_playhead(self, position_s: float, moving: bool) -> None:
        video, report = self._video, self.player.report()
        is_new, self._last_state = report.state != self._last_state, report.state
        if report.state == "failed":
            self._drop()
            if is_new:
                log.error("%s", report.error)
        else:
            if video and video.raw:  # the node follows its reading, and not its picture
                self.subtitles.offer_inner(video.raw.player.subtitle_languages)
            else:
                self._emit(events.PlayheadMoved(position_s, moving, report.state == "paused"))
            if moving and video:
                video.opener.picture_started.set()
            self.subtitles.follow(position_s)
            self.recent.follow(report)
            if is_new:
                log.info("Playback is %s at %.1f s.", report.state, position_s)
        if is_new and report.state in ("ended", "failed"):
            self.on_over(video.entry if video else None)

    def _on_counted(self, playing: LoadedSegment, count: PictureCount) -> None:
        too_slow = self._decoding.on_counted(playing, count)
        if too_slow and (rest := self.player.discard_above(self._decoding.ceiling)):
            window = self._video.presentation.window if self._video else None
            if window and rest[0] < window.first:  # a live origin no longer has them
                self._go_to(window.first)
            else:
                self._emit(events.Sought(*rest))  # to the same place, which buys them again

    def _on_key(self, key: Key) -> None:
        self._on_command(*command_for(key, self.player.report().state, self.volume.percent))

    def _require_video(self, verb: str) -> None:
        if self.player.report().state in ("idle", "ended", "failed"):
            raise CmvsdError(f"Nothing is playing, so there is nothing to {verb}. Play a video.")

    def _video_to_seek_in(self) -> Video:
        if self._video:
            return self._video
        if self.player.report().state in ("starting", "paused"):
            raise CmvsdError("The video is still being opened. Seek once it has started.")
        raise CmvsdError("No video is open, so there is nothing to seek in. Play one first.")

    def _raise_failure(self) -> None:
        if error := self.player.report().error:
            raise CmvsdError(error)

    def _drop(self) -> None:
        self.recent.leave(self.player.report())
        self.choices.change.cancel()
        self._close()
        self._video = None  # only now, as closing has brought a stream's last figures

    def _close(self) -> None:
        if self._video:
            self._video.opener.close()
        self.subtitles.close()
        self._emit(events.Stopped())


async def _open_for(setup: Setup, opener: Opener, *, aside: bool) -> events.Opened:
    opened = await opener.begin(for_vlc=setup.for_vlc, aside=aside)
    if setup.screen == "browser":
        check_browser_can_play(opened.presentation)
    return opened


def _shareable(opened: events.Opened, entry: Entry) -> events.Opened:
    return replace(opened, url="" if entry.is_personal else entry.url)
