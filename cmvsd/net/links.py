"""The one way out to an origin: connect to this host and port.

Behind it is this device's own uplink, or a tunnel through a peer's. Segments, manifests, keys, time
servers and yt-dlp all go this way.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from cmvsd.errors import CmvsdError
from cmvsd.media.presentation import Role
from cmvsd.node.contract.events import Failure
from cmvsd.node.contract.messages import Fault
from cmvsd.text import printable


class FetchError(CmvsdError):
    """Why a download failed, in words that the viewer can act on and that hold no URL token."""

    def __init__(
        self, fault: Fault, detail: str, retry_s: float = 0.0, instead: Role | None = None
    ) -> None:
        super().__init__(printable(detail, 400))
        self.fault = fault
        self.retry_s = retry_s
        self.instead = instead

    @property
    def failure(self) -> Failure:
        return Failure(self.fault, str(self), self.retry_s, self.instead)


@dataclass(frozen=True, slots=True)
class Target:
    host: str  # in lower-case ASCII
    port: int
    may_be_private: bool = False  # on the own uplink; a helper's guard decides for itself


class Tunnel(Protocol):
    """A TCP connection to an origin. It is dialled when the first bytes are sent."""

    @property
    def private(self) -> bool | None:
        """Whether it leads to a private address. None through a helper, or until it is dialled."""

    def send(self, job: int, data: bytes) -> None:
        """These bytes, and the answer to them, draw on this job's grant."""

    def expect(self, answer_bytes: int | None, job_bytes: int | None) -> None:
        """Say what the origin has stated, since the link cannot read that for itself.

        The answer to what was last sent has at least `answer_bytes`, or with None an unknown
        length. All the job's answers together have `job_bytes`, if that is known.
        """

    def hold(self, on_spent: Callable[[], None]) -> None:
        """Let the answer outlast its grant. When that is used up, call this and await a renewal."""

    def renew(self, job: int) -> None:
        """Go on with this job's grant, once those before it are used up."""

    async def receive(self) -> bytes:
        """The origin's next bytes, or none at the end. Raises FetchError."""

    def close(self) -> None: ...


class Link(Protocol):
    @property
    def is_own(self) -> bool: ...

    async def connect(self, target: Target) -> Tunnel:
        """Raises FetchError."""


def broken_error(host: str) -> FetchError:
    return FetchError(Fault.LINK, f"The connection to {host} broke. Check the uplink.")


def private_error(host: str) -> FetchError:
    return FetchError(
        Fault.DENIED,
        f"The video leads to {host}, a private address, and only a manifest from a private "
        "address may do that. If the server is yours, play the manifest by its private address.",
    )


def wifi_error() -> FetchError:
    return FetchError(
        Fault.WIFI, "The WiFi connection between helper and viewer broke. Bring them closer."
    )
