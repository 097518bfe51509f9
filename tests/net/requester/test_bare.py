"""A range from the middle of a file has no structure, and a helper still forwards only media."""

import asyncio
import random
from dataclasses import replace

import pytest
from aiohttp import web

from cmvsd.media.presentation import Role
from cmvsd.node.contract.messages import Fault
from tests.media.making import box
from tests.net.stations import part

NOISE = random.Random(0).randbytes(5000)
FILM = box("ftyp", b"isom") + box("mdat", NOISE)
DOCUMENT = b"%PDF".ljust(len(FILM), b"x")


def bare(url, span=(1000, 1999), file_bytes=None):
    return replace(part(url, byte_range=span), file_bytes=file_bytes or len(FILM))


async def test_a_helper_reads_the_start_of_a_file_once_and_counts_it(pair, origin):
    helper, client = await pair()
    url = origin.serve_ranges(FILM)
    first, bodies = await helper.fetch(bare(url), client=client)
    second, _ = await helper.fetch(bare(url, (2000, 2999)), client=client)
    assert bodies[0].data == FILM[1000:2000]
    asked = [request.headers["Range"] for request in origin.requests]
    assert asked == ["bytes=1000-1999", "bytes=0-63", "bytes=2000-2999"]
    assert (first.size_bytes, second.size_bytes) == (1064, 1000)


async def test_a_limit_that_is_passed_because_range_is_ignored_names_that(pair, origin):
    helper, client = await pair()
    ended, _ = await helper.fetch(bare(origin.serve(FILM)), client=client, max_bytes=3000)
    assert ended.fault is Fault.TOO_LARGE
    assert "ignores Range" in ended.detail


async def test_a_range_of_another_kind_of_file_is_not_forwarded(pair, origin):
    helper, client = await pair()
    ended, _ = await helper.fetch(bare(origin.serve_ranges(DOCUMENT)), client=client)
    assert (ended.fault, ended.payload_bytes) == (Fault.NOT_MEDIA, 0)
    assert "does not begin as MP4 or WebM" in ended.detail


async def test_it_is_the_file_at_the_end_of_a_redirect_that_is_judged(pair, origin):
    helper, client = await pair()
    targets = iter([origin.serve_ranges(FILM), origin.serve_ranges(DOCUMENT)])

    async def redirect(_):
        raise web.HTTPFound(next(targets))

    wanted = bare(origin.route(redirect))
    assert (await helper.fetch(wanted, client=client))[0].fault is None
    assert (await helper.fetch(wanted, client=client))[0].fault is Fault.NOT_MEDIA


async def test_a_changed_file_and_a_portal_are_noticed_on_the_own_link(station, origin):
    device = await station(key=None)
    ended, _ = await device.fetch(bare(origin.serve_ranges(FILM + b"more")))
    assert "has changed" in ended.detail
    ended, _ = await device.fetch(bare(origin.serve(b"<html>" * 999, Content_Type="text/html")))
    assert "SIM has credit" in ended.detail


@pytest.mark.parametrize(
    ("body", "instead"), [(FILM, Role.INDEX), (b"<html><p>", Role.PAGE), (DOCUMENT, None)]
)
async def test_what_is_no_manifest_is_told_by_its_start(pair, origin, body, instead):
    helper, client = await pair()
    url = origin.serve_halves(body.ljust(40_000), asyncio.Event())  # the rest never comes
    ended, _ = await helper.fetch(part(url, role=Role.MANIFEST), client=client)
    assert (ended.fault, ended.instead) == (Fault.NOT_MEDIA, instead)
