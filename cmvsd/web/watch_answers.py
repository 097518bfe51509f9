"""Answers a request under /watch/ that has shown the secret."""

import asyncio
import contextlib
import json
import re
from collections.abc import Awaitable
from dataclasses import asdict
from typing import TypeVar, get_args

from aiohttp import web

from cmvsd.daemon.commands import MAX_POSITION_S
from cmvsd.errors import UsageError
from cmvsd.playback.browser.output import HlsOutput
from cmvsd.playback.browser.page import PageReport, PageState
from cmvsd.playback.browser.serving import GoneError, Request
from cmvsd.playback.switch import BrowserOutput
from cmvsd.web.access import Refused

MAX_WAIT_S = 120.0  # for a segment that is still being bought
MAX_PAGE_NAME_LENGTH = 64

_T = TypeVar("_T")
_CHUNK_BYTES = 64 * 1024
_HEADERS = {
    "Access-Control-Allow-Origin": "*",  # a television's player is often a web page of its own
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "cross-origin",
    "Server": "cmvsd",
    "X-Content-Type-Options": "nosniff",
}


async def answer(request: web.Request, output: BrowserOutput) -> web.StreamResponse:
    assert isinstance(output, HlsOutput)
    if request.method == "POST":
        orders = output.report(_page_report(await request.read()))
        if orders is None:
            return web.json_response({"yours": False})
        return web.json_response({"yours": True, **asdict(orders)})

    wanted, named = Request(output, _load(request)), request.match_info
    if "number" in named:
        data = await _in_time(wanted.segment(int(named["timeline"]), int(named["number"])))
        return await _send(request, data, "video/mp2t")
    text = await _in_time(wanted.playlist())
    return await _send(request, text.encode(), "application/vnd.apple.mpegurl")


def _load(request: web.Request) -> int | None:
    text = request.query.get("load")
    if text is None:
        return None
    if not re.fullmatch(r"[0-9]{1,12}", text):
        raise UsageError("load must be a whole number. A player needs none.")
    return int(text)


async def _in_time(coming: Awaitable[_T]) -> _T:
    try:
        return await asyncio.wait_for(coming, MAX_WAIT_S)
    except GoneError:
        raise Refused(410, "The video has moved on. Open its address again.") from None
    except TimeoutError:
        raise Refused(503, "This part of the video has not come. The remote says why.") from None


async def _send(request: web.Request, body: bytes, content_type: str) -> web.StreamResponse:
    """Sends it in chunks, so that a slow reader costs no copy of the whole."""
    response = web.StreamResponse(headers={**_HEADERS, "Content-Type": content_type})
    response.content_length = len(body)
    with contextlib.suppress(ConnectionError):  # a player hangs up whenever it seeks
        await response.prepare(request)
        if request.method != "HEAD":
            for at in range(0, len(body), _CHUNK_BYTES):
                await response.write(body[at : at + _CHUNK_BYTES])
    return response


def _page_report(body: bytes) -> PageReport:
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError):
        fields = None
    match fields:
        case {
            "page": str(page),
            "order": int(order),
            "state": state,
            "time_s": int(time_s) | float(time_s),
            "insists": bool(insists),
        } if (
            len(page) <= MAX_PAGE_NAME_LENGTH
            and state in get_args(PageState)
            and 0 <= time_s <= MAX_POSITION_S
        ):
            return PageReport(page, order, state, float(time_s), insists)
    raise UsageError("This is not a report of the remote's page. Load the remote again.")
