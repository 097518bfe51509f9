"""An origin whose every answer the test chooses."""

import asyncio
import contextlib
import random
import socket

from aiohttp import web

from tests.media.making import box

MANIFEST = b'<?xml version="1.0"?><MPD xmlns="urn:mpeg:dash:schema:mpd:2011"></MPD>'
INIT = box("ftyp", b"iso5") + box("moov", bytes(100))


def segment(size_bytes=50_000, seed=0):
    return box("moof", bytes(8)) + box("mdat", random.Random(seed).randbytes(size_bytes - 24))


class Origin:
    def __init__(self):
        self.requests = []
        self.connections = set()
        self._handlers = []

    async def start(self, host="127.0.0.1", ssl_context=None):
        server = web.Server(self._handle, handler_cancellation=True, access_log=None)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, host, 0, ssl_context=ssl_context).start()
        self.port = self._runner.addresses[0][1]
        self.root = f"http{'s' if ssl_context else ''}://{host}:{self.port}"
        return self

    async def close(self):
        await self._runner.cleanup()

    def route(self, handler):
        self._handlers.append(handler)
        return f"{self.root}/{len(self._handlers) - 1}/file"

    def serve(self, body=b"", status=200, **headers):
        """Always this answer, whatever Range asks for."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}

        async def handler(_):
            return web.Response(body=body, status=status, headers=headers)

        return self.route(handler)

    def serve_ranges(self, body):
        async def handler(request):
            first, stop, _ = request.http_range.indices(len(body))
            headers = {"Content-Range": f"bytes {first}-{stop - 1}/{len(body)}"}
            return web.Response(body=body[first:stop], status=206, headers=headers)

        return self.route(handler)

    def serve_halves(self, body, gate=None, *, stated=True):
        """Send half, and the rest once the gate opens. With no gate, break off."""

        async def handler(request):
            response = web.StreamResponse()
            response.content_length = len(body) if stated else None
            await response.prepare(request)
            await response.write(body[: len(body) // 2])
            if gate is None:
                request.transport.close()
            else:
                await gate.wait()
                await response.write(body[len(body) // 2 :])
            return response

        return self.route(handler)

    def serve_silence(self):
        return self.route(lambda _: asyncio.Event().wait())

    async def _handle(self, request):
        self.requests.append(request)
        self.connections.add(request.transport)
        return await self._handlers[int(request.path.split("/")[1])](request)


class RawOrigin:
    """It keeps the bytes that it is sent, and calls `answer(writer)` after each request's head."""

    def __init__(self, answer=None):
        self.received = b""
        self.writers = []
        self.ended = 0  # connections
        self._answer = answer
        self._tasks = []

    async def start(self, ssl_context=None, packet_bytes=None):
        sock = socket.create_server(("127.0.0.1", 0))
        if packet_bytes:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, packet_bytes)
        self._server = await asyncio.start_server(self._accept, sock=sock, ssl=ssl_context)
        self.port = sock.getsockname()[1]
        self.url = f"http{'s' if ssl_context else ''}://127.0.0.1:{self.port}/file"
        return self

    async def close(self):
        self._server.close()
        for writer, task in zip(self.writers, self._tasks, strict=True):
            task.cancel()
            with contextlib.suppress(AttributeError):  # from TLS that is already closed
                writer.transport.abort()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _accept(self, reader, writer):
        self.writers.append(writer)
        self._tasks.append(asyncio.create_task(self._serve(reader, writer)))

    async def _serve(self, reader, writer):
        with contextlib.suppress(OSError):
            while data := await reader.read(2**16):
                self.received += data
                if self._answer and self.received.endswith(b"\r\n\r\n"):
                    self._answer(writer)
        self.ended += 1
