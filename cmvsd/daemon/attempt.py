"""Work that a command starts, and that goes on if the command's caller stops waiting."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from cmvsd.errors import CmvsdError, Notice
from cmvsd.text import printable, redact_urls

log = logging.getLogger(__name__)

ANSWER_S = 20.0  # for which a caller waits to hear of a failure


class Attempt:
    """A new one takes the place of the last. A failure that no caller has heard is a warning."""

    def __init__(self, warning_code: str) -> None:
        self._warning_code = warning_code
        self._task: asyncio.Task[None] | None = None
        self._failure: str | None = None

    @property
    def is_running(self) -> bool:
        return self._task is not None and not self._task.done()

    def start(self, work: Callable[[], Awaitable[None]]) -> None:
        self.cancel()
        self._task = asyncio.create_task(self._run(work))

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()
        self._task = self._failure = None

    async def wait(self) -> bool:
        """Returns False if it is still running after a while. Raises CmvsdError if it failed."""
        task = self._task
        if task is None:
            return True
        await asyncio.wait([task], timeout=ANSWER_S)
        if task is self._task and (failure := self._failure):
            self._failure = None
            raise CmvsdError(failure)
        return task.done()

    def notices(self) -> list[Notice]:
        return [Notice(self._warning_code, self._failure)] if self._failure else []

    async def _run(self, work: Callable[[], Awaitable[None]]) -> None:
        try:
            await work()
        except CmvsdError as error:
            self._failure = printable(redact_urls(str(error)), 500)
        except Exception:
            log.exception("Internal error while opening a video.")
            self._failure = "cmvsd met an internal error in this video. Its log has the details."
