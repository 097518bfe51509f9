"""What a helper lets a peer send to an origin, so that its link serves the web and nothing else.

A tunnel begins with a TLS ClientHello that names the host which was asked for, and the rest of it
cannot be read. Or else it holds nothing but plain GET and HEAD requests for that host.
"""

import re
from ipaddress import ip_address

from cmvsd.net.links import FetchError, Target
from cmvsd.node.contract.messages import Fault

MAX_HEAD_BYTES = 80 * 1024  # of a request: a URL, and all the headers and cookies of a video

_HANDSHAKE, _CLIENT_HELLO = 22, 1  # RFC 8446, 5.1 and 4
_RECORD_HEADER_BYTES = 5
_MAX_RECORD_BYTES = 2**14
_SERVER_NAME, _HOST_NAME = 0, 0  # RFC 6066, 3
_METHODS = (b"GET ", b"HEAD ")
_REQUEST_LINE = re.compile(rb"(?:GET|HEAD) /[!-~]* HTTP/1\.[01]")  # RFC 9112, 3 and 3.2.1
_FIELD_LINE = re.compile(rb"([\w!#$%&'*+.^`|~-]+):([\t -~\x80-\xff]*)")  # RFC 9112, 5
_FRAMING_FIELDS = (b"content-length", b"transfer-encoding", b"upgrade")


class UpstreamCheck:
    """Feed it all that one tunnel sends, in pieces of any size."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._held = b""
        self._plain = False  # a request has passed
        self._encrypted = False  # a ClientHello has passed

    def feed(self, data: bytes) -> bytes:
        """What may now go to the origin. The rest is held until it is whole. Raises FetchError."""
        if self._encrypted:
            return data
        self._held += data
        if not self._plain and self._held[:1] == bytes([_HANDSHAKE]):
            return self._take_hello()
        return self._take_requests()

    def _take_hello(self) -> bytes:
        if len(self._held) < _RECORD_HEADER_BYTES:
            return b""
        length = int.from_bytes(self._held[3:_RECORD_HEADER_BYTES])
        if length > _MAX_RECORD_BYTES:
            raise _refusal("begins with a malformed TLS ClientHello")
        record = self._held[_RECORD_HEADER_BYTES:][:length]
        if len(record) < length:
            return b""
        try:
            names = _server_names(record)
        except ValueError:
            raise _refusal("begins with a malformed TLS ClientHello") from None
        host = self._target.host
        allowed = [] if _is_address(host) else [host.removesuffix(".").encode()]
        if names != allowed:
            raise _refusal(f"names another host in TLS than {host}")
        passed, self._held, self._encrypted = self._held, b"", True
        return passed

    def _take_requests(self) -> bytes:
        *heads, self._held = self._held.split(b"\r\n\r\n")
        for head in heads:
            self._check_request(head)
            self._plain = True
        if not any(method.startswith(self._held[: len(method)]) for method in _METHODS):
            raise _refusal("is neither TLS nor a GET or HEAD request")
        _check_size(self._held[:-3])  # the last three bytes may begin its empty line
        return b"".join(head + b"\r\n\r\n" for head in heads)

    def _check_request(self, head: bytes) -> None:
        _check_size(head)
        request_line, *field_lines = head.split(b"\r\n")
        if not _REQUEST_LINE.fullmatch(request_line):
            raise _refusal("is neither TLS nor a GET or HEAD request")
        hosts = []
        for line in field_lines:
            field = _FIELD_LINE.fullmatch(line)
            if field is None or field[1].lower() in _FRAMING_FIELDS:
                raise _refusal("has a request with a body, an upgrade or a malformed header")
            if field[1].lower() == b"host":
                hosts.append(field[2].strip().lower())
        if len(hosts) != 1 or hosts[0] not in self._authorities():
            raise _refusal(f"has a request for another host than {self._target.host}")

    def _authorities(self) -> list[bytes]:
        """The ways in which a Host header may name the target (RFC 9110, 7.2)."""
        host, port = self._target.host, self._target.port
        names = [f"[{host}]"] if ":" in host else [host, host.removesuffix(".")]
        return [f"{name}{suffix}".encode() for name in names for suffix in ("", f":{port}")]


class _Reader:
    """Reads TLS's fixed fields and vectors (RFC 8446, 3.4). Raises ValueError past the end."""

    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, size_bytes: int) -> bytes:
        if len(self.rest) < size_bytes:
            raise ValueError("cut short")
        taken, self.rest = self.rest[:size_bytes], self.rest[size_bytes:]
        return taken

    def number(self, size_bytes: int) -> int:
        return int.from_bytes(self.take(size_bytes))

    def vector(self, length_bytes: int) -> "_Reader":
        return _Reader(self.take(self.number(length_bytes)))


def _server_names(record: bytes) -> list[bytes]:
    """Of a record that holds one whole ClientHello (RFC 8446, 4.1.2). Raises ValueError."""
    message = _Reader(record)
    if message.number(1) != _CLIENT_HELLO:
        raise ValueError("not a ClientHello")
    hello = message.vector(3)
    hello.take(2 + 32)  # legacy_version and random
    for length_bytes in (1, 2, 1):  # legacy_session_id, cipher_suites and compression methods
        hello.vector(length_bytes)
    extensions, names = hello.vector(2), []
    if message.rest or hello.rest:
        raise ValueError("more than a ClientHello")
    while extensions.rest:
        kind, extension = extensions.number(2), extensions.vector(2)
        if kind == _SERVER_NAME:
            entries = extension.vector(2)
            while entries.rest:
                if entries.number(1) != _HOST_NAME:
                    raise ValueError("an unknown kind of name")
                names.append(entries.vector(2).rest.lower().removesuffix(b"."))
    return names


def _is_address(host: str) -> bool:
    """A client gives no name for one (RFC 6066, 3)."""
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def _check_size(head: bytes) -> None:
    if len(head) > MAX_HEAD_BYTES:
        raise _refusal(f"has a request of over {MAX_HEAD_BYTES // 1024} KiB")


def _refusal(what: str) -> FetchError:
    return FetchError(
        Fault.FORBIDDEN,
        f"The helper will not carry a connection that {what}. Use an https URL, or an own uplink.",
    )
