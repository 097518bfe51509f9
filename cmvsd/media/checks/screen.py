"""One part on its way through a link: decrypted, checked, and held until it is recognised."""

from collections.abc import Callable, Iterable, Iterator

from cmvsd.media.checks.parts import verifier_for
from cmvsd.media.presentation import Part


class Screen:
    """Feed it the part, then finish. Both give what may be passed on, and raise MediaError."""

    def __init__(
        self, part: Part, key: bytes, count: Callable[[int], None], *, dash_only: bool
    ) -> None:
        """`count` is told the size of each checked piece before that is given out."""
        self._decrypter = None
        if part.cipher:
            # cryptography takes megabytes, and most videos are not encrypted.
            from cmvsd.media.checks.decryption import Decrypter

            self._decrypter = Decrypter(key, part.cipher.iv)
        self._check = verifier_for(part, dash_only=dash_only)
        self._count = count
        self._held: list[bytes] = []

    def feed(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        for piece in self._decrypter.feed(pieces) if self._decrypter else pieces:
            self._hold(piece)
            while self._held and self._check.recognised:
                yield self._held.pop(0)

    def finish(self) -> list[bytes]:
        for piece in self._decrypter.finish() if self._decrypter else ():
            self._hold(piece)
        self._check.finish()
        return self._held

    def _hold(self, piece: bytes) -> None:
        self._check.feed(piece)
        self._count(len(piece))
        self._held.append(piece)
