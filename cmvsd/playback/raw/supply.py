"""The boundary between the player of a raw source and whatever gets its bytes from the node."""

from typing import NamedTuple, Protocol

CUSHION_S = 1.5  # that must be at hand before a picture that stands goes on


class Ahead(NamedTuple):
    size_bytes: int  # that are held without a gap
    complete: bool  # they reach to the end


class Playhead(NamedTuple):
    offset: int  # of the demuxer's next byte
    bitrate_mbps: float  # 0 until it is known
    moving: bool
    paused: bool  # by the owner; otherwise a picture that stands is waiting for bytes


class Supply(Protocol):
    @property
    def size_bytes(self) -> int:
        """It is 0 while that is not known."""

    @property
    def seekable(self) -> bool: ...

    @property
    def live(self) -> bool: ...

    def read(self, offset: int) -> bytes | None:
        """Returns some bytes from there on, none at the end, or None until they have come.

        Raises CmvsdError if they never will.
        """

    def ahead(self, offset: int) -> Ahead: ...

    def follow(self, playhead: Playhead) -> None:
        """Keep fetching ahead of this place."""

    def rewind(self) -> None:
        """VLC is about to open the source anew."""

    def go_on(self) -> bool:
        """VLC has read to the end. Returns whether more follows, which again counts from byte 0."""
