"""Carries out the node's `Fetch` actions, and tells it how they go."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cmvsd.media.presentation import Body, Role
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.requester.faults import FetchError
from cmvsd.net.requester.origins import Origins
from cmvsd.net.requester.requester import WAITING_S, Download, Limits
from cmvsd.net.requester.sinks import Collector
from cmvsd.net.requester.uplink import Uplink
from cmvsd.net.transfer.transmitter import Stream, Transmitter
from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.events import Delivered, Event, FetchEnded, FetchProgressed
from cmvsd.node.contract.messages import Fault

if TYPE_CHECKING:
    from cmvsd.net.pages.extraction import Extraction

log = logging.getLogger(__name__)

PROGRESS_S = 0.25
_WATCH_SLACK_S = 0.1
_WARN_FOR_S = 60.0


@dataclass(slots=True)
class _Job:
    order: Fetch
    download: "Download | Extraction"
    task: asyncio.Task[tuple[Body, ...]] = field(init=False)
    stream: Stream | None = None  # to its client, if that is a peer
    stopped_by: FetchError | None = None
    reported_at: float = -math.inf
    waiting: bool = False  # as last reported
    watch: asyncio.TimerHandle = field(init=False)

    def unsent_bytes(self) -> int:
        return self.stream.unsent_bytes() if self.stream else 0


class Jobs:
    def __init__(
        self,
        own_id: str,
        uplink: Uplink,
        transmitter: Transmitter,
        emit: Callable[[Event], None],
        board: NoticeBoard,
    ) -> None:
        self._own_id = own_id
        self._uplink = uplink
        self._transmitter = transmitter
        self._emit = emit
        self._board = board
        self._origins = Origins()
        self._page_turns = (asyncio.Lock(), asyncio.Lock())  # the owner's, and the peers'
        self._jobs: dict[tuple[str, int], _Job] = {}

    def start(self, order: Fetch) -> None:
        self.abort(order.client, order.job)
        job = _Job(order, self._download_for(order))
        self._jobs[order.client, order.job] = job
        job.download.progressed = lambda: self._report(job, PROGRESS_S)
        job.task = asyncio.create_task(self._run(job))
        job.watch = asyncio.get_running_loop().call_later(
            WAITING_S + _WATCH_SLACK_S, self._watch, job
        )
        # Unlike a `finally`, this also runs for a task that is cancelled before it starts.
        job.task.add_done_callback(lambda _: self._end(job))

    def abort(self, client: str, job_id: int) -> None:
        if job := self._jobs.get((client, job_id)):
            job.task.cancel()

    def fail(self, error: FetchError, *, own: bool) -> None:
        """End every job for a peer, and this device's own ones too if so told."""
        for job in self._jobs.values():
            if own or job.order.client != self._own_id:
                job.stopped_by = error
                job.task.cancel()

    def serves(self, client: str) -> bool:
        return any(job.order.client == client for job in self._jobs.values())

    async def close(self) -> None:
        tasks = [job.task for job in self._jobs.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _download_for(self, order: Fetch) -> "Download | Extraction":
        guarded = order.client != self._own_id
        limits = Limits(order.max_bytes, order.max_skip_bytes, guarded, order.dash_only)
        if order.parts[0].role is not Role.PAGE:
            return Download(self._uplink, self._origins, order.parts, limits, order.credentials)
        from cmvsd.net.pages.extraction import Extraction  # few devices ever open a page

        turn = self._page_turns[guarded]
        return Extraction(self._uplink, turn, order.parts[0], limits, order.credentials)

    async def _run(self, job: _Job) -> tuple[Body, ...]:
        order = job.order
        if not self._uplink.up:
            raise FetchError(Fault.LINK, "This device has no uplink at present.")
        if order.client == self._own_id:
            collector = Collector()
            await job.download.run(collector)
            return collector.bodies()
        with self._transmitter.stream(order.client, order.job) as job.stream:
            await job.download.run(job.stream)
            self._report(job, 0.0)  # the uplink is free from here on, whatever the WiFi takes
            await job.stream.finish()
        return ()

    def _watch(self, job: _Job) -> None:
        """A wait for the origin or the WiFi brings no bytes, so nothing else would report it."""
        if job.download.waiting != job.waiting:
            self._report(job, 0.0)
        elif job.unsent_bytes():
            self._report(job, PROGRESS_S)
        if job.download.unanswered or job.stream:
            job.watch = asyncio.get_running_loop().call_later(PROGRESS_S, self._watch, job)

    def _report(self, job: _Job, interval_s: float) -> None:
        now, order, download = time.monotonic(), job.order, job.download
        if job.waiting or now - job.reported_at >= interval_s:
            job.reported_at, job.waiting = now, download.waiting
            sizes_bytes = download.size_bytes, download.total_bytes
            waits = job.waiting, job.unsent_bytes()
            self._emit(FetchProgressed(order.client, order.job, *sizes_bytes, *waits))

    def _end(self, job: _Job) -> None:
        client, job_id, download = job.order.client, job.order.job, job.download
        if self._jobs.get((client, job_id)) is job:
            del self._jobs[client, job_id]
        download.progressed = lambda: None  # or a cycle would hold the bodies long after their play
        job.watch.cancel()
        error = _failure(job)
        self._warn(job, error)
        if error:
            ended = FetchEnded(
                client,
                job_id,
                download.size_bytes,
                0,
                error.fault,
                str(error),
                error.retry_s,
                instead=error.instead,
            )
        else:
            ended = FetchEnded(
                client,
                job_id,
                download.size_bytes,
                download.payload_bytes,
                skipped_bytes=download.skipped_bytes,
            )
            if client == self._own_id:
                self._emit(
                    Delivered(
                        job_id,
                        download.payload_bytes,
                        job.task.result(),
                        download.cookies,
                        private=download.private,
                    )
                )
        self._emit(ended)

    def _warn(self, job: _Job, error: FetchError | None) -> None:
        board, host = self._board, job.download.skipped_host
        if host:
            message = (
                f"{host} ignores Range requests, so data is spent on bytes that are thrown away. "
                "Serve the video from one that honours them."
            )
            board.post("origin-ignores-range", message, about=host, for_s=_WARN_FOR_S)
        if error is None:
            board.clear("dns-failed", "tls-failed")
        elif error.fault is Fault.DNS:
            board.post("dns-failed", str(error), for_s=_WARN_FOR_S)
        elif error.fault is Fault.TLS:
            board.post("tls-failed", str(error), for_s=_WARN_FOR_S)


def _failure(job: _Job) -> FetchError | None:
    if job.task.cancelled():
        return job.stopped_by or FetchError(Fault.REFUSED, "The download was called off.")
    error = job.task.exception()
    if error is None or isinstance(error, FetchError):
        return error
    log.error("A download failed unexpectedly", exc_info=error)
    return FetchError(Fault.LINK, "The download failed unexpectedly. The helper's log says why.")
