import asyncio

from cmvsd.net import tasks
from tests.net.stations import until


async def test_a_kept_task_is_logged_and_run_again_ever_more_slowly(monkeypatch, caplog):
    waits_s, sleep = [], asyncio.sleep

    async def note(wait_s):
        waits_s.append(wait_s)
        await sleep(0)

    async def work():
        if len(waits_s) < 7:
            raise KeyError
        done.set()

    done, owner = asyncio.Event(), tasks.Tasks()
    with monkeypatch.context() as patch:
        patch.setattr(asyncio, "sleep", note)
        owner.keep("count", work)
        await asyncio.wait_for(done.wait(), 30)
    await until(lambda: len(owner) == 0)
    assert waits_s == [1, 2, 4, 8, 16, 30, 30]
    assert caplog.messages == ["Failed to count."] * 7
