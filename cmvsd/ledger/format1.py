"""Reads a ledger of format 1, which knew only what was lent in this month and the one before."""

import sqlite3
from datetime import date, timedelta

from cmvsd.ledger.checksum import checksum
from cmvsd.ledger.contents import Contents
from cmvsd.ledger.days import Day, Days, Traffic
from cmvsd.ledger.month import last_day
from cmvsd.node.contract.records import Account, Usage


def read_format1(db: sqlite3.Connection) -> Contents:
    """Raises ValueError or TypeError if it is damaged."""
    _, stated, *totals = db.execute("SELECT * FROM totals").fetchone()
    rows = db.execute("SELECT * FROM accounts ORDER BY peer").fetchall()
    if stated != checksum([totals, *rows]):
        raise ValueError("a wrong checksum")
    device, rebuilt, own_bytes, lent_bytes, reserved_bytes, *month = totals
    accounts = {row[0]: Account(*row) for row in rows}
    usage = Usage(own_bytes, lent_bytes, reserved_bytes)
    return Contents(device, accounts, usage, _days(lent_bytes, *month), bool(rebuilt))


def _days(
    lent_bytes: int,
    month: int,
    mark_bytes: int,
    earlier_mark_bytes: int,
    dated_bytes: int,
    _running_s: int,
) -> Days:
    """The marks are the totals lent when the two calendar months began.

    `dated_bytes` is the total when a time server last confirmed the month.
    """
    began = date(month // 12, month % 12 + 1, 1)
    dated_bytes = max(dated_bytes, mark_bytes)
    lent_by_date = {
        began - timedelta(days=1): mark_bytes - earlier_mark_bytes,
        last_day(began, 1): dated_bytes - mark_bytes,
        None: lent_bytes - dated_bytes,
    }
    entries = tuple(
        Day(None, latest, 0, Traffic(lent_bytes=size_bytes))
        for latest, size_bytes in lent_by_date.items()
        if size_bytes > 0
    )
    return Days(entries, confirmed=began)
