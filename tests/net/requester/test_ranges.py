"""A lot is a range of a part, and only bytes of a known edition are handed over to be joined."""

import asyncio
import gzip
import random
from dataclasses import replace

import pytest
from aiohttp import web

from cmvsd.media.presentation import Cipher
from cmvsd.net.requester import download
from cmvsd.node.contract.actions import Forget
from cmvsd.node.contract.events import Delivered, DeliveryFailed, FetchProgressed
from cmvsd.node.contract.messages import Fault
from cmvsd.node.contract.ranges import ByteRange, Extent
from tests.net.stations import Route, part, until


def transport_stream(seed):
    rng = random.Random(seed)
    return b"".join(b"G\x01\x00\x10" + rng.randbytes(184) for _ in range(1847))


STREAM, OTHER_STREAM = transport_stream(0), transport_stream(1)
SIZE_BYTES = 347_236
SHORT_BYTES = 65_536
TAG = '"one"'
STRONG = {"ETag": TAG}
NOON, JUST_AFTER = "Mon, 01 Jan 2001 12:00:00 GMT", "Mon, 01 Jan 2001 12:00:01 GMT"
PAGE = b"<!doctype html><html><body>Out of credit</body></html>"
FIRST_LOT, LATER_LOT = ByteRange(0, 20_000), ByteRange(100_000, 120_000)


@pytest.fixture
async def own(station):
    """The route through a device's own link."""
    device = await station(key=None, allow_networks=())
    return Route(device, device)


@pytest.fixture(autouse=True)
def _report_every_chunk(monkeypatch):
    monkeypatch.setattr(download, "PROGRESS_S", 0)


def answer_range(request, file=STREAM, headers=STRONG, most_bytes=None, total=None):
    """Answers with a 206, even to a request with no Range, or with a 416."""
    first, stop, _ = request.http_range.indices(len(file))
    if first >= len(file):
        return web.Response(status=416, headers={"Content-Range": f"bytes */{len(file)}"})
    if most_bytes:
        stop = min(stop, first + most_bytes)
    stated = {"Content-Range": f"bytes {first}-{stop - 1}/{total or len(file)}"}
    return web.Response(body=file[first:stop], status=206, headers=headers | stated)


def serve_file(origin, *editions, **options):
    """Each request gets the next of the editions, which are options too. The last one stays."""
    left = list(editions) or [{}]

    async def handler(request):
        edition = left.pop(0) if len(left) > 1 else left[0]
        return answer_range(request, **options, **edition)

    return origin.route(handler)


def serve_stream(origin, status, headers, body, length=None, then="end"):
    """Sends the body, and then ends the answer, or hangs, or breaks once an event is set."""

    async def handler(request):
        response = web.StreamResponse(status=status, headers=headers)
        response.content_length = length
        await response.prepare(request)
        await response.write(body)
        if then == "hang":
            await asyncio.Event().wait()
        elif then != "end":
            await then.wait()
            request.transport.close()
        return response

    return origin.route(handler)


def named(first, stop, total=SIZE_BYTES):
    return {"Content-Range": f"bytes {first}-{stop - 1}/{total}"}


async def outcome_of(route, job):
    await route.finish(job)
    return await route.client.event(Delivered | DeliveryFailed, job=job)


async def fetch(route, wanted, lot=None, **options):
    return await outcome_of(route, route.order(wanted, ranges=(lot,), **options))


async def until_arrived(route, job, size_bytes):
    def has_arrived():
        reports = route.client.seen(FetchProgressed, job=job)
        return reports and reports[-1].extents[0].size_bytes == size_bytes

    await until(has_arrived)


def assert_delivered(outcome, data, extent):
    assert isinstance(outcome, Delivered), outcome.failure
    assert outcome.extents == (extent,)
    assert outcome.bodies[0].data == data


def assert_nothing_came(outcome, fault):
    assert isinstance(outcome, DeliveryFailed), outcome.extents
    assert outcome.failure.fault is fault
    assert (outcome.extents, outcome.bodies[0].data) == ((None,), b"")


async def test_a_range_comes_with_its_extent_total_and_validator(route, any_origin):
    outcome = await fetch(route, part(serve_file(any_origin)), LATER_LOT)
    assert_delivered(outcome, STREAM[100_000:120_000], Extent(100_000, 20_000, SIZE_BYTES, TAG))
    assert route.client.seen(FetchProgressed)[0].extents == (Extent(100_000, 0, SIZE_BYTES, TAG),)
    (request,) = any_origin.requests
    assert request.headers["Range"] == "bytes=100000-119999"
    assert request.headers["Accept-Encoding"] == "identity"


async def test_ranges_follow_one_another_on_one_connection(route, origin):
    wanted = part(serve_file(origin))
    for lot in (FIRST_LOT, LATER_LOT):
        assert isinstance(await fetch(route, wanted, lot), Delivered)
    assert len(origin.connections) == 1


async def test_a_range_with_no_content_length_is_delivered_once_it_has_ended(route, origin):
    url = serve_stream(origin, 206, STRONG | named(*FIRST_LOT), STREAM[:20_000])
    outcome = await fetch(route, part(url), FIRST_LOT)
    assert_delivered(outcome, STREAM[:20_000], Extent(0, 20_000, SIZE_BYTES, TAG))


async def test_a_range_counts_from_its_part_and_names_the_size_of_the_file(own, origin):
    extents = []
    for file in (STREAM, STREAM + b"more"):
        wanted = part(serve_file(origin, file=file), byte_range=(1000, 50_999))
        outcome = await fetch(own, wanted, ByteRange(10, 30))
        assert outcome.bodies[0].data == STREAM[1010:1030]
        extents += outcome.extents
    assert [replace(each, validator="") for each in extents] == [Extent(10, 20, 50_000)] * 2
    assert extents[0].validator != extents[1].validator


async def test_a_date_of_modification_before_the_answers_names_the_edition(own, origin):
    validators = []
    for modified in (NOON, NOON, "Sun, 31 Dec 2000 12:00:00 GMT"):
        url = serve_file(origin, headers={"Last-Modified": modified, "Date": JUST_AFTER})
        validators.append((await fetch(own, part(url), LATER_LOT)).extents[0].validator)
    assert "" != validators[0] == validators[1] != validators[2]


@pytest.mark.parametrize("ending", ["cancelled", "broken"])
@pytest.mark.parametrize(
    ("lot", "status", "headers", "length", "kept"),
    [
        (FIRST_LOT, 206, STRONG | named(*FIRST_LOT), 20_000, True),
        (FIRST_LOT, 206, STRONG | named(*FIRST_LOT), None, False),
        (FIRST_LOT, 200, STRONG, SIZE_BYTES, False),
        (None, 200, STRONG, SIZE_BYTES, True),
        (None, 200, STRONG, None, False),
        (None, 200, {"ETag": f"W/{TAG}"}, SIZE_BYTES, False),
    ],
    ids=["range", "range of no length", "ignored range", "whole", "whole of no length", "weak"],
)
async def test_an_unfinished_download_hands_over_only_what_can_be_joined(
    route, origin, ending, lot, status, headers, length, kept
):
    breaks = asyncio.Event()
    url = serve_stream(origin, status, headers, STREAM[:9000], length, then=breaks)
    job = route.order(part(url), ranges=(lot,))
    await until_arrived(route, job, 9000)
    if ending == "broken":
        breaks.set()
    else:
        route.client.network.perform(Forget(job))
    outcome = await outcome_of(route, job)
    fault = Fault.LINK if ending == "broken" else Fault.REFUSED
    if kept:
        assert outcome.failure.fault is fault
        assert outcome.extents == (Extent(0, 9000, SIZE_BYTES, TAG),)
        assert outcome.bodies[0].data == STREAM[:9000]
    else:
        assert_nothing_came(outcome, fault)


async def test_a_part_that_has_come_is_handed_over_though_another_has_not(own, origin):
    job = own.order(part(origin.serve(STREAM)), part(origin.serve_silence()))
    await until_arrived(own, job, SIZE_BYTES)
    own.client.network.perform(Forget(job))
    outcome = await outcome_of(own, job)
    assert outcome.extents == (Extent(0, SIZE_BYTES, SIZE_BYTES), None)
    assert outcome.bodies[0].data == STREAM


@pytest.mark.parametrize("asked", ["whole part", "byte-range part", "lot"])
async def test_short_answers_are_completed_by_further_requests(route, origin, asked):
    file, span, lot, first_range = {
        "whole part": (STREAM, None, None, None),
        "byte-range part": (bytes(500) + STREAM + bytes(9), (500, 347_735), None, "500-347735"),
        "lot": (STREAM, None, ByteRange(0, 400_000), "0-399999"),
    }[asked]
    url = serve_file(origin, file=file, most_bytes=SHORT_BYTES)
    outcome = await fetch(route, part(url, byte_range=span), lot)
    validator = f"{len(file)} {TAG}" if span else TAG
    assert_delivered(outcome, STREAM, Extent(0, SIZE_BYTES, SIZE_BYTES, validator))
    assert origin.requests[0].headers.get("Range") == (first_range and f"bytes={first_range}")
    assert (len(origin.requests), len(origin.connections)) == (6, 1)


async def test_short_answers_to_a_lot_stop_at_its_end(own, origin):
    url = serve_file(origin, most_bytes=SHORT_BYTES)
    outcome = await fetch(own, part(url), ByteRange(1000, 150_000))
    assert_delivered(outcome, STREAM[1000:150_000], Extent(1000, 149_000, SIZE_BYTES, TAG))


@pytest.mark.parametrize(
    "editions",
    [
        [{"headers": {}}],
        [{"headers": {}, "total": "*"}],
        [{"headers": {"Last-Modified": NOON, "Date": date}} for date in (NOON, JUST_AFTER)],
    ],
    ids=["no validator", "no total", "just written"],
)
async def test_a_whole_part_comes_in_short_answers_that_could_not_be_lots(own, origin, editions):
    url = serve_file(origin, *editions, most_bytes=SHORT_BYTES)
    assert_delivered(await fetch(own, part(url)), STREAM, Extent(0, SIZE_BYTES, SIZE_BYTES))


@pytest.mark.parametrize(
    ("span", "lot"),
    [(None, None), ((0, SIZE_BYTES - 1), None), (None, ByteRange(0, 200_000))],
    ids=["whole part", "byte-range part", "lot"],
)
@pytest.mark.parametrize(
    "second",
    [{"file": OTHER_STREAM, "headers": {"ETag": '"two"'}}, {"file": OTHER_STREAM + STREAM}],
    ids=["tag", "size"],
)
async def test_short_answers_from_two_editions_give_nothing(own, origin, span, lot, second):
    url = serve_file(origin, {}, second, most_bytes=SHORT_BYTES)
    assert_nothing_came(await fetch(own, part(url, byte_range=span), lot), Fault.BUSY)


@pytest.mark.parametrize(
    ("header", "values"), [("ETag", ['W/"1"', 'W/"2"']), ("Last-Modified", [NOON, JUST_AFTER])]
)
async def test_even_a_weak_validator_that_changes_ends_short_answers(own, origin, header, values):
    editions = [{"headers": {header: value, "Date": NOON}} for value in values]
    url = serve_file(origin, *editions, most_bytes=SHORT_BYTES)
    assert_nothing_came(await fetch(own, part(url)), Fault.BUSY)


@pytest.mark.parametrize(("lot", "fault"), [(None, Fault.BUSY), (FIRST_LOT, Fault.NO_RANGES)])
async def test_a_200_is_not_spliced_onto_a_short_answer(own, origin, lot, fault):
    async def handler(request):
        if len(origin.requests) == 1:
            return answer_range(request, most_bytes=1880)
        return web.Response(body=STREAM, headers=STRONG)

    assert_nothing_came(await fetch(own, part(origin.route(handler)), lot), fault)


async def test_a_short_answer_that_is_compressed_is_not_taken_for_the_file(own, origin):
    headers = named(0, 1880) | {"Content-Encoding": "gzip"}
    url = origin.serve(gzip.compress(STREAM[:1880]), 206, **headers)
    assert_nothing_came(await fetch(own, part(url)), Fault.DENIED)


async def test_an_origin_that_sends_crumbs_is_given_up(own, origin, monkeypatch):
    monkeypatch.setattr(download, "MAX_ANSWERS", 5)
    assert_nothing_came(await fetch(own, part(serve_file(origin, most_bytes=1))), Fault.DENIED)
    assert len(origin.requests) == 5


@pytest.mark.parametrize("label", ["video/mp2t", "text/html"])
async def test_a_200_for_the_first_range_is_the_whole_part_and_names_no_edition(
    route, origin, label
):
    url = origin.serve(STREAM, ETag=TAG, Content_Type=label)
    outcome = await fetch(route, part(url), FIRST_LOT)
    assert_delivered(outcome, STREAM, Extent(0, SIZE_BYTES, SIZE_BYTES))
    assert route.client.seen(FetchProgressed)[0].extents == (Extent(0, 0, SIZE_BYTES),)


async def test_a_200_that_is_too_large_for_its_lot_may_yet_come_whole(own, origin):
    outcome = await fetch(own, part(origin.serve(STREAM)), FIRST_LOT, max_bytes=50_000)
    assert_nothing_came(outcome, Fault.NO_RANGES)


@pytest.mark.parametrize(("span", "lot"), [(None, LATER_LOT), ((0, 99_999), FIRST_LOT)])
async def test_a_200_for_any_other_range_is_refused_from_its_header(route, origin, span, lot):
    url = serve_stream(origin, 200, STRONG, b"", SIZE_BYTES, then="hang")
    assert_nothing_came(await fetch(route, part(url, byte_range=span), lot), Fault.NO_RANGES)
    await until(lambda: all(each.is_closing() for each in origin.connections))


@pytest.mark.parametrize("lot", [FIRST_LOT, LATER_LOT], ids=["first", "later"])
@pytest.mark.parametrize(
    "flaw",
    [
        "wrong start",
        "beyond the end asked",
        "no total",
        "no Content-Range",
        "whole file",
        "whole file of no length",
        "short body",
        "short body of no length",
        "compressed",
        "no validator",
        "weak tag",
        "just written",
        "weak tag and labelled as a page",
    ],
)
async def test_a_flawed_206_gives_nothing_to_join(own, origin, lot, flaw):
    start, stop = lot
    right, data = STRONG | named(start, stop), STREAM[start:stop]
    weak = named(start, stop) | {"ETag": f"W/{TAG}"}
    headers, body = {
        "wrong start": (STRONG | named(start + 1, stop), data[1:]),
        "beyond the end asked": (STRONG | named(start, stop + 1), STREAM[start : stop + 1]),
        "no total": (STRONG | named(start, stop, "*"), data),
        "no Content-Range": (STRONG, data),
        "whole file": (right, STREAM),
        "whole file of no length": (right, STREAM),
        "short body": (right, data[:-1]),
        "short body of no length": (right, data[:-1]),
        "compressed": (right | {"Content-Encoding": "gzip"}, data),
        "no validator": (named(start, stop), data),
        "weak tag": (weak, data),
        "just written": (named(start, stop) | {"Last-Modified": NOON, "Date": NOON}, data),
        "weak tag and labelled as a page": (weak | {"Content-Type": "text/html"}, data),
    }[flaw]
    length = None if flaw.endswith("of no length") else len(body)
    url = serve_stream(origin, 206, headers, body, length)
    assert_nothing_came(await fetch(own, part(url), lot), Fault.NO_RANGES)


async def test_a_206_that_holds_the_whole_file_needs_no_validator(own, origin):
    outcome = await fetch(own, part(serve_file(origin, headers={})), ByteRange(0, 400_000))
    assert_delivered(outcome, STREAM, Extent(0, SIZE_BYTES, SIZE_BYTES))


async def test_a_range_across_the_end_of_a_file_brings_what_there_is(own, origin):
    outcome = await fetch(own, part(serve_file(origin)), ByteRange(347_000, 400_000))
    assert_delivered(outcome, STREAM[347_000:], Extent(347_000, 236, SIZE_BYTES, TAG))


@pytest.mark.parametrize("total", [SIZE_BYTES, None])
async def test_a_range_past_a_guessed_size_is_delivered_empty(route, origin, total):
    headers = {"Content-Range": f"bytes */{total}"} if total else {}
    url = origin.serve(PAGE, 416, Content_Type="text/html", **headers)
    outcome = await fetch(route, part(url), ByteRange(400_000, 420_000))
    assert_delivered(outcome, b"", Extent(400_000, 0, total))


async def test_a_416_for_the_first_range_means_that_there_are_no_ranges(own, origin):
    outcome = await fetch(own, part(origin.serve(status=416)), FIRST_LOT)
    assert_nothing_came(outcome, Fault.NO_RANGES)


@pytest.mark.parametrize("lot", [FIRST_LOT, LATER_LOT], ids=["first", "later"])
@pytest.mark.parametrize("cipher", [None, Cipher(bytes(16))], ids=["clear", "encrypted"])
async def test_a_page_in_answer_to_a_range_is_not_media(own, origin, lot, cipher):
    wanted = replace(part(origin.serve(PAGE, Content_Type="text/html")), cipher=cipher)
    outcome = await fetch(own, wanted, lot)
    assert_nothing_came(outcome, Fault.NOT_MEDIA)
    assert "credit" in outcome.failure.detail
