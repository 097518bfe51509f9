"""The viewer's own connections to an origin: whom it trusts, and how they end."""

import asyncio
import datetime
import hmac
import ipaddress
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cmvsd.config.group_key import parse_group_key
from cmvsd.media.presentation import Role
from cmvsd.net.channel.frames import Down
from cmvsd.net.transfer import transmitter
from cmvsd.node.contract.actions import Disconnect
from cmvsd.node.contract.messages import Fault
from tests.net.requester.origin import MANIFEST, segment
from tests.net.stations import KEY, credentials, identity, part, until

UNSIZED = b"HTTP/1.1 200 OK\r\n\r\n" + MANIFEST  # any more spaces would be as good a manifest
SIZED = b"HTTP/1.1 200 OK\r\nContent-Length: 50000\r\n\r\n" + segment()


@pytest.mark.parametrize(
    ("year", "trusted", "words"),
    [(2000, True, None), (8000, True, "not valid on this date"), (2000, False, "not trusted")],
)
async def test_https_is_verified_and_its_errors_point_at_the_clock(
    route, new_origin, certified, year, trusted, words
):
    origin = await new_origin("127.0.0.1", certified(year, trusted=trusted))
    ended, _ = await route.fetch(part(origin.serve(segment())))
    assert ended.fault is (Fault.TLS if words else None)
    if words:
        assert words in ended.detail
        assert "clock" in route.client.notice("tls-failed")


def certified_by_the_group(path):
    """An origin's TLS context, as any member of the group could make it."""
    seed = hmac.digest(parse_group_key(KEY), b"cmvsd authority", "sha256")
    key = Ed25519PrivateKey.generate()
    issuer, subject = map(x509.Name.from_rfc4514_string, ("CN=cmvsd group", "CN=origin"))
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = (
        x509.CertificateBuilder(issuer, subject, key.public_key(), 1)
        .not_valid_before(datetime.datetime(2000, 1, 1))
        .not_valid_after(datetime.datetime(9000, 1, 1))
        .add_extension(names, critical=False)
        .sign(Ed25519PrivateKey.from_private_bytes(seed), None)
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(secret + certificate.public_bytes(pem))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    return context


async def test_an_origin_certified_by_the_groups_authority_is_refused(lent, new_origin, tmp_path):
    origin = await new_origin("127.0.0.1", certified_by_the_group(tmp_path / "origin.pem"))
    trusting = credentials(identity(1), KEY).client
    _, writer = await asyncio.open_connection("127.0.0.1", origin.port, ssl=trusting)
    writer.transport.abort()  # the group's own context does accept it
    ended, _ = await lent.fetch(part(origin.serve(segment())))
    assert (ended.fault, origin.requests) == (Fault.TLS, [])
    assert "not trusted" in ended.detail


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("place", [0, 40_000], ids=["in the head", "in the body"])
async def test_a_flipped_byte_is_a_forgery_and_is_not_tried_again(
    lent, secure_origin, monkeypatch, kept, place
):
    url = secure_origin.serve(segment())
    if kept:
        await lent.fetch(part(url))
    ahead_bytes = place + 30  # which is inside a record

    def flip(data):
        nonlocal ahead_bytes
        data = bytearray(data)
        if len(secure_origin.requests) > kept:
            if 0 <= ahead_bytes < len(data):
                data[ahead_bytes] ^= 1
            ahead_bytes -= len(data)
        return Down(bytes(data))

    monkeypatch.setattr(transmitter, "Down", flip)
    ended, bodies = await lent.fetch(part(url, url))
    assert (ended.fault, bodies, len(secure_origin.requests)) == (Fault.FORGED, None, 1 + kept)


@pytest.mark.parametrize("how", ["shuts the tunnel", "drops its session"])
async def test_an_https_answer_of_no_stated_length_cannot_be_cut_short_by_a_helper(
    lent, raw_origin, certified, how
):
    origin = await raw_origin(lambda writer: writer.write(UNSIZED), ssl_context=certified())
    job = lent.order(part(origin.url, role=Role.MANIFEST))
    (line,) = await until(lambda: lent.helper.network._carrier._lines)
    await until(lambda: line._expected_bytes is None)  # the viewer has read the answer's head
    if how == "shuts the tunnel":
        line.close()
    else:
        lent.helper.network.perform(Disconnect(lent.client.id))
    ended, _ = await lent.finish(job)
    assert ended.fault is (Fault.LINK if how == "shuts the tunnel" else Fault.WIFI)


@pytest.mark.parametrize("fields", ["", "Connection: close\r\nContent-Length: 50000\r\n"])
async def test_an_origin_that_closes_after_each_answer_is_dialled_anew(
    route, raw_origin, origin_tls, fields
):
    def answer(writer):
        writer.write(f"HTTP/1.1 200 OK\r\n{fields}\r\n".encode() + segment())
        writer.close()

    origin = await raw_origin(answer, ssl_context=origin_tls)
    for _ in range(3):
        _, (body,) = await route.fetch(part(origin.url))
        assert body.data == segment()
    assert len(origin.writers) == 3
    await until(lambda: not route.helper.network._carrier._lines)


@pytest.mark.parametrize("ending", ["close", "abort"])
@pytest.mark.parametrize("when", ["between jobs", "at the next request"])
async def test_a_kept_connection_that_has_gone_stale_is_replaced(
    route, raw_origin, origin_tls, when, ending
):
    used = set()

    def answer(writer):
        if writer in used:
            getattr(writer.transport, ending)()
        else:
            used.add(writer)
            writer.write(SIZED)

    origin = await raw_origin(answer, ssl_context=origin_tls)
    await route.fetch(part(origin.url))
    if when == "between jobs":
        getattr(origin.writers[0].transport, ending)()
    ended, _ = await route.fetch(part(origin.url))
    assert (ended.fault, len(origin.writers)) == (None, 2)


async def test_a_connection_that_ends_during_the_handshake_blames_no_clock(route, raw_origin):
    origin = await raw_origin()
    job = route.order(part(origin.url.replace("http:", "https:")))
    await until(lambda: origin.received)
    origin.writers[0].close()
    ended, _ = await route.finish(job)
    assert (ended.fault, route.client.notice("tls-failed")) == (Fault.LINK, None)
