"""Reading what `cmvsd inspect` is given, with no daemon running."""

from collections.abc import Callable
from pathlib import Path

from cmvsd.config.schema import Config
from cmvsd.errors import CmvsdError
from cmvsd.media.choice import Preferences
from cmvsd.media.opening import read_source
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Body, Part, Role
from cmvsd.media.reading import Reading, T
from cmvsd.media.sniff import HEAD_BYTES, PLAIN_FILES, identify
from cmvsd.media.source import Source
from cmvsd.media.tracks.manifest import Manifest
from cmvsd.node.contract.credentials import Access
from cmvsd.text import printable

_STAND_IN_URL = "http://file.invalid/"


def from_url(
    config: Config, url: str, access: Access, preferences: Preferences, source: Source
) -> Body | Manifest:
    import asyncio  # with aiohttp, most of the start-up time, and a file needs neither

    from cmvsd.daemon.sources import as_what_it_is, with_page_headers
    from cmvsd.net.documents import DocumentFetcher

    fetcher = DocumentFetcher(config, access)

    def fetch(part: Part) -> Body:
        fetcher.access = with_page_headers(fetcher.access, source)
        return asyncio.run(fetcher.fetch(part))

    def read() -> Body | Manifest:
        return _drive(read_source(url, preferences, source), fetch)

    return asyncio.run(as_what_it_is(source, lambda: asyncio.to_thread(read)))


def from_path(path: Path, preferences: Preferences, source: Source) -> Body | Manifest:
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
            if identify(head) not in PLAIN_FILES:
                data = head + file.read(MAX_DOCUMENT_BYTES + 1 - len(head))
                return Body(data, path.absolute().as_uri())
            file_bytes, source.role = file.seek(0, 2), Role.INDEX

            def fetch(part: Part) -> Body:
                first, last = part.resource.byte_range or (0, 0)
                file.seek(first)
                data = file.read(last - first + 1)
                return Body(data, path.absolute().as_uri(), file_bytes=file_bytes, ranged=True)

            return _drive(read_source(_STAND_IN_URL, preferences, source), fetch)
    except OSError as error:
        raise CmvsdError(
            f"{printable(str(path), 200)} cannot be read: {error.strerror or 'it has no ranges'}. "
            "Give a manifest's path, or a URL that begins with http:// or https://."
        ) from None


def _drive(reading: Reading[T], fetch: Callable[[Part], Body]) -> T:
    try:
        parts = next(reading)
        while True:
            parts = reading.send(tuple(map(fetch, parts)))
    except StopIteration as done:
        result: T = done.value
        return result
