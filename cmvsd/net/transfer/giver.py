"""Carries out the node's `Give` actions: sends a peer the copy of a segment that is held here."""

import asyncio
import logging
from collections.abc import Callable

from cmvsd.net.channel.frames import Begin
from cmvsd.net.requester.faults import FetchError
from cmvsd.net.requester.sinks import send_whole
from cmvsd.net.transfer.transmitter import Transmitter
from cmvsd.node.contract.actions import Give
from cmvsd.node.contract.events import Event, Given

log = logging.getLogger(__name__)

TIMEOUT_S = 120.0  # for a client that stops reading; an honest one has cancelled long before


class Giver:
    def __init__(self, transmitter: Transmitter, emit: Callable[[Event], None]) -> None:
        self._transmitter = transmitter
        self._emit = emit
        self._tasks: dict[tuple[str, int], asyncio.Task[None]] = {}

    def start(self, give: Give) -> None:
        task = self._tasks[give.client, give.job] = asyncio.create_task(self._send(give))
        task.add_done_callback(lambda _: self._end(give))

    def abort(self, client: str, job: int) -> None:
        if task := self._tasks.get((client, job)):
            task.cancel()

    def serves(self, client: str) -> bool:
        return any(to == client for to, _ in self._tasks)

    async def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    async def _send(self, give: Give) -> None:
        with self._transmitter.stream(give.client, give.job) as stream:
            async with asyncio.timeout(TIMEOUT_S):
                for number, body in enumerate(give.bodies):
                    await send_whole(stream, Begin(number, body.url), body.data)
                await stream.finish()

    def _end(self, give: Give) -> None:
        task = self._tasks.pop((give.client, give.job))
        error = None if task.cancelled() else task.exception()
        if error and not isinstance(error, FetchError | TimeoutError):
            log.error("A copy failed unexpectedly", exc_info=error)
        size_bytes = sum(len(body.data) for body in give.bodies)
        self._emit(Given(give.client, give.job, size_bytes, not (error or task.cancelled())))
