"""Puts one question to name servers, from sockets that can use only one interface."""

import asyncio
import contextlib
import secrets
import socket
from collections.abc import Sequence

from cmvsd.net.channel.connection import Address
from cmvsd.net.interfaces import bound_socket
from cmvsd.net.tasks import Tasks
from cmvsd.net.uplink.dns.message import Answer, NoAnswer, Question, decode_reply, encode_query

# After each sending. The socket and the id stay, so a slow reply to the first still counts.
WAITS_S = (1.0, 1.0, 2.0, 4.0)
SECOND_OPINION_S = 1.0  # after "no such address", which a modem that is still dialling may say
_TCP_S = 4.0
_MAX_DATAGRAM_BYTES = 4096  # 512 are allowed without EDNS, but not every server keeps to that
_MAX_DATAGRAMS = 16  # read after each sending, so that a flood cannot hold the event loop


async def ask_all(interface: str, servers: Sequence[Address], question: Question) -> Answer | None:
    """All at once, since nothing tells which of them this interface reaches. None if none says."""
    asking = Tasks()
    asked = [asking.spawn(_ask(interface, server, question)) for server in servers]
    denial = None
    try:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(None) as patience:
                for reply in asyncio.as_completed(asked):
                    answer = await reply
                    if answer and answer.addresses:
                        return answer
                    if answer and not denial:
                        denial = answer
                        patience.reschedule(asyncio.get_running_loop().time() + SECOND_OPINION_S)
        return denial
    finally:
        await asking.close()


async def _ask(interface: str, server: Address, question: Question) -> Answer | None:
    try:
        reply = await _over_udp(interface, server, question)
        if reply is NoAnswer.TRUNCATED:
            async with asyncio.timeout(_TCP_S):
                reply = await _over_tcp(interface, server, question)
    except (OSError, EOFError):  # as is usual for the servers of another interface
        return None
    return reply if isinstance(reply, Answer) else None


async def _over_udp(interface: str, server: Address, question: Question) -> Answer | NoAnswer:
    loop, query_id = asyncio.get_running_loop(), secrets.randbits(16)
    with _socket_for(server, interface, socket.SOCK_DGRAM) as sock:
        sock.connect(server)
        for wait_s in WAITS_S:
            sock.send(encode_query(query_id, question))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    for _ in range(_MAX_DATAGRAMS):
                        datagram = await loop.sock_recv(sock, _MAX_DATAGRAM_BYTES)
                        reply = decode_reply(datagram, query_id, question)
                        if reply not in (NoAnswer.STRAY, NoAnswer.FAILED):
                            return reply
    return NoAnswer.FAILED


async def _over_tcp(interface: str, server: Address, question: Question) -> Answer | NoAnswer:
    loop, query_id = asyncio.get_running_loop(), secrets.randbits(16)
    query = encode_query(query_id, question)
    with _socket_for(server, interface, socket.SOCK_STREAM) as sock:
        await loop.sock_connect(sock, server)
        await loop.sock_sendall(sock, len(query).to_bytes(2) + query)
        size_bytes = int.from_bytes(await _receive(sock, 2))
        return decode_reply(await _receive(sock, size_bytes), query_id, question)


async def _receive(sock: socket.socket, size_bytes: int) -> bytes:
    received = b""
    while len(received) < size_bytes:
        more = await asyncio.get_running_loop().sock_recv(sock, size_bytes - len(received))
        if not more:
            raise EOFError
        received += more
    return received


def _socket_for(server: Address, interface: str, kind: int) -> socket.socket:
    return bound_socket(interface, socket.AF_INET6 if ":" in server[0] else socket.AF_INET, kind)
