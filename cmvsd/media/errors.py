"""Why a video is refused, in the same words whatever its format."""

from collections.abc import Sequence
from typing import NamedTuple

from cmvsd.errors import CmvsdError
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Role


class MediaError(CmvsdError):
    """A manifest or a media file is broken, or is of a kind that cmvsd does not play."""


class NotBegunError(MediaError):
    """A live stream lists no segment yet."""


class NotAManifestError(MediaError):
    def __init__(self, message: str, instead: Role | None) -> None:
        """`instead` is the role in which to ask for the same URL again, if there is one."""
        super().__init__(message)
        self.instead = instead


class ListEntry(NamedTuple):
    url: str  # as the list gives it, so not yet checked
    title: str


class ListError(MediaError):
    """The URL leads to a list of videos, whose entries can be queued."""

    def __init__(self, entries: Sequence[ListEntry]) -> None:
        super().__init__(
            "This is a list of stations or files. `cmvsd play` plays its entries in turn. "
            "To look at one, open the list as text and give one of the URLs in it."
        )
        self.entries = entries


def broken(reason: str) -> MediaError:
    return MediaError(f"The manifest is broken: {reason}. Package the video again, or try another.")


def oversized() -> MediaError:
    return MediaError(
        f"The manifest is larger than {MAX_DOCUMENT_BYTES // 2**20} MiB, the most that cmvsd "
        "reads. Package the video with a SegmentTemplate or in longer segments, or try another."
    )


def page_error() -> MediaError:
    return MediaError(
        "The server sent an HTML page in place of the video. "
        "Check that the SIM has credit and that the network needs no login."
    )


def replaced_error() -> MediaError:
    return MediaError("The file has changed on the server since it was opened. Play it again.")


def drm_error(system: str = "") -> MediaError:
    drm = f"DRM ({system})" if system else "DRM"
    return MediaError(
        f"This video is protected by {drm}, which cmvsd cannot play. Try one without."
    )


def undecryptable() -> MediaError:
    return MediaError(
        "A segment does not decrypt to video with the key that the playlist names. If the key "
        "needs a login, give it with --header. Otherwise check that the SIM has credit."
    )
