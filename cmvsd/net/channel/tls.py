"""Mutual TLS 1.3 among those who hold the group key.

The key gives the group's certificate authority, so each device certifies itself. Any member can
write any name into a certificate, which is why a peer's id is taken from its public key alone.
"""

import hmac
import os
import ssl
from dataclasses import dataclass

from cmvsd.config.group_key import parse_group_key
from cmvsd.net.channel.identity import Identity, Issued, damaged, device_id, issue

_ED25519_KEY_INFO = bytes.fromhex("302a300506032b6570032100")
_SEQUENCE = 0x30
# Version, serial number, signature algorithm, issuer, validity, subject (RFC 5280, 4.1).
_TAGS_BEFORE_KEY = (0xA0, 0x02, _SEQUENCE, _SEQUENCE, _SEQUENCE, _SEQUENCE)


@dataclass(frozen=True, slots=True)
class Credentials:
    group_tag: str  # public: tells groups apart in mDNS
    client: ssl.SSLContext
    server: ssl.SSLContext


def make_credentials(identity: Identity, group_key: str) -> Credentials:
    """Blocks while the certificate is issued."""
    secret = parse_group_key(group_key)
    issued = issue(identity.seed, hmac.digest(secret, b"cmvsd authority", "sha256"))
    if device_id(bytes.fromhex(issued.public_key)) != identity.id:
        raise damaged(identity.path)
    server = _context(ssl.PROTOCOL_TLS_SERVER, issued)
    server.num_tickets = 0
    tag = hmac.digest(secret, b"cmvsd tag", "sha256").hex()[:8]
    return Credentials(tag, _context(ssl.PROTOCOL_TLS_CLIENT, issued), server)


def certified_id(certificate: bytes) -> str:
    """The id of the key in a DER certificate that TLS has verified. Raises ValueError."""
    offset = 0
    for _ in ("Certificate", "TBSCertificate"):
        offset, _length = _content(certificate, offset, _SEQUENCE)
    for tag in _TAGS_BEFORE_KEY:
        offset = sum(_content(certificate, offset, tag))
    if not certificate.startswith(_ED25519_KEY_INFO, offset):
        raise ValueError("not an Ed25519 key")
    offset += len(_ED25519_KEY_INFO)
    return device_id(certificate[offset : offset + 32])


def _content(der: bytes, offset: int, tag: int) -> tuple[int, int]:
    """Where the content of the element at `offset` starts, and its length."""
    if len(der) < offset + 2 or der[offset] != tag or der[offset + 1] == 0x80:
        raise ValueError("not a DER certificate")
    length, start = der[offset + 1], offset + 2
    if length < 0x80:
        return start, length
    end = start + length - 0x80
    return end, int.from_bytes(der[start:end])


def _context(side: int, issued: Issued) -> ssl.SSLContext:
    context = ssl.SSLContext(side)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(cadata=issued.authority_pem)
    # ssl reads a key only from a path. This one touches no disk, and so works on a full one.
    with open(os.memfd_create("cmvsd-key"), "w") as file:
        file.write(issued.device_pem)
        file.flush()
        context.load_cert_chain(f"/proc/self/fd/{file.fileno()}")
    return context
