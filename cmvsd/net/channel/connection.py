"""A TLS connection to a member of the group, carrying length-prefixed messages."""

import asyncio
import asyncio.sslproto
import contextlib
import ipaddress
import socket
import ssl
import struct
from dataclasses import dataclass
from typing import Self

from cmvsd.net.channel import wire
from cmvsd.net.channel.frames import Frame
from cmvsd.net.channel.tls import certified_id
from cmvsd.net.interfaces import bound_socket
from cmvsd.node.contract.messages import Message

Address = tuple[str, int]

HANDSHAKE_S = 10.0
IDLE_S = 60.0  # for which an accepted connection may wait for its next job
_CONNECT_S = 3.5  # outlasts the loss of two SYNs
_GOODBYE_S = 2.0
_LENGTH_BYTES = 4
_LITTLE_BYTES = 64 * 1024
_TCP_INFO = struct.Struct("120xQ")  # Linux's, as far as tcpi_bytes_acked

# asyncio keeps a buffer of this size for each TLS connection. At its own 256 KiB, a full set of
# neighbours would take 5 MB more. A release that lacks the attribute loses only that saving.
asyncio.sslproto.SSLProtocol.max_size = 32 * 1024


class Connection:
    """Whatever breaks it is raised as an OSError, and a breach of the protocol as a WireError."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self.received_bytes = 0
        self.sent_bytes = 0
        self._overhead_bytes = 0  # that it had carried beside its frames, when all were last across
        try:
            certificate = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
            self.peer = certified_id(certificate)
            address = ipaddress.ip_address(writer.get_extra_info("peername")[0])
        except (ValueError, AttributeError, TypeError) as error:  # the last two: already closed
            self.abort()
            raise ConnectionError("the peer did not identify itself") from error
        self.host = str(getattr(address, "ipv4_mapped", None) or address)

    @classmethod
    async def accept(cls, sock: socket.socket, context: ssl.SSLContext) -> Self:
        loop = asyncio.get_running_loop()
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        reader = asyncio.StreamReader()
        transport, protocol = await loop.connect_accepted_socket(
            lambda: asyncio.StreamReaderProtocol(reader),
            sock,
            ssl=context,
            ssl_handshake_timeout=HANDSHAKE_S,
            ssl_shutdown_timeout=_GOODBYE_S,
        )
        return cls(reader, asyncio.StreamWriter(transport, protocol, reader, loop))

    @property
    def closed(self) -> bool:
        return self._writer.is_closing() or self._reader.at_eof()

    @property
    def backlog_bytes(self) -> int:
        return 0 if self.closed else self._writer.transport.get_write_buffer_size()

    def hold_little(self) -> None:
        """Let `drain` wait before much is queued, since all that is lost if the peer cancels."""
        if not self.closed:
            self._writer.transport.set_write_buffer_limits(_LITTLE_BYTES)
            sock = self._writer.get_extra_info("socket")
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _LITTLE_BYTES)

    def mark_all_sent(self) -> None:
        """The peer is known to have all so far, so `unsent_bytes` counts from here."""
        self._overhead_bytes = self._acknowledged_bytes() - self.sent_bytes

    def unsent_bytes(self) -> int:
        """Written, and still in a buffer or in the air."""
        if self.closed:
            return 0
        return max(0, self.sent_bytes + self._overhead_bytes - self._acknowledged_bytes())

    def _acknowledged_bytes(self) -> int:
        """By the peer's TCP, with TLS's overhead. All that were sent, if the kernel won't tell."""
        if not self.closed:
            with contextlib.suppress(OSError, struct.error):
                sock = self._writer.get_extra_info("socket")
                info = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
                return int(_TCP_INFO.unpack(info)[0])
        return self.sent_bytes

    async def receive(self, limit_bytes: int = wire.MAX_FRAME_BYTES) -> Message | Frame:
        try:
            length = int.from_bytes(await self._reader.readexactly(_LENGTH_BYTES))
            if length > limit_bytes:
                raise wire.WireError("sent an oversized message")
            data = await self._reader.readexactly(length)
        except asyncio.IncompleteReadError:
            raise ConnectionResetError("the peer closed the connection") from None
        self.received_bytes += _LENGTH_BYTES + length
        return wire.decode(data)

    def send(self, *messages: Message | Frame) -> None:
        if self._writer.is_closing():
            return
        encoded = map(wire.encode, messages)
        data = b"".join(len(each).to_bytes(_LENGTH_BYTES) + each for each in encoded)
        self._writer.write(data)
        self.sent_bytes += len(data)

    async def drain(self) -> None:
        await self._writer.drain()

    async def linger(self, timeout_s: float) -> None:
        """Wait for the peer to close. Closing on bytes that it still sends would lose our own."""
        with contextlib.suppress(OSError):
            async with asyncio.timeout(timeout_s):
                while await self._reader.read(_LITTLE_BYTES):
                    pass

    def close(self) -> None:
        """Close once what was sent has left."""
        if not self._writer.is_closing():
            self._writer.close()

    def abort(self) -> None:
        self._writer.transport.abort()


@dataclass(frozen=True, slots=True)
class Connector:
    """Opens connections over the WiFi interface, and never over another."""

    interface: str
    context: ssl.SSLContext

    async def connect(self, address: Address) -> Connection:
        async with asyncio.timeout(_CONNECT_S):
            sock = await self._reach(*address)
        reader, writer = await asyncio.open_connection(
            sock=sock,
            ssl=self.context,
            server_hostname="",
            ssl_handshake_timeout=HANDSHAKE_S,
            ssl_shutdown_timeout=_GOODBYE_S,
        )
        return Connection(reader, writer)

    async def _reach(self, host: str, port: int) -> socket.socket:
        loop = asyncio.get_running_loop()
        try:
            found = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM, 0, socket.AI_NUMERICHOST)
        except socket.gaierror:  # a name, which takes a thread to look up
            found = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, _, _, address = min(found, key=lambda info: info[0] != socket.AF_INET)
        sock = bound_socket(self.interface, family, kind)
        try:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await loop.sock_connect(sock, address)
        except BaseException:
            sock.close()
            raise
        return sock
