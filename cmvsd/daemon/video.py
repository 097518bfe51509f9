"""The open video: how it was opened, what it offers, and what of it another opening can use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from cmvsd.config.schema import PlayerConfig
from cmvsd.daemon.opener import Opener
from cmvsd.daemon.queue import Entry
from cmvsd.daemon.raw import RawViewing
from cmvsd.media.choice import Preferences
from cmvsd.media.presentation import LoadedSegment, Presentation
from cmvsd.media.tracks.menu import Menu
from cmvsd.playback.switch import Screen

if TYPE_CHECKING:  # a helper has no use for the readers of transport streams
    from cmvsd.media.containers.streams.elementary import Elementary


@dataclass(frozen=True, slots=True)
class Setup:
    """All that a video is opened for. When that changes, the video is opened again."""

    preferences: Preferences
    screen: Screen
    player: PlayerConfig  # for a browser, one with no output

    @property
    def for_vlc(self) -> bool:
        return self.player.output == "vlc"

    def has_output_of(self, other: "Setup") -> bool:
        return (self.screen, self.player) == (other.screen, other.player)


@dataclass(slots=True)
class Video:
    entry: Entry
    setup: Setup
    opener: Opener
    presentation: Presentation  # its newest state
    raw: RawViewing | None = None  # it plays the presentation, if that is a raw source
    inner_sounds: "Sequence[Elementary] | None" = None  # in its segments, once one has come

    @property
    def menu(self) -> Menu:
        if self.raw:
            return self.raw.player.menu
        if not self.inner_sounds:
            return self.opener.source.menu
        from cmvsd.media.containers.streams.elementary import sound_menu

        inner = sound_menu(self.inner_sounds, self.setup.preferences.language)
        return inner.joined(self.opener.source.menu)

    @property
    def knows_sounds(self) -> bool:
        """Tells whether its menu is complete, since sounds may be inside its segments or bytes."""
        if self.menu.languages:
            return True
        if self.raw:
            return self.raw.player.report().startup_s is not None
        return self.inner_sounds is not None

    def on_bought(self, loaded: LoadedSegment) -> None:
        track = loaded.segment.ladder[loaded.level]
        self.opener.source.bought_mbps = track.bitrate_mbps
        if self.inner_sounds is not None:
            return
        self.inner_sounds = ()
        if track.floating and not loaded.segment.audio:
            from cmvsd.media.containers.streams.reader import list_sounds

            self.inner_sounds = list_sounds([data for _, data in loaded.pieces])

    def has_sound_of(self, earlier: "Video") -> bool:
        """Tells whether the same sound is fetched. One inside the segments is picked later."""
        return self.opener.source.menu.language == earlier.opener.source.menu.language

    def take_over(self, held: LoadedSegment) -> LoadedSegment | None:
        """Returns a segment of an earlier opening as one of this, unless it must be bought again.

        It must if its level is no longer allowed, or was the top one and no longer is.
        """
        presentation, old = self.presentation, held.segment
        first = presentation.window.first if presentation.window else 0
        if not held.pieces or not first <= old.index < len(presentation):
            return None
        new, track = presentation.segment(old.index), old.ladder[held.level]
        if (new.start_s, new.duration_s, new.audio) != (old.start_s, old.duration_s, old.audio):
            return None
        if track not in new.ladder or track == old.ladder[-1] != new.ladder[-1]:
            return None
        language = self.setup.preferences.language
        return replace(held, segment=new, level=new.ladder.index(track), language=language)
