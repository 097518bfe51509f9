"""Opening a URL that may turn out to be a plain file or a web page."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from cmvsd.errors import CmvsdError
from cmvsd.media.errors import NotAManifestError
from cmvsd.media.presentation import Role
from cmvsd.media.source import Source
from cmvsd.node.contract.credentials import Access

T = TypeVar("T")


async def as_what_it_is(source: Source, read: Callable[[], Awaitable[T]]) -> T:
    """`read` once more if the URL is not a manifest's. Raises CmvsdError."""
    try:
        return await read()
    except NotAManifestError as error:
        if source.settled or error.instead is None:
            raise
        source.role, first = error.instead, error
    try:
        return await read()
    except CmvsdError as error:
        if source.role is Role.PAGE and not source.settled:  # it may be a carrier's
            raise CmvsdError(f"{first} {error}") from None
        raise


def with_page_headers(access: Access, source: Source) -> Access:
    for each in reversed(source.formats):
        for url in each.urls:
            access = access.with_headers(url, each.http_headers)
    return access
