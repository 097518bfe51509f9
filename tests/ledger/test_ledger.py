import asyncio
import contextlib
import shutil
import sqlite3

import pytest

from cmvsd.errors import CmvsdError
from cmvsd.ledger import ledger as ledger_module
from cmvsd.ledger import tally
from cmvsd.ledger.clock import ClockReading
from cmvsd.ledger.ledger import Ledger
from cmvsd.ledger.store import FILE_NAME, Store, read_contents
from cmvsd.node.contract.actions import Record
from cmvsd.node.contract.events import MonthChanged, Recorded
from cmvsd.node.contract.records import Account, MonthMarks, Stored, Usage

HALL = Account("aa", "hall'); DROP TABLE accounts;--", 1, 2, 2**62, 4, 5, 6)
ATTIC = Account("bb", "ättic", paid=123_456_789)
MARCH_S, APRIL_S = 1_773_000_000, 1_776_000_000


@contextlib.asynccontextmanager
async def running(folder, expected=True, **options):
    ledger, events = Ledger(folder, expected, **options), asyncio.Queue()
    ledger.start(events.put_nowait)
    try:
        yield ledger, events
    finally:
        await ledger.close()


@pytest.fixture
async def used(tmp_path):
    """A state folder whose ledger holds two accounts."""
    async with running(tmp_path, expected=False, device="one") as (ledger, _):
        ledger.record(Record(1, (HALL, ATTIC), Usage(10, 20), urgent=False))
    return tmp_path


def read_stored(folder):
    return read_contents(folder).stored()


def codes(ledger):
    return [notice.code for notice in ledger.notices()]


async def test_a_new_device_starts_with_an_empty_private_ledger(tmp_path):
    async with running(tmp_path / "state", expected=False) as (ledger, _):
        assert (ledger.stored, ledger.notices()) == (Stored(), ())
    files = [tmp_path / "state", *(tmp_path / "state").iterdir()]
    assert [file.stat().st_mode & 0o077 for file in files] == [0, 0, 0]


async def test_closing_writes_what_was_waiting(used):
    async with running(used) as (ledger, _):
        assert ledger.stored == Stored((HALL, ATTIC), Usage(10, 20))


async def test_records_wait_for_a_batch_until_one_is_urgent(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger_module, "BATCH_S", 3600)
    async with running(tmp_path, expected=False) as (ledger, events):
        ledger.record(Record(1, (HALL,), Usage(1, 1), urgent=False))
        await asyncio.sleep(0.05)
        assert events.empty()
        ledger.record(Record(2, (ATTIC,), Usage(2, 2), urgent=True))
        assert await events.get() == Recorded(2)
        assert read_stored(tmp_path) == Stored((HALL, ATTIC), Usage(2, 2))


async def test_a_batch_is_written_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger_module, "BATCH_S", 0.01)
    async with running(tmp_path, expected=False) as (ledger, events):
        ledger.record(Record(1, (HALL,), Usage(), urgent=False))
        assert await events.get() == Recorded(1)


async def test_bytes_reserved_before_a_crash_count_as_lent_once(tmp_path):
    async with running(tmp_path, expected=False) as (ledger, _):
        ledger.record(Record(1, (), Usage(1, 20, reserved_bytes=300), urgent=True))
    for _restart in range(2):
        async with running(tmp_path) as (ledger, _):
            assert ledger.stored.usage == Usage(1, 320)


@pytest.mark.parametrize(("same_boot", "usage"), [(True, Usage(7, 90)), (False, Usage(1, 320))])
async def test_a_kill_loses_no_count_and_a_power_cut_costs_the_reserve(
    tmp_path, monkeypatch, same_boot, usage
):
    monkeypatch.setattr(ledger_module, "BATCH_S", 3600)
    async with running(tmp_path / "a", expected=False) as (ledger, events):
        ledger.record(Record(1, (), Usage(1, 20, reserved_bytes=300), urgent=True))
        await events.get()
        ledger.record(Record(2, (), Usage(7, 80, reserved_bytes=240), False, Usage(0, 10)))
        while tally.read_tally(tmp_path / "a") != Usage(7, 90):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        shutil.copytree(tmp_path / "a", tmp_path / "as it was left")
    if not same_boot:
        monkeypatch.setattr(tally, "_boot_id", lambda: b"x" * 36)
    async with running(tmp_path / "as it was left") as (ledger, _):
        assert ledger.stored.usage == usage
        assert ledger.days().this_month(1)[:2] == (usage.own_bytes, usage.lent_bytes)


async def test_a_new_billing_day_takes_effect_at_once(tmp_path):
    now = ClockReading(MARCH_S, 0, confirmed=True)  # on the 8th, or the 9th
    async with running(tmp_path, expected=False, clock=lambda: now) as (ledger, events):
        ledger.record(Record(1, (), Usage(40, 500), urgent=True))
        await events.get()
        now = ClockReading(MARCH_S + 14 * 86_400, 1, confirmed=True)
        ledger.set_billing_day(17)
        assert await events.get() == MonthChanged(MonthMarks(40, 500))


async def test_two_daemons_cannot_share_a_state_folder(used):
    async with running(used):
        with pytest.raises(CmvsdError, match="already running"):
            Ledger(used, True)


async def test_a_newer_format_is_refused_and_left_untouched(used):
    with contextlib.closing(sqlite3.connect(used / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 3")
    before = {file.name: file.read_bytes() for file in used.iterdir()}
    for _lock_is_released in range(2):
        with pytest.raises(CmvsdError, match="newer cmvsd"):
            Ledger(used, True)
    assert {file.name: file.read_bytes() for file in used.iterdir()} == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"not a database" * 100,
        lambda data: data[:6000],
        lambda data: data[:4096] + bytes(len(data) - 4096),
        lambda data: data.replace((123_456_789).to_bytes(4), (123_456_788).to_bytes(4)),
        lambda data: data.replace("ättic".encode(), b"\xff\xffttic"),
        lambda data: data.replace(b"CREATE TABLE totals", b"CREATE TABLE tot\xffls"),
    ],
    ids=["overwritten", "cut short", "zeroed", "one bit of a balance", "a name", "the schema"],
)
async def test_a_damaged_file_is_set_aside_with_a_lasting_warning(used, damage):
    damaged = damage((used / FILE_NAME).read_bytes())
    (used / FILE_NAME).write_bytes(damaged)
    with pytest.raises(CmvsdError, match="is damaged"):
        read_stored(used)
    for _restart in range(2):
        async with running(used) as (ledger, _):
            assert ledger.stored == Stored(rebuilt=True)
            assert codes(ledger) == ["ledger-damaged"]
    assert (used / "ledger-damaged-1.sqlite").read_bytes() == damaged


async def test_a_missing_ledger_is_reported_and_stays_marked_as_rebuilt(used):
    (used / FILE_NAME).unlink()
    async with running(used) as (ledger, _):
        assert (codes(ledger), ledger.stored.rebuilt) == (["ledger-lost"], True)
    async with running(used) as (ledger, _):
        assert (codes(ledger), ledger.stored.rebuilt) == ([], True)


@pytest.mark.parametrize(
    ("harm", "warnings"),
    [
        (lambda file: file.unlink(), []),
        (lambda file: file.write_text("x" * 999), ["ledger-damaged"]),
    ],
    ids=["deleted", "overwritten"],
)
async def test_a_file_harmed_under_the_daemon_is_written_again_whole(used, harm, warnings):
    async with running(used) as (ledger, events):
        size_bytes = (used / FILE_NAME).stat().st_size
        harm(used / FILE_NAME)
        ledger.record(Record(1, (), Usage(11, 21), urgent=True))
        await events.get()
        assert codes(ledger) == warnings
        assert read_stored(used) == Stored((HALL, ATTIC), Usage(11, 21))
        assert (used / FILE_NAME).stat().st_size >= size_bytes  # with its spare room


async def test_a_new_identity_inherits_the_data_used_but_no_balance(used):
    async with running(used, expected=False, device="two") as (ledger, _):
        assert ledger.stored == Stored((), Usage(10, 20))
    with contextlib.closing(Store(used / "ledger-previous-1.sqlite")) as store:
        assert store.read().stored().accounts == (HALL, ATTIC)


async def test_a_failed_commit_is_not_acknowledged_but_warned_of_and_retried(used, monkeypatch):
    monkeypatch.setattr(ledger_module, "RETRY_S", 0.01)
    monkeypatch.setattr(ledger_module, "BATCH_S", 0.01)
    async with running(used) as (ledger, events):
        with contextlib.closing(sqlite3.connect(used / FILE_NAME)) as other_program:
            other_program.execute("BEGIN EXCLUSIVE")
            ledger.record(Record(7, (), Usage(11, 21), urgent=True))
            while not ledger.notices():  # noqa: ASYNC110
                await asyncio.sleep(0.05)
            assert (codes(ledger), events.empty()) == (["ledger-unwritable"], True)
        assert await events.get() == Recorded(7)
        assert (codes(ledger), read_stored(used).usage) == ([], Usage(11, 21))


async def test_the_month_turns_once_and_stays_turned_across_a_boot_in_1970(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger_module, "CLOCK_CHECK_S", 0.01)
    now = ClockReading(MARCH_S, 0, confirmed=True)
    async with running(tmp_path, expected=False, clock=lambda: now) as (ledger, events):
        ledger.record(Record(1, (), Usage(lent_bytes=500), urgent=True))
        assert await events.get() == Recorded(1)
        now = ClockReading(APRIL_S, 1, confirmed=True)
        assert await events.get() == MonthChanged(MonthMarks(0, 500))
        ledger.record(Record(2, (), Usage(lent_bytes=800), urgent=True))
    for reading in (ClockReading(0, 0, confirmed=False), ClockReading(APRIL_S, 0, confirmed=True)):
        async with running(tmp_path, clock=lambda reading=reading: reading) as (ledger, _):
            assert ledger.stored.marks.lent_bytes == 500


def test_a_state_folder_that_cannot_be_made_gets_a_sentence(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CmvsdError, match=r"cannot be opened.*device\.state_dir"):
        Ledger(tmp_path / "file" / "state", False)


async def test_a_bug_in_a_write_is_a_warning_and_the_write_is_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger_module, "RETRY_S", 0.01)
    warnings, write = [], Store.write

    def fail_once(store, books):
        warnings.append(codes(ledger))
        if len(warnings) == 1:
            raise OverflowError
        write(store, books)

    async with running(tmp_path, expected=False) as (ledger, events):
        monkeypatch.setattr(Store, "write", fail_once)
        ledger.record(Record(1, (HALL,), Usage(10, 20), urgent=True))
        assert await asyncio.wait_for(events.get(), 30) == Recorded(1)
        assert (warnings, codes(ledger)) == ([[], ["ledger-unwritable"]], [])
