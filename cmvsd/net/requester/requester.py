"""HTTP through one link, with connections that are kept from job to job."""

import asyncio
import weakref
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import aiohttp
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection
from yarl import URL

from cmvsd import __version__
from cmvsd.net.links import FetchError, Link, private_error, wifi_error
from cmvsd.net.requester.origins import Origins, target_of
from cmvsd.net.requester.stream import Stream
from cmvsd.node.contract.messages import Fault

KEEP_ALIVE_S = 45.0  # less than a helper's own limit, so that it never closes one as it is used
MAX_HEADER_BYTES = 64 * 2**10  # of one header; a page's security policy may take over 10 kB


@dataclass(slots=True, eq=False)
class Exchange:
    """One request, and the connection that it has taken."""

    job: int
    may_be_private: bool
    stream: Stream | None = None
    turn: int = 0  # its number among that connection's requests

    @property
    def private(self) -> bool:
        return bool(self.stream and self.stream.tunnel.private)

    @property
    def failure(self) -> FetchError | None:
        """What broke its connection, which says more than aiohttp's error."""
        return self.stream.failure if self.stream else None

    def expect(self, answer_bytes: int | None, job_bytes: int | None) -> None:
        """See `Tunnel.expect`. After a short answer, the connection may already serve another."""
        if self.stream and self.stream.turns == self.turn:
            self.stream.tunnel.expect(answer_bytes, job_bytes)


_EXCHANGE: ContextVar[Exchange] = ContextVar("exchange")  # aiohttp cannot pass one with a request


class Requester:
    def __init__(self, link: Link) -> None:
        self.link = link
        self.origins = Origins()
        self._connector = _Connector(link)
        self._session = aiohttp.ClientSession(
            connector=self._connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            max_field_size=MAX_HEADER_BYTES,
            timeout=aiohttp.ClientTimeout(total=None),
            headers={"User-Agent": f"cmvsd/{__version__}"},
        )

    @property
    def closed(self) -> bool:
        return self._session.closed

    async def get(
        self, url: URL, headers: dict[str, str], exchange: Exchange
    ) -> aiohttp.ClientResponse:
        """Follows no redirect. Raises FetchError, or aiohttp's errors."""
        _EXCHANGE.set(exchange)
        return await self._session.get(url, headers=headers, allow_redirects=False)

    async def close(self) -> None:
        """Answers that are under way fail, as they must when a helper is lost.

        Closed by aiohttp alone, they would hang, or pass for whole if they have no stated length.
        """
        for stream in list(self._connector.streams):
            stream.fail(wifi_error())
        await asyncio.sleep(0)  # by which time aiohttp has heard of it
        await self._session.close()


class _Connector(aiohttp.TCPConnector):
    """It keeps aiohttp's pool and its trusted authorities, and leaves the dialling to the link."""

    def __init__(self, link: Link) -> None:
        super().__init__(
            limit=0, keepalive_timeout=KEEP_ALIVE_S, resolver=aiohttp.ThreadedResolver()
        )
        self.streams: weakref.WeakSet[Stream] = weakref.WeakSet()
        self._link = link

    async def connect(self, req: aiohttp.ClientRequest, *rest: Any, **options: Any) -> Connection:
        exchange = _EXCHANGE.get()
        # aiohttp tries a broken request once more, which is right only for a connection gone stale.
        tried = exchange.stream
        if tried and tried.failure and (tried.failure.fault is Fault.FORGED or not tried.answered):
            raise tried.failure
        connection = await super().connect(req, *rest, **options)
        stream = connection.transport
        assert isinstance(stream, Stream)
        if stream.tunnel.private and not exchange.may_be_private:  # another request has opened it
            connection.release()
            raise private_error(str(req.url.host))
        stream.job, stream.turns = exchange.job, stream.turns + 1
        exchange.stream, exchange.turn = stream, stream.turns
        return connection

    async def _create_connection(
        self, req: aiohttp.ClientRequest, traces: object, timeout: object
    ) -> ResponseHandler:
        exchange = _EXCHANGE.get()
        target = target_of(req.url, may_be_private=exchange.may_be_private)
        tunnel = await self._link.connect(target)
        stream = Stream(tunnel, target.host, exchange.job, own=self._link.is_own)
        self.streams.add(stream)
        try:
            if context := self._get_ssl_context(req):
                await stream.start_tls(context)
        except BaseException:
            stream.close()
            raise
        protocol = self._factory()
        stream.attach(protocol)
        return protocol
