"""Reads one answer of any length through one link, on a series of jobs that are called leases."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import aiohttp

from cmvsd.media.errors import page_error
from cmvsd.media.sniff import Kind, identify
from cmvsd.net.links import Link, Target, Tunnel
from cmvsd.net.requester.download import Attempt, Download
from cmvsd.net.requester.editions import is_broadcast
from cmvsd.net.requester.requester import Exchange, Requester
from cmvsd.net.requester.response import Extract, ends_by_closing
from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.events import Streamed

BATCH_BYTES = 32 * 2**10
BATCH_S = 0.05  # for which fewer are gathered, so that the node is not woken for each packet


@dataclass(frozen=True, slots=True)
class _HeldLink:
    """A `Link` whose tunnels are held from their start, before an answer can outrun its grant."""

    link: Link
    on_spent: Callable[[], None]

    @property
    def is_own(self) -> bool:
        return self.link.is_own

    async def connect(self, target: Target) -> Tunnel:
        tunnel = await self.link.connect(target)
        tunnel.hold(self.on_spent)
        return tunnel


class Streaming(Download):
    """It has connections of its own, since a held one is of no use to another job."""

    def __init__(
        self,
        link: Link,
        order: Fetch,
        emit: Callable[[Streamed], None],
        on_spent: Callable[[int], None],
    ) -> None:
        super().__init__(Requester(_HeldLink(link, self._on_spent)), order, lambda _: None)
        self.leases = deque([order.job])  # that are not yet used up, in their order
        self._emit = emit
        self._tell_spent = on_spent
        self._tunnel: Tunnel | None = None  # once the answer has begun

    def renew(self, job: int) -> None:
        self.leases.append(job)
        if self._tunnel:
            self._tunnel.renew(job)

    async def close(self) -> None:
        await self._requester.close()

    def _on_spent(self) -> None:
        if self.leases:
            self._tell_spent(self.leases.popleft())

    async def _read(
        self, response: aiohttp.ClientResponse, exchange: Exchange, attempt: Attempt
    ) -> None:
        assert exchange.stream is not None
        self._tunnel = exchange.stream.tunnel
        for job in self.leases:
            if job != self._order.job:
                self._tunnel.renew(job)
        exchange.expect(0, 0)  # the origin sets the pace, so the link is owed nothing
        extract = Extract(response, None)
        station = is_broadcast(response)
        file_bytes = 0 if station else extract.file_bytes
        is_first = True
        while data := await response.content.readany():
            for chunk in extract.feed(data):
                if is_first and identify(chunk) is Kind.HTML:
                    raise page_error()
                is_first = False
                self._emit(Streamed(self._order.job, chunk, file_bytes, station))
            if len(data) < BATCH_BYTES:
                await asyncio.sleep(BATCH_S)
        if exchange.failure and ends_by_closing(response):
            raise exchange.failure
        extract.finish()
        attempt.piece.complete = True
