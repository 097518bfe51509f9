"""A small versioned JSON file in the state folder, which the daemon can run without."""

import asyncio
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from cmvsd.disk import sync_folder
from cmvsd.errors import CmvsdError, Notice

MAX_FILE_BYTES = 2**20
SOON_S = 1.0  # so that a key held down, or a slider dragged, makes few writes

_T = TypeVar("_T")


class StateFile:
    """Only its owner may read it. It is replaced whole, and never on the event loop."""

    def __init__(
        self, path: Path, version: int, subject: str, content: Callable[[], dict[str, Any]]
    ) -> None:
        """`subject` names what `content` gives, for the warnings."""
        self._path = path
        self._aside = path.with_suffix(".unread")
        self._version = version
        self._subject = subject
        self._content = content
        self._trouble: str | None = None
        self._unread = False
        self._unsaved = False
        self._timer: asyncio.TimerHandle | None = None
        self._writing = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()

    def read(self, parse: Callable[[dict[str, Any]], _T]) -> _T | None:
        """None if there is no file, or none that can be used. `parse` may raise at damage."""
        try:
            with self._path.open("rb") as file:
                stored = json.loads(file.read(MAX_FILE_BYTES))
            if stored["version"] == self._version:
                return parse(stored)
            why = "is from another release of cmvsd"
        except FileNotFoundError:
            return None
        except OSError as error:
            why = f"cannot be read ({error.strerror})"
        except (CmvsdError, ValueError, LookupError, TypeError, RecursionError):
            why = "is damaged"
        self._unread = True
        self._trouble = (
            f"{self._path} {why}, so cmvsd started without {self._subject}. Mend or delete the "
            f"file, and restart cmvsd. Otherwise the next change moves it to {self._aside.name}."
        )
        return None

    def save(self, within_s: float = SOON_S) -> None:
        self._unsaved = True
        loop = asyncio.get_running_loop()
        if self._timer is None or loop.time() + within_s < self._timer.when():
            self._cancel_timer()
            self._timer = loop.call_later(within_s, self._on_due)

    async def flush(self) -> None:
        """Returns once all is on the disk, or there is a warning."""
        self._cancel_timer()
        async with self._writing:
            if self._unsaved:
                self._unsaved = False
                try:
                    stored = {"version": self._version, **self._content()}
                    await asyncio.to_thread(self._write, json.dumps(stored))
                    self._trouble = None
                except OSError as error:
                    self._unsaved = True
                    self._trouble = (
                        f"{self._path} cannot be written ({error.strerror}), so a restart will "
                        f"lose {self._subject}. Free some space, or check the folder's owner."
                    )

    async def erase(self) -> None:
        """With every copy. It works on a full disk too. Raises CmvsdError."""
        self._cancel_timer()
        self._unsaved = False
        async with self._writing:
            try:
                await asyncio.to_thread(self._unlink)
            except OSError as error:
                raise CmvsdError(
                    f"{error.filename or self._path} cannot be deleted ({error.strerror}). "
                    "Check the folder's owner, and try again."
                ) from None
            self._trouble, self._unread = None, False

    def notices(self) -> list[Notice]:
        return [Notice(f"{self._path.stem}-file", self._trouble)] if self._trouble else []

    def _on_due(self) -> None:
        self._timer = None
        task = asyncio.create_task(self.flush())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _write(self, text: str) -> None:
        draft = self._path.with_suffix(".new")
        draft.unlink(missing_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if self._unread and self._path.exists():
            self._path.replace(self._aside)
        self._unread = False
        draft.replace(self._path)
        sync_folder(self._path.parent)

    def _unlink(self) -> None:
        for path in (self._path, self._path.with_suffix(".new"), self._aside):
            path.unlink(missing_ok=True)
        sync_folder(self._path.parent)
