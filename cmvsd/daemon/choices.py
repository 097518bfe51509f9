"""What the owner has chosen of a video's tracks and screen, by the config and by commands."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial

from cmvsd.config.schema import Config, PlayerConfig
from cmvsd.daemon.attempt import Attempt
from cmvsd.daemon.video import Setup, Video
from cmvsd.errors import CmvsdError
from cmvsd.media.ceiling import Ceiling
from cmvsd.playback.switch import Screen


class Choices:
    """A command outlasts the video, and any reload that leaves its key alone."""

    def __init__(
        self,
        config: Config,
        playing: Callable[[], Video | None],
        open_again: Callable[[Video, Setup], Awaitable[None]],
    ) -> None:
        """`playing` returns the video that is under way, if any."""
        self.language: str | None = None  # of the sound, in place of the config's
        self.height: int | None = None  # likewise
        self.change = Attempt("change-failed")
        self._config = config
        self._playing = playing
        self._open_again = open_again
        self._changing_to: Setup | None = None

    def configure(self, config: Config) -> None:
        if config.viewer.language != self._config.viewer.language:
            self.language = None
        if config.viewer.max_height != self._config.viewer.max_height:
            self.height = None
        self._config = config
        self.apply()

    def choose_sound(self, language: str | None) -> None:
        """Raises CmvsdError if the video is known to lack it."""
        video = self._playing()
        if language and video and video.knows_sounds and not video.menu.has_language(language):
            offered = ", ".join(video.menu.languages)
            remedy = f"Choose from {offered}" if offered else "It names no language at all"
            raise CmvsdError(f"This video has no sound in '{language}'. {remedy}.")
        self.language = language
        self.apply()

    def choose_height(self, height: int | None) -> None:
        self.height = height
        self.apply()

    def choose_screen(self, screen: Screen) -> None:
        """This one lasts only until the next `play`. Raises CmvsdError."""
        if self._playing() is None:
            raise CmvsdError("No video is playing, so there is none to move. Play one first.")
        self.apply(screen)

    def apply(self, screen: Screen | None = None) -> None:
        """Opens the video again if it was opened for other tracks, or for another output."""
        video = self._playing()
        if video is None:
            return
        aim = self._changing_to if self.change.is_running and self._changing_to else video.setup
        setup = self.setup(screen or aim.screen)
        if setup == aim:
            return
        self.change.cancel()
        if video.raw and setup.has_output_of(video.setup):  # VLC has all of its tracks
            video.setup = setup
            video.raw.player.choose_sound(setup.preferences.language)
        elif setup != video.setup:
            self._changing_to = setup
            self.change.start(partial(self._open_again, video, setup))

    def setup(self, screen: Screen) -> Setup:
        viewer = self._config.viewer
        configured = viewer.preferences()
        preferences = replace(
            configured,
            language=self.language or configured.language,
            max_height=self.height or configured.max_height,
            max_bitrate_mbps=viewer.max_bitrate_mbps,
        )
        if screen == "browser":  # this board decodes none of it
            return Setup(replace(preferences, board=Ceiling()), screen, PlayerConfig("none"))
        player = self._config.player
        return Setup(preferences, screen, PlayerConfig(player.output, player.vlc_args))
