"""The ledger's SQLite file.

It uses a rollback journal that stays on disk, and both files keep spare room. A commit then only
overwrites blocks that it already owns, so it succeeds on a full disk, after a restart too.
"""

import contextlib
import os
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, field
from pathlib import Path

from cmvsd.errors import CmvsdError
from cmvsd.ledger.month import Month
from cmvsd.node.contract.records import Account, Stored, Usage

FILE_NAME = "ledger.sqlite"
SCHEMA_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"cmvs")
_SPARE_BYTES = 128 * 1024  # room for about a thousand more peers
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

_TABLES = (
    """CREATE TABLE accounts (
        peer TEXT PRIMARY KEY, name TEXT NOT NULL,
        paid INTEGER NOT NULL, settled INTEGER NOT NULL,
        earned INTEGER NOT NULL, forgiven INTEGER NOT NULL,
        bytes_given INTEGER NOT NULL, bytes_taken INTEGER NOT NULL
    ) WITHOUT ROWID""",
    """CREATE TABLE totals (
        only_row INTEGER PRIMARY KEY CHECK (only_row = 1),
        checksum INTEGER NOT NULL, device TEXT NOT NULL, rebuilt INTEGER NOT NULL,
        own_bytes INTEGER NOT NULL, lent_bytes INTEGER NOT NULL, reserved_bytes INTEGER NOT NULL,
        month INTEGER NOT NULL, mark_bytes INTEGER NOT NULL, earlier_mark_bytes INTEGER NOT NULL,
        dated_bytes INTEGER NOT NULL, running_s INTEGER NOT NULL
    )""",
    "CREATE TABLE spare (room BLOB)",
)


class Damaged(CmvsdError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is damaged. Start the daemon, which will set it aside.")


@dataclass(frozen=True, slots=True)
class Books:
    """All that the file holds."""

    month: Month
    device: str = ""  # the identity that the accounts belong to
    accounts: Mapping[str, Account] = field(default_factory=dict)
    usage: Usage = field(default_factory=Usage)
    rebuilt: bool = False

    def stored(self) -> Stored:
        """As a daemon that starts must take them: what was reserved may have been lent."""
        usage = Usage(self.usage.own_bytes, self.usage.lent_bytes + self.usage.reserved_bytes)
        return Stored(tuple(self.accounts.values()), usage, self.month.mark_bytes, self.rebuilt)


class Store:
    """Blocking, and for one thread at a time. Raises Damaged, or else sqlite3.Error."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._written: Books | None = None
        self._topped_up = False
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)

    def read(self) -> Books | None:
        """The books, or None if the file is empty."""
        try:
            with self._transaction("DEFERRED"):
                self._written = self._read_checked()
        except (TypeError, ValueError) as error:
            raise Damaged(self._path) from error
        return self._written

    def write(self, books: Books) -> None:
        """Make the file hold `books`, all or nothing, and return once that survives a power cut."""
        known = self._written.accounts if self._written else {}
        changed = [each for each in books.accounts.values() if known.get(each.peer) != each]
        with self._transaction("IMMEDIATE"):
            if self._written is None:
                self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                self._db.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
                for table in _TABLES:
                    self._db.execute(table)
            self._db.executemany(
                "REPLACE INTO accounts VALUES (?, ?, ?, ?, ?, ?, ?, ?)", map(astuple, changed)
            )
            self._db.execute(
                "REPLACE INTO totals VALUES (1, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (_checksum(books), *_totals(books)),
            )
        self._written = books
        if not self._topped_up:
            self._topped_up = True
            self._top_up()

    def close(self) -> None:
        self._db.close()

    def _top_up(self) -> None:
        """Renew the spare room, if the disk has any to give."""
        with contextlib.suppress(sqlite3.Error, OSError):
            if self._pragma("freelist_count") * self._pragma("page_size") < _SPARE_BYTES // 2:
                self._db.execute("INSERT INTO spare VALUES (zeroblob(?))", (_SPARE_BYTES,))
                self._db.execute("DELETE FROM spare")
            with open(f"{self._path}-journal", "ab") as journal:
                os.posix_fallocate(journal.fileno(), 0, 2 * self._path.stat().st_size)

    @contextlib.contextmanager
    def _transaction(self, locking: str) -> Iterator[None]:
        try:
            self._db.execute("PRAGMA journal_mode = PERSIST")
            self._db.execute("PRAGMA synchronous = FULL")
            with self._db:
                self._db.execute(f"BEGIN {locking}")
                yield
        except sqlite3.Error as error:
            # An error with no code is Python's own, about text that is not UTF-8.
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF in _DAMAGE_CODES:
                raise Damaged(self._path) from error
            raise

    def _pragma(self, name: str) -> int:
        return int(self._db.execute(f"PRAGMA {name}").fetchone()[0])

    def _read_checked(self) -> Books | None:
        if self._pragma("page_count") == 0:
            return None
        if self._pragma("application_id") != _APPLICATION_ID:
            raise Damaged(self._path)
        if self._db.execute("PRAGMA integrity_check").fetchall() != [("ok",)]:
            raise Damaged(self._path)
        if (version := self._pragma("user_version")) > SCHEMA_VERSION:
            raise CmvsdError(
                f"{self._path} was written by a newer cmvsd (format {version}, and this one reads "
                f"{SCHEMA_VERSION}). It has been left as it is. Upgrade cmvsd."
            )
        _, checksum, device, rebuilt, *rest = self._db.execute("SELECT * FROM totals").fetchone()
        accounts = {row[0]: Account(*row) for row in self._db.execute("SELECT * FROM accounts")}
        books = Books(Month(*rest[3:]), device, accounts, Usage(*rest[:3]), bool(rebuilt))
        if checksum != _checksum(books):
            raise Damaged(self._path)
        return books


def read_stored(state_dir: Path) -> Stored:
    """What a ledger holds, whether or not a daemon has it open."""
    path = state_dir / FILE_NAME
    try:
        path.open("rb").close()  # SQLite would create a missing file, and not say why it cannot
        with contextlib.closing(Store(path)) as store:
            books = store.read()
    except FileNotFoundError:
        return Stored()
    except PermissionError:
        raise CmvsdError(f"This user may not read {path}. Use sudo, or start the daemon.") from None
    except (OSError, sqlite3.Error) as error:
        raise CmvsdError(f"{path} cannot be read ({error}). Check the disk.") from None
    return books.stored() if books else Stored()


def _totals(books: Books) -> tuple[object, ...]:
    month = map(int, astuple(books.month))
    return (books.device, int(books.rebuilt), *astuple(books.usage), *month)


def _checksum(books: Books) -> int:
    """SQLite checks its structure, but would not notice a bit that flipped in a balance."""
    rows = [_totals(books), *(astuple(books.accounts[peer]) for peer in sorted(books.accounts))]
    return zlib.crc32("\n".join("\t".join(map(str, row)) for row in rows).encode())
