"""One part as it arrives: decrypted, checked and gathered."""

from cmvsd.media.checks.verify import Verifier
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Part


class ArrivingPart:
    """Feed it the part in chunks of any size, then finish. Both raise MediaError."""

    def __init__(self, part: Part, key: bytes = b"") -> None:
        """`key` is that of the part's cipher, if it has one."""
        self._decrypter = None
        if part.cipher:
            # cryptography takes megabytes, and most videos are not encrypted.
            from cmvsd.media.checks.decryption import Decrypter

            self._decrypter = Decrypter(key, part.cipher.iv)
        self._check: Verifier | _LengthCheck
        if part.file_bytes and (span := part.resource.byte_range):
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


class _LengthCheck:
    """A bare range has no structure of its own, so only its length can be judged."""

    def __init__(self, size_bytes: int) -> None:
        self._missing_bytes = size_bytes

    def feed(self, chunk: bytes) -> None:
        self._missing_bytes -= len(chunk)

    def finish(self) -> None:
        if self._missing_bytes:
            raise MediaError("The file is shorter than its index says. Try a whole copy of it.")
