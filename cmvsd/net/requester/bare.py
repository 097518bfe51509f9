"""The rule for a range from the middle of a plain file, whose bytes could be anything.

The origin must state the size that the viewer expects, which also catches a carrier's page and a
file that was replaced. A helper moreover reads the start of the same file, at the URL that any
redirects led to, and forwards nothing unless that is MP4 or WebM.
"""

import hashlib

import aiohttp

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Part, Resource, Role
from cmvsd.media.sniff import Kind, identify
from cmvsd.net.requester.faults import status_error
from cmvsd.net.requester.response import Extract
from cmvsd.node.common.recent import Recent

MAX_VOUCHED = 64
_HEAD_BYTES = 64


def check_same_file(response: aiohttp.ClientResponse, extract: Extract, part: Part) -> None:
    if extract.file_bytes == part.file_bytes:
        return
    if response.content_type == "text/html":
        raise MediaError(
            "The server sent an HTML page in place of the video. "
            "Check that the SIM has credit and that the network needs no login."
        )
    raise MediaError("The file has changed on the server since it was opened. Play it again.")


def head_part(url: str, part: Part) -> Part:
    return Part(Role.INDEX, Resource((url,), (0, _HEAD_BYTES - 1)), file_bytes=part.file_bytes)


async def check_head(response: aiohttp.ClientResponse, head: Part) -> None:
    if response.status not in (200, 206):  # a redirect too, as that would be another file's head
        raise status_error(response)
    extract, data = Extract(response, head.resource.byte_range), b""
    check_same_file(response, extract, head)
    while not extract.satisfied and (more := await response.content.read(_HEAD_BYTES)):
        data += b"".join(extract.feed(more))
    if identify(data) not in (Kind.MP4, Kind.WEBM):
        raise MediaError(
            "The file does not begin as MP4 or WebM, so a helper forwards none of it. "
            "Try another video."
        )


class Vouched:
    """The files that were seen to begin as media, by a hash, since a URL may hold a token."""

    def __init__(self) -> None:
        self._files: Recent[bytes, bool] = Recent(MAX_VOUCHED)

    def __contains__(self, head: Part) -> bool:
        return _name(head) in self._files

    def add(self, head: Part) -> None:
        self._files[_name(head)] = True


def _name(head: Part) -> bytes:
    return hashlib.sha256(f"{head.file_bytes} {head.resource.urls[0]}".encode()).digest()
