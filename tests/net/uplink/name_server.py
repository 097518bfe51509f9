"""A name server that gives the same addresses for every name, behind a CNAME."""

import contextlib
import ipaddress
import select
import struct
import threading

A, AAAA = 1, 28
SERVFAIL, NXDOMAIN, REFUSED, TRUNCATED = 2, 3, 5, 0x0200


def type_of(message):
    return message[message.index(b"\0", 12) + 2]


def emptied(reply, flags):
    """The reply without its records, and with this code or flag."""
    question = reply[12 : reply.index(b"\0", 12) + 5]
    return reply[:2] + struct.pack(">5H", 0x8180 | flags, 1, 0, 0, 0) + question


def honest_reply(query, addresses, ttl_s=60):
    if not addresses:
        return emptied(query, NXDOMAIN)
    records = [struct.pack(">HHHIH", 0xC00C, 5, 1, 3600, 6) + b"\3cdn\xc0\x0c"]
    for ip in map(ipaddress.ip_address, addresses):
        if type_of(query) == (A if ip.version == 4 else AAAA):
            head = (0xC000 + len(query) + 12, type_of(query), 1, ttl_s, len(ip.packed))
            records.append(struct.pack(">HHHIH", *head) + ip.packed)
    header = query[:2] + struct.pack(">5H", 0x8180, 1, len(records), 0, 0)
    return header + query[12:] + b"".join(records)


class NameServer:
    """Its attributes may be changed while it runs. `listener` is a TCP socket on the same port."""

    def __init__(self, sock, *addresses, listener=None):
        self.address = sock.getsockname()
        self.addresses = addresses
        self.ttl_s = 60
        self.delay_s = 0
        self.spoil = lambda reply: reply  # over UDP; None loses the reply
        self.questions = []  # who asked each
        self._socket, self._listener = sock, listener
        self._closed = False
        self._replies = []
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._closed = True
        self._thread.join()
        for timer in self._replies:
            timer.cancel()
            timer.join()
        self._socket.close()

    def _serve(self):
        sockets = [sock for sock in (self._socket, self._listener) if sock]
        while not self._closed:
            for ready in select.select(sockets, [], [], 0.05)[0]:
                self._serve_udp() if ready is self._socket else self._serve_tcp()

    def _serve_udp(self):
        query, asker = self._socket.recvfrom(512)
        self.questions.append(asker[0])
        if reply := self.spoil(honest_reply(query, self.addresses, self.ttl_s)):
            self._replies.append(threading.Timer(self.delay_s, self._socket.sendto, (reply, asker)))
            self._replies[-1].start()

    def _serve_tcp(self):
        with self._listener.accept()[0] as connection, contextlib.suppress(OSError):
            reply = honest_reply(connection.recv(514)[2:], self.addresses, self.ttl_s)
            for byte in len(reply).to_bytes(2) + reply:  # a stream may come in any pieces
                connection.send(bytes([byte]))
