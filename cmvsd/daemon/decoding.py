"""Keeps what the device has learnt about its decoder in step with the node and with the disk."""

import asyncio
import copy
from collections.abc import Callable
from pathlib import Path

from cmvsd.config.schema import PlayerConfig
from cmvsd.errors import CmvsdError, Notice
from cmvsd.media.ceiling import Ceiling
from cmvsd.media.presentation import LoadedSegment
from cmvsd.node.contract.events import CeilingChanged
from cmvsd.playback.decoding.limits import Limits
from cmvsd.playback.decoding.memory import FILE_NAME, Limit, read_limits, write_limits
from cmvsd.playback.output import PictureCount


class Decoding:
    def __init__(
        self, state_dir: Path, player: PlayerConfig, emit: Callable[[CeilingChanged], None]
    ) -> None:
        self.ceiling = Ceiling()  # as the node knows it
        self._path = state_dir / FILE_NAME
        self._player = player
        self._emit = emit
        self._trouble: Notice | None = None
        self._saving: asyncio.Task[None] | None = None
        self._saved: dict[str, Limit] = {}
        try:
            self._saved = read_limits(self._path, player.vlc_args)
        except CmvsdError as error:
            self._trouble = Notice("decoding-file", str(error))
        self._limits = Limits(copy.deepcopy(self._saved))

    def begin_video(self, player: PlayerConfig) -> None:
        if player.vlc_args != self._player.vlc_args:
            self._limits = Limits({})
        self._player = player
        self._limits.begin_video()
        self._tell_node()
        self._save()

    def for_fixed_level(self) -> Ceiling:
        return self._limits.for_fixed_level() if self._player.output == "vlc" else Ceiling()

    def on_bought(self, loaded: LoadedSegment) -> None:
        self._limits.on_bought(loaded)
        self._tell_node()

    def on_counted(self, loaded: LoadedSegment, count: PictureCount) -> bool:
        """True if what is buffered above the ceiling must go."""
        revision = self._limits.revision
        too_slow = self._limits.on_counted(loaded, count)
        self._tell_node()
        if self._limits.revision != revision:
            self._save()
        return too_slow

    def notices(self) -> list[Notice]:
        return [notice for notice in (self._limits.notice, self._trouble) if notice]

    async def close(self) -> None:
        self._save()
        if self._saving:
            await self._saving

    def _tell_node(self) -> None:
        ceiling = self._limits.ceiling() if self._player.output == "vlc" else Ceiling()
        if ceiling != self.ceiling:
            self.ceiling = ceiling
            self._emit(CeilingChanged(ceiling))

    def _save(self) -> None:
        if self._saving is None or self._saving.done():
            self._saving = asyncio.create_task(self._write())

    async def _write(self) -> None:
        while (limits := copy.deepcopy(self._limits.by_codec)) != self._saved:
            try:
                await asyncio.to_thread(write_limits, self._path, self._player.vlc_args, limits)
            except CmvsdError as error:
                self._trouble = Notice("decoding-file", str(error))
                return
            self._saved, self._trouble = limits, None
