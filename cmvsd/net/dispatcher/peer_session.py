"""The control connection to one peer: the node's messages, and calls."""

import asyncio
import itertools
import logging
import time
from collections.abc import Awaitable, Callable

from cmvsd.errors import CmvsdError
from cmvsd.net.channel.connection import Address, Connection
from cmvsd.net.channel.frames import MAX_CALL_BYTES, Call, Hello, Reply
from cmvsd.net.channel.wire import WireError
from cmvsd.net.tasks import Tasks
from cmvsd.node.common.allowance import Allowance
from cmvsd.node.contract.messages import Message
from cmvsd.text import printable

log = logging.getLogger(__name__)

Answer = Callable[[str, str, bytes], Awaitable[bytes]]  # (peer, name, body) -> body

# A busy pair exchanges tens of messages a second. The burst covers filling a buffer at once.
MESSAGES_PER_S = 500
MESSAGE_BURST = 3000
_BYTES_PER_MESSAGE = 16 * 1024  # a larger one counts as several
CALLS_PER_S = 20
CALL_BURST = 60
MAX_OPEN_CALLS = 16
CALL_TIMEOUT_S = 30.0
MAX_BACKLOG_BYTES = 4 * 2**20  # of what the peer has not read
_PING = "ping"


class PeerSession:
    def __init__(self, connection: Connection, hello: Hello, *, dialled: bool) -> None:
        self.peer = connection.peer
        self.name = printable(hello.name, 64) or self.peer
        self.boot = hello.boot
        self.address: Address = (connection.host, hello.port)
        self.dialled = dialled  # by this device
        self._connection = connection
        self._outbox: list[Message | Call | Reply] = []
        self._serials = itertools.count()
        self._awaited: dict[int, asyncio.Future[Reply | None]] = {}
        self._answering = Tasks()
        self._calls_in = Allowance(CALLS_PER_S, CALL_BURST)
        self._calls_out = Allowance(CALLS_PER_S, CALL_BURST)

    async def run(self, heard: Callable[[Message], None], answer: Answer) -> None:
        """Serve the session until it breaks (OSError) or the peer misbehaves (WireError)."""
        connection = self._connection
        allowance = Allowance(MESSAGES_PER_S, MESSAGE_BURST)
        try:
            while True:
                before = connection.received_bytes
                message = await connection.receive()
                count = 1 + (connection.received_bytes - before) / _BYTES_PER_MESSAGE
                if not allowance.take(count, time.monotonic()):
                    raise WireError("sent too many messages")
                if isinstance(message, Message):
                    heard(message)
                elif isinstance(message, Call):
                    self._take_call(message, answer)
                elif isinstance(message, Reply):
                    self._settle(message.call, message)
                else:
                    raise WireError("sent a message that does not belong on a control connection")
        finally:
            self.close()

    async def wait_closed(self) -> None:
        await self._answering.close()

    def send(self, message: Message | Call | Reply) -> None:
        """Messages of one moment leave together, since a packet's headers outweigh a message."""
        if not self._outbox:
            asyncio.get_running_loop().call_soon(self._flush)
        self._outbox.append(message)

    async def call(self, name: str, body: bytes) -> bytes:
        if len(body) > MAX_CALL_BYTES or not 1 <= len(name) <= 64:
            raise CmvsdError(f"The request to {self.name} is too large to send.")
        if len(self._awaited) >= MAX_OPEN_CALLS or not self._calls_out.take(1, time.monotonic()):
            raise CmvsdError(f"Too many requests are going to {self.name}. Try again in a moment.")
        reply = await self._ask(name, body, CALL_TIMEOUT_S)
        if reply is None:
            raise CmvsdError(f"{self.name} did not answer. Check that it is on, and in range.")
        if not reply.ok:
            raise CmvsdError(printable(reply.body.decode(errors="replace"), 1000))
        return reply.body

    async def answers_within(self, timeout_s: float) -> bool:
        return await self._ask(_PING, b"", timeout_s) is not None

    def close(self) -> None:
        self._flush()
        self._connection.close()
        for serial in list(self._awaited):
            self._settle(serial, None)

    def abort(self) -> None:
        self._connection.abort()
        self.close()

    def _flush(self) -> None:
        messages, self._outbox = self._outbox, []
        if not messages:
            return
        self._connection.send(*messages)
        if self._connection.backlog_bytes > MAX_BACKLOG_BYTES:
            self.abort()

    async def _ask(self, name: str, body: bytes, timeout_s: float) -> Reply | None:
        if self._connection.closed:
            return None
        serial = next(self._serials)
        reply: asyncio.Future[Reply | None] = asyncio.Future()
        self._awaited[serial] = reply
        try:
            self.send(Call(serial, name, body))
            async with asyncio.timeout(timeout_s):
                return await reply
        except TimeoutError:
            return None
        finally:
            del self._awaited[serial]

    def _settle(self, serial: int, reply: Reply | None) -> None:
        awaited = self._awaited.get(serial)
        if awaited and not awaited.done():
            awaited.set_result(reply)

    def _take_call(self, call: Call, answer: Answer) -> None:
        if call.name == _PING:
            self.send(Reply(call.call, True, b""))
        elif len(self._answering) < MAX_OPEN_CALLS and self._calls_in.take(1, time.monotonic()):
            self._answering.spawn(self._answer(call, answer))
        else:
            self.send(Reply(call.call, False, b"That device is busy. Try again in a moment."))

    async def _answer(self, call: Call, answer: Answer) -> None:
        try:
            async with asyncio.timeout(CALL_TIMEOUT_S):
                body = await answer(self.peer, call.name, call.body)
            if len(body) > MAX_CALL_BYTES:
                raise CmvsdError("That device's answer is too large to send.")
            reply = Reply(call.call, True, body)
        except CmvsdError as error:
            reply = Reply(call.call, False, printable(str(error), 1000).encode())
        except Exception:
            log.exception("Failed to answer a call from %s", self.name)
            reply = Reply(call.call, False, b"That device failed to answer. Its log says why.")
        self.send(reply)
