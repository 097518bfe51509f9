"""An origin with a CDN's habits, which each video chooses for itself."""

import asyncio
import contextlib
import json
import os
import time
from dataclasses import dataclass, field
from itertools import count

from aiohttp import web

from cmvsd.demo.clip import MANIFEST
from cmvsd.demo.origin import Origin, Served, send_file

TOKEN = "t0ken"  # every token begins with this, so that a test can look for one
COOKIE = "c00kie"  # and a session's cookie with this
_CHUNK_BYTES = 2048


@dataclass(frozen=True)
class Habits:
    """A session suits any format: a URL with no token is sent on to one that has, with a cookie."""

    token_in: str | None = None  # "base_url", "redirect", "cookie" or "session"
    bound: bool = False  # a token works from the address that was given it
    lifetime_s: float = 1e9  # of a token
    only_address: str | None = None  # all others are refused
    headers: dict = field(default_factory=dict)  # that every request must have
    refusal: int = 403  # 200 comes with an HTML page
    delay_s: float = 0.0  # before each answer
    cold_s: float = 0.0  # to the first byte of the fourth segment, each time it is asked for
    ignores_range: bool = False
    most_bytes: int | None = None  # in one answer; more comes as a short 206, even with no Range
    gives_validator: bool = True
    editions: dict = field(default_factory=dict)  # by address, the video that is served instead
    base_url: str | None = None  # that the manifest points to
    states_no_length: bool = False  # each answer is chunked, and ignores Range
    endless_s: float | None = None  # such an answer is paced over this long, and then stays open


@dataclass(slots=True)
class Request(Served):
    headers: dict = field(default_factory=dict)


class Cdn(Origin):
    def __init__(self, root, log):
        super().__init__(root, log)
        self._tokens = {}  # the video, the address and the time of each
        self._serials = count()
        self._runner.app.on_response_prepare.append(self._withhold_validator)

    async def _handle(self, request):
        served = Request(request.remote, request.path, headers=dict(request.headers))
        try:
            response = await self._answer(request, served)
            served.status = response.status
            return response
        except web.HTTPException as refusal:
            served.status = refusal.status
            raise
        finally:
            self._log(served)

    async def _answer(self, request, served):
        video, *names = request.match_info["path"].split("/")
        in_url = names.pop(0) if names and names[0].startswith(TOKEN) else None
        habits = self._habits(video)
        path = "/".join([habits.editions.get(request.remote, video), *names])
        await asyncio.sleep(habits.delay_s)
        has_session = habits.token_in == "session"
        opening = (has_session or names == [MANIFEST]) and not in_url
        token = request.cookies.get("session") if habits.token_in == "cookie" else in_url
        if not self._admits(request, habits, video, token, opening):
            return web.Response(status=habits.refusal, text="<html>No.</html>")
        with self._open(path) as file:
            if opening and has_session:
                raise self._begin_session(request, video, names)
            if opening and (habits.token_in or habits.base_url):
                return self._sign(request, habits, video, file.read().decode())
            if path.endswith("-00004.m4s"):
                await asyncio.sleep(habits.cold_s)
            if habits.states_no_length or habits.endless_s:
                return await _send_chunked(request, file.read(), served, habits.endless_s)
            if habits.ignores_range:
                headers = {k: v for k, v in request.headers.items() if k != "Range"}
                request = request.clone(headers=headers)
            if habits.most_bytes:
                request = _shortened(request, os.fstat(file.fileno()).st_size, habits.most_bytes)
            return await send_file(request, file, served)

    async def _withhold_validator(self, request, response):
        if not self._habits(request.path.split("/")[1]).gives_validator:
            response.headers.pop("ETag", None)

    def _habits(self, video):
        path = self._root / f"{video}.json"
        return Habits(**json.loads(path.read_text())) if path.exists() else Habits()

    def _admits(self, request, habits, video, token, opening):
        if habits.only_address not in (None, request.remote):
            return False
        if any(request.headers.get(name) != value for name, value in habits.headers.items()):
            return False
        if opening or not habits.token_in:
            return True
        if habits.token_in == "session" and request.cookies.get("session") != f"{COOKIE}-{video}":
            return False
        its_video, address, signed_at = self._tokens.get(token, (None, None, 0))
        return (
            its_video == video
            and (address == request.remote or not habits.bound)
            and time.monotonic() - signed_at < habits.lifetime_s
        )

    def _new_token(self, request, video):
        token = f"{TOKEN}-{video}-{next(self._serials)}"
        self._tokens[token] = (video, request.remote, time.monotonic())
        return token

    def _begin_session(self, request, video, names):
        signed = "/".join(["", video, self._new_token(request, video), *names])
        return web.HTTPFound(signed, headers={"Set-Cookie": f"session={COOKIE}-{video}; Path=/"})

    def _sign(self, request, habits, video, manifest):
        token = self._new_token(request, video)
        if habits.token_in == "redirect":
            raise web.HTTPFound(f"{token}/{MANIFEST}")
        if habits.token_in == "cookie":
            return web.Response(text=manifest, headers={"Set-Cookie": f"session={token}; Path=/"})
        base = f"<Period><BaseURL>{habits.base_url or token}/</BaseURL>"
        return web.Response(text=manifest.replace("<Period>", base))


async def _send_chunked(request, data, served, endless_s):
    response = web.StreamResponse()
    await response.prepare(request)
    began = time.monotonic()
    with contextlib.suppress(ConnectionError):
        for at in range(0, len(data), _CHUNK_BYTES):
            if endless_s:
                await asyncio.sleep(began + endless_s * at / len(data) - time.monotonic())
            chunk = data[at : at + _CHUNK_BYTES]
            await response.write(chunk)
            served.size_bytes += len(chunk)
        if endless_s:
            await asyncio.Event().wait()  # until the client hangs up
    return response


def _shortened(request, file_bytes, most_bytes):
    """Returns the request as if it had asked for no more than `most_bytes`."""
    start, stop, _ = request.http_range.indices(file_bytes)
    if stop - start <= most_bytes:
        return request
    headers = request.headers.copy()
    headers["Range"] = f"bytes={start}-{start + most_bytes - 1}"
    return request.clone(headers=headers)
