"""The ledger's SQLite file.

It uses a rollback journal that stays on disk, and both files keep spare room. A commit then only
overwrites blocks that it already owns, so it succeeds on a full disk, after a restart too.
"""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from dataclasses import astuple
from datetime import date
from pathlib import Path

from cmvsd.errors import CmvsdError
from cmvsd.ledger.checksum import checksum
from cmvsd.ledger.clock import read_clock
from cmvsd.ledger.contents import Contents
from cmvsd.ledger.days import Day, Days, Traffic
from cmvsd.ledger.format1 import read_format1
from cmvsd.ledger.tally import read_tally
from cmvsd.node.contract.records import Account, Usage

FILE_NAME = "ledger.sqlite"
SCHEMA_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"cmvs")
_SPARE_BYTES = 128 * 1024  # room for about a thousand more peers
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

_TABLES = {
    "accounts": """(
        peer TEXT PRIMARY KEY, name TEXT NOT NULL,
        paid INTEGER NOT NULL, settled INTEGER NOT NULL,
        earned INTEGER NOT NULL, forgiven INTEGER NOT NULL,
        bytes_given INTEGER NOT NULL, bytes_taken INTEGER NOT NULL, seal INTEGER NOT NULL
    ) WITHOUT ROWID""",
    "totals": """(
        only_row INTEGER PRIMARY KEY CHECK (only_row = 1),
        checksum INTEGER NOT NULL, device TEXT NOT NULL, rebuilt INTEGER NOT NULL,
        own_bytes INTEGER NOT NULL, lent_bytes INTEGER NOT NULL, reserved_bytes INTEGER NOT NULL,
        confirmed_date TEXT, running_s INTEGER NOT NULL
    )""",
    "days": """(
        place INTEGER PRIMARY KEY, date TEXT, latest_date TEXT, running_s INTEGER NOT NULL,
        own_bytes INTEGER NOT NULL, lent_bytes INTEGER NOT NULL, borrowed_bytes INTEGER NOT NULL
    )""",
    "spare": "(room BLOB)",
}


class Damaged(CmvsdError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is damaged. Start the daemon, which will set it aside.")


class Store:
    """Blocking, and for one thread at a time. Raises Damaged, or else sqlite3.Error."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._written: Contents | None = None  # None also while the file is of format 1
        self._topped_up = False
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)

    def read(self) -> Contents | None:
        """Returns None if the file is empty."""
        try:
            with self._transaction("DEFERRED"):
                version = self._checked_version()
                if version == 1:
                    return read_format1(self._db)
                self._written = self._read_contents() if version else None
        except (TypeError, ValueError) as error:
            raise Damaged(self._path) from error
        return self._written

    def write(self, contents: Contents) -> None:
        """Make the file hold these, all or nothing, and return once that survives a power cut."""
        known = self._written or Contents()
        accounts = (a for a in contents.accounts.values() if known.accounts.get(a.peer) != a)
        known_days = dict(enumerate(known.days.entries))
        days = ((n, day) for n, day in enumerate(contents.days.entries) if known_days.get(n) != day)
        with self._transaction("IMMEDIATE"):
            if self._written is None:
                self._make_tables()
            self._db.executemany(
                "REPLACE INTO accounts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", map(astuple, accounts)
            )
            self._db.executemany(
                "REPLACE INTO days VALUES (?, ?, ?, ?, ?, ?, ?)",
                ((place, *_day_row(day)) for place, day in days),
            )
            self._db.execute("DELETE FROM days WHERE place >= ?", (len(contents.days.entries),))
            self._db.execute(
                "REPLACE INTO totals VALUES (1, ?, ?, ?, ?, ?, ?, ?, ?)",
                (_checksum(contents), *_totals_row(contents)),
            )
        self._written = contents
        if not self._topped_up:
            self._topped_up = True
            self._top_up()

    def close(self) -> None:
        self._db.close()

    def _make_tables(self) -> None:
        self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        self._db.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
        for name, columns in _TABLES.items():
            self._db.execute(f"DROP TABLE IF EXISTS {name}")
            self._db.execute(f"CREATE TABLE {name} {columns}")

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

    def _checked_version(self) -> int | None:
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
        if version < 1:
            raise Damaged(self._path)
        return version

    def _read_contents(self) -> Contents:
        totals = self._db.execute("SELECT * FROM totals").fetchone()
        _, stated, device, rebuilt, *usage, confirmed, running_s = totals
        accounts = {row[0]: Account(*row) for row in self._db.execute("SELECT * FROM accounts")}
        rows = self._db.execute("SELECT * FROM days ORDER BY place")
        entries = tuple(
            Day(_date(shown), _date(latest), last_s, Traffic(*sizes_bytes))
            for _, shown, latest, last_s, *sizes_bytes in rows
        )
        days = Days(entries, _date(confirmed), running_s)
        contents = Contents(device, accounts, Usage(*usage), days, bool(rebuilt))
        if stated != _checksum(contents):
            raise Damaged(self._path)
        return contents


def read_contents(state_dir: Path) -> Contents:
    """Returns what a daemon would find in this ledger if it started now."""
    path = state_dir / FILE_NAME
    try:
        path.open("rb").close()  # SQLite would create a missing file, and not say why it cannot
        with contextlib.closing(Store(path)) as store:
            contents = store.read()
    except FileNotFoundError:
        return Contents()
    except PermissionError:
        raise CmvsdError(f"This user may not read {path}. Use sudo, or start the daemon.") from None
    except (OSError, sqlite3.Error) as error:
        raise CmvsdError(f"{path} cannot be read ({error}). Check the disk.") from None
    return contents.recovered(read_tally(state_dir), read_clock()) if contents else Contents()


def _totals_row(contents: Contents) -> tuple[object, ...]:
    days = _text(contents.days.confirmed), int(contents.days.running_s)
    return contents.device, int(contents.rebuilt), *astuple(contents.usage), *days


def _day_row(day: Day) -> tuple[object, ...]:
    return _text(day.shown), _text(day.latest), day.running_s, *day.traffic


def _checksum(contents: Contents) -> int:
    accounts = (astuple(contents.accounts[peer]) for peer in sorted(contents.accounts))
    return checksum([_totals_row(contents), *accounts, *map(_day_row, contents.days.entries)])


def _text(day: date | None) -> str | None:
    return day.isoformat() if day else None


def _date(text: str | None) -> date | None:
    return None if text is None else date.fromisoformat(text)
