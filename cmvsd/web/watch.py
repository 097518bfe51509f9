"""The routes under /watch/, which serve the video to the remote's page or to a player.

The secret in the path is all that guards them, as a player can send no token.
"""

import asyncio
import contextlib
import hmac
import json
import re
from collections.abc import AsyncIterator, Awaitable
from dataclasses import asdict
from typing import TypeVar, get_args

from aiohttp import web

from cmvsd.daemon.commands import MAX_POSITION_S
from cmvsd.daemon.daemon import Daemon
from cmvsd.errors import UsageError
from cmvsd.playback.browser.output import BrowserOutput
from cmvsd.playback.browser.page import PageReport, PageState
from cmvsd.playback.browser.serving import GoneError, Request
from cmvsd.web.access import Refused

MAX_REQUESTS = 8  # for playlists and segments at once; each may hold a segment in memory
MAX_WAIT_S = 120.0  # for one that is still being bought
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


class Watch:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._requests = 0

    def table(self) -> list[web.RouteDef]:
        segment = r"/watch/{secret}/{timeline:[0-9]{1,9}}-{number:[0-9]{1,12}}.ts"
        return [
            web.get("/watch/{secret}/stream.m3u8", self._playlist),
            web.get(segment, self._segment),
            web.post("/watch/{secret}/page", self._page),
        ]

    async def _playlist(self, request: web.Request) -> web.StreamResponse:
        async with self._serving(request) as wanted:
            text = await _in_time(wanted.playlist())
            return await _send(request, text.encode(), "application/vnd.apple.mpegurl")

    async def _segment(self, request: web.Request) -> web.StreamResponse:
        timeline, number = int(request.match_info["timeline"]), int(request.match_info["number"])
        async with self._serving(request) as wanted:
            data = await _in_time(wanted.segment(timeline, number))
            return await _send(request, data, "video/mp2t")

    async def _page(self, request: web.Request) -> web.Response:
        body = await request.read()
        answer = self._output(request).report(_page_report(body))
        if answer is None:
            return web.json_response({"yours": False})
        return web.json_response({"yours": True, **asdict(answer)})

    def _output(self, request: web.Request) -> BrowserOutput:
        output, given = self._daemon.browser, request.match_info["secret"]
        if output is None or not (given.isascii() and hmac.compare_digest(given, output.secret)):
            raise Refused(404, "No video is at this address. Take the current one from the remote.")
        return output

    @contextlib.asynccontextmanager
    async def _serving(self, request: web.Request) -> AsyncIterator[Request]:
        output, load = self._output(request), request.query.get("load")
        if load is not None and not re.fullmatch(r"[0-9]{1,12}", load):
            raise UsageError("load must be a whole number. A player needs none.")
        if self._requests >= MAX_REQUESTS:
            raise Refused(503, "Too many players are reading this video. Close the others.")
        self._requests += 1
        try:
            yield Request(output, None if load is None else int(load))
        finally:
            self._requests -= 1


async def _in_time(answer: Awaitable[_T]) -> _T:
    try:
        return await asyncio.wait_for(answer, MAX_WAIT_S)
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
