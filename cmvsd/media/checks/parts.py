"""One part as it arrives: decrypted, checked and gathered."""

from collections.abc import Callable, Sequence

from cmvsd.media.checks.verify import Verifier
from cmvsd.media.errors import MediaError, page_error, undecryptable
from cmvsd.media.presentation import HeadPart, Part
from cmvsd.media.sniff import Kind, identify

Pieces = Sequence[tuple[int, bytes]]  # each with its offset, in their order; they may overlap
Unpack = Callable[[Part, Pieces, bytes], bytes]


def unpack_part(part: Part, pieces: Pieces, key: bytes) -> bytes:
    """Join, decrypt and check a part of which every byte has come. Raises MediaError.

    `key` is that of the nearest `Role.KEY` part before it.
    """
    arriving, reached = ArrivingPart(part, key), 0
    for start, data in pieces:
        if start > reached:
            raise MediaError("Some bytes of a segment are missing. Play it again.")
        arriving.feed(data[reached - start :])
        reached = max(reached, start + len(data))
    return arriving.finish()


class ArrivingPart:
    """Feed it the part in chunks of any size, then finish. Both raise MediaError."""

    def __init__(self, part: Part, key: bytes = b"") -> None:
        """`key` is used if the part has a cipher that holds none."""
        self._decrypter = None
        if part.cipher:
            # cryptography takes megabytes, and most videos are not encrypted.
            from cmvsd.media.checks.decryption import Decrypter

            if not (part.cipher.key or key):
                raise undecryptable()
            self._decrypter = Decrypter(part.cipher.key or key, part.cipher.iv)
        self._check: Verifier | _LengthCheck | _HeadCheck
        if isinstance(part, HeadPart):
            self._check = _HeadCheck()
        elif part.file_bytes and (span := part.resource.byte_range):
            self._check = _LengthCheck(span[1] - span[0] + 1)
        else:
            self._check = Verifier(part.role, decrypted=part.cipher is not None)
        self._chunks: list[bytes] = []

    def feed(self, chunk: bytes) -> None:
        self._keep(self._decrypter.feed(chunk) if self._decrypter else chunk)

    def finish(self) -> bytes:
        if self._decrypter:
            self._keep(self._decrypter.finish())
        self._check.finish()
        return b"".join(self._chunks)

    def _keep(self, chunk: bytes) -> None:
        if chunk:
            self._check.feed(chunk)
            self._chunks.append(chunk)


class _HeadCheck:
    """A plain file may begin in many ways, but not as a carrier's page."""

    def __init__(self) -> None:
        self._head = b""

    def feed(self, chunk: bytes) -> None:
        self._head += chunk

    def finish(self) -> None:
        if identify(self._head) is Kind.HTML:
            raise page_error()


class _LengthCheck:
    """A bare range has no structure of its own, so only its length can be judged."""

    def __init__(self, size_bytes: int) -> None:
        self._missing_bytes = size_bytes

    def feed(self, chunk: bytes) -> None:
        self._missing_bytes -= len(chunk)

    def finish(self) -> None:
        if self._missing_bytes:
            raise MediaError("The file is shorter than its index says. Try a whole copy of it.")
