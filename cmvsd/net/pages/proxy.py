"""The HTTP proxy through which one run of yt-dlp reaches the uplink.

It listens on loopback only for as long as that run, and serves only requests that bear its random
password, which yt-dlp is told through a pipe. It is not SOCKS, which yt-dlp bypasses for ftp.
"""

import asyncio
import base64
import contextlib
import hmac
import secrets
from collections.abc import AsyncIterator, Awaitable
from typing import Protocol

from yarl import URL

from cmvsd.net.requester.faults import FetchError
from cmvsd.net.requester.origins import web_url

MAX_CONNECTIONS = 32  # at once, strangers' included
MAX_REQUESTS = 200  # tunnels and plain requests together
_HEAD_S = 5.0
_SLICE_BYTES = 16 * 1024
_HOP_HEADERS = (b"proxy-", b"connection:", b"keep-alive:", b"host:")

Pipe = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class Way(Protocol):
    """Out to the internet. Both raise FetchError."""

    async def connect(self, url: URL) -> Pipe: ...

    async def carry(self, size_bytes: int) -> None: ...


class Proxy:
    def __init__(self, way: Way) -> None:
        self.refusal: FetchError | None = None  # why the latest request found no way
        self._way = way
        self._login = f"cmvsd:{secrets.token_hex(16)}"
        self._requests = 0
        self._tasks: set[asyncio.Task[None]] = set()

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[str]:
        """Yields its URL, with the password."""
        server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        try:
            yield f"http://{self._login}@127.0.0.1:{server.sockets[0].getsockname()[1]}"
        finally:
            server.close()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._tasks) >= MAX_CONNECTIONS:
            writer.close()
            return
        task = asyncio.create_task(self._serve(reader, writer))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: writer.close())

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            async with asyncio.timeout(_HEAD_S):
                first, *headers = (await reader.readuntil(b"\r\n\r\n"))[:-4].split(b"\r\n")
            if not self._admits(headers):
                writer.write(b"HTTP/1.1 407 Proxy Authentication Required\r\n\r\n")
            elif (requests := self._requests + 1) <= MAX_REQUESTS:
                self._requests = requests
                method, target, _ = first.decode("ascii").split(" ")
                await self._forward(method, target, headers, (reader, writer))
        except FetchError as error:
            self.refusal = error
        except (OSError, ValueError, EOFError, asyncio.LimitOverrunError):
            pass  # yt-dlp sees the connection close, and says so

    def _admits(self, headers: list[bytes]) -> bool:
        expected = b"Basic " + base64.b64encode(self._login.encode())
        return any(
            name.lower() == b"proxy-authorization" and hmac.compare_digest(value.strip(), expected)
            for name, _, value in (header.partition(b":") for header in headers)
        )

    async def _forward(self, method: str, target: str, headers: list[bytes], near: Pipe) -> None:
        tunnel = method == "CONNECT"
        url = web_url(f"https://{target}/" if tunnel else target)
        far_reader, far_writer = await self._way.connect(url)
        self.refusal = None
        try:
            if tunnel:
                near[1].write(b"HTTP/1.1 200 Connection established\r\n\r\n")
            else:  # one request only, since the next might be for another host
                own = f"{method} {url.raw_path_qs} HTTP/1.1\r\nHost: {url.host_port_subcomponent}"
                kept = (line for line in headers if not line.lower().startswith(_HOP_HEADERS))
                head = b"\r\n".join([own.encode(), *kept, b"Connection: close\r\n\r\n"])
                await self._way.carry(len(head))
                far_writer.write(head)
            await _until_either(
                self._copy(near[0], far_writer, None if tunnel else _body_bytes(headers)),
                self._copy(far_reader, near[1], None),
            )
        finally:
            far_writer.transport.abort()

    async def _copy(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, most_bytes: int | None
    ) -> None:
        """Until the reader ends, or has more than `most_bytes`."""
        size_bytes = 0
        while data := await reader.read(_SLICE_BYTES):
            size_bytes += len(data)
            if most_bytes is not None and size_bytes > most_bytes:
                return
            await self._way.carry(len(data))
            writer.write(data)
            await writer.drain()


def _body_bytes(headers: list[bytes]) -> int:
    stated = (line[15:] for line in headers if line.lower().startswith(b"content-length:"))
    return int(next(stated, b"0"))


async def _until_either(*works: Awaitable[None]) -> None:
    tasks = [asyncio.ensure_future(work) for work in works]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
