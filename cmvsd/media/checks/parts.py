"""Which check a part must pass. Most are judged by their structure, and two kinds have none."""

from typing import Protocol

from cmvsd.media.checks.verify import Verifier
from cmvsd.media.errors import MediaError
from cmvsd.media.pages.description import MAX_PAGE_BYTES, read_page
from cmvsd.media.presentation import Part, Role


class Check(Protocol):
    """See `Verifier`."""

    @property
    def recognised(self) -> bool: ...

    def feed(self, chunk: bytes) -> None: ...

    def finish(self) -> None: ...


def verifier_for(part: Part, *, dash_only: bool = False) -> Check:
    if part.role is Role.PAGE:
        return _PageCheck()
    if part.file_bytes and (span := part.resource.byte_range):
        return _BareCheck(span[1] - span[0] + 1)
    return Verifier(part.role, decrypted=part.cipher is not None, dash_only=dash_only)


class _BareCheck:
    """Only the length of a bare range can be judged. Its file is vouched for as it is fetched."""

    recognised = True

    def __init__(self, size_bytes: int) -> None:
        self._missing_bytes = size_bytes

    def feed(self, chunk: bytes) -> None:
        self._missing_bytes -= len(chunk)

    def finish(self) -> None:
        if self._missing_bytes:
            raise MediaError("The file is shorter than its index says. Try a whole copy of it.")


class _PageCheck:
    recognised = False

    def __init__(self) -> None:
        self._data = bytearray()

    def feed(self, chunk: bytes) -> None:
        self._data += chunk
        if len(self._data) > MAX_PAGE_BYTES:
            self.finish()

    def finish(self) -> None:
        read_page(bytes(self._data))
        self.recognised = True
