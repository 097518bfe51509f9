import asyncio
import contextlib
import gc
import gzip
import socket
import weakref
import zlib

import pytest
from aiohttp import web

from cmvsd.config.schema import Config, UplinkConfig
from cmvsd.demo.ports import Reservation
from cmvsd.errors import CmvsdError
from cmvsd.media.presentation import MAX_PARTS, Role
from cmvsd.net.documents import DocumentFetcher
from cmvsd.net.requester import download
from cmvsd.node.contract.actions import Forget
from cmvsd.node.contract.events import (
    CarryProgressed,
    Delivered,
    DeliveryFailed,
    FetchProgressed,
    UplinkChanged,
)
from cmvsd.node.contract.messages import Fault
from tests.net.requester.origin import INIT, MANIFEST, segment
from tests.net.stations import AT_HOME, part, until

HEAD_BYTES = 400  # at most, of one of the origin's answers


@pytest.fixture
async def device(station):
    return await station(key=None, allow_networks=())


async def test_a_device_with_no_key_does_not_listen_and_its_own_fetches_are_unguarded(
    device, origin
):
    video, audio = segment(300_000), segment(9_000, seed=1)
    ended, bodies = await device.fetch(
        part(origin.serve(INIT), role=Role.VIDEO_INIT),
        part(origin.serve(video)),
        part(origin.serve(audio), role=Role.AUDIO),
    )
    assert device.port is None
    assert [body.data for body in bodies] == [INIT, video, audio]
    assert ended.carry.size_bytes > ended.payload_bytes == len(INIT + video + audio)


async def test_a_finished_download_is_freed_without_the_cycle_collector(device, origin):
    gc.disable()
    try:
        device.order(part(origin.serve(segment())))
        (task,) = (weakref.ref(job.task) for job in device.network._fetches._jobs.values())
        await device.event(Delivered)
        await until(lambda: task() is None, timeout_s=10)  # it holds the whole segment
    finally:
        gc.enable()


async def test_parts_download_together_on_a_few_connections_that_are_kept(route, origin):
    gate = asyncio.Event()
    parts = [part(origin.serve_halves(segment(2000, seed), gate)) for seed in range(MAX_PARTS)]
    job = route.order(*parts)
    await until(lambda: len(origin.requests) == download.MAX_CONCURRENT_PARTS)
    gate.set()
    _, bodies = await route.finish(job)
    await route.fetch(*parts)
    assert [b.data for b in bodies] == [segment(2000, s) for s in range(MAX_PARTS)]
    assert len(origin.connections) == download.MAX_CONCURRENT_PARTS


async def test_both_ends_learn_the_stated_total_before_the_end(route, any_origin):
    slow = any_origin.serve_halves(segment(40_000), asyncio.Event())
    job = route.order(part(slow), part(any_origin.serve(segment(2000))))
    progress = await route.helper.event(CarryProgressed, job=job, total_bytes=42_000)
    assert 0 < progress.size_bytes < 40_000
    extents = route.client.seen(FetchProgressed, job=job)[-1].extents
    assert [extent.part_bytes for extent in extents] == [40_000, 2000]


@pytest.mark.parametrize("started", [False, True])
async def test_a_forgotten_job_ends_once_and_never_inside_perform(route, origin, started):
    job = route.order(part(origin.serve_halves(segment(), asyncio.Event())))
    if started:
        await route.client.event(FetchProgressed, job=job)
    route.client.network.perform(Forget(job))
    route.client.network.perform(Forget(job))
    assert not route.client.seen(DeliveryFailed)
    ended, _ = await route.finish(job)
    await until(lambda: all(each.is_closing() for each in origin.connections))
    await route.client.network.close()
    assert len(route.client.seen(DeliveryFailed)) == 1
    assert (ended.fault, ended.carry.size_bytes > 0) == (Fault.REFUSED, started)


async def test_a_redirect_is_followed_and_the_final_url_reported(route, origin):
    final = origin.serve(MANIFEST)
    first = origin.serve(status=302, Location=final.replace(origin.root, ".."))
    _, (body,) = await route.fetch(part(first, role=Role.MANIFEST))
    assert (body.data, body.url) == (MANIFEST, final)


@pytest.mark.parametrize("target", ["file:///dev/null", "ftp://ORIGIN/a", "http://["])
async def test_nothing_but_http_is_followed(device, origin, target):
    target = target.replace("ORIGIN", f"127.0.0.1:{origin.port}")
    for url in (target, origin.serve(status=301, Location=target)):
        ended, _ = await device.fetch(part(url))
        assert ended.fault is Fault.DENIED


async def test_a_login_in_the_url_is_sent_and_kept_for_relative_addresses(route, origin):
    url = origin.serve(MANIFEST).replace("//", "//me:secret@")
    _, (body,) = await route.fetch(part(url, role=Role.MANIFEST))
    assert origin.requests[0].headers["Authorization"] == "Basic bWU6c2VjcmV0"
    assert body.url == url


async def test_a_name_that_cannot_be_looked_up_is_a_fault_of_its_own(route, origin, monkeypatch):
    async def unknown(*_, **__):
        raise socket.gaierror

    async def known(*_, **__):
        return [{"host": "127.0.0.1"}]

    monkeypatch.setattr("aiohttp.resolver.ThreadedResolver.resolve", unknown)
    url = origin.serve(segment())
    ended, _ = await route.fetch(part(url.replace("127.0.0.1", "localhost")))
    assert ended.fault is Fault.DNS
    assert "look up localhost" in route.helper.notice("dns-failed")
    monkeypatch.setattr("aiohttp.resolver.ThreadedResolver.resolve", known)
    ended, _ = await route.fetch(part(url.replace("127.0.0.1", "localhost")))
    assert ended.fault is None
    assert not route.helper.network.notices()


async def test_a_trickle_arrives_whole_and_leaves_its_connection_usable(route, origin):
    body = segment(60_000)

    async def trickle(request):
        response = web.StreamResponse(headers={"Content-Length": str(len(body))})
        await response.prepare(request)
        for start in range(0, len(body), 1000):
            await response.write(body[start : start + 1000])
            await asyncio.sleep(0.002)
        return response

    wanted = part(origin.route(trickle))
    assert [(await route.fetch(wanted))[1][0].data for _ in range(2)] == [body, body]
    assert len(origin.connections) == 1


async def test_a_redirect_loop_ends(route, origin):
    ended, _ = await route.fetch(part(origin.serve(status=307, Location="file")))
    assert ended.fault is Fault.DENIED
    assert len(origin.requests) == download.MAX_REDIRECTS + 1


async def test_a_signed_url_is_sent_as_written_and_kept_out_of_the_error(route, origin):
    url = origin.serve(status=403) + "/a%2Fb%7e/é x?sig=se%2Bcret%3d&acl=/*~1"
    ended, _ = await route.fetch(part(url))
    assert origin.requests[0].raw_path == "/0/file/a%2Fb%7e/%C3%A9%20x?sig=se%2Bcret%3d&acl=/*~1"
    assert "403" in ended.detail
    assert "cret" not in ended.detail


@pytest.mark.parametrize(
    ("status", "headers", "fault", "retry_s"),
    [
        (404, {}, Fault.NOT_FOUND, 0),
        (410, {}, Fault.NOT_FOUND, 0),
        (401, {}, Fault.DENIED, 0),
        (204, {}, Fault.DENIED, 0),
        (500, {}, Fault.BUSY, 0),
        (429, {"Retry_After": "7"}, Fault.BUSY, 7),
        (429, {"Retry_After": "9" * 400}, Fault.BUSY, 600),
        (503, {"Retry_After": "soon"}, Fault.BUSY, 0),
        (
            503,
            {
                "Retry_After": "Mon, 01 Jan 2001 00:00:30 GMT",
                "Date": "Mon, 01 Jan 2001 00:00:00 GMT",
            },
            Fault.BUSY,
            30,
        ),
    ],
)
async def test_a_status_becomes_a_fault(device, origin, status, headers, fault, retry_s):
    ended, _ = await device.fetch(part(origin.serve(status=status, **headers)))
    assert (ended.fault, ended.retry_s) == (fault, retry_s)


@pytest.mark.parametrize("status", [429, 503])
async def test_an_origin_that_serves_one_request_at_a_time_is_asked_in_turn(pair, origin, status):
    helper, client = await pair()
    serving = asyncio.Lock()

    async def handler(_):
        if serving.locked():
            return web.Response(status=status)
        async with serving:
            await asyncio.sleep(0.2)
        return web.Response(body=segment())

    parts = [part(origin.route(handler)) for _ in range(3)]
    ended, bodies = await helper.fetch(*parts, client=client)
    assert [body.data for body in bodies] == [segment()] * 3
    assert ended.payload_bytes == 150_000


@pytest.mark.parametrize(
    ("other_status", "retry_after", "times"), [(200, "0", 2), (200, "60", 1), (429, "0", 1)]
)
async def test_a_throttled_part_is_tried_once_more_if_another_came_and_the_pause_is_short(
    device, origin, other_status, retry_after, times
):
    throttled = origin.serve(status=429, Retry_After=retry_after)
    ended, _ = await device.fetch(part(throttled), part(origin.serve(segment(), other_status)))
    assert (ended.fault, ended.retry_s) == (Fault.BUSY, int(retry_after))
    assert [request.path for request in origin.requests].count("/0/file") == times


@pytest.mark.parametrize(("coding", "pack"), [("gzip", gzip.compress), ("deflate", zlib.compress)])
async def test_a_compressed_manifest_costs_only_what_crossed_the_link(route, origin, coding, pack):
    manifest = MANIFEST + b" " * 900_000
    url = origin.serve(pack(manifest), Content_Encoding=coding)
    ended, (body,) = await route.fetch(part(url, role=Role.MANIFEST))
    assert body.data == manifest
    assert ended.payload_bytes == len(manifest)
    assert 0 < ended.carry.size_bytes - len(pack(manifest)) < HEAD_BYTES


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        (gzip.compress(MANIFEST + b" " * 5_000_000), Fault.TOO_LARGE),
        (gzip.compress(MANIFEST)[:-10], Fault.LINK),
        (MANIFEST, Fault.DENIED),
    ],
    ids=["bomb", "truncated", "not-gzip"],
)
async def test_bad_compression_is_refused(device, origin, body, fault):
    url = origin.serve(body, Content_Encoding="gzip")
    ended, _ = await device.fetch(part(url, role=Role.MANIFEST), max_bytes=100_000)
    assert ended.fault is fault


@pytest.mark.parametrize("stated", [True, False])
async def test_a_download_stops_at_its_size_limit(route, origin, stated):
    url = origin.serve_halves(segment(400_000), asyncio.Event(), stated=stated)
    ended, _ = await route.fetch(part(url), max_bytes=100_000)
    assert ended.fault is Fault.TOO_LARGE


async def test_a_range_is_asked_for_and_may_run_past_the_end(route, origin):
    url = origin.serve_ranges(INIT + segment())
    ended, bodies = await route.fetch(
        part(url, byte_range=(len(INIT), len(INIT) + 49_999)),
        part(url, role=Role.INDEX, byte_range=(0, 99_999)),
    )
    assert [body.data for body in bodies] == [segment(), INIT + segment()]
    assert 0 < ended.carry.size_bytes - ended.payload_bytes < 2 * HEAD_BYTES
    assert not route.client.notice("origin-ignores-range")


async def test_a_server_that_ignores_range_plays_with_the_waste_counted_and_named(route, origin):
    url = origin.serve(segment(300_000) + segment(seed=1) + segment())
    ended, (body,) = await route.fetch(part(url, byte_range=(300_000, 349_999)))
    assert body.data == segment(seed=1)
    assert ended.carry.size_bytes >= 350_000
    assert "127.0.0.1 ignores Range" in route.client.notice("origin-ignores-range")


@pytest.mark.parametrize("limit", [{}, {"max_bytes": 149_999}, {"max_skip_bytes": 99_999}])
async def test_the_bytes_before_an_ignored_range_are_limited_and_paid_for(lent, origin, limit):
    wanted = part(origin.serve(segment() * 3), byte_range=(100_000, 149_999))
    ended, _ = await lent.fetch(wanted, **limit)
    assert ended.fault is (Fault.DENIED if limit else None)
    if not limit:
        assert ended.payload_bytes == 50_000
        assert ended.carried_bytes > 150_000


async def test_a_carriers_page_is_given_up_at_its_first_bytes(route, origin):
    page = b"<!doctype html><html><body>Out of credit".ljust(4000)
    ended, _ = await route.fetch(part(origin.serve_halves(page, asyncio.Event())))
    assert ended.fault is Fault.NOT_MEDIA
    assert "credit" in ended.detail


async def test_a_far_range_on_such_a_server_is_refused_from_the_headers(route, origin):
    async def huge(request):
        response = web.StreamResponse(headers={"Content-Length": str(10**9)})
        await response.prepare(request)
        await asyncio.Event().wait()

    ended, _ = await route.fetch(part(origin.route(huge), byte_range=(10**8, 10**8 + 999)))
    assert ended.fault is Fault.DENIED
    assert "ignores Range" in ended.detail


async def test_the_wrong_range_is_not_taken_for_the_right_one(route, origin):
    url = origin.serve(segment(), status=206, Content_Range="bytes 500-50499/90000")
    ended, _ = await route.fetch(part(url, byte_range=(0, 49_999)))
    assert ended.fault is Fault.DENIED


async def test_half_a_segment_is_never_delivered(route, origin):
    broken, _ = await route.fetch(part(origin.serve_halves(segment())))
    short, _ = await route.fetch(part(origin.serve(segment()[:-1])))
    assert (broken.fault, short.fault) == (Fault.LINK, Fault.NOT_MEDIA)


@pytest.mark.parametrize("trouble", ["status", "junk", "break", "silence"])
async def test_the_next_url_takes_over_and_the_failed_one_is_then_spared(
    route, origin, new_origin, trouble, monkeypatch
):
    bad = {
        "status": origin.serve(status=503),
        "junk": origin.serve(b"<html>Top up</html>"),
        "break": origin.serve_halves(segment(seed=9)),
        "silence": origin.serve_silence(),
    }[trouble]
    good = (await new_origin()).serve(segment())
    for patience_s in (0.2 if trouble == "silence" else 30, 30):
        monkeypatch.setattr(download, "FAILOVER_S", patience_s)
        ended, (body,) = await route.fetch(part(bad, good))
        assert (body.data, body.url, ended.payload_bytes) == (segment(), good, 50_000)
    assert len(origin.requests) <= 1


async def test_a_refused_connection_is_a_link_fault(route):
    with contextlib.closing(Reservation()) as closed:
        ended, _ = await route.fetch(part(f"http://127.0.0.1:{closed.port}/a"))
    assert ended.fault is Fault.LINK
    assert "refused" in ended.detail


@pytest.mark.parametrize("interface", ["none", "absent0"])
async def test_without_its_uplink_a_device_uses_no_other(station, origin, interface):
    device = await station(key=None, uplink=UplinkConfig(interface))
    wanted = part(origin.serve(MANIFEST), role=Role.MANIFEST)
    ended, _ = await device.fetch(wanted)
    with pytest.raises(CmvsdError, match="no working uplink"):
        await DocumentFetcher(device.config, AT_HOME).fetch(wanted)
    assert device.seen(UplinkChanged) == [UplinkChanged(False)]
    assert (ended.fault, origin.requests) == (Fault.LINK, [])


async def test_one_document_can_be_fetched_with_no_daemon(origin):
    wanted = part(origin.serve(MANIFEST), role=Role.MANIFEST)
    assert (await DocumentFetcher(Config(), AT_HOME).fetch(wanted)).data == MANIFEST
    with pytest.raises(CmvsdError, match="HTTP 404"):
        await DocumentFetcher(Config(), AT_HOME).fetch(part(origin.serve(status=404)))
