"""A name server that knows one address, and gives it for every name behind a CNAME."""

import socket
import struct
import threading


class NameServer:
    def __init__(self, sock, address):
        self.questions = []
        self.address = sock.getsockname()
        self._socket = sock
        self._answer = address
        self._closed = False
        sock.settimeout(0.05)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._closed = True
        self._thread.join()
        self._socket.close()

    def reply(self, query):
        end = query.index(b"\0", 12) + 5
        records = []
        if self._answer and query[end - 4 : end - 2] == b"\0\1":
            alias = struct.pack(">HHHIH", 0xC00C, 5, 1, 60, 6) + b"\3cdn\xc0\x0c"
            target = struct.pack(">HHHIH", 0xC000 + end + 12, 1, 1, 60, 4)
            records = [alias, target + socket.inet_aton(self._answer)]
        flags = 0x8180 if self._answer else 0x8183
        header = query[:2] + struct.pack(">5H", flags, 1, len(records), 0, 0)
        return header + query[12:end] + b"".join(records)

    def _serve(self):
        while not self._closed:
            try:
                query, asker = self._socket.recvfrom(512)
            except TimeoutError:
                continue
            self.questions.append(asker[0])
            if reply := self.reply(query):
                self._socket.sendto(reply, asker)
