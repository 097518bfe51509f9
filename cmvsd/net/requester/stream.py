"""A tunnel as an asyncio transport, with TLS to the origin from end to end.

TLS runs here, on buffers, and not in asyncio. Its context is thus the origins' alone, and never the
group's, whose authority any member can sign for. And what broke a connection is known exactly,
which asyncio loses with TLS inside TLS (cpython#113214).
"""

import asyncio
import ssl
from typing import Any

from cmvsd.net.links import FetchError, Tunnel, broken_error
from cmvsd.net.requester.faults import forged_error, tls_error

_RECORD_BYTES = 2**14
_SHOUTCAST = b"ICY "  # what its first version has in place of HTTP's name


class Stream(asyncio.Transport):
    def __init__(self, tunnel: Tunnel, host: str, job: int, *, own: bool) -> None:
        super().__init__()
        self.tunnel = tunnel
        self.job = job  # of the request that is using it
        self.turns = 0  # how many requests have taken it
        self.answered = False  # some answer has come over it, so it once worked
        self.failure: FetchError | None = None  # what ended it, unless the origin did
        self._host = host
        self._own = own
        self._tls: ssl.SSLObject | None = None
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._notified = False  # the origin has ended TLS in good order
        self._protocol: asyncio.Protocol | None = None
        self._reading = asyncio.Event()
        self._reader: asyncio.Task[None] | None = None
        self._closing = False

    async def start_tls(self, context: ssl.SSLContext) -> None:
        """Raises FetchError. The handshake's last flight leaves with the first request."""
        name = self._host.rstrip(".")
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname=name)
        while True:
            try:
                return self._tls.do_handshake()
            except ssl.SSLWantReadError:
                self._flush()
            except ssl.SSLError as error:
                raise tls_error(error, self._host) from None
            data = await self.tunnel.receive()
            if not data:
                raise broken_error(self._host)
            self._incoming.write(data)

    def attach(self, protocol: asyncio.Protocol) -> None:
        self._protocol = protocol
        protocol.connection_made(self)
        self._reading.set()
        self._reader = asyncio.create_task(self._read(protocol))

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self._tls:
            self._tls.write(data)
            self._flush()
        elif data:
            self.tunnel.send(self.job, bytes(data))

    def get_write_buffer_size(self) -> int:
        return 0

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return default

    def pause_reading(self) -> None:
        self._reading.clear()

    def resume_reading(self) -> None:
        self._reading.set()

    def is_closing(self) -> bool:
        return self._closing

    def close(self) -> None:
        if self._closing:
            return
        self._closing = True
        self.tunnel.close()
        if self._reader:
            self._reader.cancel()
        if self._protocol is not None:  # aiohttp's has a length, and is false while it is empty
            asyncio.get_running_loop().call_soon(self._protocol.connection_lost, None)
            self._protocol = None

    def abort(self) -> None:
        self.close()

    def fail(self, error: FetchError) -> None:
        if not self._closing:
            self.failure = error
            self.close()

    async def _read(self, protocol: asyncio.Protocol) -> None:
        try:
            while not (self._notified or self._closing) and (data := await self.tunnel.receive()):
                if clear := self._decrypt(data):
                    if not self.answered and clear.startswith(_SHOUTCAST):
                        clear = b"HTTP/1.0 " + clear.removeprefix(_SHOUTCAST)
                    self.answered = True
                    protocol.data_received(clear)
                await self._reading.wait()
            if self._tls and not (self._notified or self._own):
                # Only TLS's own end shows that a helper has not cut it short (RFC 9112, 9.8).
                self.failure = broken_error(self._host)
        except FetchError as error:
            self.failure = error
        finally:
            self.close()

    def _decrypt(self, data: bytes) -> bytes:
        if self._tls is None:
            return data
        self._incoming.write(data)
        records = []
        try:
            while record := self._tls.read(_RECORD_BYTES):
                records.append(record)
            self._notified = True
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLError as error:
            # An alert is the origin's own word. Anything else did not come from there.
            if self._own or "ALERT" in str(error.reason):
                raise broken_error(self._host) from None
            raise forged_error(self._host) from None
        return b"".join(records)

    def _flush(self) -> None:
        if data := self._outgoing.read():
            self.tunnel.send(self.job, data)
