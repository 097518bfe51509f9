"""Carries out the node's `Fetch` actions, through the own uplink or a peer's."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from cmvsd.media.presentation import Role
from cmvsd.net.channel.connection import Connection
from cmvsd.net.links import FetchError, Link
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.requester.download import Download, Extents
from cmvsd.net.requester.requester import Requester
from cmvsd.net.requester.streaming import Streaming
from cmvsd.net.transfer.receiver import Counts, HelperLink
from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.events import (
    Delivered,
    DeliveryFailed,
    Event,
    FetchProgressed,
    StreamClosed,
)
from cmvsd.node.contract.messages import Fault

if TYPE_CHECKING:
    from cmvsd.net.pages.extraction import Extraction

log = logging.getLogger(__name__)

_WARN_FOR_S = 60.0
_CALLED_OFF = FetchError(Fault.REFUSED, "The download was called off.")


@dataclass(frozen=True, slots=True)
class _Job:
    order: Fetch
    download: "Download | Extraction"
    task: asyncio.Task[None]


class Fetches:
    def __init__(
        self,
        own_id: str,
        own_link: Link,
        reach: Callable[[str], Awaitable[Connection]],
        emit: Callable[[Event], None],
        board: NoticeBoard,
    ) -> None:
        """`reach` opens a connection to a peer, or raises OSError."""
        self._own_id = own_id
        self._own_link = own_link
        self._reach = reach
        self._emit = emit
        self._board = board
        self._requesters: dict[str, Requester] = {}  # by link
        self._page_turn = asyncio.Lock()
        self._jobs: dict[int, _Job] = {}
        self._counts: Counts = {}
        self._closing: set[asyncio.Task[None]] = set()

    def start(self, order: Fetch) -> None:
        if order.renews is not None:
            self._renew(order.renews, order.job)
            return
        download = self._download_for(order)
        task = asyncio.create_task(download.run())
        self._jobs[order.job] = _Job(order, download, task)
        self._counts[order.job] = 0
        # Unlike a `finally`, this also runs for a task that is cancelled before it starts.
        task.add_done_callback(lambda _: self._end(order.job))

    def forget(self, job: int) -> None:
        """To forget any of a stream's leases ends the stream."""
        for first, each in self._jobs.items():
            if job == first or (
                isinstance(each.download, Streaming) and job in each.download.leases
            ):
                each.task.cancel()

    def awaits(self, link: str) -> bool:
        return any(job.order.link == link for job in self._jobs.values())

    def drop(self, link: str) -> None:
        """Close this link's tunnels."""
        if requester := self._requesters.pop(link, None):
            self._close_soon(requester)

    async def close(self) -> None:
        tasks = [job.task for job in self._jobs.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for link in list(self._requesters):
            self.drop(link)
        await asyncio.gather(*self._closing)

    def _close_soon(self, connections: Requester | Streaming) -> None:
        closing = asyncio.create_task(connections.close())
        self._closing.add(closing)
        closing.add_done_callback(self._closing.discard)

    def _renew(self, stream: int, lease: int) -> None:
        """If the stream has just ended, the node is about to hear of that, and to cancel this."""
        if (job := self._jobs.get(stream)) and isinstance(job.download, Streaming):
            self._counts[lease] = 0
            job.download.renew(lease)
        else:
            failed = DeliveryFailed(lease, _CALLED_OFF.failure)
            asyncio.get_running_loop().call_soon(self._emit, failed)

    def _download_for(self, order: Fetch) -> "Download | Extraction":
        if order.link not in self._requesters:
            helper_link = HelperLink(partial(self._reach, order.link), self._counts)
            link = self._own_link if order.link == self._own_id else helper_link
            self._requesters[order.link] = Requester(link)
        requester = self._requesters[order.link]
        if order.parts[0].role is Role.STREAM:
            return Streaming(requester.link, order, self._emit, self._on_spent)
        if order.parts[0].role is not Role.PAGE:
            return Download(requester, order, partial(self._on_progress, order.job))
        from cmvsd.net.pages.extraction import Extraction  # few devices ever open a page

        return Extraction(requester.link, order, self._page_turn)

    def _on_progress(self, job: int, extents: Extents) -> None:
        self._emit(FetchProgressed(job, extents))

    def _on_spent(self, lease: int) -> None:
        self._emit(Delivered(lease, 0, (), self._counts.pop(lease)))

    def _end_stream(self, job: int, streaming: Streaming, error: FetchError | None) -> None:
        self._close_soon(streaming)
        while streaming.leases:
            lease = streaming.leases.popleft()
            if error:
                self._emit(DeliveryFailed(lease, error.failure, self._counts.pop(lease)))
            else:
                self._on_spent(lease)
        self._emit(StreamClosed(job, whole=error is None))

    def _end(self, job_id: int) -> None:
        job = self._jobs.pop(job_id)
        error, download = _error_of(job.task), job.download
        self._warn(download.skipped_host, error)
        if isinstance(download, Streaming):
            self._end_stream(job_id, download, error)
            return
        carried_bytes = self._counts.pop(job_id)
        bodies, extents = download.take_results()
        if error:
            self._emit(DeliveryFailed(job_id, error.failure, carried_bytes, bodies, extents))
            return
        size_bytes = sum(len(body.data) for body in bodies)
        private = download.private if job.order.link == self._own_id else None
        self._emit(
            Delivered(job_id, size_bytes, bodies, carried_bytes, download.cookies, private, extents)
        )

    def _warn(self, skipped_host: str | None, error: FetchError | None) -> None:
        if skipped_host:
            message = (
                f"{skipped_host} ignores Range requests, so data is spent on bytes that are thrown "
                "away. Serve the video from one that honours them."
            )
            self._board.post("origin-ignores-range", message, about=skipped_host, for_s=_WARN_FOR_S)
        if error is None:
            self._board.clear("tls-failed")
        elif error.fault is Fault.TLS:
            self._board.post("tls-failed", str(error), for_s=_WARN_FOR_S)


def _error_of(task: asyncio.Task[None]) -> FetchError | None:
    if task.cancelled():
        return _CALLED_OFF
    error = task.exception()
    if error is None or isinstance(error, FetchError):
        return error
    log.error("A download failed unexpectedly", exc_info=error)
    return FetchError(Fault.LINK, "The download failed unexpectedly. The log says why.")
