"""A ledger of format 1, written here by that format's own description."""

import contextlib
import sqlite3
import zlib

import pytest

from cmvsd.ledger.ledger import Ledger
from cmvsd.ledger.store import FILE_NAME, SCHEMA_VERSION
from cmvsd.node.contract.records import Account, Usage
from tests.ledger.test_days import reading

MARCH = 2027 * 12 + 2
HALL = ("aa", "hall", 1, 2, 3, 4, 5, 6)
# Lent: 100 before February, 200 in it, 400 in March by a confirmed date, and 800 by none.
TOTALS = ("one", 0, 77, 1500, 0, MARCH, 300, 100, 700, 86_400)


def write_format1(folder, totals=TOTALS, checked=TOTALS):
    checksum = zlib.crc32("\n".join("\t".join(map(str, row)) for row in (checked, HALL)).encode())
    with contextlib.closing(sqlite3.connect(folder / FILE_NAME)) as db, db:
        db.execute(f"PRAGMA application_id = {int.from_bytes(b'cmvs')}")
        db.execute("PRAGMA user_version = 1")
        for table, row in ("accounts", ("peer", *HALL[1:])), ("totals", (1, checksum, *totals)):
            columns = ["peer", *(f"column{n}" for n in range(1, len(row)))]
            db.execute(f"CREATE TABLE {table} ({', '.join(columns)})")
        db.execute("CREATE TABLE spare (room BLOB)")
        db.execute(f"INSERT INTO accounts VALUES ({', '.join('?' * 8)})", HALL)
        db.execute(f"INSERT INTO totals VALUES ({', '.join('?' * 12)})", (1, checksum, *totals))


@pytest.mark.parametrize(
    ("now", "billing_day", "counted_bytes"),
    [
        (reading("2027-03-20"), 1, 1200),
        (reading("1970-01-02", confirmed=False), 1, 1200),
        (reading("2027-04-02"), 1, 800),
        (reading("2027-03-20"), 17, 1200),
        (reading("2027-03-10"), 17, 1400),  # any of February's may have come after the 17th
    ],
)
async def test_it_opens_whole_with_the_months_usage(tmp_path, now, billing_day, counted_bytes):
    write_format1(tmp_path)
    for _restart in range(2):
        ledger = Ledger(tmp_path, True, "one", billing_day, lambda: now)
        await ledger.close()
        stored = ledger.stored
        assert (stored.accounts, stored.usage) == ((Account(*HALL),), Usage(77, 1500))
        assert (ledger.notices(), stored.rebuilt) == ((), False)
        assert stored.usage.lent_bytes - stored.marks.lent_bytes == counted_bytes
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (SCHEMA_VERSION,)


async def test_its_checksum_is_still_held_against_it(tmp_path):
    write_format1(tmp_path, totals=("one", 0, 78, *TOTALS[3:]))
    ledger = Ledger(tmp_path, True, "one")
    await ledger.close()
    assert [notice.code for notice in ledger.notices()] == ["ledger-damaged"]
