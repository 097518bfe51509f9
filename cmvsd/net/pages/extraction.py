"""One page through yt-dlp, which runs on the viewer. Its traffic is a job on one link."""

import asyncio
import tempfile
import time
from pathlib import Path

from yarl import URL

from cmvsd.media.errors import MediaError
from cmvsd.media.pages.description import Page, encode_page, read_page
from cmvsd.media.pages.selection import available_at
from cmvsd.media.presentation import Body
from cmvsd.net.links import FetchError, Link, Tunnel
from cmvsd.net.pages.jar import read_jar, write_jar
from cmvsd.net.pages.program import MAX_OUTPUT_BYTES, failure, run_program
from cmvsd.net.pages.proxy import Proxy
from cmvsd.net.requester.download import Extents
from cmvsd.net.requester.faults import withheld_error
from cmvsd.net.requester.origins import target_of, web_url
from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.credentials import ANY_HOST, DESCRIPTIVE, Cookie, without_login
from cmvsd.node.contract.messages import Fault

MAX_WAIT_S = 20.0  # for formats that a site holds back while it would show an advertisement


class Extraction:
    """It has the attributes of a `Download`. What it delivers is the page's description."""

    skipped_host = None

    def __init__(self, link: Link, order: Fetch, turn: asyncio.Lock) -> None:
        """Those that share a `turn` run one at a time, to bound the memory."""
        self.cookies: tuple[Cookie, ...] = ()
        self._link = link
        self._order = order
        self._access = order.access
        self._turn = turn
        self._size_bytes = 0
        self._bodies: tuple[Body, ...] = ()
        self._private: set[bool] = set()  # of each address that it has been to

    @property
    def private(self) -> bool:
        return self._private == {True}

    def take_results(self) -> tuple[tuple[Body, ...], Extents]:
        return self._bodies, ()

    async def run(self) -> None:
        """Raises FetchError."""
        address, mark, fragment = self._order.parts[0].resource.urls[0].partition("#")
        url = str(web_url(address))
        try:
            async with self._turn:
                page = await self._extract(url, mark + fragment)
            data = encode_page(page)
            ready_at = available_at(read_page(data))
        except MediaError as error:
            raise failure(str(error)) from None
        except OSError as error:
            raise failure(f"yt-dlp cannot be run ({error.strerror}). Check /tmp.") from None
        await asyncio.sleep(min(max(ready_at - time.time(), 0), MAX_WAIT_S))
        self._bodies = (Body(data, url),)

    async def connect(self, url: URL) -> Tunnel:
        may_be_private = self.private or self._access.may_be_private(str(url))
        return await self._link.connect(target_of(url, may_be_private=may_be_private))

    def count(self, tunnel: Tunnel, size_bytes: int) -> None:
        if tunnel.private is not None:
            self._private.add(tunnel.private)
        self._size_bytes += size_bytes
        self._check_size()

    async def _extract(self, url: str, fragment: str) -> Page:
        access = self._access
        proxy = Proxy(self, self._order.job, discreet=access.discreet)
        shown_url = without_login(url) if access.is_overheard(url) else url
        with tempfile.TemporaryDirectory(prefix="cmvsd-page-") as folder:
            jar = Path(folder, "cookies.txt")
            write_jar(jar, access, url)
            try:
                async with proxy.listening() as address:
                    options = ["--proxy", address, "--cookies", str(jar), *self._headers()]
                    output = await run_program([*options, shown_url + fragment], Path(folder))
            except FetchError as error:
                if proxy.refusal:
                    raise proxy.refusal from None
                raise (withheld_error(error) if access.withholds(url) else error) from None
            finally:
                self._check_size()
            page = await asyncio.to_thread(read_page, output, MAX_OUTPUT_BYTES)
            urls = [found for each in page.formats for found in each.urls]
            self.cookies = read_jar(jar, access, url, urls)
        return page

    def _headers(self) -> list[str]:
        """yt-dlp sends them to every host, and takes some other names as orders to itself."""
        return [
            f"--add-headers={header.name}:{header.value}"
            for header in self._access.headers
            if header.host == ANY_HOST and header.name.lower() in DESCRIPTIVE
        ]

    def _check_size(self) -> None:
        if self._size_bytes > self._order.max_bytes:
            raise FetchError(
                Fault.TOO_LARGE,
                f"Opening the page took over the {self._order.max_bytes:,} bytes allowed for it. "
                "Give the URL of the video itself.",
            )
