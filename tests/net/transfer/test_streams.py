import asyncio

import pytest

from cmvsd.media.presentation import Role
from cmvsd.net.channel.connection import Connector
from cmvsd.net.channel.frames import Begin, Chunk, End, Push, Verdict
from cmvsd.net.transfer import receiver
from cmvsd.node.contract.actions import Abort, Expect, Fetch, Forget
from cmvsd.node.contract.events import Delivered, DeliveryFailed, FetchEnded, FetchProgressed
from cmvsd.node.contract.messages import Fault, Pass
from tests.net.requester.origin import INIT, segment
from tests.net.stations import part, until

URL = "http://origin.test/a"
WHOLE = [Begin(0, URL), Chunk(0, segment()), End(True)]


@pytest.fixture
def arrived(monkeypatch):
    """The chunks that have reached any receiver."""
    chunks, add = [], receiver._Assembly.add
    monkeypatch.setattr(
        receiver._Assembly, "add", lambda self, chunk: (chunks.append(chunk), add(self, chunk))
    )
    return chunks


async def test_a_job_reaches_its_client_byte_for_byte(pair, origin):
    helper, client = await pair()
    video, audio = segment(3_000_000), segment(seed=1)
    urls = [origin.serve(body) for body in (INIT, video, audio)]
    parts = part(urls[0], role=Role.VIDEO_INIT), part(urls[1]), part(urls[2], role=Role.AUDIO)
    ended, bodies = await helper.fetch(*parts, client=client)
    assert [(b.url, b.data) for b in bodies] == list(zip(urls, (INIT, video, audio), strict=True))
    assert ended.payload_bytes == client.seen(Delivered)[0].size_bytes == len(INIT + video + audio)


async def test_bytes_cross_the_wifi_while_the_rest_downloads_and_hold_up_no_other_job(
    pair, origin, arrived
):
    helper, client = await pair()
    gate = asyncio.Event()
    slow = helper.order(part(origin.serve_halves(segment(), gate)), client=client)
    await until(lambda: sum(len(chunk.data) for chunk in arrived) == 25_000)
    assert (await helper.fetch(part(origin.serve(segment())), client=client))[0].fault is None
    gate.set()
    assert (await client.event(Delivered, job=slow)).bodies[0].data == segment()


async def test_what_a_client_has_yet_to_take_is_reported_while_no_more_downloads(
    pair, origin, monkeypatch
):
    helper, client = await pair()
    gate, assemble = asyncio.Event(), receiver._assemble

    async def assemble_later(*arguments):
        await gate.wait()
        return await assemble(*arguments)

    def is_held_up():
        last = helper.seen(FetchProgressed, job=job)[-3:]
        return len(last) == 3 and last[0] == last[-1]

    await helper.fetch(part(origin.serve(segment(9_000_000))), client=client)  # on one connection
    monkeypatch.setattr(receiver, "_assemble", assemble_later)
    job = helper.order(part(origin.serve(segment(30_000_000))), client=client, max_bytes=10**8)
    await until(is_held_up)
    report = helper.seen(FetchProgressed)[-1]
    assert 100_000 < report.unsent_bytes < report.size_bytes
    gate.set()
    await client.event(Delivered, job=job)


async def test_a_client_that_has_taken_all_so_far_leaves_nothing_unsent(pair, origin, arrived):
    helper, client = await pair()
    gate = asyncio.Event()
    job = helper.order(part(origin.serve_halves(segment(), gate)), client=client)
    await until(lambda: sum(len(chunk.data) for chunk in arrived) == 25_000)
    await until(lambda: helper.network._jobs._jobs[client.id, job].unsent_bytes() == 0)
    gate.set()


async def test_jobs_in_a_row_share_one_connection(pair, origin, monkeypatch):
    helper, client = await pair()
    dialled, connect = [], Connector.connect
    monkeypatch.setattr(Connector, "connect", lambda *a: dialled.append(a) or connect(*a))
    for url in (origin.serve(segment()), origin.serve(status=404), origin.serve(segment())):
        await helper.fetch(part(url), client=client)
    assert (len(client.seen(Delivered)), len(dialled)) == (2, 1)


async def test_a_carriers_page_is_not_forwarded(pair, origin, arrived):
    helper, client = await pair()
    page = origin.serve(b"<!doctype html><html><body>Out of credit</body></html>")
    ended, _ = await helper.fetch(part(page), client=client)
    await helper.fetch(part(origin.serve(INIT), role=Role.VIDEO_INIT), client=client)
    assert ended.fault is Fault.NOT_MEDIA
    assert "credit" in ended.detail
    assert [chunk.data for chunk in arrived] == [INIT]
    assert not client.seen(DeliveryFailed)  # the helper's own `Failed` names the true cause


async def test_a_part_starts_again_when_its_first_origin_breaks_off(pair, origin, new_origin):
    helper, client = await pair()
    urls = origin.serve_halves(segment(seed=5)), (await new_origin()).serve(segment())
    ended, (body,) = await helper.fetch(part(*urls), client=client)
    assert (body.data, ended.payload_bytes) == (segment(), 50_000)


async def test_a_job_that_the_client_did_not_expect_fails(pair, origin):
    helper, client = await pair()
    helper.network.perform(Fetch(client.id, 7, (part(origin.serve(segment())),), 10**6))
    assert (await helper.event(FetchEnded)).fault is Fault.WIFI
    assert not client.seen(Delivered)


async def test_a_job_for_a_device_that_is_not_connected_fails(station, origin, puppet):
    helper = await station()
    helper.network.perform(Fetch(puppet.id, 7, (part(origin.serve(segment())),), 10**6))
    assert (await helper.event(FetchEnded)).fault is Fault.WIFI


@pytest.mark.parametrize("who", ["client forgets", "helper aborts", "client stops"])
async def test_a_job_that_is_given_up_midway_is_not_delivered(pair, origin, arrived, who):
    helper, client = await pair()
    gate = asyncio.Event()
    job = helper.order(part(origin.serve_halves(segment(), gate)), client=client)
    await until(lambda: arrived and helper.seen(FetchProgressed))
    if who == "client forgets":
        client.network.perform(Forget(job))
    elif who == "helper aborts":
        helper.network.perform(Abort(client.id, job))
    else:
        await client.network.close()
    gate.set()
    ended = await helper.event(FetchEnded)
    assert ended.fault is (Fault.REFUSED if who == "helper aborts" else Fault.WIFI)
    assert not client.seen(Delivered) + client.seen(DeliveryFailed)


async def push(puppet, client, job, frames):
    connection = await puppet.connect(client)
    for frame in (Push(job), *frames):
        connection.send(frame)
    return connection


async def test_only_the_chosen_helper_may_push_and_only_once(station, puppet):
    client = await station()
    client.network.perform(Expect("0" * 16, 1, (part(URL),), 10**6))
    client.network.perform(Expect(puppet.id, 2, (part(URL),), 10**6))
    verdicts = [
        await (await push(puppet, client, job, frames)).receive()
        for job, frames in ((1, []), (2, WHOLE), (2, []))
    ]
    assert verdicts == [Verdict(False), Verdict(True), Verdict(False)]
    assert [event.job for event in client.seen(Delivered)] == [2]


@pytest.mark.parametrize(
    ("frames", "fault"),
    [
        ([Begin(0, URL), Chunk(0, b"junk" * 200)], Fault.NOT_MEDIA),
        ([Begin(0, URL), Chunk(0, segment()[:-1]), End(True)], Fault.NOT_MEDIA),
        ([End(True)], Fault.NOT_MEDIA),
        ([Chunk(0, segment())], Fault.NOT_MEDIA),
        ([Begin(1, URL)], Fault.NOT_MEDIA),
        ([Begin(0, URL)] * 5, Fault.NOT_MEDIA),
        ([Begin(0, "file:///dev/null")], Fault.NOT_MEDIA),
        ([Pass(1)], Fault.NOT_MEDIA),
        ([Begin(0, URL), Chunk(0, segment(60_001))], Fault.TOO_LARGE),
        ([Begin(0, URL), Chunk(0, segment(50_001)), End(True)], Fault.TOO_LARGE),
    ],
)
async def test_junk_is_refused_and_reported(station, puppet, frames, fault):
    client = await station()
    client.network.perform(Expect(puppet.id, 1, (part(URL, byte_range=(0, 49_999)),), 60_000))
    connection = await push(puppet, client, 1, frames)
    assert await connection.receive() == Verdict(False)
    assert client.seen(DeliveryFailed) == [DeliveryFailed(1, fault)]
    assert not client.seen(Delivered)


async def test_a_stream_that_breaks_is_a_wifi_fault(station, puppet, arrived):
    client = await station()
    client.network.perform(Expect(puppet.id, 1, (part(URL),), 10**6))
    connection = await push(puppet, client, 1, WHOLE[:2])
    await until(lambda: arrived)
    connection.abort()
    assert await client.event(DeliveryFailed) == DeliveryFailed(1, Fault.WIFI)
