"""One answer that draws on a series of leases, on the own link and through a helper."""

import random

from cmvsd.media.presentation import Role
from cmvsd.node.contract.actions import Abort, Fetch, Forget
from cmvsd.node.contract.events import CarryEnded, Delivered, DeliveryFailed, StreamClosed, Streamed
from cmvsd.node.contract.messages import Fault
from tests.net.requester.origin import RawOrigin
from tests.net.stations import AT_HOME, part, until

BODY = random.Random(0).randbytes(100_000)
LEASE_BYTES = 30_000


def lease(route, url, first=None):
    job = route.helper.grant(route.client, LEASE_BYTES)
    parts = (part(url, role=Role.STREAM),)
    route.client.network.perform(Fetch(route.helper.id, job, parts, AT_HOME, 0, renews=first))
    return job


def arrived(route):
    return b"".join(event.data for event in route.client.seen(Streamed))


async def test_an_answer_goes_on_only_as_it_is_renewed_and_both_ends_count_alike(route, origin):
    url, jobs = origin.serve(BODY), []
    for _ in range(4):
        jobs.append(lease(route, url, jobs[0] if jobs else None))
        delivered = await route.client.event(Delivered, job=jobs[-1])
        route.helper.network.perform(Abort(route.client.id, jobs[-1]))
        carried = await route.helper.event(CarryEnded, job=jobs[-1])
        assert carried.size_bytes + carried.sent_bytes <= LEASE_BYTES
        assert len(arrived(route)) <= LEASE_BYTES * len(jobs)
        if route.helper is not route.client:
            assert delivered.carried_bytes == carried.size_bytes + carried.sent_bytes
    assert (await route.client.event(StreamClosed)).whole
    assert (arrived(route), len(origin.requests)) == (BODY, 1)


async def test_forgetting_a_stream_ends_all_its_leases(route, origin):
    url = origin.serve_silence()
    first = lease(route, url)
    second = lease(route, url, first)
    route.client.network.perform(Forget(second))
    assert not (await route.client.event(StreamClosed, job=first)).whole
    assert {event.job for event in route.client.seen(DeliveryFailed)} == {first, second}


async def test_a_carriers_page_is_not_taken_for_the_stream(route, origin):
    job = lease(route, origin.serve(b"<html><p>No credit."))
    assert (await route.client.event(DeliveryFailed, job=job)).failure.fault is Fault.NOT_MEDIA
    assert not arrived(route)


async def test_shoutcasts_own_status_line_and_made_up_length_are_understood(route):
    head = b"ICY 200 OK\r\nicy-name: A\r\nContent-Length: 999999999\r\n\r\n"
    station = await RawOrigin(lambda writer: writer.write(head + BODY[:5000])).start()
    lease(route, station.url)
    await until(lambda: arrived(route) == BODY[:5000])
    first = route.client.seen(Streamed)[0]
    assert (first.file_bytes, first.station) == (0, True)
    await station.close()
