"""Passes on to the daemon what the viewer does: where it is, and that it pauses or seeks."""

import contextlib
from collections.abc import Callable, Iterator

from cmvsd.media.presentation import Presentation
from cmvsd.playback.browser.store import Store
from cmvsd.playback.output import Key, Listener

_LAST_MOMENT_S = 0.01


class Playhead:
    def __init__(
        self,
        store: Store,
        listener: Listener,
        on_key: Callable[[Key], None],
        on_seek: Callable[[float], None],
    ) -> None:
        self.presentation: Presentation | None = None
        self.position_s = 0.0
        self.paused = False
        self.ended = False
        self.abandoned = False  # it was paused because its viewer had gone
        self.is_viewers_doing = False  # the daemon is now doing what the viewer has done already
        self._store = store
        self._listener = listener
        self._on_key = on_key
        self._on_seek = on_seek
        self._dry_index = -1

    def cue(self, position_s: float) -> None:
        self.position_s = position_s
        self.ended = False
        self._dry_index = -1

    def move(self, position_s: float, until_s: float) -> None:
        """The picture is here, and can be taken to move on as far as `until_s`."""
        self.position_s = position_s
        if self._store.at(position_s) is not None:
            self._listener.moved(position_s, until_s)
        self._store.release_before(position_s)

    def run_dry(self) -> None:
        """The viewer has played all that has come."""
        if not self._store.entries:
            return
        last = self._store.entries[-1].segment
        if last.index > self._dry_index:
            self._dry_index = last.index
            self._listener.ran_dry(last.index)

    def seek(self, position_s: float) -> None:
        if self.presentation is not None:
            position_s = min(position_s, self.presentation.duration_s - _LAST_MOMENT_S)
            with self._viewers_doing():
                self._on_seek(position_s)
            self.position_s = position_s

    def set_paused(self, paused: bool) -> None:
        if paused != self.paused and not self.ended:
            with self._viewers_doing():
                self._on_key("pause")

    def abandon(self) -> None:
        """Pauses a video that nobody watches, so that it spends no more than one buffer."""
        if not self.paused:
            self.set_paused(True)
            self.abandoned = self.paused

    @contextlib.contextmanager
    def _viewers_doing(self) -> Iterator[None]:
        self.is_viewers_doing = True
        try:
            yield
        finally:
            self.is_viewers_doing = False
