"""A helper's end of a tunnel: passes bytes between a peer and a line, and reads none of them."""

import asyncio
import time
from collections import Counter

from cmvsd.net.channel.connection import IDLE_S, Connection
from cmvsd.net.channel.frames import Down, Expected, Hold, Open, Renew, Shut, Spent, Up
from cmvsd.net.channel.wire import WireError
from cmvsd.net.links import FetchError, Target
from cmvsd.net.tasks import until_either
from cmvsd.net.transfer.upstream import UpstreamCheck
from cmvsd.net.uplink.carrier import Carrier
from cmvsd.net.uplink.line import Line
from cmvsd.node.common.allowance import Allowance
from cmvsd.node.common.peers import MAX_REMEMBERED
from cmvsd.node.common.recent import Recent
from cmvsd.node.contract.messages import Fault

MAX_TUNNELS = 160
MAX_TUNNELS_PER_PEER = 64  # five segments of six parts each, beside a page
# What one peer may send. Requests are small, and a link is not lent for uploads.
UPSTREAM_BURST_BYTES = 512 * 1024
UPSTREAM_BYTES_PER_S = 8000
UPSTREAM_SHARE = 1 / 8  # of what comes down, on top
DIAL_BYTES = 2000  # that each tunnel counts as, for its look-up and its handshake
MIN_FRAME_BYTES = 100  # that each frame counts as, so that tiny ones cannot keep the helper busy
_REFUSAL_S = 2.0  # for a refusal to be read

_TOO_MANY = (
    f"The helper holds at most {MAX_TUNNELS_PER_PEER} tunnels for one device, and {MAX_TUNNELS} "
    "in all. Try again in a minute."
)
_TOO_MUCH = (
    f"This device has sent more than the helper allows: {UPSTREAM_BURST_BYTES // 1024} KiB at "
    f"once, {UPSTREAM_BYTES_PER_S // 1000} kB a second and an eighth of what it receives. Give "
    "fewer or shorter headers."
)


class Transmitter:
    def __init__(self, carrier: Carrier) -> None:
        self._carrier = carrier
        self._tunnels: Counter[str] = Counter()
        self._allowances: Recent[str, Allowance] = Recent(MAX_REMEMBERED)

    async def serve(self, connection: Connection, opening: Open) -> None:
        """Returns when the tunnel has ended. May raise what broke the connection."""
        peer = connection.peer
        if self._tunnels[peer] >= MAX_TUNNELS_PER_PEER or self._tunnels.total() >= MAX_TUNNELS:
            connection.send(Shut(Fault.REFUSED, _TOO_MANY))
            await connection.linger(_REFUSAL_S)
            return
        self._tunnels[peer] += 1
        try:
            connection.send(await self._carry(connection, Target(opening.host, opening.port)))
            await connection.linger(IDLE_S)
        finally:
            self._tunnels -= Counter([peer])

    async def _carry(self, connection: Connection, target: Target) -> Shut:
        peer = connection.peer
        allowance = self._allowances[peer] = self._allowances.get(peer) or Allowance(
            UPSTREAM_BYTES_PER_S, UPSTREAM_BURST_BYTES
        )
        try:
            _spend(allowance, DIAL_BYTES)
            line = self._carrier.open(peer, target)
            try:
                connection.hold_little()
                line.unsent_bytes = connection.unsent_bytes
                await until_either(
                    _pass_up(connection, line, UpstreamCheck(target), allowance),
                    _pass_down(line, connection, allowance),
                )
            finally:
                line.close()
        except FetchError as error:
            return Shut(error.fault, str(error))
        return Shut()


async def _pass_up(
    connection: Connection, line: Line, check: UpstreamCheck, allowance: Allowance
) -> None:
    while True:
        match await connection.receive():
            case Up(job, data):
                _spend(allowance, max(len(data), MIN_FRAME_BYTES))
                connection.mark_all_sent()  # a viewer asks again only when it has the last answer
                if passed := check.feed(data):
                    line.send(job, passed)
            case Expected(answer_bytes, job_bytes):
                _spend(allowance, MIN_FRAME_BYTES)
                line.expect(answer_bytes, job_bytes)
            case Hold():
                _spend(allowance, MIN_FRAME_BYTES)
                line.hold(lambda: connection.send(Spent()))
            case Renew(job):
                _spend(allowance, MIN_FRAME_BYTES)
                line.renew(job)
            case _:
                raise WireError("sent a message that does not belong in a tunnel")


async def _pass_down(line: Line, connection: Connection, allowance: Allowance) -> None:
    while data := await line.receive():
        allowance.add(UPSTREAM_SHARE * len(data), time.monotonic())
        connection.send(Down(data))
        async with asyncio.timeout(IDLE_S):  # or a peer that reads nothing would keep its tunnel
            await connection.drain()


def _spend(allowance: Allowance, size_bytes: int) -> None:
    if not allowance.take(size_bytes, time.monotonic()):
        raise FetchError(Fault.REFUSED, _TOO_MUCH)
