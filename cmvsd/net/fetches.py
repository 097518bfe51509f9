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
from cmvsd.net.transfer.receiver import Counts, HelperLink
from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.events import Delivered, DeliveryFailed, Event, FetchProgressed
from cmvsd.node.contract.messages import Fault

if TYPE_CHECKING:
    from cmvsd.net.pages.extraction import Extraction

log = logging.getLogger(__name__)

_WARN_FOR_S = 60.0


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
        download = self._download_for(order)
        task = asyncio.create_task(download.run())
        self._jobs[order.job] = _Job(order, download, task)
        self._counts[order.job] = 0
        # Unlike a `finally`, this also runs for a task that is cancelled before it starts.
        task.add_done_callback(lambda _: self._end(order.job))

    def forget(self, job: int) -> None:
        if job in self._jobs:
            self._jobs[job].task.cancel()

    def awaits(self, link: str) -> bool:
        return any(job.order.link == link for job in self._jobs.values())

    def drop(self, link: str) -> None:
        """Close this link's tunnels."""
        if requester := self._requesters.pop(link, None):
            closing = asyncio.create_task(requester.close())
            self._closing.add(closing)
            closing.add_done_callback(self._closing.discard)

    async def close(self) -> None:
        tasks = [job.task for job in self._jobs.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for link in list(self._requesters):
            self.drop(link)
        await asyncio.gather(*self._closing)

    def _download_for(self, order: Fetch) -> "Download | Extraction":
        if order.link not in self._requesters:
            helper_link = HelperLink(partial(self._reach, order.link), self._counts)
            link = self._own_link if order.link == self._own_id else helper_link
            self._requesters[order.link] = Requester(link)
        requester = self._requesters[order.link]
        if order.parts[0].role is not Role.PAGE:
            return Download(requester, order, partial(self._on_progress, order.job))
        from cmvsd.net.pages.extraction import Extraction  # few devices ever open a page

        return Extraction(requester.link, order, self._page_turn)

    def _on_progress(self, job: int, extents: Extents) -> None:
        self._emit(FetchProgressed(job, extents))

    def _end(self, job_id: int) -> None:
        job, carried_bytes = self._jobs.pop(job_id), self._counts.pop(job_id)
        error, download = _error_of(job.task), job.download
        self._warn(download.skipped_host, error)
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
        return FetchError(Fault.REFUSED, "The download was called off.")
    error = task.exception()
    if error is None or isinstance(error, FetchError):
        return error
    log.error("A download failed unexpectedly", exc_info=error)
    return FetchError(Fault.LINK, "The download failed unexpectedly. The log says why.")
