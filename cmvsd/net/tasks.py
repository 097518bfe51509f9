"""Background tasks that end with their owner."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

log = logging.getLogger(__name__)

FIRST_RETRY_S = 1.0
MAX_RETRY_S = 30.0  # each failure puts a traceback in the log

_T = TypeVar("_T")


class Tasks:
    """Unlike a TaskGroup, it lets the others go on when one of them hits a bug."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def __len__(self) -> int:
        return len(self._running)

    def spawn(self, work: Coroutine[Any, Any, _T]) -> asyncio.Task[_T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._reap)
        return task

    def keep(self, duty: str, work: Callable[[], Awaitable[None]]) -> None:
        """Run `work`, and again whenever it fails. `duty` completes "Failed to ..." in the log."""
        self.spawn(_persevere(duty, work))

    async def close(self) -> None:
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running)

    def _reap(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and task.exception():
            log.error("A background task failed", exc_info=task.exception())


async def _persevere(duty: str, work: Callable[[], Awaitable[None]]) -> None:
    retry_s = FIRST_RETRY_S
    while True:
        started_at = time.monotonic()
        try:
            return await work()
        except Exception:
            log.exception("Failed to %s.", duty)
        if time.monotonic() - started_at > MAX_RETRY_S:
            retry_s = FIRST_RETRY_S
        await asyncio.sleep(retry_s)
        retry_s = min(2 * retry_s, MAX_RETRY_S)


async def until_either(*works: Awaitable[None]) -> None:
    """Run them until the first ends, and raise what it raised."""
    tasks = [asyncio.ensure_future(work) for work in works]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
