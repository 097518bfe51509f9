"""What a peer sends up a tunnel: only FetchError may come out, however the bytes are cut."""

import contextlib
import itertools
import re
import ssl

from cmvsd.net.links import FetchError, Target
from cmvsd.net.transfer.upstream import UpstreamCheck

TARGET = Target("video.test", 8080)


def client_hello(name):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    outgoing = ssl.MemoryBIO()
    with contextlib.suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname=name).do_handshake()
    return outgoing.read()


def written_hello(*names):
    """A ClientHello that is the same in every run, with a server_name extension for each name."""

    def vector(length_bytes, data):
        return len(data).to_bytes(length_bytes) + data

    extensions = b"".join(bytes(2) + vector(2, vector(2, b"\0" + vector(2, n))) for n in names)
    offers = vector(1, b"") + vector(2, b"\x13\x01") + vector(1, b"\0")
    hello = b"\x03\x03" + bytes(32) + offers + vector(2, b"\0\x17\0\0" + extensions)
    return b"\x16\x03\x01" + vector(2, b"\x01" + vector(3, hello))


def request(*fields, line="GET /a?b HTTP/1.1", host="video.test:8080"):
    return "\r\n".join([line, f"Host: {host}", *fields, "", ""]).encode()


def passed(data, cuts=(), target=TARGET):
    """What reaches the origin if the data is fed in pieces, or None if it is refused."""
    upstream = UpstreamCheck(target)
    places = [0, *sorted(cuts), len(data)]
    try:
        return b"".join(upstream.feed(data[start:end]) for start, end in itertools.pairwise(places))
    except FetchError:
        return None


def check(data):
    whole = passed(data)
    for step in (7, len(data) // 3 + 1):
        assert passed(data, range(0, len(data), step)) == whole
    if not whole:
        return
    assert data.startswith(whole)
    if whole.startswith(b"\x16"):
        assert b"video.test" in whole.lower()
        return
    # A lenient origin also ends a line at a bare LF, and must find the same requests.
    *heads, rest = re.split(rb"\r?\n\r?\n", whole.lower())
    assert not rest
    for head in heads:
        assert head.startswith((b"get /", b"head /"))
        assert re.findall(rb"[\r\n]\s*host\s*:\s*([^:\s]*)", head) == [b"video.test"]
        assert not re.search(rb"[\r\n]\s*(content-length|transfer-encoding|upgrade)\s*:", head)


SEEDS = [
    written_hello(b"video.test") + b"\x17\x03\x03\0\1x",
    written_hello(b"video.test", b"other.test"),
    written_hello(),
    request("Range: bytes=0-9") + request(line="HEAD / HTTP/1.0", host="VIDEO.test"),
    request() + request("Content-Length: 1") + b"x",
    request("Upgrade: h2c", "Transfer-Encoding: chunked"),
    request() + written_hello(b"video.test"),
]
