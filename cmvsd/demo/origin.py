"""A static origin, as plain as a CDN's edge: GET, Range and keep-alive, with a log of requests."""

import asyncio
import os
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from aiohttp import hdrs, web

from cmvsd.errors import CmvsdError
from cmvsd.net.server_log import server_logger

_CHUNK_BYTES = 64 * 1024
_CONTENT_TYPES = {
    ".mpd": "application/dash+xml",
    ".m4s": "video/iso.segment",
    ".mp4": "video/mp4",
    ".webm": "video/webm",
    ".html": "text/html",
}

_log = server_logger(__name__)


@dataclass(slots=True)
class Served:
    """One request, logged when its answer ends or breaks off."""

    client: str
    path: str
    status: int = 200
    first_byte: int = 0
    size_bytes: int = 0  # handed to the kernel, which may not have sent it all


class Origin:
    """Serves the files under `root`. Links to folders elsewhere are followed; ".." is not."""

    def __init__(self, root: Path, log: Callable[[Served], None] | None = None) -> None:
        self._root = root
        self._log = log
        app = web.Application()
        app.router.add_get("/{path:.*}", self._handle)
        self._runner = web.AppRunner(
            app, logger=_log, access_log=None, handler_cancellation=True, shutdown_timeout=0.1
        )

    async def start(self, host: str, port: int = 0, tls: ssl.SSLContext | None = None) -> int:
        """Listen, and return the port."""
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, host, port, ssl_context=tls).start()
        except OSError as error:
            await self._runner.cleanup()
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise CmvsdError(
                f"The clip cannot be served on {host} port {port}: {reason}. "
                "Choose another address or port."
            ) from error
        return int(self._runner.addresses[0][1])

    async def close(self) -> None:
        await self._runner.cleanup()

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        served = Served(request.remote or "", request.path)
        try:
            with self._open(request.match_info["path"]) as file:
                return await send_file(request, file, served)
        except web.HTTPException as refusal:
            served.status = refusal.status
            raise
        finally:
            if self._log:
                self._log(served)

    def _open(self, path: str) -> BinaryIO:
        names = path.split("/")
        if any(name.startswith(".") for name in names):
            raise web.HTTPNotFound
        try:
            return self._root.joinpath(*names).open("rb")
        except (OSError, ValueError):
            raise web.HTTPNotFound from None


async def send_file(request: web.Request, file: BinaryIO, served: Served) -> web.StreamResponse:
    status = os.fstat(file.fileno())
    size = status.st_size
    response = web.StreamResponse(headers={hdrs.ACCEPT_RANGES: "bytes"})
    response.etag = f"{status.st_mtime_ns:x}-{size:x}"  # without one, no segment is divided
    response.content_type = _CONTENT_TYPES.get(
        Path(request.path).suffix, "application/octet-stream"
    )
    start, stop = 0, size
    if (wanted := _wanted_range(request)) is not None:
        start, stop, _ = wanted.indices(size)
        if start >= stop:
            raise web.HTTPRequestRangeNotSatisfiable(
                headers={hdrs.CONTENT_RANGE: f"bytes */{size}"}
            )
        response.set_status(206)
        response.headers[hdrs.CONTENT_RANGE] = f"bytes {start}-{stop - 1}/{size}"
    response.content_length = stop - start
    served.status, served.first_byte = response.status, start
    try:
        await response.prepare(request)
        file.seek(start)
        left = 0 if request.method == hdrs.METH_HEAD else stop - start
        while chunk := file.read(min(_CHUNK_BYTES, left)):
            left -= len(chunk)
            served.size_bytes += len(chunk)
            await response.write(chunk)
            await asyncio.sleep(0)  # a fast client must not keep the others waiting
    except ConnectionError:
        response.force_close()
    return response


def _wanted_range(request: web.Request) -> "slice[int, int, int] | None":
    """A Range header that cannot be understood is ignored (RFC 9110, 14.2)."""
    try:
        return request.http_range if hdrs.RANGE in request.headers else None
    except ValueError:
        return None
