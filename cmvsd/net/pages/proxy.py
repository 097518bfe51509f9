"""The HTTP proxy through which one run of yt-dlp reaches its link.

It listens on loopback only for as long as that run, and serves only requests that bear its random
password, which yt-dlp is told through a pipe. It is not SOCKS, which yt-dlp bypasses for ftp.
"""

import asyncio
import base64
import contextlib
import hmac
import secrets
from collections.abc import AsyncIterator
from typing import Protocol

from yarl import URL

from cmvsd.net.links import FetchError, Tunnel
from cmvsd.net.requester.origins import web_url
from cmvsd.net.tasks import until_either
from cmvsd.node.contract.credentials import without_login

MAX_CONNECTIONS = 32  # at once, strangers' included
MAX_REQUESTS = 200  # tunnels and plain requests together
_HEAD_S = 5.0
_SLICE_BYTES = 16 * 1024
_HOP_HEADERS = (b"proxy-", b"connection:", b"keep-alive:", b"host:")

Pipe = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class Way(Protocol):
    """Out to the internet. Both raise FetchError."""

    async def connect(self, url: URL) -> Tunnel: ...

    def count(self, tunnel: Tunnel, size_bytes: int) -> None: ...


class Proxy:
    def __init__(self, way: Way, job: int, *, discreet: bool) -> None:
        """If it is `discreet`, plain requests go without a login. See `Access`."""
        self.refusal: FetchError | None = None  # why the latest request found no way
        self._way = way
        self._job = job
        self._discreet = discreet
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
        secure = method == "CONNECT"
        url = web_url(f"https://{target}/" if secure else target)
        with contextlib.closing(await self._way.connect(url)) as far:
            if secure:
                near[1].write(b"HTTP/1.1 200 Connection established\r\n\r\n")
            else:
                self._send(far, self._plain_head(method, url, headers))
            await until_either(
                self._pass_up(near[0], far, None if secure else _body_bytes(headers)),
                self._pass_down(far, near[1]),
            )

    def _plain_head(self, method: str, url: URL, headers: list[bytes]) -> bytes:
        """It allows one request only, since the next might be for another host."""
        own = f"{method} {url.raw_path_qs} HTTP/1.1\r\nHost: {url.host_port_subcomponent}"
        kept = [line for line in headers if not line.lower().startswith(_HOP_HEADERS)]
        if self._discreet:
            kept = [_without_login(x) for x in kept if not x.lower().startswith(b"authorization:")]
        return b"\r\n".join([own.encode(), *kept, b"Connection: close\r\n\r\n"])

    async def _pass_up(
        self, reader: asyncio.StreamReader, far: Tunnel, most_bytes: int | None
    ) -> None:
        """Until the reader ends, or has more than `most_bytes`."""
        size_bytes = 0
        while data := await reader.read(_SLICE_BYTES):
            size_bytes += len(data)
            if most_bytes is not None and size_bytes > most_bytes:
                return
            self._send(far, data)

    async def _pass_down(self, far: Tunnel, writer: asyncio.StreamWriter) -> None:
        while data := await far.receive():
            self.refusal = None
            self._way.count(far, len(data))
            writer.write(data)
            await writer.drain()

    def _send(self, far: Tunnel, data: bytes) -> None:
        self._way.count(far, len(data))
        far.send(self._job, data)


def _without_login(line: bytes) -> bytes:
    name, _, value = line.decode("latin-1").partition(":")
    return f"{name}: {without_login(value.strip())}".encode("latin-1")


def _body_bytes(headers: list[bytes]) -> int:
    stated = (line[15:] for line in headers if line.lower().startswith(b"content-length:"))
    return int(next(stated, b"0"))
