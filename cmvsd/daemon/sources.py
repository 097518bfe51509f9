"""Opening a URL that may turn out to be a plain file or a web page."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from cmvsd.errors import CmvsdError
from cmvsd.media.errors import NotAManifestError, NotBegunError
from cmvsd.media.presentation import Role
from cmvsd.media.source import Source
from cmvsd.node.contract.credentials import Access

T = TypeVar("T")


async def as_what_it_is(source: Source, read: Callable[[], Awaitable[T]]) -> T:
    """Call `read`, and once more if the URL is not a manifest's. Raises CmvsdError."""
    try:
        return await _with_fallbacks(source, read)
    except NotAManifestError as error:
        if source.settled or error.instead is None:
            raise
        source.role, first = error.instead, error
    try:
        return await _with_fallbacks(source, read)
    except NotAManifestError as error:
        if source.role is Role.PAGE and not source.settled:  # it is no page of a video either
            raise CmvsdError(f"{first} {error}") from None
        raise


async def _with_fallbacks(source: Source, read: Callable[[], Awaitable[T]]) -> T:
    """Try a page's selections in turn. If none opens, the error is that of the best."""
    errors: list[CmvsdError] = []
    while True:
        source.has_fallback = False
        try:
            result = await read()
        except NotBegunError:
            raise
        except CmvsdError as error:
            errors.append(error)
            if source.proven or not source.has_fallback:
                raise errors[0] from None
            source.attempt += 1
        else:
            source.proven = True
            return result


def with_page_headers(access: Access, source: Source) -> Access:
    for each in reversed(source.formats):
        for url in each.urls:
            access = access.with_headers(url, each.http_headers)
    return access
