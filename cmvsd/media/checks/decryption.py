"""Undoing AES-128 (RFC 8216, 5.2) as a part streams past, so that it can be checked like any."""

from cryptography.hazmat.primitives import ciphers, padding

from cmvsd.media.errors import undecryptable
from cmvsd.media.presentation import AES_BYTES


class Decrypter:
    def __init__(self, key: bytes, iv: bytes) -> None:
        self._cipher = ciphers.Cipher(
            ciphers.algorithms.AES(key), ciphers.modes.CBC(iv)
        ).decryptor()
        self._padding = padding.PKCS7(8 * AES_BYTES).unpadder()
        self._fed = False

    def feed(self, chunk: bytes) -> bytes:
        self._fed |= bool(chunk)
        return self._padding.update(self._cipher.update(chunk))

    def finish(self) -> bytes:
        """What was held back in case it was padding. Raises MediaError."""
        if not self._fed:
            return b""
        try:
            self._cipher.finalize()
            return self._padding.finalize()
        except ValueError:
            raise undecryptable() from None
