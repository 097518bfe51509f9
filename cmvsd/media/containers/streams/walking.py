"""Telling MPEG-TS and packed audio from anything else, as they stream past a `Verifier`."""

from cmvsd.media.containers.streams import packets
from cmvsd.media.containers.streams.sounds import HEADER_BYTES, MAX_TAG_BYTES, read_header
from cmvsd.media.errors import MediaError

MAX_TRAILING_BYTES = 16 * 2**10  # after a transport stream's last packets
TELLING_FRAMES = 3
MAX_LEADING_TAGS = 16
MAX_FRAMES = 500_000


class TransportWalker:
    """A broadcast may be damaged or cut anywhere, but it does not end in something else."""

    def __init__(self) -> None:
        self._tail = b""

    def feed(self, chunk: bytes) -> None:
        self._tail = (self._tail + chunk[-MAX_TRAILING_BYTES:])[-MAX_TRAILING_BYTES:]

    def finish(self) -> None:
        if len(self._tail) < MAX_TRAILING_BYTES:
            return
        if packets.first_packet(self._tail, whole=True) is None:
            raise _broken("MPEG-TS", "a packet")


class SoundWalker:
    def __init__(self) -> None:
        self._next = 0
        self._partial = b""  # of a header that a chunk ended in
        self._frames = 0

    def feed(self, chunk: bytes) -> None:
        data, at = self._partial + chunk, self._next
        while at + HEADER_BYTES <= len(data):
            self._frames += 1
            header = read_header(data[at : at + HEADER_BYTES])
            if header is None or self._frames > MAX_FRAMES:
                raise _broken("sound", "a frame")
            at += header.size_bytes
        self._partial, self._next = data[at:], max(at - len(data), 0)

    def finish(self) -> None:
        """It may be cut anywhere."""


Walker = TransportWalker | SoundWalker


def walker_for(head: bytes, whole: bool) -> Walker | None:
    """For a file that begins with `head`, or that is `head` if it is `whole`."""
    frames, at = _leading_frames(head)
    if frames == TELLING_FRAMES or (whole and frames and at == len(head)):
        return SoundWalker()
    may_be_sound = not whole and at + HEADER_BYTES > len(head)
    if may_be_sound or packets.first_packet(head, whole) is None:
        return None
    return TransportWalker()


def telling_bytes(head: bytes) -> int:
    """How much of it `walker_for` may need."""
    return max(packets.TELLING_BYTES, _leading_frames(head)[1] + HEADER_BYTES)


def _leading_frames(head: bytes) -> tuple[int, int]:
    """How many frames of sound it begins with, up to a telling number, and where they end."""
    frames = at = 0
    for _ in range(MAX_LEADING_TAGS + TELLING_FRAMES):
        if frames == TELLING_FRAMES or at + HEADER_BYTES > len(head) or at > 2 * MAX_TAG_BYTES:
            break
        if (header := read_header(head[at : at + HEADER_BYTES])) is None:
            break
        frames, at = frames + (header.format is not None), at + header.size_bytes
    return frames, at


def _broken(content: str, unit: str) -> MediaError:
    return MediaError(
        f"A segment of {content} has other data where {unit} should begin. Try another video."
    )
