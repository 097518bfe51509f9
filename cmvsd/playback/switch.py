"""Makes the output that the settings ask for, and sees the one before it out."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Literal

from cmvsd.playback.output import Key, Listener, Output, RawOutput
from cmvsd.playback.silent import SilentOutput

OutputName = Literal["vlc", "none"]

_NO_OUTPUTS = ("--vout=dummy", "--aout=dummy")


class OutputSwitch:
    def __init__(self, listener: Listener, on_key: Callable[[Key], None]) -> None:
        self._listener = listener
        self._on_key = on_key
        self._wanted: tuple[OutputName, tuple[str, ...]] = ("none", ())
        self._settings: object = None  # that the output was made with
        self._output: Output | None = None
        self._volume_percent = 100
        self._retiring: set[asyncio.Task[None]] = set()

    def configure(self, name: OutputName, vlc_args: Sequence[str]) -> None:
        """Applies from the next video."""
        self._wanted = (name, tuple(vlc_args))

    def set_volume(self, percent: int) -> None:
        self._volume_percent = percent
        if self._output is not None:
            self._output.set_volume(percent)

    def output_for_next_video(self) -> Output:
        if self._output is None or self._settings != self._wanted:
            self._retire()
            self._settings = self._wanted
            self._output = self._make(*self._wanted)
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

    def _make(self, name: OutputName, vlc_args: tuple[str, ...]) -> Output:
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
            self._output = None
