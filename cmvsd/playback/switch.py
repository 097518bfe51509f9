"""Makes the output that the settings ask for, and sees the one before it out.

An output is imported only when it is needed, so a device that only helps pays for none.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import Literal, Protocol

from cmvsd.media.presentation import Presentation
from cmvsd.media.raw import RawSource
from cmvsd.playback.output import Key, Listener, Output, RawOutput
from cmvsd.playback.silent import SilentOutput

OutputName = Literal["vlc", "none"]
Screen = Literal["device", "browser"]

_NO_OUTPUTS = ("--vout=dummy", "--aout=dummy")


class BrowserOutput(Output, Protocol):
    """It serves the video at an address, and is fed every segment as soon as that has come."""

    secret: str

    @property
    def path(self) -> str:
        """Of the playlist, with the secret in it."""

    def follow(self, presentation: Presentation | None) -> None:
        """Takes the video whose segments are fed, or None once it is stopped or has failed."""


def check_browser_can_play(source: Presentation | RawSource) -> None:
    """Raises CmvsdError if a browser cannot play the source, as far as its manifest tells."""
    from cmvsd.playback.browser.support import check_source

    check_source(source)


class OutputSwitch:
    """`on_seek(position_s)` is called when a browser or a player seeks by itself."""

    def __init__(
        self,
        listener: Listener,
        on_key: Callable[[Key], None],
        on_seek: Callable[[float], None] = lambda _: None,
    ) -> None:
        self._listener = listener
        self._on_key = on_key
        self._on_seek = on_seek
        self._wanted: tuple[OutputName, tuple[str, ...]] = ("none", ())
        self._settings: object = None  # that the output was made with
        self._output: Output | None = None
        self.browser: BrowserOutput | None = None  # the same, if its screen is a browser
        self._volume_percent = 100
        self._retiring: set[asyncio.Task[None]] = set()

    def configure(self, name: OutputName, vlc_args: Sequence[str]) -> None:
        """Applies from the next video."""
        self._wanted = (name, tuple(vlc_args))

    def set_volume(self, percent: int) -> None:
        self._volume_percent = percent
        if self._output is not None:
            self._output.set_volume(percent)

    def output_for_next_video(self, screen: Screen = "device") -> Output:
        settings = self._wanted if screen == "device" else screen
        if self._output is None or self._settings != settings:
            self._retire()
            self._settings = settings
            self._output = self._make(screen)
            self._output.set_volume(self._volume_percent)
        return self._output

    def output_for_raw_source(self) -> RawOutput:
        """Only VLC can tell its times, so with no output it still takes the source apart."""
        from cmvsd.playback.vlc.supervisor import VlcOutput

        if not isinstance(self._output, VlcOutput):
            self._retire()
            self._settings = None
            self._output = VlcOutput(self._listener, _NO_OUTPUTS, self._on_key, decodes=False)
        return self._output

    async def close(self) -> None:
        self._retire()
        await asyncio.gather(*self._retiring)

    def _make(self, screen: Screen) -> Output:
        if screen == "browser":
            from cmvsd.playback.browser.output import HlsOutput

            self.browser = HlsOutput(self._listener, self._on_key, self._on_seek)
            return self.browser
        name, vlc_args = self._wanted
        if name == "none":
            return SilentOutput(self._listener)
        from cmvsd.playback.vlc.supervisor import VlcOutput

        return VlcOutput(self._listener, vlc_args, self._on_key)

    def _retire(self) -> None:
        if self._output is not None:
            self._output.stop()
            task = asyncio.create_task(self._output.wait_stopped())
            self._retiring.add(task)
            task.add_done_callback(self._retiring.discard)
            self._output = self.browser = None
