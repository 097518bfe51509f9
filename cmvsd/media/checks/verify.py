"""Checking, while a part streams past, that it is what was asked for.

A carrier's "out of credit" page is thus given up at its first bytes, and half a segment is never
played. Only the headers of top-level boxes and elements are read. What is inside them is the
decoder's business.

A media segment of no bytes passes: packagers write one where a track has nothing for a while.
"""

from cmvsd.media.containers.ebml import Id
from cmvsd.media.containers.streams import walking
from cmvsd.media.containers.walking import WEBM_TOP_LEVEL, Mp4Walker, Walker, WebmWalker
from cmvsd.media.errors import MediaError, oversized, undecryptable
from cmvsd.media.presentation import (
    AES_BYTES,
    MAX_DOCUMENT_BYTES,
    MAX_SEGMENT_BYTES,
    MAX_SUBTITLE_BYTES,
    Role,
)
from cmvsd.media.sniff import HEAD_BYTES, Kind, identify, is_mp4, is_subtitles, not_a_manifest

# Boxes of unknown kinds may come first. One of a known kind must follow.
MAX_PRIVATE_BOXES = 16
MAX_PRIVATE_BYTES = 256 * 2**10

_NAMING_BYTES = 512  # enough to say what a wrong part is
_NAMES = {
    Role.INDEX: "the video's index",
    Role.VIDEO_INIT: "an initialization segment",
    Role.AUDIO_INIT: "an initialization segment",
    Role.VIDEO: "a video segment",
    Role.AUDIO: "an audio segment",
    Role.KEY: "the video's key",
    Role.SUBTITLES: "subtitles",
    Role.TIME: "the time",
}


class Verifier:
    """Feed it one part in chunks of any size, then finish. Both raise MediaError."""

    def __init__(self, role: Role, *, decrypted: bool = False) -> None:
        self._role = role
        self._decrypted = decrypted
        self._is_media = role in (Role.VIDEO, Role.AUDIO)
        self._limit_bytes = MAX_SEGMENT_BYTES if self._is_media else MAX_DOCUMENT_BYTES
        if role is Role.SUBTITLES:
            self._limit_bytes = MAX_SUBTITLE_BYTES
        self._size_bytes = 0
        self._head = b""  # held until it is recognised
        self._recognised = role is Role.TIME  # any answer has a date, whatever its body
        self._walker: Walker | walking.Walker | None = None

    def feed(self, chunk: bytes) -> None:
        self._size_bytes += len(chunk)
        if self._walker:
            self._walker.feed(chunk)
        elif not self._recognised:
            self._head += chunk
            self._recognise(final=False)
        if self._size_bytes > self._limit_bytes:
            if self._role is Role.MANIFEST:
                raise oversized()
            if self._role is Role.SUBTITLES:
                raise MediaError(f"The subtitles are over {MAX_SUBTITLE_BYTES // 2**20} MiB.")
            raise MediaError(
                f"The server sent over {self._limit_bytes // 2**20} MiB as {_NAMES[self._role]}. "
                "Lower viewer.max_height, or try another video."
            )

    def finish(self) -> None:
        if not self._recognised:
            self._recognise(final=True)
        if self._walker:
            self._walker.finish()

    def _recognise(self, final: bool) -> None:
        head = self._head
        if self._is_media and not head:
            if not final:
                return
        elif self._role is Role.MANIFEST:
            kind = identify(head)
            if kind not in (Kind.MPD, Kind.HLS, Kind.LIST):
                if final or len(head) >= HEAD_BYTES or kind not in (Kind.EMPTY, Kind.UNKNOWN):
                    raise not_a_manifest(kind)
                return
        elif self._role is Role.SUBTITLES:
            if not self._recognise_subtitles(head, final):
                return
        elif self._role is Role.KEY:  # short enough to be judged whole
            self._check_key(head, final)
            if not final:
                return
        elif walker := self._walker_for(head) or self._stream_walker_for(head, final):
            # An index is a range that may stop anywhere, so only its start can be judged.
            if self._role is not Role.INDEX:
                self._walker = walker
                walker.feed(head)
        elif final or len(head) >= self._telling_bytes(head):
            raise self._wrong(identify(head))
        else:
            return
        self._recognised = True
        self._head = b""

    def _check_key(self, head: bytes, final: bool) -> None:
        """A key looks like nothing, so only its length can tell."""
        if len(head) > AES_BYTES or (final and len(head) < AES_BYTES):
            what = Kind.HTML.value if identify(head) is Kind.HTML else "data of another length"
            raise MediaError(
                f"The server sent {what} in place of the video's key of {AES_BYTES} bytes. "
                "If the key needs a login, give it with --header."
            )

    def _recognise_subtitles(self, head: bytes, final: bool) -> bool:
        if is_mp4(head):
            self._walker = Mp4Walker(is_media=None)
            self._walker.feed(head)
        elif not is_subtitles(head) and (head.strip() or not final):
            kind = identify(head)
            if final or len(head) >= HEAD_BYTES or kind is Kind.HTML:
                raise MediaError(f"The server sent {kind.value} in place of subtitles.")
            return False
        return True

    def _walker_for(self, head: bytes) -> Walker | None:
        if len(head) < 8:
            return None
        if is_mp4(head[_private_bytes(head) :][:8]):
            return Mp4Walker(self._is_media)
        padding = (
            self._role is Role.INDEX
            and head[0] == Id.VOID
            and head[1] in (0x01, *range(0x40, 0x100))
        )
        if padding or int.from_bytes(head[:4], "big") in WEBM_TOP_LEVEL:
            return WebmWalker(self._is_media)
        return None

    def _stream_walker_for(self, head: bytes, final: bool) -> walking.Walker | None:
        other = identify(head[:_NAMING_BYTES]) in (Kind.MP4, Kind.HTML)
        if other or self._role is Role.INDEX:
            return None
        return walking.walker_for(head, final)

    def _telling_bytes(self, head: bytes) -> int:
        """How much may have to be seen before it can be refused."""
        if identify(head[:_NAMING_BYTES]) is Kind.HTML:
            return _NAMING_BYTES
        return max(_NAMING_BYTES, _private_bytes(head) + 8, walking.telling_bytes(head))

    def _wrong(self, kind: Kind) -> MediaError:
        if self._decrypted:
            return undecryptable()
        remedy = "Try again, or try another video."
        if kind is Kind.HTML:
            remedy = "Check that the SIM has credit and that the network needs no login."
        return MediaError(
            f"The server sent {kind.value} in place of {_NAMES[self._role]}. {remedy}"
        )


def _private_bytes(head: bytes) -> int:
    """How far the boxes of unknown kinds reach with which `head` begins."""
    at = 0
    for _ in range(MAX_PRIVATE_BOXES):
        header = head[at : at + 8]
        size = int.from_bytes(header[:4], "big")
        if len(header) < 8 or is_mp4(header) or not 8 <= size <= MAX_PRIVATE_BYTES - at:
            break
        at += size
    return at
