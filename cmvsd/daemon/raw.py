"""A raw source on this device: joins its player to the supply that suits its origin."""

from collections.abc import Callable

from cmvsd.errors import CmvsdError
from cmvsd.media.presentation import LoadedSegment
from cmvsd.media.raw import RawSource
from cmvsd.node.contract.actions import StreamBytes
from cmvsd.node.contract.events import Event, Opened
from cmvsd.playback.player import Player
from cmvsd.playback.raw.blocks import Blocks
from cmvsd.playback.raw.stream import Stream


class RawViewing:
    def __init__(
        self,
        opened: Opened,
        player: Player,
        language: str | None,
        max_buffer_s: float,
        emit: Callable[[Event], None],
    ) -> None:
        source = opened.presentation
        assert isinstance(source, RawSource)
        self._fail = player.fail
        self._supply: Blocks | Stream
        if source.pooled:
            self._supply = Blocks(source, emit)
            emit(opened)
        else:
            self._supply = Stream(source, opened.access, max_buffer_s, emit)
        self.player = player.open_raw(source, self._supply, language)

    def set_max_buffer(self, max_buffer_s: float) -> None:
        """The node bounds the buffer of a pooled source by itself."""
        if isinstance(self._supply, Stream):
            self._supply.max_buffer_s = max_buffer_s
            self.player.review()

    def add_block(self, loaded: LoadedSegment) -> None:
        if isinstance(self._supply, Blocks):
            self._supply.add(loaded)
            self.player.review()

    def add_bytes(self, arrival: StreamBytes) -> None:
        if not isinstance(self._supply, Stream):
            return
        try:
            self._supply.add(arrival)
        except CmvsdError as error:
            self._fail(str(error))
        self.player.review()
