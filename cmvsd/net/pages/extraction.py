"""One page through yt-dlp, as a job like a download: guarded, shaped, counted and limited."""

import asyncio
import contextlib
import socket
import tempfile
import time
from collections.abc import Callable
from ipaddress import ip_address
from pathlib import Path

from yarl import URL

from cmvsd.media.errors import MediaError
from cmvsd.media.pages.description import Page, encode_page, read_page
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Part
from cmvsd.net.channel.frames import Begin
from cmvsd.net.interfaces import bound_socket
from cmvsd.net.pages.jar import read_jar, write_jar
from cmvsd.net.pages.program import MAX_OUTPUT_BYTES, failure, run_program
from cmvsd.net.pages.proxy import Pipe, Proxy
from cmvsd.net.requester.faults import FetchError, dns_error, private_error
from cmvsd.net.requester.origins import web_url
from cmvsd.net.requester.requester import WAITING_S, Limits
from cmvsd.net.requester.sinks import Sink, send_whole
from cmvsd.net.requester.uplink import Uplink
from cmvsd.node.contract.credentials import ANY_HOST, DESCRIPTIVE, Cookie, Credentials
from cmvsd.node.contract.messages import Fault

CONNECT_S = 4.0  # to each of a host's addresses
MAX_WAIT_S = 20.0  # for formats that a site holds back while it would show an advertisement


class Extraction:
    """It has the attributes of a `Download`. What it delivers is the page's description."""

    total_bytes = skipped_host = None
    unanswered = True

    def __init__(
        self,
        uplink: Uplink,
        turn: asyncio.Lock,
        part: Part,
        limits: Limits,
        credentials: Credentials | None,
    ) -> None:
        """Those that share a `turn` run one at a time, to bound the memory."""
        self.size_bytes = self.payload_bytes = 0
        self.skipped_bytes = 0  # what yt-dlp's requests took beyond the description's size
        self.cookies: tuple[Cookie, ...] = ()
        self.private = True
        self.progressed: Callable[[], None] = lambda: None
        self._uplink = uplink
        self._turn = turn
        self._url = part.resource.urls[0]
        self._guarded = limits.guarded
        self._max_bytes = min(limits.max_bytes, MAX_DOCUMENT_BYTES)
        self._credentials = credentials or Credentials()
        self._connected = False
        self._addresses: dict[str, list[str]] = {}
        self._active_at = time.monotonic()

    @property
    def waiting(self) -> bool:
        """yt-dlp spends most of its time computing, which leaves the link free."""
        return time.monotonic() - self._active_at >= WAITING_S

    async def run(self, sink: Sink) -> None:
        """Raises FetchError."""
        url = str(web_url(self._url))
        try:
            async with self._turn:
                page = await self._extract(url)
            data = encode_page(page)
            read_page(data)
        except MediaError as error:
            raise failure(str(error)) from None
        except OSError as error:
            raise failure(f"yt-dlp cannot be run ({error.strerror}). Check /tmp.") from None
        if len(data) > self._max_bytes:
            raise self._too_large()
        ready_at = max(each.available_at for each in page.formats)
        await asyncio.sleep(min(max(ready_at - time.time(), 0), MAX_WAIT_S))
        self.payload_bytes, self.skipped_bytes = len(data), max(0, self.size_bytes - len(data))
        await send_whole(sink, Begin(0, url, self.cookies, self.skipped_bytes), data)

    async def connect(self, url: URL) -> Pipe:
        await self.carry(0)
        trusted = (self._connected and self.private) or self._credentials.may_be_private(str(url))
        route = self._uplink.route(url, guarded=self._guarded, trusted=trusted)
        for address in await self._look_up(url):
            with contextlib.suppress(OSError):
                route.check(address)
                pipe = await _dial(self._uplink.bound_to, address, url.port or 80)
                self._connected = True
                self.private &= not self._uplink.is_public(address)
                return pipe
        if route.barred:
            raise private_error(str(url.host), for_peer=self._guarded)
        raise FetchError(Fault.LINK, f"Cannot connect to {url.host}. Check the URL and the uplink.")

    async def _look_up(self, url: URL) -> list[str]:
        host = str(url.raw_host)
        with contextlib.suppress(ValueError):
            return [str(ip_address(host))]
        if host not in self._addresses:
            resolver = self._uplink.resolver()
            try:
                found = await resolver.resolve(host, url.port or 80, socket.AF_UNSPEC)
            except (OSError, ValueError):
                raise dns_error(str(url.host)) from None
            finally:
                await resolver.close()
            self._addresses[host] = [each["host"] for each in found]
        return self._addresses[host]

    async def carry(self, size_bytes: int) -> None:
        self.size_bytes += size_bytes
        self._active_at = time.monotonic()
        self.progressed()
        if self.size_bytes > self._max_bytes:
            raise self._too_large()
        await self._uplink.shaper.spend(max(1, size_bytes))

    async def _extract(self, url: str) -> Page:
        proxy = Proxy(self)
        with tempfile.TemporaryDirectory(prefix="cmvsd-page-") as folder:
            jar = Path(folder, "cookies.txt")
            write_jar(jar, self._credentials, url)
            try:
                async with proxy.listening() as address:
                    options = ["--proxy", address, "--cookies", str(jar), *self._headers(), url]
                    output = await run_program(options, Path(folder))
            except FetchError as error:
                raise proxy.refusal or error from None
            finally:
                if self.size_bytes > self._max_bytes:
                    raise self._too_large()
            page = await asyncio.to_thread(read_page, output, MAX_OUTPUT_BYTES)
            urls = [found for each in page.formats for found in each.urls]
            self.cookies = read_jar(jar, self._credentials, url, urls)
        return page

    def _headers(self) -> list[str]:
        """yt-dlp sends them to every host, and takes some other names as orders to itself."""
        return [
            f"--add-headers={header.name}:{header.value}"
            for header in self._credentials.headers
            if header.host == ANY_HOST and header.name.lower() in DESCRIPTIVE
        ]

    def _too_large(self) -> FetchError:
        return FetchError(
            Fault.TOO_LARGE,
            f"Opening the page took over the {self._max_bytes:,} bytes allowed for it. "
            "Give the URL of the video itself.",
        )


async def _dial(interface: str | None, address: str, port: int) -> Pipe:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    sock = bound_socket(interface, family, socket.SOCK_STREAM)
    try:
        async with asyncio.timeout(CONNECT_S):
            await asyncio.get_running_loop().sock_connect(sock, (address, port))
        return await asyncio.open_connection(sock=sock)
    except BaseException:
        sock.close()
        raise
