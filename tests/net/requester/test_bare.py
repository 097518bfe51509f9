"""A range from the middle of a file has no structure, so the file's size vouches for it."""

import asyncio
import random
from dataclasses import replace

import pytest

from cmvsd.media.presentation import Edition, Role
from cmvsd.node.contract.messages import Fault
from tests.media.making import box
from tests.net.stations import part

NOISE = random.Random(0).randbytes(5000)
FILM = box("ftyp", b"isom") + box("mdat", NOISE)
DOCUMENT = b"%PDF".ljust(len(FILM), b"x")


def bare(url, span=(1000, 1999), file_bytes=None):
    return replace(part(url, byte_range=span), file_bytes=file_bytes or len(FILM))


async def test_a_bare_range_takes_one_request(route, origin):
    _, (body,) = await route.fetch(bare(origin.serve_ranges(FILM)))
    assert body.data == FILM[1000:2000]
    assert [request.headers["Range"] for request in origin.requests] == ["bytes=1000-1999"]


async def test_a_bare_range_whose_last_byte_never_comes_is_refused(route, origin):
    url = origin.serve(NOISE[:999], status=206, Content_Range=f"bytes 1000-1998/{len(FILM)}")
    assert (await route.fetch(bare(url)))[0].fault is Fault.DENIED
    asked = [request.headers["Range"] for request in origin.requests]
    assert asked == ["bytes=1000-1999", "bytes=1999-1999"]


async def test_a_bare_range_that_runs_past_the_end_of_its_file_is_refused(route, origin):
    ended, _ = await route.fetch(bare(origin.serve_ranges(FILM), span=(1000, len(FILM))))
    assert ended.fault is Fault.NOT_MEDIA


async def test_a_limit_that_would_be_passed_because_range_is_ignored_names_that(pair, origin):
    helper, client = await pair()
    ended, _ = await helper.fetch(bare(origin.serve(FILM)), client=client, max_bytes=1500)
    assert ended.fault is Fault.DENIED
    assert "ignores Range" in ended.detail


async def test_a_changed_file_and_a_portal_are_noticed(route, origin):
    ended, _ = await route.fetch(bare(origin.serve_ranges(FILM + b"more")))
    assert "has changed" in ended.detail
    ended, _ = await route.fetch(bare(origin.serve(b"<html>" * 999, Content_Type="text/html")))
    assert "SIM has credit" in ended.detail


@pytest.mark.parametrize(
    ("tag", "modified_s", "same"),
    [
        ('"a"', 9, True),
        ('"b"', 5, True),
        ('"b"', 9, False),
        ('"b"', 0, False),
        ("", 9, False),
        ("", 0, True),
    ],
)
async def test_a_range_must_be_of_the_edition_that_was_opened(route, origin, tag, modified_s, same):
    headers = {"Content_Range": f"bytes 1000-1999/{len(FILM)}"} | ({"ETag": tag} if tag else {})
    if modified_s:
        headers["Last_Modified"] = f"Thu, 01 Jan 1970 00:00:0{modified_s} GMT"
    url = origin.serve(FILM[1000:2000], status=206, **headers)
    ended, _ = await route.fetch(replace(bare(url), edition=Edition('"a"', 5)))
    assert ("has changed" not in ended.detail) == same


@pytest.mark.parametrize(
    ("body", "instead"), [(FILM, Role.INDEX), (b"<html><p>", Role.PAGE), (DOCUMENT, None)]
)
async def test_what_is_no_manifest_is_told_by_its_start(pair, origin, body, instead):
    helper, client = await pair()
    url = origin.serve_halves(body.ljust(40_000), asyncio.Event())  # the rest never comes
    ended, _ = await helper.fetch(part(url, role=Role.MANIFEST), client=client)
    assert (ended.fault, ended.instead) == (Fault.NOT_MEDIA, instead)
