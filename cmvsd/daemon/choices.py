"""What the owner has chosen of a video's tracks, by the config and by commands."""

from dataclasses import dataclass, replace

from cmvsd.config.schema import Config, PlayerConfig
from cmvsd.media.ceiling import Ceiling
from cmvsd.media.choice import Preferences
from cmvsd.playback.switch import Screen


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


class Choices:
    """A command outlasts the video, and any reload that leaves its key alone."""

    def __init__(self, config: Config) -> None:
        self.language: str | None = None  # of the sound, in place of the config's
        self.height: int | None = None  # likewise
        self._config = config

    def configure(self, config: Config) -> None:
        if config.viewer.language != self._config.viewer.language:
            self.language = None
        if config.viewer.max_height != self._config.viewer.max_height:
            self.height = None
        self._config = config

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
