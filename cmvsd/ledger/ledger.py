"""Keeps the node's records on disk, in batches, without ever making the event loop wait."""

import asyncio
import contextlib
import logging
import os
import sqlite3
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from cmvsd.errors import CmvsdError, Notice
from cmvsd.ledger import folder
from cmvsd.ledger.clock import ClockReading, read_clock
from cmvsd.ledger.contents import Contents
from cmvsd.ledger.days import Days
from cmvsd.ledger.store import FILE_NAME, Damaged, Store
from cmvsd.ledger.tally import read_tally, remove_tally, write_tally
from cmvsd.node.contract.actions import Record
from cmvsd.node.contract.events import MonthChanged, Recorded
from cmvsd.node.contract.records import Usage

log = logging.getLogger(__name__)

BATCH_S = 2.0  # spares the SD card; a receipt waits this long at most
RETRY_S = 2.0
CLOCK_CHECK_S = 60.0
IDLE_WRITE_S = 3600.0  # an idle device still saves its running time, this often

_WRITE_ERRORS = (OSError, sqlite3.Error, Damaged)
_AFTER_LOSS = "Balances return as peers reconnect, but this month's data counts from zero."
_WHILE_UNWRITABLE = "Videos play on and debts stand, but nothing is lent under a cap or a plan."


class Ledger:
    def __init__(
        self,
        state_dir: Path,
        expected: bool,
        device: str = "",
        billing_day: int = 1,
        clock: Callable[[], ClockReading] = read_clock,
    ) -> None:
        """Open the ledger in `state_dir`. Blocks, and raises CmvsdError.

        `expected` says that this device has run before, so a ledger that is missing was lost.
        `device` is its id: accounts that were kept under another id are not its own.
        """
        self._path = state_dir / FILE_NAME
        self._billing_day = billing_day
        self._clock = clock
        self._loss: Notice | None = None
        self._damage: Notice | None = None
        self._failure: Notice | None = None
        self._serial: int | None = None  # of the newest record that is not yet on disk
        self._waiting = asyncio.Event()
        self._urgent = asyncio.Event()
        self._closing = False
        self._writer: asyncio.Task[None] | None = None
        self._thread = ThreadPoolExecutor(1, "ledger")  # not shared with slow name look-ups
        self._tallying: Future[None] | None = None
        self._looked_at_s = clock().monotonic_s
        try:
            with contextlib.ExitStack() as undo:
                self._lock = folder.lock(state_dir)
                undo.callback(os.close, self._lock)
                self._store = self._connect()
                undo.callback(lambda: self._store.close())
                self._books = self._open_books(expected, device)
                undo.pop_all()
        except (OSError, sqlite3.Error) as error:
            raise CmvsdError(
                f"The ledger in {state_dir} cannot be opened: {_cause(error)}. Check that the disk "
                "has room and that this user may write there, or change device.state_dir."
            ) from None
        self._tally = self._books.usage
        self._booked = self._books.totals  # as far as they have been put down to days
        self._look_at_clock()
        try:
            self._write(self._books)
        except _WRITE_ERRORS as error:  # a card that has turned read-only must not stop the video
            self._note_failure(error)
        self._saved = self._books
        self.stored = self._books.stored(billing_day)
        self._told_marks = self.stored.marks

    def start(self, emit: Callable[[Recorded | MonthChanged], None]) -> None:
        self._writer = asyncio.create_task(self._keep_writing(emit), name="ledger")

    def record(self, record: Record) -> None:
        accounts = {**self._books.accounts, **{each.peer: each for each in record.accounts}}
        self._books = replace(self._books, accounts=accounts, usage=record.usage)
        self._tally = Usage(
            record.usage.own_bytes + record.under_way.own_bytes,
            record.usage.lent_bytes + record.under_way.lent_bytes,
        )
        self._serial = record.serial
        self._waiting.set()
        if record.urgent:
            self._urgent.set()
        if not self._closing and (self._tallying is None or self._tallying.done()):
            self._tallying = self._thread.submit(self._write_tally)

    def set_billing_day(self, billing_day: int) -> None:
        if billing_day != self._billing_day:
            self._billing_day = billing_day
            self._waiting.set()
            self._urgent.set()

    def days(self) -> Days:
        self._look_at_clock()
        return self._books.days

    def notices(self) -> tuple[Notice, ...]:
        return tuple(filter(None, (self._loss, self._damage, self._failure)))

    async def close(self) -> None:
        """Write what is still waiting, and give up the state folder. Emits nothing more."""
        if self._closing:
            return
        self._closing = True
        self._waiting.set()
        self._urgent.set()
        try:
            if self._writer is not None:
                await self._writer
        finally:
            self._look_at_clock()
            saved = await self._save()
            self._thread.shutdown()
            if saved:
                remove_tally(self._path.parent)
            self._store.close()
            os.close(self._lock)

    def _connect(self) -> Store:
        os.close(os.open(self._path, os.O_CREAT | os.O_RDONLY, 0o600))
        return Store(self._path)

    def _start_afresh(self, reason: str) -> Path:
        self._store.close()
        aside = folder.set_aside(self._path.parent, reason)
        self._store = self._connect()
        return aside

    def _open_books(self, expected: bool, device: str) -> Contents:
        try:
            books = self._store.read()
            if books is None and expected:
                self._loss = Notice("ledger-lost", f"The ledger was missing. {_AFTER_LOSS}")
        except Damaged:
            self._start_afresh("damaged")
            books = None
        self._warn_of_damage(lost=books is None or books.rebuilt)
        if books is None:
            return Contents(device, rebuilt=expected)
        books = books.recovered(read_tally(self._path.parent), self._clock())
        if device and books.device not in ("", device):
            aside = self._start_afresh("previous")
            log.warning("This device has a new identity. The old one's balances are in %s.", aside)
            books = replace(books, accounts={}, rebuilt=expected)
        return replace(books, device=device or books.device)

    def _warn_of_damage(self, lost: bool) -> None:
        for file in folder.files_set_aside(self._path.parent, "damaged")[-1:]:
            self._damage = Notice(
                "ledger-damaged",
                f"The ledger was damaged, and has been set aside as {file}. "
                f"{_AFTER_LOSS if lost else 'Nothing was lost.'} Check the SD card; then delete "
                "that file and restart to clear this warning.",
            )

    async def _keep_writing(self, emit: Callable[[Recorded | MonthChanged], None]) -> None:
        while not self._closing:
            if await _wait(self._waiting, RETRY_S if self._failure else CLOCK_CHECK_S):
                await _wait(self._urgent, BATCH_S)
            if self._closing:
                return
            self._waiting.clear()
            self._urgent.clear()
            try:
                await self._write_batch(emit)
            except Exception as error:  # were this task to end, nothing would be saved again
                if self._failure is None:
                    log.exception("Failed to write the ledger.")
                self._failure = Notice(
                    "ledger-unwritable",
                    f"The ledger cannot be written, for a bug ({type(error).__name__}). "
                    f"{_WHILE_UNWRITABLE} Restart cmvsd, and report the error that is in its log.",
                )

    async def _write_batch(self, emit: Callable[[Recorded | MonthChanged], None]) -> None:
        self._look_at_clock()
        if (marks := self._books.marks(self._billing_day)) != self._told_marks:
            self._told_marks = marks
            emit(MonthChanged(marks))
            self._look_at_clock()  # the node may have answered with a record
        if not self._write_is_due():
            return
        serial = self._serial
        if await self._save() and not self._closing and serial is not None:
            if self._serial == serial:
                self._serial = None
            emit(Recorded(serial))

    def _write_is_due(self) -> bool:
        days, saved = self._books.days, self._saved.days
        return (
            self._serial is not None
            or self._failure is not None
            or replace(days, running_s=saved.running_s) != saved
            or days.running_s - saved.running_s >= IDLE_WRITE_S
        )

    def _look_at_clock(self) -> None:
        now = self._clock()
        self._books = self._books.observed(now, now.monotonic_s - self._looked_at_s, self._booked)
        self._looked_at_s, self._booked = now.monotonic_s, self._books.totals

    async def _save(self) -> bool:
        books = self._books
        try:
            await asyncio.get_running_loop().run_in_executor(self._thread, self._write, books)
        except _WRITE_ERRORS as error:
            self._note_failure(error)
            if self._closing:
                log.error("The last changes to the ledger are lost: %s.", _cause(error))
            return False
        self._saved, self._failure = books, None
        return True

    def _note_failure(self, error: Exception) -> None:
        self._failure = Notice(
            "ledger-unwritable",
            f"The ledger cannot be written: {_cause(error)}. {_WHILE_UNWRITABLE} Free some room "
            f"on the disk that holds {self._path.parent}, or mend it and restart.",
        )

    def _write_tally(self) -> None:
        write_tally(self._path.parent, self._tally)

    def _write(self, books: Contents) -> None:
        """A file that is deleted or damaged meanwhile costs nothing: all it held is in memory."""
        self._write_tally()
        if not self._path.exists():
            self._store.close()
            self._store = self._connect()
        try:
            self._store.write(books)
        except Damaged:
            self._start_afresh("damaged")
            self._warn_of_damage(lost=False)
            self._store.write(books)


async def _wait(event: asyncio.Event, timeout_s: float) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
