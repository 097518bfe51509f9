"""The ledger against a real kernel: killed in the middle of commits, and on a full disk."""

import asyncio
import contextlib
import itertools
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from cmvsd.ledger.ledger import Ledger
from cmvsd.node.contract.actions import Record
from cmvsd.node.contract.records import Account, Usage


def in_new_process(function, folder, *wrapper):
    """Run a function of this file away from pytest's threads, which a fork would break."""
    script = f"from {__name__} import *; {function.__name__}(Path({str(folder)!r}))"
    done = subprocess.run(
        [*wrapper, sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


async def pay(folder, rounds, peers, acknowledged):
    """Raise every account to the same new total, round after round."""
    ledger, events = Ledger(folder, expected=False), asyncio.Queue()
    ledger.start(events.put_nowait)
    for total in itertools.islice(itertools.count(ledger.stored.usage.own_bytes + 1), rounds):
        accounts = tuple(Account(f"{n:016x}", "a peer" * 5, paid=total) for n in range(peers))
        ledger.record(Record(total, accounts, Usage(total), urgent=True))
        acknowledged((await asyncio.wait_for(events.get(), 60)).serial)
    await ledger.close()


async def reopened(folder):
    ledger = Ledger(folder, expected=True)
    await ledger.close()
    assert (ledger.notices(), ledger.stored.rebuilt) == ((), False)
    return ledger.stored


def kill_100_times(folder):
    chance = random.Random(1)
    for _ in range(100):
        reader, writer = os.pipe()
        if (child := os.fork()) == 0:
            try:
                asyncio.run(pay(folder, 10**5, 60, lambda n, fd=writer: os.write(fd, b"%d\n" % n)))
            finally:
                os._exit(1)
        os.close(writer)
        with open(reader) as acknowledgements:
            first = acknowledgements.readline()
            time.sleep(chance.uniform(0, 0.02))
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
            last = int([first, *acknowledgements][-1])
        stored = asyncio.run(reopened(folder))
        paid = stored.accounts[0].paid
        assert stored.usage.own_bytes >= paid >= last  # the tally may be ahead of the commit
        assert [account.paid for account in stored.accounts] == [paid] * 60
    print("survived")


@pytest.mark.realtime
def test_100_sigkills_lose_no_acknowledged_record_and_tear_no_commit(tmp_path):
    assert in_new_process(kill_100_times, tmp_path) == "survived\n"


def fill_the_disk(folder):
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", folder], check=True)

    def fill(_):
        with contextlib.suppress(OSError), (folder / "junk").open("ab", buffering=0) as junk:
            while junk.write(bytes(4096)):
                pass
        assert os.statvfs(folder).f_bavail == 0

    asyncio.run(pay(folder, 20, 2, fill))
    asyncio.run(pay(folder, 20, 300, fill))  # a restart, and many new peers
    stored = asyncio.run(reopened(folder))
    print(stored.usage.own_bytes, len(stored.accounts))


def turn_read_only(folder):
    async def start():
        ledger = Ledger(folder, expected=True)
        print(ledger.stored.usage.own_bytes, *(notice.code for notice in ledger.notices()))
        await ledger.close()

    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", folder], check=True)
    asyncio.run(pay(folder, 3, 2, lambda _: None))
    subprocess.run(["mount", "-o", "remount,bind,ro", folder], check=True)
    asyncio.run(start())


@pytest.fixture
def own_mounts(unavailable):
    wrapper = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
    if subprocess.run([*wrapper, "true"], capture_output=True).returncode != 0:
        unavailable("a mount namespace cannot be made; run as root")
    return wrapper


def test_commits_and_restarts_go_on_while_the_disk_is_full(tmp_path, own_mounts):
    assert in_new_process(fill_the_disk, tmp_path, *own_mounts) == "40 300\n"


def test_a_read_only_disk_gets_a_warning_and_does_not_stop_the_start(tmp_path, own_mounts):
    assert in_new_process(turn_read_only, tmp_path, *own_mounts) == "3 ledger-unwritable\n"
